package spool

import (
	"fmt"
	"io"
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/essence"
	"github.com/nmosnode/nmosnode/transport/internal/record"
)

const (
	// A file's gap is filled up to both of these. Beyond them a new file begins, so that each is true to time.
	maxFileGap  = time.Hour
	maxFileFill = 1 << 30
	// maxLiveGap is the same for a pipe. A player stays behind by what is filled, so a longer gap is left out.
	maxLiveGap = time.Second
)

// Format is what a recording holds: WAV, frames, or, if it is zero, the payloads as they come.
type Format struct {
	Audio  essence.Audio
	Frames essence.Frames
	// Timeline tells apart the timelines of one format, whose places have nothing to do with each other.
	Timeline int
}

func (f Format) isWAV() bool     { return f.Audio.Rate != 0 }
func (f Format) hasFrames() bool { return f.Frames.Width != 0 }

// longestGap returns the most samples or frames that are filled in, in a file or else in a pipe.
func (f Format) longestGap(inFile bool) int64 {
	rate, size := float64(f.Audio.Rate), f.Audio.Channels*f.Audio.Bits/8
	if f.hasFrames() {
		rate, size = float64(f.Frames.RateNum)/float64(f.Frames.RateDen), f.Frames.Size()
	}
	if !inFile {
		return int64(maxLiveGap.Seconds() * rate)
	}
	return min(int64(maxFileGap.Seconds()*rate), int64(maxFileFill/size))
}

// encoder writes samples or frames. After an error, the last Excess bytes are to be removed.
type encoder interface {
	io.WriteCloser
	// Fill writes n samples of silence, or the last frame n times.
	Fill(n int64) error
	// Length is how many samples or frames are written.
	Length() int64
	Excess() int
}

// recording is what one file, or one reader of a pipe, is given.
type recording struct {
	format Format
	// encoder is nil for payloads.
	encoder encoder
	// origin is the place on the timeline that, with the encoder's length, gives that of the recording's end.
	origin int64
}

func newRecording(w io.Writer, f Format) *recording {
	r := &recording{format: f}
	if f.isWAV() {
		r.encoder = essence.NewWAVWriter(w, f.Audio)
	} else if f.hasFrames() {
		r.encoder = essence.NewFrameWriter(w, f.Frames)
	}
	return r
}

// gap returns how much to fill in before a span, and false if that is too much.
// A file makes up for what it could not take, too. A pipe's slow reader would never catch up with that.
func (r *recording) gap(s record.Span, inFile bool) (n int64, ok bool) {
	if r.encoder == nil || r.encoder.Length() == 0 {
		return 0, true
	}
	if n = s.Missing; inFile {
		n = s.At - r.origin - r.encoder.Length()
	}
	if n > r.format.longestGap(inFile) {
		return 0, false
	}
	return n, true
}

// refuses says why another format cannot follow in the same stream of bytes. Bare frames have no header to announce it.
func (r *recording) refuses(next Format) error {
	was, now := r.format.Frames, next.Frames
	if was.Y4M || was.Width == now.Width && was.Height == now.Height {
		return nil
	}
	return fmt.Errorf("the frames are now %dx%d, and the reader has been given %dx%d; start it again for the new size", now.Width, now.Height, was.Width, was.Height)
}

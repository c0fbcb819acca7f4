package essence

import (
	"fmt"
	"io"

	"github.com/nmosnode/nmosnode/transport/internal/pixel"
)

const y4mFrameLine = "FRAME\n"

// Frames describes a file of 4:2:2 frames, and the wire's frames that it is made of.
type Frames struct {
	// Video's Interlaced says that the fields were taken at different times, which those of PsF were not.
	Video
	// Depth is the bits of a sample on the wire: 8 or 10.
	Depth int
	// Y4M gives the file a header, and needs a planar Layout.
	Y4M       bool
	Layout    pixel.Layout
	FullRange bool
}

// Size returns the bytes that each frame takes in the file.
func (f Frames) Size() int { return len(f.frameLine()) + f.Layout.FrameSize(f.Width, f.Height) }

func (f Frames) frameLine() string {
	if f.Y4M {
		return y4mFrameLine
	}
	return ""
}

func (f Frames) header() []byte {
	if !f.Y4M {
		return nil
	}
	scan, sampling, levels := 'p', "422p10", "LIMITED"
	if f.Interlaced {
		scan = 't'
	}
	if f.Layout == pixel.Planar8 {
		sampling = "422"
	}
	if f.FullRange {
		levels = "FULL"
	}
	return fmt.Appendf(nil, "YUV4MPEG2 W%d H%d F%d:%d I%c A0:0 C%s XCOLORRANGE=%s\n", f.Width, f.Height, f.RateNum, f.RateDen, scan, sampling, levels)
}

// FrameWriter turns the wire's frames into Y4M or bare frames.
type FrameWriter struct {
	w      io.Writer
	frames Frames
	// last is the header, and then the latest frame as the file has it. start is where that begins.
	last  []byte
	start int
	// wide is room for an 8-bit frame at 10 bits.
	wide   []byte
	length int64
	excess int
}

// NewFrameWriter returns a writer of such frames. It writes nothing yet.
func NewFrameWriter(w io.Writer, f Frames) *FrameWriter { return &FrameWriter{w: w, frames: f} }

// Write takes one whole frame. After an error the caller must remove the Excess.
func (w *FrameWriter) Write(wire []byte) (int, error) {
	f, n := w.frames, len(wire)
	if w.last == nil {
		header := f.header()
		w.start, w.last = len(header), make([]byte, len(header)+f.Size())
		copy(w.last, append(header, f.frameLine()...))
	}
	if f.Depth == 8 {
		if w.wide == nil {
			w.wide = make([]byte, pixel.UYVP.FrameSize(f.Width, f.Height))
		}
		pixel.UYVY.Pack(w.wide, wire, f.Width, f.Height)
		wire = w.wide
	}
	f.Layout.Unpack(w.last[w.start+len(f.frameLine()):], wire, f.Width, f.Height)
	if err := w.Fill(1); err != nil {
		return 0, err
	}
	return n, nil
}

// Fill writes the latest frame n times more. After an error the caller must remove the Excess.
func (w *FrameWriter) Fill(n int64) (err error) {
	for range n {
		b := w.last
		if w.length > 0 {
			b = b[w.start:]
		}
		if w.excess, err = w.w.Write(b); err != nil {
			return err
		}
		w.length, w.excess = w.length+1, 0
	}
	return nil
}

// Length returns how many frames are written.
func (w *FrameWriter) Length() int64 { return w.length }

// Excess returns how many bytes the last call left at the end that make no whole frame.
func (w *FrameWriter) Excess() int { return w.excess }

// Close has nothing to complete, and does not close the destination.
func (w *FrameWriter) Close() error {
	w.excess = 0
	return nil
}

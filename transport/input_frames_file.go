package transport

import (
	"fmt"
	"os"

	"github.com/nmosnode/nmosnode/transport/internal/essence"
	"github.com/nmosnode/nmosnode/transport/internal/playout"
	"github.com/nmosnode/nmosnode/transport/internal/spool"
)

// frameFileInput plays Y4M or bare frames. A file starts from its beginning each time
// that the sender is enabled; a pipe is paused while it is disabled.
type frameFileInput struct {
	sender *Sender
	pipe   bool
	bare   *essence.FrameFormat

	running bool
	reading *frameReading // or nil
}

// frameReading is one playing of a file, or all that of a pipe.
type frameReading struct {
	frames *spool.Frames
	// framePlayer and queue are those of the latest format, and unset before the first.
	framePlayer
	queue *playout.Queue
}

func newFrameFileInput(s *Sender) (input, error) {
	cfg := s.cfg.Input
	in := &frameFileInput{sender: s}
	var err error
	if in.pipe, err = cfg.checkPath(); err != nil {
		return nil, err
	}
	if in.bare, err = cfg.bareFormat(); err != nil {
		return nil, err
	}
	if cfg.Video != (Video{}) {
		if _, err := newFramePlayer(s, essence.Video(cfg.Video)); err != nil { // It gives Check the size of the packets.
			return nil, err
		}
	}
	if in.pipe && in.bare == nil {
		s.worker.Do(in.read) // A controller wants the description before it enables the sender.
	}
	return in, nil
}

// bareFormat returns that of bare frames, or nil for Y4M.
func (cfg Input) bareFormat() (*essence.FrameFormat, error) {
	if cfg.Layout == 0 {
		return nil, nil
	}
	layout, known := pixelLayouts[cfg.Layout]
	if !known {
		return nil, fmt.Errorf("unknown layout %d", cfg.Layout)
	}
	format := &essence.FrameFormat{Video: essence.Video(cfg.Video), Layout: layout}
	return format, format.Validate()
}

func probeFrameFile(s *Sender) error {
	bare, err := s.cfg.Input.bareFormat()
	if err != nil {
		return err
	}
	path := s.cfg.Input.Path
	if bare == nil {
		return probeStart(path, probeY4MStart)
	}
	if info, err := os.Stat(path); path != stdio && err == nil && info.Mode().IsRegular() {
		if err := bare.CheckFileSize(info.Size()); err != nil {
			return cannotPlay(path, err)
		}
	}
	return nil
}

func (in *frameFileInput) read() {
	r, cfg := new(frameReading), in.sender.cfg.Input
	options := spool.FrameOptions{Bare: in.bare, Begin: func(f essence.FrameFormat) (*playout.Queue, error) { return in.begin(r, f) }}
	switch in.reading = r; {
	case cfg.Path == stdio:
		r.frames = spool.PlayFrameStdin(options)
	case in.pipe:
		r.frames = spool.PlayFramePipe(cfg.Path, options)
	default:
		r.frames = spool.PlayFrameFile(cfg.Path, cfg.Loop, options)
	}
}

// begin makes ready for frames of a format. It runs on the goroutine of r.
func (in *frameFileInput) begin(r *frameReading, format essence.FrameFormat) (*playout.Queue, error) {
	s, queue := in.sender, playout.NewQueue(format.Video, playout.Depth(format.Video))
	var headers HeaderWatcher
	err := os.ErrClosed
	s.worker.Do(func() {
		if in.reading != r {
			return
		}
		var player framePlayer
		if player, err = newFramePlayer(s, format.Video); err != nil {
			return
		}
		in.retire()
		r.framePlayer, r.queue, headers = player, queue, s.cfg.Input.Headers
		// What was seen of the last format must be gone before the description changes.
		d := s.cfg.Description
		d.FramePeriod = format.SlotStart(1)
		s.stream.describe(d)
		s.stream.restart()
		if in.running {
			r.play(queue)
		}
	})
	if err == nil && in.bare == nil && headers != nil {
		err = headers.Header(y4mHeader(format))
	}
	if err != nil {
		return nil, err
	}
	return queue, nil
}

// retire stops the player, if there is one, and keeps its counts.
func (in *frameFileInput) retire() {
	if r := in.reading; r != nil && r.queue != nil {
		r.play(nil)
		r.report(&in.sender.stats.Input)
		r.framePlayer, r.queue = framePlayer{}, nil
	}
}

func (in *frameFileInput) ended() bool {
	r := in.reading
	return !in.pipe && r != nil && r.frames.Done() && (r.queue == nil || r.player.Idle())
}

func (in *frameFileInput) enable(on bool) (cleanUp func()) {
	// Activating a sender whose file has ended plays it again.
	if on == in.running && !in.ended() {
		return nil
	}
	in.running = on
	if in.reading != nil && !in.pipe {
		cleanUp = in.reading.frames.Close
		in.retire()
		in.reading = nil
	}
	switch r := in.reading; {
	case r == nil && on:
		in.read()
	case r == nil || r.queue == nil:
	case on:
		r.play(r.queue)
	default:
		r.pause()
	}
	return cleanUp
}

func (in *frameFileInput) stop() {
	in.running = false
	in.retire()
}

func (in *frameFileInput) close() {
	if in.reading != nil {
		in.reading.frames.Close()
	}
}

func (in *frameFileInput) report(stats *InputStats) {
	r := in.reading
	if r == nil {
		return
	}
	if r.queue != nil {
		r.report(stats)
	}
	ended := in.ended()
	stats.Error = errorText(r.frames.Err())
	stats.Ended = ended && stats.Error == ""
}

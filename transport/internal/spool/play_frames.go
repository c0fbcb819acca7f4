package spool

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/essence"
	"github.com/nmosnode/nmosnode/transport/internal/playout"
)

// FrameOptions says what frames an input holds, and where they go.
type FrameOptions struct {
	// Bare describes frames without headers. Nil means Y4M.
	Bare *essence.FrameFormat
	// Begin returns the queue for frames of a format, or why they are refused. It is called on the reading
	// goroutine before the first frame, and when the format changes, once the frames before have been played.
	Begin func(essence.FrameFormat) (*playout.Queue, error)
}

// Frames reads video into a queue, which holds it back.
type Frames struct {
	reading
	FrameOptions

	// These are the goroutine's.
	format essence.FrameFormat
	queue  *playout.Queue // for frames of that format, or nil
	reader *essence.FrameReader
	number uint64
	// headed says that a header describes the next frame of Y4M.
	headed bool
	// fit, if set, sizes a pipe for frames of a size.
	fit func(frame int)
}

// Done reports whether the input has no more to give.
func (f *Frames) Done() bool {
	select {
	case <-f.done:
		return true
	default:
		return false
	}
}

// PlayFrameFile reads a file. One that fails is tried again as PlayFile does.
func PlayFrameFile(path string, loop bool, o FrameOptions) *Frames {
	f := &Frames{FrameOptions: o}
	f.start(pipeCloseTimeout, func() {
		f.followFile(path, loop, func(file *os.File) error { return f.readFile(file, loop) }, f.end)
	})
	return f
}

// readFile returns io.EOF at the end.
func (f *Frames) readFile(file *os.File, loop bool) error {
	for {
		before := f.number
		info, err := file.Stat()
		if err != nil {
			return err
		}
		f.headed = false
		if !info.Mode().IsRegular() {
			return f.readStream(bufio.NewReader(file))
		}
		switch err := f.readPass(file, info.Size()); {
		case !errors.Is(err, io.EOF):
			return err
		case f.number == before && f.Bare != nil && info.Size() > 0:
			return f.Bare.CheckFileSize(info.Size())
		case f.number == before:
			return fmt.Errorf("%s holds no whole frame", file.Name())
		case !loop:
			return io.EOF
		}
	}
}

// readPass reads a regular file once. A part of a frame at its end is left out.
func (f *Frames) readPass(file *os.File, size int64) error {
	headers := bufio.NewReaderSize(nil, 64)
	for offset := int64(0); ; offset += int64(f.reader.Size()) {
		rest := io.NewSectionReader(file, offset, math.MaxInt64-offset)
		headers.Reset(rest)
		err := f.readHeaders(headers)
		if err == nil {
			read, _ := rest.Seek(0, io.SeekCurrent) // It cannot fail.
			offset += read - int64(headers.Buffered())
			err = f.readFrame(func(wire []byte) error { return f.reader.ReadAt(wire, file, offset) })
		}
		if errors.Is(err, essence.ErrPartFrame) {
			return io.EOF
		} else if err != nil {
			return err
		}
		if f.Bare != nil && offset == 0 {
			f.setErr(f.Bare.CheckFileSize(size))
		}
	}
}

// readStream reads frames in order, and returns the error that ends them.
func (f *Frames) readStream(r *bufio.Reader) error {
	for {
		err := f.readHeaders(r)
		if err == nil {
			err = f.readFrame(func(wire []byte) error { return f.reader.Read(wire, r) })
			if errors.Is(err, io.EOF) { // Its header, or its first bytes, had come.
				err = essence.ErrPartFrame
			}
		}
		if errors.Is(err, essence.ErrPartFrame) && f.Bare != nil {
			return fmt.Errorf("%w of %d bytes: unless its writer was cut off, %s", err, f.reader.Size(), essence.CheckKeys)
		} else if err != nil {
			return err
		}
	}
}

// readHeaders reads up to the samples of the next frame, and follows their format.
func (f *Frames) readHeaders(r *bufio.Reader) error {
	if f.Bare != nil {
		switch start, err := r.Peek(len(essence.Y4MMagic)); {
		case len(start) == 0:
			return err
		case string(start) == essence.Y4MMagic:
			return errors.New("the input is Y4M, which describes itself: leave out video.layout")
		}
		return f.follow(*f.Bare)
	}
	for {
		if f.headed {
			if err := essence.ReadY4MFrameHeader(r); !errors.Is(err, essence.ErrY4MHeader) {
				return err
			}
		}
		format, err := essence.ReadY4MHeader(r)
		if err == nil {
			err = f.follow(format)
		}
		if err != nil {
			return err
		}
		f.headed = true
	}
}

// follow has the next frames be of a format.
func (f *Frames) follow(format essence.FrameFormat) (err error) {
	if f.queue != nil && format == f.format {
		return nil
	}
	if f.queue != nil {
		f.queue.End()
		f.queue.Drain(f.ctx)
		f.queue = nil
	}
	if f.ctx.Err() != nil {
		return f.ctx.Err()
	}
	f.format, f.reader = format, essence.NewFrameReader(format.Video, format.Layout)
	if f.fit != nil {
		f.fit(f.reader.Size())
	}
	f.queue, err = f.Begin(format)
	return err
}

func (f *Frames) readFrame(read func(wire []byte) error) error {
	wire := f.queue.Buffer(f.ctx)
	if wire == nil {
		return f.ctx.Err()
	}
	if err := read(wire); err != nil {
		f.queue.Release(wire)
		return err
	}
	f.notePlayed()
	f.queue.Put(playout.Frame{Data: wire, Number: f.number})
	f.number++
	return nil
}

// end notes how a stream has ended.
func (f *Frames) end(err error) {
	if f.played = false; !errors.Is(err, io.EOF) && f.ctx.Err() == nil {
		f.headed = false
		f.setErr(err)
	}
	if f.queue != nil {
		f.queue.End()
	}
}

// readStreams reads a writer's bytes to their end. What cannot be played is reported, and skipped up to a Y4M header.
func (f *Frames) readStreams(r *bufio.Reader) {
	for {
		err := f.readStream(r)
		if f.end(err); errors.Is(err, io.EOF) || !f.skip(r) {
			return
		}
	}
}

// skip reports whether it has found a header to go on from.
func (f *Frames) skip(r *bufio.Reader) bool {
	magic := []byte(essence.Y4MMagic)
	for skipped := 0; f.ctx.Err() == nil; {
		if _, err := r.Peek(len(magic)); err != nil {
			return false
		}
		b, _ := r.Peek(r.Buffered())
		if at := bytes.Index(b, magic); at >= 0 && f.Bare == nil {
			_, _ = r.Discard(at) // already buffered
			return true
		}
		n, _ := r.Discard(len(b) - len(magic) + 1)
		if skipped += n; skipped >= discardSize {
			time.Sleep(discardPause)
			skipped = 0
		}
	}
	return false
}

// discardSize is how much is skipped between two pauses: more than a live writer of HD brings.
const discardSize = 1 << 20

package spool

import (
	"bufio"
	"context"
	"errors"
	"os"
	"path/filepath"
	"sync"
	"time"
)

// PlayFramePipe reads a named pipe, from one writer after another, and follows its path if it is made anew.
func PlayFramePipe(path string, o FrameOptions) *Frames {
	f := &Frames{FrameOptions: o}
	f.start(pipeCloseTimeout, func() {
		name, _ := filepath.Abs(path) // Without a working directory it cannot be opened either.
		t := awaitTurn(f.ctx, name)
		if t == nil {
			return
		}
		defer t.leave()
		// A writer that is under way must find the pipe broken, since the next reader would begin within a frame.
		pause(f.ctx, time.Until(t.left.Add(checkInterval)))
		// It has no gap, so that a frame which one writer has cut short is not filled up by the next.
		pipe := &pipeReader{reading: &f.reading, path: path}
		f.fit = pipe.fit
		for r := bufio.NewReader(pipe); f.ctx.Err() == nil; pipe.used, pipe.ended = false, false {
			r.Reset(pipe)
			f.readStreams(r)
		}
		if pipe.close(); f.everPlayed {
			emptyPipe(path) // One that is idle goes on with a whole frame.
			t.left = time.Now()
		}
	})
	return f
}

// PlayFrameStdin reads standard input to its end.
func PlayFrameStdin(o FrameOptions) *Frames {
	f, file := &Frames{FrameOptions: o}, os.Stdin
	f.start(pipeCloseTimeout, func() {
		t := awaitTurn(f.ctx, file)
		if t == nil {
			return
		}
		defer t.leave()
		if !t.left.IsZero() && f.Bare != nil {
			f.setErr(errors.New("standard input was read before a reload, so it is not known where a frame starts: restart the node"))
			return
		}
		f.fit = func(frame int) { fitPipe(file, frame) }
		f.readStreams(bufio.NewReader(polledFile{f.ctx, file}))
		t.left = time.Now()
	})
	return f
}

// The usual size of a pipe on Linux, and the most that it may have by default.
const usualPipeSize, maxPipeSize = 64 << 10, 1 << 20

// fitPipe grows a pipe towards the size of a frame. At its usual size, writer and reader take 130 turns for one of HD.
func fitPipe(f *os.File, frame int) {
	if frame > usualPipeSize {
		withDescriptor(f, func(fd uintptr) { growPipe(fd, min(frame, maxPipeSize)) })
	}
}

// turn is the right to read a pipe. A pipe of Y4M is read as soon as its sender exists, for the header, and
// a reload makes the new sender before it closes the old.
type turn struct {
	held chan struct{}
	// left is when a reader that had used the pipe last left it.
	left time.Time
}

// turns holds one for each pipe that has been named.
var turns sync.Map

// awaitTurn returns nil if ctx ends first.
func awaitTurn(ctx context.Context, pipe any) *turn {
	entry, _ := turns.LoadOrStore(pipe, &turn{held: make(chan struct{}, 1)})
	t := entry.(*turn)
	select {
	case t.held <- struct{}{}:
		return t
	case <-ctx.Done():
		return nil
	}
}

func (t *turn) leave() { <-t.held }

// emptyPipe discards what a named pipe holds.
func emptyPipe(path string) {
	if info, err := os.Stat(path); !canPoll || err != nil || !isPipe(info) {
		return
	}
	if file, err := os.OpenFile(path, pipeReadFlags, 0); err == nil {
		_, _ = readPipe(file, make([]byte, maxPipeSize)) // One read takes it all.
		file.Close()
	}
}

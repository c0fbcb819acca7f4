package spool

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"time"
)

const (
	// writerGap is how long a pipe must be empty and without a writer for its stream to have ended.
	// Writers that follow one another sooner make one stream.
	writerGap = 500 * time.Millisecond
	// discardPause keeps an endless wrong writer from taking a whole CPU.
	discardPause = time.Millisecond
)

// PlayStdin reads standard input ahead, to its end. It calls onRead, on its own goroutine, when there is more.
func PlayStdin(parse Parser, onRead func()) *Player {
	return play(onRead, pipeCloseTimeout, func(f *filler) {
		in := openStdin()
		defer in.Close()
		defer context.AfterFunc(f.ctx, func() { in.Close() })()
		f.take()
		f.playStreams(in, parse)
	})
}

// PlayPipe reads a named pipe ahead, from one writer after another, and follows its path if it is made anew.
// It calls onRead, on its own goroutine, when there is more.
func PlayPipe(path string, parse Parser, onRead func()) *Player {
	return play(onRead, pipeCloseTimeout, func(f *filler) {
		pipe := &pipeReader{reading: &f.reading, path: path, gap: writerGap}
		defer pipe.close()
		for f.take(); f.ctx.Err() == nil; pipe.used, pipe.ended = false, false {
			f.playStreams(pipe, parse)
		}
	})
}

// playStreams plays source to its end. What cannot be played is reported and skipped.
func (f *filler) playStreams(source io.Reader, parse Parser) {
	live := &liveReader{filler: f, source: source}
	for r := parse(live); ; {
		err := f.run(r)
		if f.end(err); f.chunk == nil || live.ended {
			return
		}
		if !r.Resume() {
			<-f.ctx.Done()
			return
		}
	}
}

// liveReader gives the loop what is ready before each read, since a writer may pause at any time.
type liveReader struct {
	*filler
	source io.Reader
	ended  bool
}

func (r *liveReader) Read(b []byte) (int, error) {
	if r.chunk != nil && len(r.chunk.packets) > 0 {
		r.exchange()
	}
	if r.Err() != nil {
		time.Sleep(discardPause)
	}
	n, err := r.source.Read(b)
	r.ended = err != nil
	return n, err
}

// pipeReader reads whichever pipe is at a path. It waits for one, and for a writer.
type pipeReader struct {
	*reading
	path string
	// gap is how long the pipe must be without a writer for its stream to have ended.
	gap time.Duration
	// frame is the size of the frames in it, if it holds any.
	frame int
	// file is nil while the path holds no pipe.
	file    *os.File
	info    fs.FileInfo
	release func() bool
	checked time.Time
	missing bool
	// used says that the stream has begun, and ended that it is over.
	used, ended bool
	// Bytes have come with no long gap from flowingFrom to flowingTo.
	flowingFrom, flowingTo time.Time
}

func (p *pipeReader) Read(b []byte) (int, error) {
	// A writer that was under way before the pipe was opened, as across a reload, sends no header again.
	// A pipe without a reader ends it, as a restart of the node would, so that it can be started anew.
	if canPoll && !p.everPlayed && p.Err() != nil && p.flowingTo.Sub(p.flowingFrom) >= writerGap {
		p.close()
		p.ended, p.flowingFrom = true, p.flowingTo
		pause(p.ctx, checkInterval)
	}
	for began := time.Now(); !p.ended && p.ctx.Err() == nil; {
		if p.file == nil {
			if p.followPath(); p.file == nil {
				pause(p.ctx, checkInterval)
			}
			continue
		}
		n, err := readPipe(p.file, b)
		if n > 0 {
			if time.Since(p.flowingTo) >= writerGap || p.Err() == nil {
				p.flowingFrom = time.Now()
			}
			p.used, p.flowingTo = true, time.Now()
			return n, nil
		}
		if err != nil { // There is no writer, and no way to wait for one.
			waited := time.Since(began)
			p.ended = p.used && waited >= p.gap
			pause(p.ctx, min(max(waited/4, time.Millisecond), pollInterval))
		}
		// Windows connects to a pipe in order to describe it, and its pipes have one writer for life.
		if time.Since(p.checked) >= checkInterval && (canPoll || err != nil) {
			p.followPath()
		}
	}
	return 0, io.EOF
}

// followPath opens the pipe at the path, unless that is open. It is called only while nothing arrives.
func (p *pipeReader) followPath() {
	p.checked = time.Now()
	info, err := os.Stat(p.path)
	switch {
	case err != nil:
	case !isPipe(info):
		err = fmt.Errorf("%s is no longer a pipe", p.path)
	case p.file == nil || !canPoll || !os.SameFile(info, p.info):
		p.close()
		p.ended, err = p.used, p.open(info)
	}
	if err != nil {
		p.setErr(err)
	} else if p.missing {
		p.setErr(nil)
	}
	p.missing = err != nil
}

func (p *pipeReader) open(info fs.FileInfo) error {
	file, err := os.OpenFile(p.path, pipeReadFlags, 0)
	if err != nil {
		return err
	}
	p.file, p.info, p.release = file, info, context.AfterFunc(p.ctx, func() { file.Close() })
	p.fit(p.frame)
	return nil
}

// fit sizes the pipe, and any that replaces it, for frames of a size.
func (p *pipeReader) fit(frame int) {
	if p.frame = frame; p.file != nil {
		fitPipe(p.file, frame)
	}
}

func (p *pipeReader) close() {
	if p.file != nil {
		p.release()
		p.file.Close()
		p.file = nil
	}
}

// readPipe waits a little for bytes. It returns an error if the pipe has no writer.
func readPipe(f *os.File, b []byte) (int, error) {
	if !readable(f, pollInterval) {
		return 0, nil
	}
	_ = f.SetReadDeadline(time.Now().Add(pollInterval)) // A writer may have come since. Without a poller, the read does not block.
	n, err := f.Read(b)
	if errors.Is(err, os.ErrDeadlineExceeded) || wouldBlock(err) {
		return 0, nil
	}
	return n, err
}

package spool

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/essence"
)

// Parser makes a reader of the media in a stream of bytes.
type Parser func(io.Reader) essence.Reader

// PlayFile reads a file ahead. It calls onRead, on its own goroutine, when there is more. A file that fails is
// tried again once it has changed, unless that would repeat a part of it and parse does not loop anyway.
func PlayFile(path string, loop bool, parse Parser, onRead func()) *Player {
	return play(onRead, pipeCloseTimeout, func(f *filler) {
		f.take()
		f.followFile(path, loop, func(file *os.File) error { return f.run(parse(file)) }, f.end)
	})
}

// followFile reads the file at a path, and gives end the error that ends each try.
func (r *reading) followFile(path string, loop bool, read func(*os.File) error, end func(error)) {
	var refused fs.FileInfo
	for ; r.ctx.Err() == nil; pause(r.ctx, checkInterval) {
		info, err := os.Stat(path)
		if err == nil && Unchanged(refused, info) {
			continue
		}
		if err == nil {
			err = r.openFile(path, info, read)
		}
		if loop && errors.Is(err, io.EOF) {
			err = fmt.Errorf("%s has been emptied", path)
		}
		// An error of the system's may pass while the file stays as it is.
		if _, passing := errors.AsType[*fs.PathError](err); passing {
			info = nil
		}
		refused = info
		done := !loop && (r.played || errors.Is(err, io.EOF))
		if end(err); done {
			return
		}
	}
}

// Unchanged reports whether a file is still as it was. was may be nil.
func Unchanged(was, now fs.FileInfo) bool {
	return was != nil && os.SameFile(was, now) && was.Size() == now.Size() && was.ModTime().Equal(now.ModTime())
}

func (r *reading) openFile(path string, info fs.FileInfo, read func(*os.File) error) error {
	if isPipe(info) {
		return fmt.Errorf("%s has become a pipe", path)
	}
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	defer context.AfterFunc(r.ctx, func() { file.Close() })() // wakes a read of a device
	return read(file)
}

// pause waits for a time, or until ctx ends.
func pause(ctx context.Context, d time.Duration) {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
}

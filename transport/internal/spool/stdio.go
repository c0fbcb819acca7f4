package spool

import (
	"context"
	"io"
	"os"
	"time"
)

// pollInterval is how often a reader that waits for input looks whether it has been closed.
const pollInterval = 50 * time.Millisecond

// openStdin returns standard input as a reader whose Close ends a blocked Read, and leaves the descriptor open.
func openStdin() io.ReadCloser {
	r, w := io.Pipe()
	ctx, cancel := context.WithCancel(context.Background())
	in, file := &stdin{PipeReader: r, cancel: cancel, done: make(chan struct{})}, os.Stdin
	go func() {
		defer close(in.done)
		_, err := io.Copy(w, polledFile{ctx, file})
		w.CloseWithError(err)
	}()
	return in
}

type stdin struct {
	*io.PipeReader
	cancel context.CancelFunc
	done   chan struct{}
}

// Close waits for the goroutine that reads. Where the system cannot poll, that ends with its next byte.
func (in *stdin) Close() error {
	in.cancel()
	err := in.PipeReader.Close()
	if canPoll {
		select {
		case <-in.done:
		case <-time.After(pipeCloseTimeout): // another process took the bytes that the poll saw
		}
	}
	return err
}

// polledFile reads only when there is input, until ctx ends.
// To make the descriptor non-blocking instead would change it for every process that shares it.
type polledFile struct {
	ctx  context.Context
	file *os.File
}

func (f polledFile) Read(b []byte) (int, error) {
	for f.ctx.Err() == nil {
		if readable(f.file, pollInterval) {
			return f.file.Read(b)
		}
	}
	return 0, os.ErrClosed
}

package spool

import (
	"context"
	"sync/atomic"
	"time"
)

// reading is a goroutine that reads an input ahead of the loop.
type reading struct {
	ctx    context.Context
	cancel context.CancelFunc
	done   chan struct{}
	// patience is how long Close waits for a read that cannot be interrupted.
	patience time.Duration
	err      atomic.Pointer[error]
	// played says that the present stream has brought media, and everPlayed that any has. They are the goroutine's.
	played, everPlayed bool
}

func (r *reading) start(patience time.Duration, read func()) {
	r.ctx, r.cancel = context.WithCancel(context.Background())
	r.done, r.patience = make(chan struct{}), patience
	go func() {
		defer close(r.done)
		read()
	}()
}

// notePlayed says that the present stream has brought media, which ends the error of an earlier one.
func (r *reading) notePlayed() {
	if !r.played {
		r.played, r.everPlayed = true, true
		r.setErr(nil)
	}
}

// Err says why a file or a pipe cannot be played now.
func (r *reading) Err() error {
	if err := r.err.Load(); err != nil {
		return *err
	}
	return nil
}

func (r *reading) setErr(err error) { r.err.Store(&err) }

// Close stops the reading and waits for it, unless a disk has hung.
func (r *reading) Close() {
	r.cancel()
	select {
	case <-r.done:
	case <-time.After(r.patience):
	}
}

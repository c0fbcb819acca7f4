// Package logqueue puts a bounded queue in front of a log, so that no one waits for a reader that has stalled.
package logqueue

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"sync"
	"time"
)

const (
	// maxQueued is the most bytes that wait. Lines beyond it are dropped and counted.
	maxQueued = 1 << 20
	// stallTime is how long a write may take before the log counts as blocked, and how long Close waits.
	stallTime = time.Second
)

var errBlocked = errors.New("the log cannot be written: its reader has stopped, or is too slow")

// Queue is an io.Writer that never blocks. Each Write is one line, which is written whole or dropped.
type Queue struct {
	out  io.Writer
	done chan struct{}

	mu      sync.Mutex
	changed sync.Cond
	lines   [][]byte
	size    int
	closed  bool
	// writing is when the write under way began, or zero.
	writing time.Time
	// failed is the error of the last write. Its line waits for Check.
	failed error
	retry  bool
	// dropped counts the lines lost since the log last caught up.
	dropped  int
	caughtUp func(dropped int)
}

// New starts a Queue that writes to out.
func New(out io.Writer) *Queue {
	q := &Queue{out: out, done: make(chan struct{})}
	q.changed.L = &q.mu
	go q.run()
	return q
}

// OnCaughtUp has f called whenever the log works again after it has lost lines. f may write to the Queue.
func (q *Queue) OnCaughtUp(f func(dropped int)) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.caughtUp = f
}

// Write queues a line. It never fails.
func (q *Queue) Write(line []byte) (int, error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.size+len(line) > maxQueued && q.size > 0 {
		q.dropped++
	} else {
		q.lines, q.size = append(q.lines, bytes.Clone(line)), q.size+len(line)
		q.changed.Signal()
	}
	return len(line), nil
}

// Check says why lines are held up or lost, or returns nil. It has a write that failed tried again.
func (q *Queue) Check() error {
	q.mu.Lock()
	defer q.mu.Unlock()
	switch {
	case q.failed != nil:
		q.retry = true
		q.changed.Signal()
		return fmt.Errorf("the log cannot be written: %w", q.failed)
	case q.dropped > 0, !q.writing.IsZero() && time.Since(q.writing) >= stallTime:
		return errBlocked
	}
	return nil
}

func (q *Queue) run() {
	defer close(q.done)
	for line, ok := q.next(); ok; line, ok = q.next() {
		// A line at a time, since only a short write is atomic in a pipe that others share.
		if dropped, tell := q.wrote(q.out.Write(line)); dropped > 0 && tell != nil {
			tell(dropped)
		}
	}
}

// next waits for a line to write. It returns false once the Queue is closed and has none.
func (q *Queue) next() ([]byte, bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	for len(q.lines) == 0 || q.failed != nil && !q.retry {
		if q.closed {
			return nil, false
		}
		q.changed.Wait()
	}
	q.writing, q.retry = time.Now(), false
	return q.lines[0], true
}

// wrote notes how a write ended. If the log has now caught up, it returns how many lines were lost, and whom to tell.
func (q *Queue) wrote(n int, err error) (dropped int, tell func(int)) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.size, q.writing, q.failed = q.size-n, time.Time{}, err
	if q.lines[0] = q.lines[0][n:]; len(q.lines[0]) == 0 {
		q.lines[0], q.lines = nil, q.lines[1:]
	}
	if len(q.lines) == 0 {
		dropped, q.dropped = q.dropped, 0
	}
	return dropped, q.caughtUp
}

// Close waits a second at most for the lines that are queued. The goroutine ends once they are written.
func (q *Queue) Close() {
	q.mu.Lock()
	q.closed, q.retry = true, true
	q.changed.Signal()
	q.mu.Unlock()
	select {
	case <-q.done:
	case <-time.After(stallTime):
	}
}

package spool

import (
	"errors"
	"sync"
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/record"
)

const (
	// maxBacklog bounds what waits for a slow disk or a blocked pipe. As much again may be in mid-write.
	maxBacklog = 32 << 20
	// writePause gathers payloads into fewer, larger writes.
	writePause = 4 * time.Millisecond
	// stallTime is how long a payload or a check may wait before the output counts as blocked.
	stallTime = time.Second
)

// ErrBlocked says that the output takes payloads more slowly than they come.
var ErrBlocked = errors.New("the output is blocked or too slow")

// writer is where a Recorder's goroutine writes.
type writer interface {
	// write returns how many packets it took.
	write(run) (int, error)
	// check mends what has gone amiss since the last call.
	check()
	// err says why the writer is failing.
	err() error
	close() error
	// closeTimeout is how long to wait for the last writes. Another goroutine calls it.
	closeTimeout() time.Duration
	// interrupt is called from another goroutine. It reports whether a blocked write will now return.
	interrupt() bool
}

// Recorder writes on a goroutine of its own, for which the loop never waits.
type Recorder struct {
	target writer
	pause  time.Duration
	wake   chan struct{}
	done   chan struct{}

	mu      sync.Mutex
	waiting backlog
	pool    framePool
	// working is since when the job under way has waited, or zero.
	working time.Time
	closing bool
	dropped uint64
	err     error
}

// Record starts a Recorder, which takes over the target.
func Record(t *Target) *Recorder {
	r := newRecorder(t, writePause)
	go func() {
		checks := time.NewTicker(checkInterval)
		defer checks.Stop()
		r.run(checks.C)
	}()
	return r
}

func newRecorder(w writer, pause time.Duration) *Recorder {
	return &Recorder{target: w, pause: pause, wake: make(chan struct{}, 1), done: make(chan struct{})}
}

// Write queues a payload, or drops it if the backlog is full.
func (r *Recorder) Write(payload []byte) { r.WriteSamples(payload, &Format{}, record.Span{}) }

// WriteSamples is Write for big-endian samples, which have a format and a place in time.
func (r *Recorder) WriteSamples(samples []byte, f *Format, s record.Span) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.waiting.size()+len(samples)+endSize > maxBacklog {
		r.drop(1)
		return
	}
	r.begin()
	r.waiting.add(samples, f, s)
}

// drop counts packets for which the backlog has no room. The caller holds r.mu.
func (r *Recorder) drop(packets int) { r.dropped, r.err = r.dropped+uint64(packets), ErrBlocked }

// begin wakes the writer for what is about to be queued. The caller holds r.mu.
func (r *Recorder) begin() {
	if len(r.waiting.runs) == 0 {
		r.waiting.since = time.Now()
		r.signal()
	}
}

func (r *Recorder) signal() {
	select {
	case r.wake <- struct{}{}:
	default:
	}
}

// Status returns how many packets were dropped, and why they are being dropped or held up now.
func (r *Recorder) Status() (dropped uint64, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if !r.working.IsZero() && time.Since(r.working) >= stallTime+r.pause {
		return r.dropped, ErrBlocked
	}
	return r.dropped, r.err
}

func (r *Recorder) run(checks <-chan time.Time) {
	defer close(r.done)
	var b backlog
	for closing := false; !closing; b.reset() {
		checkDue := false
		select {
		case <-r.wake:
			time.Sleep(r.pause)
		case <-checks:
			checkDue = true
		}
		r.mu.Lock()
		b, r.waiting = r.waiting, b
		if closing, r.working = r.closing, b.since; len(b.runs) == 0 {
			r.working = time.Now()
		}
		r.mu.Unlock()

		// Once it is closing, the path may be its successor's.
		if checkDue && !closing {
			r.target.check()
		}
		dropped, failed := r.write(&b)
		err := r.target.err()
		if closing {
			err = errors.Join(failed, r.target.close())
		}

		r.mu.Lock()
		if errors.Is(failed, errNoReader) {
			// What waited for one reader is too old for the next.
			dropped += r.waiting.packets
			for i := range r.waiting.runs {
				r.pool.release(&r.waiting.runs[i])
			}
			r.waiting.reset()
		}
		r.err, r.dropped, r.working = err, r.dropped+uint64(dropped), time.Time{}
		r.mu.Unlock()
	}
}

// write writes a backlog, and drops all that follows a failure.
func (r *Recorder) write(b *backlog) (dropped int, err error) {
	dropped = b.packets
	for i := range b.runs {
		if err == nil {
			var written int
			written, err = r.target.write(b.run(i))
			dropped -= written
		}
		r.mu.Lock()
		r.pool.release(&b.runs[i])
		r.mu.Unlock()
	}
	return dropped, err
}

// Close writes what is queued and closes the target. It gives up on one that is blocked.
func (r *Recorder) Close() error {
	r.mu.Lock()
	r.closing = true
	r.mu.Unlock()
	r.signal()
	select {
	case <-r.done:
		if _, err := r.Status(); !errors.Is(err, errNoReader) {
			return err
		}
		return nil // A reader is free to leave first.
	case <-time.After(r.target.closeTimeout()):
		if r.target.interrupt() {
			<-r.done
		}
		return ErrBlocked
	}
}

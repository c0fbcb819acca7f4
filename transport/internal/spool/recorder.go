package spool

import (
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/essence"
)

const (
	// maxBacklog bounds what waits for a slow disk or a blocked pipe. As much again may be in mid-write.
	maxBacklog = 32 << 20
	// endSize is what the backlog spends on each payload beside its bytes.
	endSize = 4
	// keepBacklog is the most buffer that is kept once a backlog has gone.
	keepBacklog = 4 << 20
	// writePause gathers payloads into fewer, larger writes.
	writePause = 4 * time.Millisecond
	// stallTime is how long a payload or a check may wait before the output counts as blocked.
	stallTime = time.Second
)

// ErrBlocked says that the output takes payloads more slowly than they come.
var ErrBlocked = errors.New("the output is blocked or too slow")

// run is payloads of one format.
type run struct {
	audio essence.Audio
	data  []byte
	// ends has the offset in data at which each payload ends.
	ends []int32
}

// whole returns how many payloads lie whole in the first n bytes, and how many bytes are left over.
func (r run) whole(n int) (payloads, excess int) {
	if payloads, _ = slices.BinarySearch(r.ends, int32(n)+1); payloads == 0 {
		return 0, n
	}
	return payloads, n - int(r.ends[payloads-1])
}

type backlog struct {
	data []byte
	ends []int32
	runs []runStart
	// since is when the first payload came.
	since time.Time
}

// runStart is where a run begins in a backlog's data and ends.
type runStart struct {
	audio      essence.Audio
	data, ends int
}

func (b *backlog) add(payload []byte, audio essence.Audio) {
	if len(b.runs) == 0 || b.runs[len(b.runs)-1].audio != audio {
		b.runs = append(b.runs, runStart{audio, len(b.data), len(b.ends)})
	}
	b.data = append(b.data, payload...)
	b.ends = append(b.ends, int32(len(b.data)-b.runs[len(b.runs)-1].data))
}

func (b *backlog) run(i int) run {
	start, next := b.runs[i], runStart{data: len(b.data), ends: len(b.ends)}
	if i+1 < len(b.runs) {
		next = b.runs[i+1]
	}
	return run{start.audio, b.data[start.data:next.data], b.ends[start.ends:next.ends]}
}

func (b *backlog) reset() {
	if cap(b.data) > keepBacklog && len(b.data) < keepBacklog/4 {
		*b = backlog{}
	}
	*b = backlog{data: b.data[:0], ends: b.ends[:0], runs: b.runs[:0]}
}

// writer is where a Recorder's goroutine writes.
type writer interface {
	// write returns how many payloads it took.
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

// Write queues a payload, or drops it if the backlog is full. The audio matters only to WAV.
func (r *Recorder) Write(payload []byte, audio essence.Audio) {
	r.mu.Lock()
	defer r.mu.Unlock()
	b := &r.waiting
	if len(b.data)+len(payload)+endSize*(len(b.ends)+1) > maxBacklog {
		r.dropped++
		r.err = ErrBlocked
		return
	}
	if len(b.ends) == 0 {
		b.since = time.Now()
		r.signal()
	}
	b.add(payload, audio)
}

func (r *Recorder) signal() {
	select {
	case r.wake <- struct{}{}:
	default:
	}
}

// Status returns how many payloads were dropped, and why they are being dropped or held up now.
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
		if closing, r.working = r.closing, b.since; len(b.ends) == 0 {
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
			dropped += len(r.waiting.ends)
			r.waiting.reset()
		}
		r.err, r.dropped, r.working = err, r.dropped+uint64(dropped), time.Time{}
		r.mu.Unlock()
	}
}

// write writes a backlog, and drops all that follows a failure.
func (r *Recorder) write(b *backlog) (dropped int, err error) {
	dropped = len(b.ends)
	for i := 0; i < len(b.runs) && err == nil; i++ {
		var written int
		written, err = r.target.write(b.run(i))
		dropped -= written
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

package spool

import (
	"errors"
	"sync"
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/essence"
)

const (
	// maxBacklog bounds what waits for a slow disk or a blocked pipe. As much again may be in mid-write.
	maxBacklog = 32 << 20
	// keepBacklog is the most buffer that is kept once a backlog has gone.
	keepBacklog = 4 << 20
	// writePause gathers payloads into fewer, larger writes.
	writePause = 4 * time.Millisecond
	// pipeCloseTimeout is how long Close waits for a write that does not return.
	pipeCloseTimeout = 2 * time.Second
)

// ErrBlocked says that the output takes payloads more slowly than they come.
var ErrBlocked = errors.New("the output is blocked or too slow")

// run is payloads of one format.
type run struct {
	audio   essence.Audio
	end     int
	packets uint64
}

type backlog struct {
	data []byte
	runs []run
}

// writer is where a Recorder's goroutine writes.
type writer interface {
	write(data []byte, audio essence.Audio) error
	close() error
	// closeTimeout is how long to wait for the last writes.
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
	closing bool
	dropped uint64
	err     error
}

// Record starts a Recorder, which takes over the target.
func Record(t *Target) *Recorder { return startRecorder(t, writePause) }

func startRecorder(w writer, pause time.Duration) *Recorder {
	r := &Recorder{target: w, pause: pause, wake: make(chan struct{}, 1), done: make(chan struct{})}
	go r.run()
	return r
}

// Write queues a payload, or drops it if the backlog is full. The audio matters only to WAV.
func (r *Recorder) Write(payload []byte, audio essence.Audio) { r.queue(nil, payload, audio) }

func (r *Recorder) queue(prefix, payload []byte, audio essence.Audio) {
	r.mu.Lock()
	defer r.mu.Unlock()
	b := &r.waiting
	if len(b.data)+len(prefix)+len(payload) > maxBacklog {
		r.dropped++
		r.err = ErrBlocked
		return
	}
	if len(b.runs) == 0 {
		r.signal()
	}
	if len(b.runs) == 0 || b.runs[len(b.runs)-1].audio != audio {
		b.runs = append(b.runs, run{audio: audio})
	}
	b.data = append(append(b.data, prefix...), payload...)
	last := &b.runs[len(b.runs)-1]
	last.end = len(b.data)
	last.packets++
}

func (r *Recorder) signal() {
	select {
	case r.wake <- struct{}{}:
	default:
	}
}

// Status returns how many payloads were dropped, and why they are being dropped now.
func (r *Recorder) Status() (dropped uint64, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.dropped, r.err
}

func (r *Recorder) run() {
	defer close(r.done)
	var b backlog
	for range r.wake {
		time.Sleep(r.pause)
		r.mu.Lock()
		b, r.waiting = r.waiting, b
		closing := r.closing
		r.mu.Unlock()

		var err error
		var dropped uint64
		start := 0
		for _, run := range b.runs {
			if e := r.target.write(b.data[start:run.end], run.audio); e != nil {
				err, dropped = e, dropped+run.packets
			}
			start = run.end
		}
		if closing {
			err = errors.Join(err, r.target.close())
		}
		r.mu.Lock()
		r.err, r.dropped = err, r.dropped+dropped
		r.mu.Unlock()
		if closing {
			return
		}
		b.data, b.runs = b.data[:0], b.runs[:0]
		if cap(b.data) > keepBacklog && start < keepBacklog/4 {
			b = backlog{}
		}
	}
}

// Close writes what is queued and closes the target. It gives up on one that is blocked.
func (r *Recorder) Close() error {
	r.mu.Lock()
	r.closing = true
	r.mu.Unlock()
	r.signal()
	select {
	case <-r.done:
		_, err := r.Status()
		return err
	case <-time.After(r.target.closeTimeout()):
		if r.target.interrupt() {
			<-r.done
		}
		return ErrBlocked
	}
}

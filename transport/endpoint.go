package transport

import (
	"errors"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/udp"
)

// ErrClosed is returned for an Engine or an endpoint that has been closed, by every method
// that returns an error except Close.
var ErrClosed = errors.New("transport: closed")

// endpoint is what senders and receivers have in common. Their state belongs to their
// worker's loop: other goroutines reach it through worker.Do.
type endpoint struct {
	engine     *Engine
	worker     *worker
	weight     int
	kind, name string
	keys       endpointKey

	shutDown  func() error
	closing   atomic.Bool // Close has been called
	closeOnce sync.Once
	closeErr  error

	// On the loop.
	sockets []*udp.Socket // of the parameters in force
	closed  bool
}

// place puts an endpoint on w, or else on the worker with the least load. If it succeeds,
// the caller must call e.opening.Done once it has registered the endpoint or failed.
func (e *Engine) place(w *worker) (*worker, error) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.closed {
		return nil, ErrClosed
	}
	if w == nil {
		w = slices.MinFunc(e.workers, func(a, b *worker) int { return a.load - b.load })
	}
	e.opening.Add(1)
	return w, nil
}

// register adds a fully built endpoint to those that Engine.Close closes.
func (e *Engine) register(ep *endpoint) {
	e.mu.Lock()
	defer e.mu.Unlock()
	ep.worker.load += ep.weight
	e.endpoints = append(e.endpoints, ep)
}

func (ep *endpoint) close() error {
	ep.closeOnce.Do(func() {
		ep.closing.Store(true)
		ep.closeErr = ep.shutDown()
		e := ep.engine
		e.mu.Lock()
		defer e.mu.Unlock()
		ep.worker.load -= ep.weight
		e.endpoints = slices.DeleteFunc(e.endpoints, func(other *endpoint) bool { return other == ep })
	})
	return ep.closeErr
}

// do runs fn on the loop, unless the endpoint has closed.
func (ep *endpoint) do(fn func()) error {
	err := ErrClosed
	ep.worker.Do(func() {
		if !ep.closed {
			fn()
			err = nil
		}
	})
	return err
}

// closeAll closes endpoints side by side, so that one blocked output delays no other.
func closeAll(endpoints []*endpoint) error {
	errs := make([]error, len(endpoints))
	var wg sync.WaitGroup
	for i, ep := range endpoints {
		wg.Go(func() { errs[i] = ep.close() })
	}
	wg.Wait()
	return errors.Join(errs...)
}

// finish runs last on the loop, and closes the endpoint's sockets.
func (ep *endpoint) finish(last func()) {
	c := &Change{endpoint: ep, swap: func() {
		last()
		ep.closed = true
	}}
	Commit(c)
	c.Release()
}

func (ep *endpoint) log(level slog.Level, message string, args ...any) {
	ep.engine.log(level, message, append([]any{ep.kind, ep.name}, args...)...)
}

// tai is the time of this round, in TAI since 1970.
func (ep *endpoint) tai() time.Duration { return ep.worker.Wall() + ep.engine.opts.TAIOffset() }

// nextTick is the first multiple of interval after now.
func nextTick(now, interval time.Duration) time.Duration { return (now/interval + 1) * interval }

// ticks converts a time to an RTP clock, exactly.
func ticks(t time.Duration, rate uint32) uint32 {
	return uint32(int64(t/time.Second)*int64(rate) + int64(t%time.Second)*int64(rate)/int64(time.Second))
}

func errorText(err error) string {
	if err == nil {
		return ""
	}
	return err.Error()
}

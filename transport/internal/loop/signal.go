package loop

import "sync/atomic"

// Signal runs a function on the loop at another goroutine's request, with no lock and no allocation.
type Signal struct {
	loop   *Loop
	fn     func()
	queued atomic.Bool
	next   *Signal
}

// NewSignal returns a Signal that runs fn. Any goroutine may call it.
func (l *Loop) NewSignal(fn func()) *Signal { return &Signal{loop: l, fn: fn} }

// Raise makes the function run soon; raises before it starts count as one. Any goroutine may call it.
func (s *Signal) Raise() {
	if s.queued.Swap(true) {
		return
	}
	l := s.loop
	for {
		s.next = l.raised.Load()
		if l.raised.CompareAndSwap(s.next, s) {
			break
		}
	}
	if l.asleep.Swap(false) {
		l.poller.wake()
	}
}

// Post runs fn on the loop, after those posted before it. Any goroutine may call it.
func (l *Loop) Post(fn func()) { l.NewSignal(fn).Raise() }

// Do runs fn on the loop and waits for it. Call it from outside the loop.
// Once the loop is closed it returns without running fn.
func (l *Loop) Do(fn func()) { l.Begin(fn).Wait() }

// Call is a function on its way to a loop.
type Call struct {
	loop *Loop
	ran  chan struct{}
}

// Begin is the first half of Do, so that several loops can work side by side.
func (l *Loop) Begin(fn func()) Call {
	ran := make(chan struct{})
	l.Post(func() {
		fn()
		close(ran)
	})
	return Call{l, ran}
}

// Wait returns when the function has run, or the loop is closed.
func (c Call) Wait() {
	c.loop.poller.spinUntil(c.ran)
	select {
	case <-c.ran:
	case <-c.loop.done:
	}
}

func (l *Loop) runSignals() {
	if l.raised.Load() == nil {
		return
	}
	var oldest *Signal
	for s := l.raised.Swap(nil); s != nil; {
		next := s.next
		s.next, oldest = oldest, s
		s = next
	}
	for s := oldest; s != nil; {
		next := s.next
		s.next = nil
		s.queued.Store(false)
		s.fn()
		s = next
	}
}

package loop

import (
	"container/heap"
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/mono"
)

// Timer runs a function on the loop at a time.
type Timer struct {
	loop *Loop
	fn   func()
	when time.Duration
	// Timers of one instant form a list, of which only the first is in the heap. So hundreds of streams
	// that tick together cost one heap operation, and keep their order from tick to tick.
	previous, next *Timer
	index          int // in the heap, if it is the first of a list
}

// timers holds a Loop's running Timers.
type timers struct {
	heap timerHeap
	// latest ends the list that was last added to.
	latest *Timer
}

// NewTimer returns a stopped Timer that runs fn. Any goroutine may call it.
func (l *Loop) NewTimer(fn func()) *Timer { return &Timer{loop: l, fn: fn, when: mono.Never} }

// Set moves the timer to when; Never stops it. A time that has passed means the next round.
func (t *Timer) Set(when time.Duration) {
	when = max(when, t.loop.now+1)
	if when == t.when {
		return
	}
	if t.when != mono.Never {
		t.loop.timers.remove(t)
	}
	if when != mono.Never {
		t.loop.timers.add(t, when)
	}
}

// SetBy makes the timer fire no later than when. It suits a deadline that keeps moving
// away, where an early call is harmless and cheaper than moving the timer each time.
func (t *Timer) SetBy(when time.Duration) {
	if when < t.when {
		t.Set(when)
	}
}

// Stop stops the timer.
func (t *Timer) Stop() { t.Set(mono.Never) }

func (ts *timers) add(t *Timer, when time.Duration) {
	t.when = when
	if last := ts.latest; last != nil && last.when == when {
		last.next, t.previous = t, last
	} else {
		heap.Push(&ts.heap, t)
	}
	ts.latest = t
}

func (ts *timers) remove(t *Timer) {
	switch {
	case t.previous != nil:
		t.previous.next = t.next
	case t.next != nil:
		ts.heap[t.index], t.next.index = t.next, t.index
	default:
		heap.Remove(&ts.heap, t.index)
	}
	if t.next != nil {
		t.next.previous = t.previous
	}
	if ts.latest == t {
		ts.latest = t.previous
	}
	t.when, t.previous, t.next = mono.Never, nil, nil
}

// earliest is when the next Timer fires.
func (ts *timers) earliest() time.Duration {
	if len(ts.heap) == 0 {
		return mono.Never
	}
	return ts.heap[0].when
}

func (l *Loop) runTimers() {
	for l.timers.earliest() <= l.now {
		t := l.timers.heap[0]
		l.timers.remove(t)
		t.fn()
	}
}

type timerHeap []*Timer

func (h timerHeap) Len() int           { return len(h) }
func (h timerHeap) Less(i, j int) bool { return h[i].when < h[j].when }

func (h timerHeap) Swap(i, j int) {
	h[i], h[j] = h[j], h[i]
	h[i].index, h[j].index = i, j
}

func (h *timerHeap) Push(x any) {
	t := x.(*Timer)
	t.index = len(*h)
	*h = append(*h, t)
}

func (h *timerHeap) Pop() any {
	last := len(*h) - 1
	t := (*h)[last]
	(*h)[last], *h = nil, (*h)[:last]
	return t
}

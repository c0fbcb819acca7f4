package loop

import (
	"container/heap"
	"time"
)

// Timer runs a function on the loop at a time.
type Timer struct {
	loop  *Loop
	fn    func()
	when  time.Duration
	index int // in the heap, while when is not Never
}

// NewTimer returns a stopped Timer that runs fn. Any goroutine may call it.
func (l *Loop) NewTimer(fn func()) *Timer { return &Timer{loop: l, fn: fn, when: Never} }

// Set moves the timer to when; Never stops it. A time that has passed means the next round.
func (t *Timer) Set(when time.Duration) {
	when = max(when, t.loop.now+1)
	old := t.when
	t.when = when
	switch {
	case when == old:
	case old == Never:
		heap.Push(&t.loop.timers, t)
	case when == Never:
		heap.Remove(&t.loop.timers, t.index)
	default:
		heap.Fix(&t.loop.timers, t.index)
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
func (t *Timer) Stop() { t.Set(Never) }

func (l *Loop) runTimers() {
	for len(l.timers) > 0 && l.timers[0].when <= l.now {
		t := heap.Pop(&l.timers).(*Timer)
		t.when = Never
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

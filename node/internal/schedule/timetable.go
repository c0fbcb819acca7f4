package schedule

import (
	"maps"
	"sync"
	"time"
)

// timetable holds scheduled activations until their time is near.
type timetable[T Activation] struct {
	mu      sync.Mutex
	waiting map[T]struct{}
	wake    chan struct{}
}

func newTimetable[T Activation]() *timetable[T] {
	return &timetable[T]{waiting: map[T]struct{}{}, wake: make(chan struct{}, 1)}
}

// add takes activations all at once, so that those of one instant come out together.
func (t *timetable[T]) add(activations []T) {
	if len(activations) == 0 {
		return
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, p := range activations {
		t.waiting[p] = struct{}{}
	}
	select {
	case t.wake <- struct{}{}:
	default:
	}
}

func (t *timetable[T]) remove(p T) {
	t.mu.Lock()
	defer t.mu.Unlock()
	delete(t.waiting, p)
}

// noneNear reports whether no activation is near its time.
func (t *timetable[T]) noneNear(now Moment) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	for p := range t.waiting {
		if p.remaining(now) < minLead {
			return false
		}
	}
	return len(t.waiting) > 0 // or they are switching already
}

// take removes the activations whose time is within the lead, which depends on how many are waiting.
// It also returns how long to sleep, or 0 if none is left.
func (t *timetable[T]) take(now Moment, lead func(waiting int) time.Duration) (due []T, sleep time.Duration) {
	t.mu.Lock()
	defer t.mu.Unlock()
	ahead := lead(len(t.waiting))
	sleep = stepCheck
	maps.DeleteFunc(t.waiting, func(p T, _ struct{}) bool {
		left := p.remaining(now) - ahead
		if left > 0 {
			sleep = min(sleep, left)
		} else {
			due = append(due, p)
		}
		return left <= 0
	})
	if len(t.waiting) == 0 {
		return due, 0
	}
	return due, sleep
}

// Package schedule times IS-05's scheduled activations. It asks for each to be prepared ahead, and
// hands back together those of one instant. It knows nothing else about them.
package schedule

import (
	"cmp"
	"slices"
	"sync"
	"time"

	"github.com/nmosnode/nmosnode/node/is05"
)

const (
	// Sockets are opened ahead, so that the instant itself only swaps. A larger salvo needs
	// longer, but no longer than it must: a group that is joined early takes bandwidth.
	minLead      = 100 * time.Millisecond
	leadEachMore = 2 * time.Millisecond
	maxLead      = 3 * time.Second
	// stepCheck is how often the system clock is read while something is scheduled. Timers do not follow its steps.
	stepCheck = 50 * time.Millisecond
	// lastStretch is the end of the wait for a switch, which a timer would overshoot. It goes in
	// steps, since something may yet be scheduled for sooner.
	lastStretch = 2 * time.Millisecond
	lastStep    = 250 * time.Microsecond
	// largeSalvo is how many activations allocate enough, as they switch, to set off a garbage collection.
	largeSalvo = 100
)

// Activation is a pointer to a struct that embeds Due.
type Activation interface {
	comparable
	remaining(Moment) time.Duration
}

// Options is what a Scheduler calls.
type Options[T Activation] struct {
	// Now returns the system clock's time as TAI.
	Now func() is05.Time
	// Sleep ends a short wait closely: see Sleep.
	Sleep func(time.Duration)
	// Prepare is called ahead of an activation's time. It returns false for one that has been cancelled.
	Prepare func(T) bool
	// Switch is called with the activations whose time has come. Some may have been cancelled meanwhile.
	Switch func([]T)
	// BeforeLargeSalvo, if set, is called when many activations of one instant are prepared and there is time to spare.
	BeforeLargeSalvo func()
}

// Scheduler holds activations until their time. It is safe for concurrent use.
type Scheduler[T Activation] struct {
	options Options[T]
	// An activation waits in one timetable, then in the other.
	toPrepare, toSwitch *timetable[T]
}

// New returns a Scheduler that calls nothing until Run.
func New[T Activation](options Options[T]) *Scheduler[T] {
	return &Scheduler[T]{options: options, toPrepare: newTimetable[T](), toSwitch: newTimetable[T]()}
}

// Now reads TAI first, so that a delay on the steady clock never ends before its TAI time.
func (s *Scheduler[T]) Now() Moment { return Moment{s.options.Now(), time.Now()} }

// Add starts the wait for activations. Those of one call and one instant are switched together.
func (s *Scheduler[T]) Add(activations []T) { s.toPrepare.add(activations) }

// Remove ends the wait for an activation.
func (s *Scheduler[T]) Remove(a T) {
	s.toPrepare.remove(a)
	s.toSwitch.remove(a)
}

// Run works until stop is closed. It prepares and switches apart, so that a late request delays no prepared salvo.
func (s *Scheduler[T]) Run(stop <-chan struct{}) {
	var wg sync.WaitGroup
	wg.Go(func() { s.follow(stop, s.toPrepare, prepareLead, 0, s.prepare) })
	s.follow(stop, s.toSwitch, noLead, lastStretch, s.options.Switch)
	wg.Wait()
}

func prepareLead(waiting int) time.Duration {
	return min(minLead+time.Duration(waiting)*leadEachMore, maxLead)
}

func noLead(int) time.Duration { return 0 }

// follow hands a timetable's activations to act as their time comes, until stop is closed.
// It watches the clock closely for the last stretch of a wait.
func (s *Scheduler[T]) follow(stop <-chan struct{}, t *timetable[T], lead func(waiting int) time.Duration, stretch time.Duration, act func([]T)) {
	for {
		due, sleep := t.take(s.Now(), lead)
		if len(due) > 0 {
			act(due)
			continue
		}
		var timer <-chan time.Time
		if sleep > stretch {
			timer = time.After(sleep - stretch)
		} else if sleep > 0 {
			s.options.Sleep(min(sleep, lastStep))
			continue
		}
		select {
		case <-stop:
			return
		case <-t.wake:
		case <-timer:
		}
	}
}

func (s *Scheduler[T]) prepare(due []T) {
	now := s.Now()
	slices.SortFunc(due, func(a, b T) int { return cmp.Compare(a.remaining(now), b.remaining(now)) })
	var salvo []T
	for i, a := range due {
		if s.options.Prepare(a) {
			salvo = append(salvo, a)
		}
		if i+1 < len(due) && due[i+1].remaining(now) == a.remaining(now) {
			continue
		}
		s.toSwitch.add(salvo)
		if len(salvo) >= largeSalvo && s.options.BeforeLargeSalvo != nil && s.toSwitch.noneNear(s.Now()) {
			s.options.BeforeLargeSalvo()
		}
		salvo = nil
	}
}

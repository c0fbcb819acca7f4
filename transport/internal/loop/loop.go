// Package loop is the event loop on which endpoints live. One goroutine serves many sockets
// and timers, so endpoints share wake-ups and their state needs no lock.
//
// Each round reads the clock, then the ready sockets, then runs signals, due timers and
// deferred tasks. So a timer fires only after what arrived before its time has been read.
package loop

import (
	"sync/atomic"
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/mono"
)

// batchGoal is how many datagrams may gather on a socket between rounds.
// It fits Linux's default receive buffer twice over.
const batchGoal = 44

// clockSlip is less than any wait for a packet, and more than two readings of the clocks usually differ by.
const clockSlip = 50 * time.Microsecond

// Reader reads what is ready on a socket.
type Reader func() Reading

// Reading is what a Reader found.
type Reading struct {
	Datagrams int
	// Newest is when the last of them arrived.
	Newest time.Duration
	// More says that some may be left unread.
	More bool
}

// poller is the part of a Loop that waits.
type poller interface {
	// wait returns after timeout or a wake, or when a socket is ready if sockets is set.
	wait(timeout time.Duration, sockets bool)
	// read runs the readers of the ready sockets, and returns the largest of each field.
	read(now time.Duration) Reading
	wake()
	// spinUntil may keep another goroutine awake for a moment, until done is closed.
	spinUntil(done <-chan struct{})
	close()
}

// Options configures a Loop.
type Options struct {
	// Epoch is the zero of the loop's times.
	Epoch time.Time
	// BatchTime is how long busy sockets are left to gather datagrams.
	BatchTime time.Duration
	// Portable waits on a channel, and cannot watch sockets.
	Portable bool
	// PreciseTimers lets the loop lower the timer slack of the threads that it runs on.
	PreciseTimers bool
}

// Loop runs callbacks one at a time. Unless a method says otherwise, only they may call it.
type Loop struct {
	opts   Options
	poller poller
	done   chan struct{}

	raised atomic.Pointer[Signal] // a stack, newest first
	asleep atomic.Bool

	now, polled time.Duration
	wall        time.Duration
	lastRead    time.Duration
	holdUntil   time.Duration
	timers      timers
	deferred    []*Task
	stopped     bool
}

// Start runs a new Loop until Close.
func Start(opts Options) (*Loop, error) {
	l := &Loop{opts: opts, done: make(chan struct{}), poller: newChanPoller()}
	if !opts.Portable {
		p, err := newSocketPoller(opts)
		if err != nil {
			return nil, err
		}
		l.poller = p
	}
	go l.run()
	return l, nil
}

// Close stops the loop and waits for it. Call it from outside, after the last Do.
func (l *Loop) Close() {
	l.Post(func() { l.stopped = true })
	<-l.done
	l.poller.close()
}

// Now is the time at which this round began.
func (l *Loop) Now() time.Duration { return l.now }

// Polled is the start of the latest round in which every ready socket has had its turn.
// For a Reader that is the round before, and for all other callbacks it is Now.
func (l *Loop) Polled() time.Duration { return l.polled }

// Wall is the system clock at Now, since 1970.
func (l *Loop) Wall() time.Duration { return l.wall }

// Clock reads the loop's clock afresh. Any goroutine may call it.
func (l *Loop) Clock() time.Duration { return time.Since(l.opts.Epoch) }

// BatchTime is how long work may be put off to share a wake-up.
func (l *Loop) BatchTime() time.Duration { return l.opts.BatchTime }

func (l *Loop) run() {
	defer close(l.done)
	for !l.stopped {
		l.setClocks(l.clocks)
		reading := l.poller.read(l.now)
		l.polled = l.now
		l.runSignals()
		l.runDeferred()
		l.runTimers()
		l.runDeferred()
		if reading.Datagrams > 0 {
			l.planHold(reading)
		}
		if !reading.More && !l.stopped {
			l.sleep()
		}
	}
}

func (l *Loop) clocks() (now, wall time.Duration) {
	t := time.Now()
	return t.Sub(l.opts.Epoch), time.Duration(t.UnixNano())
}

// setClocks begins a round. A stall between the readings of the two clocks would shift every arrival
// time of the round by its length, so a change in their difference is checked by a second reading.
func (l *Loop) setClocks(read func() (now, wall time.Duration)) {
	offset := l.wall - l.now
	l.now, l.wall = read()
	if (l.wall - l.now - offset).Abs() > clockSlip {
		l.now, l.wall = read()
	}
}

// planHold leaves the sockets alone for a while if datagrams are arriving often.
// At modest rates a wake-up costs more than the packets that it handles.
//
// The hold runs from the newest arrival, not from now. Behind a sender that batches too, the
// loop then wakes in step with its bursts, and the two waits do not add up.
func (l *Loop) planHold(r Reading) {
	elapsed := l.now - l.lastRead
	l.lastRead = l.now
	if elapsed < 2*l.opts.BatchTime {
		l.holdUntil = r.Newest + min(l.opts.BatchTime, elapsed*batchGoal/time.Duration(r.Datagrams))
	}
}

func (l *Loop) sleep() {
	until, now := l.timers.earliest(), l.Clock()
	holding := l.holdUntil > now
	if holding {
		until = min(until, l.holdUntil)
	}
	if until <= now {
		return
	}
	if until != mono.Never {
		until -= now
	}
	l.asleep.Store(true)
	if l.raised.Load() == nil {
		l.poller.wait(until, !holding)
	}
	l.asleep.Store(false)
}

// Task is work that runs once at the end of a round, however often it was deferred.
type Task struct {
	loop   *Loop
	fn     func()
	queued bool
}

// NewTask returns a Task that runs fn. Any goroutine may call it.
func (l *Loop) NewTask(fn func()) *Task { return &Task{loop: l, fn: fn} }

// Defer asks for the task to run before the loop sleeps.
func (t *Task) Defer() {
	if !t.queued {
		t.queued = true
		t.loop.deferred = append(t.loop.deferred, t)
	}
}

func (l *Loop) runDeferred() {
	for i := 0; i < len(l.deferred); i++ {
		t := l.deferred[i]
		l.deferred[i], t.queued = nil, false
		t.fn()
	}
	l.deferred = l.deferred[:0]
}

package node

import (
	"cmp"
	"maps"
	"runtime"
	"slices"
	"sync"
	"time"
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

// moment is one reading of both clocks.
type moment struct {
	tai Time
	// steady has the monotonic reading, which no step of the system clock moves.
	steady time.Time
}

// moment reads TAI first, so that a delay on the steady clock never ends before its TAI time.
func (n *Node) moment() moment { return moment{n.Now(), time.Now()} }

// pending is a scheduled activation of an endpoint's staged parameters.
type pending struct {
	endpoint *Endpoint
	// at is the time that the response gave. An absolute activation follows it through any step of the clock.
	at Time
	// deadline is set for a relative activation, whose delay is kept instead.
	deadline time.Time
	// prepared is guarded by the endpoint's lock. It is nil until the sockets are open.
	prepared *activation
}

func (p *pending) remaining(now moment) time.Duration {
	if p.deadline.IsZero() {
		return time.Duration(p.at - now.tai)
	}
	return p.deadline.Sub(now.steady)
}

// prepare opens the sockets, unless they are open. The caller holds the endpoint's lock.
func (p *pending) prepare() error {
	if p.prepared != nil {
		return nil
	}
	e := p.endpoint
	plan, err := e.role.resolve(e.Snapshot().Staged, e.node.network.Load())
	if err != nil {
		return err
	}
	if err := plan.checkResolved(); err != nil {
		return err
	}
	p.prepared, err = e.prepare(plan)
	return err
}

// discard closes what prepare opened. The caller holds the endpoint's lock.
func (p *pending) discard() {
	if p.prepared != nil {
		p.prepared.change.Release()
		p.prepared = nil
	}
}

// setPending replaces the endpoint's scheduled activation, with none if p is nil.
// The caller holds e.mu, and passes the endpoint to schedule before it lets go.
func (e *Endpoint) setPending(p *pending) {
	n := e.node
	if old := e.pending; old != nil {
		n.toPrepare.remove(old)
		n.toSwitch.remove(old)
		old.discard()
	}
	e.pending = p
}

// schedule starts the wait for the endpoints' new scheduled activations. The caller holds their locks.
func (n *Node) schedule(endpoints []*Endpoint) {
	var all []*pending
	for _, e := range endpoints {
		if e.pending != nil {
			all = append(all, e.pending)
		}
	}
	n.toPrepare.add(all)
}

// Settled is like Snapshot, but first waits a little for a scheduled activation whose time has just
// come. A client that looks on the instant then sees it, even if a busy host woke the scheduler late.
func (e *Endpoint) Settled() *Snapshot {
	const patience = 100 * time.Millisecond
	for began := time.Now(); ; time.Sleep(200 * time.Microsecond) {
		s := e.Snapshot()
		due := s.Staged.Activation
		if !due.Scheduled() || e.node.Now() < due.Time || time.Since(began) >= patience {
			return s
		}
	}
}

// timetable holds scheduled activations until their time is near.
type timetable struct {
	mu      sync.Mutex
	waiting map[*pending]struct{}
	wake    chan struct{}
}

func newTimetable() *timetable {
	return &timetable{waiting: map[*pending]struct{}{}, wake: make(chan struct{}, 1)}
}

// add takes activations all at once, so that those of one instant come out together.
func (t *timetable) add(activations []*pending) {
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

func (t *timetable) remove(p *pending) {
	t.mu.Lock()
	defer t.mu.Unlock()
	delete(t.waiting, p)
}

// calm reports whether no activation is near its time.
func (t *timetable) calm(now moment) bool {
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
func (t *timetable) take(now moment, lead func(waiting int) time.Duration) (due []*pending, sleep time.Duration) {
	t.mu.Lock()
	defer t.mu.Unlock()
	ahead := lead(len(t.waiting))
	sleep = stepCheck
	maps.DeleteFunc(t.waiting, func(p *pending, _ struct{}) bool {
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

// follow hands a timetable's activations to act as their time comes, until the node stops.
// It watches the clock closely for the last stretch of a wait.
func (n *Node) follow(t *timetable, lead func(waiting int) time.Duration, stretch time.Duration, act func([]*pending)) {
	for {
		due, sleep := t.take(n.moment(), lead)
		if len(due) > 0 {
			act(due)
			continue
		}
		var timer <-chan time.Time
		if sleep > stretch {
			timer = time.After(sleep - stretch)
		} else if sleep > 0 {
			n.engine.pause(min(sleep, lastStep))
			continue
		}
		select {
		case <-n.stop:
			return
		case <-t.wake:
		case <-timer:
		}
	}
}

// startScheduler runs preparing and switching apart, so that a late request delays no prepared salvo.
func (n *Node) startScheduler() {
	lead := func(waiting int) time.Duration { return min(minLead+time.Duration(waiting)*leadEachMore, maxLead) }
	n.workers.Go(func() { n.follow(n.toPrepare, lead, 0, n.prepareAhead) })
	n.workers.Go(func() { n.follow(n.toSwitch, noLead, lastStretch, n.switchOver) })
}

func noLead(int) time.Duration { return 0 }

func (n *Node) prepareAhead(due []*pending) {
	now := n.moment()
	slices.SortFunc(due, func(a, b *pending) int { return cmp.Compare(a.remaining(now), b.remaining(now)) })
	var ready []*pending
	for i, p := range due {
		p.endpoint.mu.Lock()
		if p.endpoint.pending == p {
			_ = p.prepare() // It is tried again on the instant, and reported then.
			ready = append(ready, p)
		}
		p.endpoint.mu.Unlock()
		if i+1 == len(due) || due[i+1].remaining(now) != p.remaining(now) {
			n.toSwitch.add(ready)
			if len(ready) >= largeSalvo && n.toSwitch.calm(n.moment()) {
				n.workers.Go(runtime.GC) // now, since on the instant it would take the CPUs for milliseconds
			}
			ready = nil
		}
	}
}

// switchOver activates what is due: first, in one swap, all that was prepared.
func (n *Node) switchOver(due []*pending) {
	endpoints := make([]*Endpoint, len(due))
	for i, p := range due {
		endpoints[i] = p.endpoint
	}
	unlock := lockAll(endpoints)
	var onTime, late []*activation
	var unprepared []*pending
	var changed []*Endpoint
	for _, p := range due {
		if p.endpoint.pending != p {
			continue // Cancelled.
		}
		p.endpoint.pending = nil
		changed = append(changed, p.endpoint)
		if p.prepared != nil {
			onTime = append(onTime, p.prepared)
		} else {
			unprepared = append(unprepared, p)
		}
	}
	n.commit(onTime)
	for _, p := range unprepared {
		if err := p.prepare(); err != nil {
			p.endpoint.failScheduled(err)
		} else {
			late = append(late, p.prepared)
		}
	}
	n.commit(late)
	// Storing and closing take time, and the next instant may be near.
	n.workers.Go(func() {
		n.save(changed)
		unlock()
		n.finish(append(onTime, late...))
	})
}

// failScheduled leaves the staged values and the running stream, lifts the lock, and keeps the reason.
func (e *Endpoint) failScheduled(cause error) {
	n := e.node
	n.log.Error("scheduled activation failed; the stream runs as before", string(e.kind), e.Label(), "error", cause)
	e.update(func(s *Snapshot) {
		s.Staged.Activation = Activation{}
		s.failure = &Failure{Time: n.Now(), Error: "the scheduled activation failed: " + cause.Error()}
	})
}

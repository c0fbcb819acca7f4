package node

import (
	"runtime"
	"time"

	"github.com/nmosnode/nmosnode/node/internal/schedule"
)

// pending is a scheduled activation of an endpoint's staged parameters.
type pending struct {
	schedule.Due
	endpoint *Endpoint
	// prepared is guarded by the endpoint's lock. It is nil until the sockets are open.
	prepared *activation
}

func (n *Node) newScheduler(collect bool) *schedule.Scheduler[*pending] {
	options := schedule.Options[*pending]{Now: n.Now, Sleep: n.sleep, Prepare: (*pending).prepareAhead, Switch: n.switchOver}
	if collect {
		// A collection that began at the activation time would take the CPUs for milliseconds.
		options.BeforeLargeSalvo = func() { n.workers.Go(runtime.GC) }
	}
	return schedule.New(options)
}

// prepareAhead opens the sockets before the activation time. It returns false if the activation has been cancelled.
func (p *pending) prepareAhead() bool {
	p.endpoint.mu.Lock()
	defer p.endpoint.mu.Unlock()
	if p.endpoint.pending != p {
		return false
	}
	_ = p.prepare() // It is tried again at the activation time, and reported then.
	return true
}

// prepare opens the sockets, unless they are open. The caller holds the endpoint's lock.
func (p *pending) prepare() error {
	if p.prepared != nil {
		return nil
	}
	e := p.endpoint
	plan, err := e.setup.Resolve(e.Snapshot().Staged, e.node.network.Load())
	if err != nil {
		return err
	}
	if err := plan.Unresolved(); err != nil {
		return err
	}
	p.prepared, err = e.prepare(plan, false)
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
	if old := e.pending; old != nil {
		e.node.scheduler.Remove(old)
		e.node.loops.Unschedule(e.order)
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
	n.scheduler.Add(all)
}

// Settled is like Snapshot, but first waits a little for a scheduled activation whose time has just
// come. A client that asks at the activation time then sees it, even if a busy host woke the scheduler late.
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
	var failed []Event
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
	fail := func(e *Endpoint, err error) { failed = append(failed, e.failScheduled(err)) }
	onTime = n.admit(onTime, fail)
	n.commit(onTime)
	for _, p := range unprepared {
		if err := p.prepare(); err == nil {
			late = append(late, p.prepared)
		} else {
			fail(p.endpoint, err)
		}
	}
	late = n.admit(late, fail)
	n.commit(late)
	// Storing and closing take time, and the next instant may be near.
	n.workers.Go(func() {
		for _, e := range changed {
			n.loops.Unschedule(e.order)
		}
		n.save(changed)
		unlock()
		n.finish(append(onTime, late...))
		n.watchers.notify(failed...)
	})
}

// failScheduled leaves the staged values and the running stream, lifts the lock, and keeps the reason.
// If the last activation is itself waiting to run, the new one waits in its place.
// It returns the event for the watchers.
func (e *Endpoint) failScheduled(cause error) Event {
	n := e.node
	if s := e.Snapshot(); s.suspended && !s.Active.MasterEnable {
		if plan, err := e.setup.Resolve(s.Staged, n.network.Load()); err == nil {
			e.update(func(s *Snapshot) {
				s.takeStaged(plan, n.Now())
				s.await(plan, n.Now())
			})
			e.suspend(cause)
			return Event{Type: Activated, Endpoint: e}
		}
	}
	failure := &Failure{Time: n.Now(), Error: "the scheduled activation failed: " + cause.Error()}
	n.log.Error("scheduled activation failed; the stream runs as before", string(e.Kind()), e.Label(), "error", cause)
	e.update(func(s *Snapshot) {
		s.Staged.Activation = Activation{}
		s.failure = failure
	})
	return Event{Type: Failed, Endpoint: e, Error: failure.Error}
}

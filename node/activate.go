package node

import (
	"slices"
	"time"

	"github.com/nmosnode/nmosnode/node/internal/fault"
	"github.com/nmosnode/nmosnode/node/internal/resolve"
)

// An activation goes in three steps, whoever asks for it: prepare opens the new sockets and may
// fail, commit swaps and then publishes, and finish closes the old sockets and tells the watchers.

// activation is a plan with its sockets open.
type activation struct {
	endpoint *Endpoint
	plan     *resolve.Plan
	change   change
	// resumed means that no one asked: the last activation is put into effect again,
	// after a restart or a change of address, and what is staged stays.
	resumed bool
}

// plan resolves parameters, and checks that the engine could carry them out.
func (e *Endpoint) plan(params Params, net *resolve.Network) (*resolve.Plan, error) {
	p, err := e.setup.Resolve(params, net)
	if err != nil {
		return nil, err
	}
	if err := e.stream.check(p); err != nil {
		return nil, fault.Field("transport_params", "cannot be used: %v", err)
	}
	return p, nil
}

func (e *Endpoint) prepare(p *resolve.Plan) (*activation, error) {
	c, err := e.stream.prepare(p)
	if err != nil {
		return nil, err
	}
	return &activation{endpoint: e, plan: p, change: c}, nil
}

// commit puts activations into effect at one instant, which it returns. The caller holds their locks.
func (n *Node) commit(activations []*activation) Time {
	if len(activations) == 0 {
		return 0
	}
	changes := make([]change, len(activations))
	for i, a := range activations {
		changes[i] = a.change
	}
	n.engine.commit(changes)
	now := n.Now()
	for _, a := range activations {
		a.endpoint.update(func(s *Snapshot) {
			if !a.resumed {
				a.plan.Requested.Activation.Time = now
				s.Staged = a.plan.Requested
				s.Staged.Activation = Activation{}
			}
			if !a.resumed || s.suspended {
				s.failure = nil
			}
			s.suspended = false
			s.show(a.plan, now)
		})
	}
	return now
}

// show makes a plan the active parameters, under a new version.
func (s *Snapshot) show(p *resolve.Plan, now Time) {
	// A microsecond is the step of an SDP's version.
	s.Version = max(now, s.Version+Time(time.Microsecond))
	if !s.shows(p) {
		s.fileVersion = s.Version
	}
	s.requested, s.Active, s.paths = p.Requested, p.Requested, p.Paths
	s.Active.Legs = p.Legs
	s.Bindings = make([]string, len(p.Paths))
	for i, path := range p.Paths {
		s.Bindings[i] = path.Name
	}
}

// shows reports whether the active legs are already those of a plan.
func (s *Snapshot) shows(p *resolve.Plan) bool {
	return slices.Equal(s.Active.Legs, p.Legs) && slices.Equal(s.paths, p.Paths)
}

// finish follows commit, outside the locks.
func (n *Node) finish(activations []*activation) {
	for _, a := range activations {
		n.watchers.notify(Event{Type: Activated, Endpoint: a.endpoint})
	}
	for _, a := range activations {
		a.change.Release()
		e, params := a.endpoint, a.plan.Requested
		message := "activated"
		if a.resumed {
			message = "resumed"
		}
		n.log.Info(message, string(e.Kind()), e.Label(), "master_enable", params.MasterEnable, "legs", a.plan.String())
	}
}

// resume puts each endpoint's last activation into effect, if it is suspended or now resolves otherwise.
func (n *Node) resume(endpoints []*Endpoint) {
	stale := func(e *Endpoint) bool {
		s := e.Snapshot()
		if s.suspended {
			return true
		}
		p, err := e.setup.Resolve(s.requested, n.network.Load())
		return err == nil && !s.shows(p)
	}
	endpoints = slices.DeleteFunc(slices.Clone(endpoints), func(e *Endpoint) bool { return !stale(e) })
	var activations []*activation
	var failed []Event
	unlock := lockAll(endpoints)
	for _, e := range endpoints {
		if e.closed || !stale(e) {
			continue
		}
		if e.pending != nil {
			e.pending.discard()
		}
		var a *activation
		p, err := e.setup.Resolve(e.Snapshot().requested, n.network.Load())
		if err == nil {
			a, err = e.prepare(p)
		}
		if err != nil {
			if e.suspend(err) {
				failed = append(failed, Event{Type: Failed, Endpoint: e, Error: err.Error()})
			}
			continue
		}
		a.resumed = true
		activations = append(activations, a)
	}
	n.commit(activations)
	unlock()
	n.finish(activations)
	n.watchers.notify(failed...)
}

// suspend notes that an endpoint could not resume, and has the monitor try again.
// It reports whether the cause is new. The caller holds e.mu.
func (e *Endpoint) suspend(cause error) bool {
	n := e.node
	n.retry.Store(true)
	if s := e.Snapshot(); s.suspended && s.failure != nil && s.failure.Error == cause.Error() {
		return false
	}
	n.log.Error("cannot resume; trying again", string(e.Kind()), e.Label(), "error", cause)
	e.update(func(s *Snapshot) { s.suspended, s.failure = true, &Failure{Time: n.Now(), Error: cause.Error()} })
	return true
}

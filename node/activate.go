package node

import (
	"slices"
	"time"

	"github.com/nmosnode/nmosnode/node/internal/cycle"
	"github.com/nmosnode/nmosnode/node/internal/fault"
	"github.com/nmosnode/nmosnode/node/internal/resolve"
	"github.com/nmosnode/nmosnode/node/status"
)

// An activation goes in three steps, whoever asks for it: prepare opens the new sockets and may
// fail, commit swaps and then publishes, and finish closes the old sockets and tells the watchers.

// activation is a plan with its sockets open.
type activation struct {
	endpoint *Endpoint
	plan     *resolve.Plan
	change   change
	route    *cycle.Route
	// resumed means that no one asked: the last activation is put into effect again,
	// after a restart or a change of address, and what is staged stays.
	resumed bool
	// partial means that one leg could not be opened, and is left off.
	partial bool
}

// String says what the activation does, for the node's recent events.
func (a *activation) String() string {
	switch {
	case !a.plan.Requested.MasterEnable:
		return "disabled"
	case a.resumed:
		return "resumed: " + a.plan.String()
	}
	return "activated: " + a.plan.String()
}

// plan resolves parameters, and checks that the engine could carry them out.
func (e *Endpoint) plan(params Params, net *resolve.Network) (*resolve.Plan, error) {
	p, err := e.setup.Resolve(params, net)
	if err != nil {
		return nil, err
	}
	if err := e.stream.Load().check(p); err != nil {
		return nil, fault.Field("transport_params", "cannot be used: %v", err)
	}
	return p, nil
}

// prepare opens the sockets of a plan. The caller holds e.mu.
func (e *Endpoint) prepare(p *resolve.Plan, resumed bool) (*activation, error) {
	s := e.stream.Load()
	if e.queued.Load() {
		s = nil
	}
	c, err := s.prepare(p, resumed)
	if err != nil {
		return nil, err
	}
	return &activation{endpoint: e, plan: p, change: c, route: cycle.NewRoute(e.order, e.setup, p), resumed: resumed}, nil
}

// prepareOneLeg resumes a plan whose legs cannot both be opened with the one that can, or returns nil.
func (e *Endpoint) prepareOneLeg(p *resolve.Plan) *activation {
	for _, half := range p.Halves() {
		if a, err := e.prepare(half, true); err == nil {
			a.partial = true
			return a
		}
	}
	return nil
}

// admit comes between prepare and commit. It returns the activations that make no loop, and releases and refuses the others.
func (n *Node) admit(activations []*activation, refuse func(*Endpoint, error)) []*activation {
	routes := make([]*cycle.Route, len(activations))
	for i, a := range activations {
		routes[i] = a.route
	}
	admitted := activations[:0]
	for i, err := range n.loops.Admit(routes) {
		if a := activations[i]; err == nil {
			admitted = append(admitted, a)
		} else {
			a.change.Release()
			refuse(a.endpoint, err)
		}
	}
	return admitted
}

// breakLoops takes one route of each loop off air, until resume can admit it again.
// An admitted route becomes a loop when the host gains the address that it sends to.
func (n *Node) breakLoops() {
	looped := n.loops.Looped()
	for _, e := range n.table.Load().all {
		if !slices.Contains(looped, e.order) {
			continue
		}
		if err := e.leaveLoop(); err != nil {
			e.sample() // It tells of the problem.
			n.watchers.notify(Event{Type: Failed, Endpoint: e, Error: err.Error()})
		}
	}
}

// leaveLoop suspends the endpoint if its route is still part of a loop, which it then returns.
func (e *Endpoint) leaveLoop() error {
	n := e.node
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.closed {
		return nil
	}
	loop := n.loops.Evict(e.order)
	if loop == nil {
		return nil
	}
	if e.pending != nil {
		e.pending.discard()
	}
	if off, err := e.prepare(new(resolve.Plan), true); err == nil { // Only a closed engine cannot stop.
		n.swap([]change{off.change})
		off.change.Release()
	}
	e.update(func(s *Snapshot) {
		s.Active.MasterEnable, s.Version = false, max(n.Now(), s.Version+Time(time.Microsecond))
	})
	e.suspend(loop)
	return loop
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
	n.swap(changes)
	now := n.Now()
	for _, a := range activations {
		a.endpoint.update(func(s *Snapshot) {
			if !a.resumed {
				s.takeStaged(a.plan, now)
			}
			if !a.partial {
				s.suspended, s.obstacle = false, nil
			}
			s.show(a.plan, now)
		})
		if a.plan.Network != n.network.Load() {
			n.retry.Store(true) // The interfaces changed after it was resolved.
		}
	}
	return now
}

// takeStaged ends the staging of a plan's parameters, which are activated now.
func (s *Snapshot) takeStaged(p *resolve.Plan, now Time) {
	p.Requested.Activation.Time = now
	s.Staged, s.failure = p.Requested, nil
	s.Staged.Activation = Activation{}
}

// await makes a plan the one that is asked for, while nothing runs. resume puts it into effect.
func (s *Snapshot) await(p *resolve.Plan, now Time) {
	s.show(p, now)
	s.suspended, s.obstacle, s.Active.MasterEnable = p.Requested.MasterEnable, nil, false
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
		a.endpoint.remember(status.Event{Type: status.EventActivated, Message: a.String()})
		n.watchers.notify(Event{Type: Activated, Endpoint: a.endpoint})
	}
	for _, a := range activations {
		a.change.Release()
		e, params := a.endpoint, a.plan.Requested
		message := "activated"
		if a.resumed && a.change == (noChange{}) {
			continue
		}
		if a.resumed {
			message = "resumed"
		}
		n.log.Info(message, string(e.Kind()), e.Label(), "master_enable", params.MasterEnable, "legs", a.plan.String())
	}
}

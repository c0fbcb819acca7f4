package node

import (
	"net/http"
	"slices"
	"strings"
	"time"
)

// An activation goes in three steps, whoever asks for it: prepare opens the new sockets and may
// fail, commit swaps and then publishes, and finish closes the old sockets and tells the watchers.

// activation is a plan with its sockets open.
type activation struct {
	endpoint *Endpoint
	plan     *plan
	change   change
	// resumed means that no one asked: the last activation is put into effect again,
	// after a restart or a change of address, and what is staged stays.
	resumed bool
}

// plan resolves parameters, and checks that the engine could carry them out.
func (e *Endpoint) plan(params Params, net *network) (*plan, error) {
	p, err := e.role.resolve(params, net)
	if err != nil {
		return nil, err
	}
	if err := e.role.check(p); err != nil {
		return nil, fieldError("transport_params", "cannot be used: %v", err)
	}
	return p, nil
}

// checkResolved refuses to activate a leg whose "auto" has no answer. A missing interface is not
// such a case: it must not keep the other leg off air.
func (p *plan) checkResolved() *Error {
	for i, path := range p.paths {
		if path.hopeless && p.requested.MasterEnable && p.legs[i].RTPEnabled.Get() {
			return refusef(http.StatusInternalServerError, "transport_params[%d] cannot be resolved: %s", i, path.waiting)
		}
	}
	return nil
}

func (e *Endpoint) prepare(p *plan) (*activation, error) {
	c, err := e.role.prepare(p)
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
				a.plan.requested.Activation.Time = now
				s.Staged = a.plan.requested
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
func (s *Snapshot) show(p *plan, now Time) {
	// A microsecond is the step of an SDP's version.
	s.Version = max(now, s.Version+Time(time.Microsecond))
	if !s.shows(p) {
		s.fileVersion = s.Version
	}
	s.requested, s.Active, s.paths = p.requested, p.requested, p.paths
	s.Active.Legs = p.legs
	s.Bindings = make([]string, len(p.paths))
	for i, path := range p.paths {
		s.Bindings[i] = path.Name
	}
}

// shows reports whether the active legs are already those of a plan.
func (s *Snapshot) shows(p *plan) bool {
	return slices.Equal(s.Active.Legs, p.legs) && slices.Equal(s.paths, p.paths)
}

// finish follows commit, outside the locks.
func (n *Node) finish(activations []*activation) {
	for _, a := range activations {
		n.watchers.notify(Event{Type: Activated, Endpoint: a.endpoint})
	}
	for _, a := range activations {
		a.change.Release()
		e, params := a.endpoint, a.plan.requested
		message := "activated"
		if a.resumed {
			message = "resumed"
		}
		n.log.Info(message, string(e.kind), e.Label(), "master_enable", params.MasterEnable, "legs", a.plan.summary())
	}
}

// summary says where each leg goes, for the log.
func (p *plan) summary() string {
	words := make([]string, len(p.legs))
	for i, l := range p.legs {
		switch words[i] = l.destination().String() + " on " + p.paths[i].Name; {
		case !l.RTPEnabled.Get():
			words[i] = "off"
		case p.paths[i].waiting != "":
			words[i] += " (waiting)"
		}
	}
	return strings.Join(words, ", ")
}

// resume puts each endpoint's last activation into effect, if it is suspended or now resolves otherwise.
func (n *Node) resume(endpoints []*Endpoint) {
	net := n.network.Load()
	stale := func(e *Endpoint) bool {
		s := e.Snapshot()
		if s.suspended {
			return true
		}
		p, err := e.role.resolve(s.requested, net)
		return err == nil && !s.shows(p)
	}
	endpoints = slices.DeleteFunc(slices.Clone(endpoints), func(e *Endpoint) bool { return !stale(e) })
	var activations []*activation
	unlock := lockAll(endpoints)
	for _, e := range endpoints {
		if e.closed || !stale(e) {
			continue
		}
		if e.pending != nil {
			e.pending.discard()
		}
		var a *activation
		p, err := e.role.resolve(e.Snapshot().requested, net)
		if err == nil {
			a, err = e.prepare(p)
		}
		if err != nil {
			e.suspend(err)
			continue
		}
		a.resumed = true
		activations = append(activations, a)
	}
	n.commit(activations)
	unlock()
	n.finish(activations)
}

// suspend notes that an endpoint could not resume, and has the monitor try again. The caller holds e.mu.
func (e *Endpoint) suspend(cause error) {
	n := e.node
	n.retry.Store(true)
	if s := e.Snapshot(); s.suspended && s.failure != nil && s.failure.Error == cause.Error() {
		return
	}
	n.log.Error("cannot resume; trying again", string(e.kind), e.Label(), "error", cause)
	e.update(func(s *Snapshot) { s.suspended, s.failure = true, &Failure{Time: n.Now(), Error: cause.Error()} })
}

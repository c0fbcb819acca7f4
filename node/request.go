package node

import (
	"errors"
	"fmt"
	"net/http"
	"slices"

	"github.com/nmosnode/nmosnode/node/internal/cycle"
	"github.com/nmosnode/nmosnode/node/internal/fault"
	"github.com/nmosnode/nmosnode/node/internal/schedule"
	"github.com/nmosnode/nmosnode/node/is05"
)

// request is one endpoint's part of a PATCH or a bulk request. It ends with staged or with err.
type request struct {
	endpoint *Endpoint
	change   *is05.Change
	// fromActive discards what is staged, and starts from the last activation's parameters.
	fromActive bool

	staged  Params
	newFile bool // it brought a transport file
	// An immediate activation is prepared, a scheduled one is due, and either has a route.
	prepared *activation
	due      *pending
	route    *cycle.Route
	err      *Error
}

// carryOut stages the requests that have not failed yet, and activates those that ask for it.
func (n *Node) carryOut(requests []*request, received schedule.Moment) Storage {
	var endpoints, changed []*Endpoint
	for _, r := range requests {
		// Refused before e.mu is taken, so that a long request cannot hold up a scheduled activation.
		if r.err == nil {
			r.err = r.checkNotLocked()
		}
		if r.err == nil {
			endpoints = append(endpoints, r.endpoint)
		}
	}
	unlock := lockAll(endpoints)
	for _, r := range requests {
		if r.err == nil {
			r.err = r.check(received)
		}
	}
	n.refuseLoops(requests)
	var activations []*activation
	for _, r := range requests {
		if r.err != nil {
			continue
		}
		changed = append(changed, r.endpoint)
		if r.prepared != nil {
			activations = append(activations, r.prepared)
		} else {
			r.endpoint.update(func(s *Snapshot) { s.Staged = r.staged })
			r.endpoint.setPending(r.due)
		}
	}
	now := n.commit(activations)
	n.schedule(changed)
	stored := n.save(changed)
	unlock()

	for _, r := range requests {
		if r.staged.Activation.Mode == Immediate {
			r.staged.Activation.Time = now
		}
		n.announce(r)
	}
	n.finish(activations)
	return stored()
}

// refuseLoops refuses the requests whose routes would feed a stream back into itself. The others must then be carried out.
func (n *Node) refuseLoops(requests []*request) {
	requests = slices.DeleteFunc(slices.Clone(requests), func(r *request) bool { return r.route == nil })
	routes := make([]*cycle.Route, len(requests))
	for i, r := range requests {
		routes[i] = r.route
	}
	for i, err := range n.loops.Admit(routes) {
		if r := requests[i]; err != nil {
			if r.err = badRequest(err); r.prepared != nil {
				r.prepared.change.Release()
			}
		}
	}
}

// checkNotLocked refuses a request while an activation is scheduled, unless it cancels that.
func (r *request) checkNotLocked() *Error {
	if a := r.endpoint.Snapshot().Staged.Activation; a.Scheduled() && !r.change.Cancels() {
		return refusef(http.StatusLocked, "%s is locked by an activation scheduled for %s; set activation.mode to null to cancel it",
			r.endpoint.name(), a.Time)
	}
	return nil
}

// check checks a request against the endpoint's state, whose lock the caller holds, and prepares an
// immediate activation. It changes nothing yet.
func (r *request) check(received schedule.Moment) *Error {
	e, n := r.endpoint, r.endpoint.node
	if e.closed {
		return refusef(http.StatusServiceUnavailable, "%s is being stopped or reloaded", e.name())
	}
	if err := r.checkNotLocked(); err != nil {
		return err
	}
	before := e.Snapshot().Staged
	if r.fromActive {
		before = e.Snapshot().requested
	}
	staged, net := r.change.Apply(before), n.network.Load()
	if err := e.setup.CheckInterfaces(before, staged, net); err != nil {
		return badRequest(err)
	}
	r.newFile = staged.Description() != before.Description()
	makePlan := e.plan
	// The engine's check depends on what the input carries now. It must never keep an operator from going off air.
	if !staged.MasterEnable && slices.Equal(staged.Legs, before.Legs) {
		makePlan = e.setup.Resolve
	}
	plan, err := makePlan(staged, net)
	if err == nil && !slices.Equal(staged.Legs, before.Legs) {
		err = plan.Doubt
	}
	if err != nil {
		return badRequest(err)
	}
	if staged.Activation.Mode != "" {
		if err := plan.Unresolved(); err != nil {
			return refusef(http.StatusInternalServerError, "%v", err)
		}
	}

	switch {
	case staged.Activation.Mode == Immediate:
		a, err := e.prepare(plan, false)
		if err != nil {
			return refusef(http.StatusInternalServerError, "%s was not activated, and runs as before: %v", e.name(), err)
		}
		r.prepared, r.route = a, a.route
	case staged.Activation.Scheduled():
		when, err := schedule.When(staged.Activation, received)
		if err != nil {
			return badRequest(fault.Field("activation.requested_time", "%v", err))
		}
		r.due, staged.Activation.Time = &pending{Due: when, endpoint: e}, when.At
		r.route = cycle.NewRoute(e.order, e.setup, plan)
		r.route.At = when.At
	}
	r.staged = staged
	return nil
}

// announce tells the log and the watchers of a request. An immediate activation is left to finish.
func (n *Node) announce(r *request) {
	e := r.endpoint
	if r.err != nil {
		if r.err.Code == http.StatusInternalServerError {
			n.log.Error("activation failed", string(e.Kind()), e.Label(), "error", r.err.Message)
			n.watchers.notify(Event{Type: Failed, Endpoint: e, Error: r.err.Message})
		}
		return
	}
	if a := r.staged.Activation; a.Scheduled() {
		n.log.Info("activation scheduled", string(e.Kind()), e.Label(), "activation_time", a.Time)
		n.watchers.notify(Event{Type: Scheduled, Endpoint: e})
	} else if a.Mode == "" {
		n.log.Debug("staged", string(e.Kind()), e.Label())
		n.watchers.notify(Event{Type: Staged, Endpoint: e})
	}
	if d := r.staged.Description(); r.newFile && d != nil && len(d.Warnings) > 0 {
		n.log.Warn("part of an SDP was passed over", string(e.Kind()), e.Label(), "count", len(d.Warnings), "first", d.Warnings[0].Error())
	}
}

// Error is the refusal of a request, which has then changed nothing.
type Error struct {
	// Code is the HTTP status that IS-05 gives for it.
	Code    int
	Message string
}

func (e *Error) Error() string { return e.Message }

func refusef(code int, format string, args ...any) *Error {
	return &Error{Code: code, Message: fmt.Sprintf(format, args...)}
}

// badRequest makes a 400 of any error that has no status yet.
func badRequest(err error) *Error {
	if refusal, ok := errors.AsType[*Error](err); ok {
		return refusal
	}
	return &Error{Code: http.StatusBadRequest, Message: err.Error()}
}

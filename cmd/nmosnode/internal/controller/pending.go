package controller

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/nmosnode/nmosnode/api"
	"github.com/nmosnode/nmosnode/node"
)

// sameSwitch is how far apart two nodes may put the activations of one command, since each
// counts a delay from the request's arrival.
const sameSwitch = time.Second

func (t *target) pending() bool { return strings.HasPrefix(t.staged.Mode, "activate_scheduled") }

// checkLock refuses an endpoint that a scheduled activation has locked, before anything changes.
func (t *target) checkLock(force bool) error {
	if !t.pending() || force {
		return nil
	}
	return about(t.Endpoint, fmt.Errorf("an activation is scheduled for %s; --force replaces it, and 'nmosnode cancel' withdraws it",
		Clock(t.staged.ActivationTime)))
}

// scheduledFor returns the other receivers that are scheduled to take a sender. IS-04 does not
// show what is staged, so every receiver has to be asked.
func (c *Controller) scheduledFor(ctx context.Context, s, r *target) []*target {
	others := c.openAll(ctx, func(e api.RemoteEndpoint) bool { return e.Kind == node.Receiver && e.ID != r.Endpoint.ID })
	return slices.DeleteFunc(others, func(t *target) bool {
		return !t.pending() || !t.staged.MasterEnable || t.staged.PeerID != s.Endpoint.ID
	})
}

// withdraw cancels the scheduled activation. The rest of t.staged still says what it was.
func (t *target) withdraw(ctx context.Context) error {
	if err := t.Cancel(ctx); err != nil {
		return about(t.Endpoint, err)
	}
	t.staged.Mode = ""
	return nil
}

// withdrawSenders cancels the senders' part of a receiver's withdrawn switch, and returns those
// senders. It passes over one that this command has changed.
func (c *Controller) withdrawSenders(ctx context.Context, o *Outcome, r *target) ([]*target, error) {
	var withdrawn []*target
	var errs []error
	for _, id := range slices.Compact([]string{r.staged.PeerID, r.active.PeerID}) {
		if id == "" || slices.ContainsFunc(o.Changes, func(c Change) bool { return c.ID == id }) {
			continue
		}
		sender, err := c.Find(id, node.Sender)
		if err != nil {
			o.warn("sender %s was not found, so it keeps any activation that it has scheduled", Printable(id))
			continue
		}
		if len(sender.ConnectionAPIs) == 0 {
			continue
		}
		s, err := c.open(ctx, sender)
		if err == nil && s.pending() {
			if !c.switchesFor(ctx, s, r) {
				o.warn("sender %s keeps its activation at %s, which is not for %s alone", Name(sender), Clock(s.staged.ActivationTime), Name(r.Endpoint))
			} else if err = s.withdraw(ctx); err == nil {
				withdrawn = append(withdrawn, s)
			}
		}
		if err != nil {
			errs = append(errs, fmt.Errorf("a sender of %s may still switch: %w", Name(r.Endpoint), err))
		}
	}
	return withdrawn, errors.Join(errs...)
}

// switchesFor reports whether a sender's scheduled activation serves only a receiver's switch.
func (c *Controller) switchesFor(ctx context.Context, s, r *target) bool {
	switch {
	case !s.staged.MasterEnable:
		return s.active.PeerID == r.Endpoint.ID
	case s.staged.PeerID != "":
		return s.staged.PeerID == r.Endpoint.ID
	}
	// A multicast sender names no receiver, so only the time ties the two together.
	senderAt, senderOK := FromTAI(s.staged.ActivationTime)
	receiverAt, receiverOK := FromTAI(r.staged.ActivationTime)
	return r.staged.MasterEnable && r.staged.PeerID == s.Endpoint.ID &&
		senderOK && receiverOK && senderAt.Sub(receiverAt).Abs() <= sameSwitch && len(c.scheduledFor(ctx, s, r)) == 0
}

// replace withdraws a scheduled activation that is in the way, if there is one.
func (o *Outcome) replace(ctx context.Context, t *target) error {
	if !t.pending() {
		return nil
	}
	err := t.withdraw(ctx)
	if err == nil {
		o.warnWithdrawn(t)
	}
	return err
}

func (o *Outcome) warnWithdrawn(t *target) {
	o.warn("cancelled the activation of %s that was scheduled for %s", Name(t.Endpoint), Clock(t.staged.ActivationTime))
}

// withdrawSwitch cancels a receiver's scheduled activation, if it has one, and its senders' part of it.
func (c *Controller) withdrawSwitch(ctx context.Context, o *Outcome, r *target) error {
	if !r.pending() {
		return nil
	}
	if err := o.replace(ctx, r); err != nil {
		return err
	}
	senders, err := c.withdrawSenders(ctx, o, r)
	for _, s := range senders {
		o.warnWithdrawn(s)
	}
	if err != nil {
		o.warn("%v", err)
	}
	return nil
}

// activateReceiver activates a receiver in place of any switch that it has scheduled.
func (c *Controller) activateReceiver(ctx context.Context, o *Outcome, r *target, p api.RemoteParams, when When) error {
	if err := c.withdrawSwitch(ctx, o, r); err != nil {
		return err
	}
	return o.activate(ctx, r, p, when)
}

// Cancelled is an endpoint that no longer has a scheduled activation.
type Cancelled struct {
	Kind node.Kind `json:"kind"`
	ID   string    `json:"id"`
	Name string    `json:"name"`
	// ActivationTime is what was withdrawn, or empty if nothing was scheduled.
	ActivationTime string `json:"activation_time,omitempty"`
}

// Cancel withdraws the scheduled activations of the named endpoints, if every name is valid.
// For a receiver it also withdraws those that its senders have for the same switch.
func (c *Controller) Cancel(ctx context.Context, names []string) (cancelled []Cancelled, warnings []string, err error) {
	cancelled = []Cancelled{}
	endpoints, errs := make([]api.RemoteEndpoint, len(names)), make([]error, len(names))
	for i, name := range names {
		endpoints[i], errs[i] = c.Find(name)
	}
	if err := errors.Join(errs...); err != nil {
		return cancelled, nil, err
	}
	record := func(e api.RemoteEndpoint, at string) {
		cancelled = append(cancelled, Cancelled{Kind: e.Kind, ID: e.ID, Name: Name(e), ActivationTime: at})
	}
	var receivers []*target
	for i, e := range endpoints {
		t, err := c.open(ctx, e)
		if err == nil && !t.pending() {
			record(e, "")
			continue
		}
		if err == nil {
			err = t.withdraw(ctx)
		}
		if err != nil {
			errs[i] = err
			continue
		}
		record(e, t.staged.ActivationTime)
		if e.Kind == node.Receiver {
			receivers = append(receivers, t)
		}
	}
	// Senders come last, so that one which several of the named receivers share is free by then.
	o := newOutcome()
	for _, r := range receivers {
		senders, err := c.withdrawSenders(ctx, o, r)
		for _, s := range senders {
			record(s.Endpoint, s.staged.ActivationTime)
		}
		errs = append(errs, err)
	}
	return cancelled, o.Warnings, errors.Join(errs...)
}

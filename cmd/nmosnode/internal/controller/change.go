package controller

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/nmosnode/nmosnode/api"
	"github.com/nmosnode/nmosnode/node"
)

const (
	// settleTime is how long a node may take to show an activation in /active.
	settleTime = 3 * time.Second
	settlePoll = 50 * time.Millisecond
)

// Options is what connecting and disconnecting have in common.
type Options struct {
	When When
	// Wait stays until a scheduled activation has happened, and checks it.
	Wait bool
	// Force cancels a pending activation that is in the way, and takes a unicast sender
	// from its present destination.
	Force bool
}

// Change is one activation that a node accepted.
type Change struct {
	Kind node.Kind `json:"kind"`
	ID   string    `json:"id"`
	Name string    `json:"name"`
	// Enabled and PeerID are the master_enable and the sender_id or receiver_id that were set.
	Enabled bool   `json:"enabled"`
	PeerID  string `json:"peer_id,omitempty"`
	// Session names the SAP session that a receiver was given, which has no sender_id.
	Session string `json:"session,omitempty"`
	// Pending is true until a scheduled activation has been seen to happen.
	Pending bool `json:"pending"`
	// Failed is true if /active did not show the change in time.
	Failed         bool   `json:"failed"`
	ActivationTime string `json:"activation_time"`
	// Legs holds the active parameters or, while pending, the staged ones.
	Legs []api.RemoteLeg `json:"transport_params"`
	// Health is that of a receiver whose media was waited for.
	Health node.Health `json:"health,omitempty"`

	target *target
}

// Outcome is what a command did.
type Outcome struct {
	Changes []Change `json:"changes"`
	// Warnings describe side effects that the user may not expect.
	Warnings []string `json:"warnings"`
}

func newOutcome() *Outcome { return &Outcome{Changes: []Change{}, Warnings: []string{}} }

func (o *Outcome) warn(format string, args ...any) {
	o.Warnings = append(o.Warnings, fmt.Sprintf(format, args...))
}

// activate sends one PATCH and records it.
func (o *Outcome) activate(ctx context.Context, t *target, p api.RemoteParams, when When) error {
	if err := o.replace(ctx, t); err != nil {
		return err
	}
	staged, err := t.Patch(ctx, when.apply(p))
	if err != nil {
		return about(t.Endpoint, err)
	}
	o.Changes = append(o.Changes, Change{
		Kind: t.Endpoint.Kind, ID: t.Endpoint.ID, Name: Name(t.Endpoint), Enabled: p.MasterEnable, PeerID: p.PeerID,
		Pending: when.Scheduled(), ActivationTime: staged.ActivationTime, Legs: staged.Legs, target: t,
	})
	return nil
}

// undo puts back an endpoint that was changed for a connection which then failed.
// It goes on after an interrupt, which is one such failure.
func (c Change) undo(ctx context.Context) error {
	ctx, t := context.WithoutCancel(ctx), c.target
	before := api.RemoteParams{MasterEnable: t.active.MasterEnable, PeerID: t.active.PeerID, Legs: t.restoredLegs()}
	if !c.Pending {
		before = When{}.apply(before)
	} else if err := t.Cancel(ctx); err != nil {
		return err
	}
	_, err := t.Patch(ctx, before)
	return err
}

// confirm checks each change against /active, as IS-05 asks of a client.
func (o *Outcome) confirm(ctx context.Context, options Options) error {
	if options.When.Scheduled() {
		if !options.Wait {
			return nil
		}
		if err := Sleep(ctx, time.Until(options.When.at)); err != nil {
			return fmt.Errorf("stopped waiting, but the activation is still scheduled: %w", err)
		}
	}
	var errs []error
	for i := range o.Changes {
		c := &o.Changes[i]
		err := c.confirm(ctx)
		c.Failed = err != nil
		errs = append(errs, about(c.target.Endpoint, err))
	}
	return errors.Join(errs...)
}

func (c *Change) confirm(ctx context.Context) error {
	for deadline := time.Now().Add(settleTime); ; {
		active, err := c.target.Active(ctx)
		if err != nil {
			return err
		}
		// A scheduled activation may repeat the state before it, so its time must be new too.
		happened := !c.Pending || active.ActivationTime != c.target.active.ActivationTime
		if happened && active.MasterEnable == c.Enabled && (!c.Enabled || active.PeerID == c.PeerID) {
			c.Pending, c.Legs = false, active.Legs
			if active.ActivationTime != "" {
				c.ActivationTime = active.ActivationTime
			}
			return nil
		}
		if time.Now().After(deadline) {
			return errors.New("the node accepted the activation, but /active does not show it")
		}
		if err := Sleep(ctx, settlePoll); err != nil {
			return err
		}
	}
}

// Sleep waits for a time, or fails if the context ends first.
func Sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-ctx.Done():
		return context.Cause(ctx)
	case <-time.After(d):
		return nil
	}
}

// Disconnect disables a receiver.
func (c *Controller) Disconnect(ctx context.Context, receiver api.RemoteEndpoint, options Options) (*Outcome, error) {
	o := newOutcome()
	r, err := c.open(ctx, receiver)
	if err != nil {
		return o, err
	}
	if err := r.checkLock(options.Force); err != nil {
		return o, err
	}
	if err := c.activateReceiver(ctx, o, r, api.RemoteParams{}, options.When); err != nil {
		return o, err
	}
	former, err := c.unicastSender(ctx, r)
	o.stopSender(ctx, r, former, err, options.When)
	return o, o.confirm(ctx, options)
}

// unicastSender returns the unicast sender that a receiver is connected to, or nil. Each must name the other.
func (c *Controller) unicastSender(ctx context.Context, r *target) (*target, error) {
	found := c.filter(func(e api.RemoteEndpoint) bool {
		return e.Kind == node.Sender && e.ID == r.active.PeerID && e.PeerID == r.Endpoint.ID && len(e.ConnectionAPIs) > 0
	})
	if len(found) == 0 {
		return nil, nil
	}
	s, err := c.open(ctx, found[0])
	if err != nil || !s.active.MasterEnable || s.active.PeerID != r.Endpoint.ID || !s.unicast() {
		return nil, err
	}
	return s, nil
}

// stopSender stops s, the unicast sender that a receiver has left, which would go on sending to its port.
// s and err are the results of unicastSender. A failure is only a warning, since the receiver has switched.
func (o *Outcome) stopSender(ctx context.Context, r, s *target, err error, when When) {
	if s != nil {
		if err = s.checkLock(false); err == nil {
			err = o.activate(ctx, s, api.RemoteParams{}, when)
		}
	}
	if err != nil {
		o.warn("the former sender may still send to %s: %v", Name(r.Endpoint), err)
	}
}

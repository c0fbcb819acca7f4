package node

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"syscall"

	"github.com/nmosnode/nmosnode/node/internal/need"
	"github.com/nmosnode/nmosnode/node/internal/resolve"
	"github.com/nmosnode/nmosnode/node/internal/settings"
)

// An endpoint exists for as long as the configuration names it. Its stream, which holds its input or
// output, is a need like any other: without it the endpoint takes requests, and says what it lacks.

// match returns the endpoints that a configuration asks for, with a running one
// wherever it is the same, and those among them that are new.
func (n *Node) match(wanted []*resolve.Endpoint) (all, incoming []*Endpoint) {
	running, receivers := n.table.Load(), map[string]*Endpoint{}
	for _, setup := range wanted {
		if setup.ID == "" {
			setup.ID = n.deriveID(string(setup.Kind), setup.Config.Label)
		}
		var relayed *Endpoint
		if setup.Kind == Sender {
			relayed = receivers[setup.Sender.Input.Relays]
		}
		e := running.byID[setup.ID]
		if e == nil || e.relayed != relayed || !e.setup.Same(setup) {
			n.opened++
			e = &Endpoint{node: n, setup: setup, relayed: relayed, order: n.opened, gone: make(chan struct{})}
			if setup.Kind == Sender {
				e.describer = setup.Sender.NewDescriber(e.descriptionContext)
				setup.Sender.Input.Y4M.OnChange(e.showDescription)
			}
			incoming = append(incoming, e)
		}
		if setup.Kind == Receiver {
			receivers[e.Label()] = e
		}
		all = append(all, e)
	}
	return all, incoming
}

// openAll gives each incoming endpoint its stream, still disabled, unless something is missing for it. After any
// other error it leaves none open. It returns the slots of all the senders, which keep those that they had.
func (n *Node) openAll(all, incoming []*Endpoint) (map[string]resolve.Slot, error) {
	net := n.network.Load()
	slots := net.AssignSlots(ids(all, Sender), n.slots)
	for i, e := range incoming {
		if s := e.setup.Sender; s != nil && s.Slot != slots[e.ID()] {
			s.Slot = slots[e.ID()]
		}
		s, err := e.open()
		e.stream.Store(s)
		if e.setup.Missing != nil || isAbsence(err) {
			e.lack.Store(new(err.Error()))
			err = nil
		}
		if err == nil {
			e.firstPlan, err = e.plan(e.setup.Initial, net)
		}
		if err != nil {
			_ = closeAll(incoming[:i+1]) // They have carried nothing.
			return nil, fmt.Errorf("%s: %w", e.name(), err)
		}
	}
	return slots, nil
}

var errNoReceiver = errors.New("input: its receiver is not running")

// isAbsence reports whether an error comes from the state of the host, which may change, and not from the configuration.
func isAbsence(err error) bool {
	_, ofSystem := errors.AsType[syscall.Errno](err)
	return settings.IsFileFault(err) || ofSystem || errors.Is(err, errNoReceiver)
}

func ids(endpoints []*Endpoint, kind Kind) (ids []string) {
	for _, e := range endpoints {
		if e.Kind() == kind {
			ids = append(ids, e.ID())
		}
	}
	return ids
}

func (e *Endpoint) open() (s *stream, err error) {
	s = new(stream)
	switch {
	case e.setup.Missing != nil:
		err = e.setup.Missing
	case e.Kind() == Receiver:
		s.receiver, err = e.node.engine.newReceiver(e.setup.Receiver.Engine())
	case e.relayed == nil:
		s.sender, err = e.node.engine.newSender(e.setup.Sender.Engine(), nil)
	case e.relayed.stream.Load() == nil:
		err = errNoReceiver
	default:
		s.sender, err = e.node.engine.newSender(e.setup.Sender.Engine(), e.relayed.stream.Load().receiver)
	}
	if err != nil {
		return nil, err
	}
	return s, nil
}

// keepStream is the need of an endpoint that has no stream.
func (e *Endpoint) keepStream(ctx context.Context) error {
	if !e.node.table.Load().has(e) {
		return need.ErrDone
	}
	acquire := e.openLate
	if e.setup.Missing != nil {
		acquire = func() error { return e.readAgain(ctx) }
	}
	err := acquire()
	if err == nil {
		e.node.needs.Wake() // A relay may wait for it.
		return need.ErrDone
	}
	if reason := err.Error(); ctx.Err() == nil && *e.lack.Swap(&reason) != reason {
		e.sample()
	}
	return errShown
}

// openLate opens the stream, and puts the last activation into effect.
func (e *Endpoint) openLate() error {
	s, err := e.open()
	if err != nil {
		return err
	}
	e.mu.Lock()
	if e.closed {
		e.mu.Unlock()
		_ = s.close() // It has carried nothing.
		return nil
	}
	e.stream.Store(s)
	e.update(e.restoreOverride)
	e.restart()
	e.mu.Unlock()
	e.node.resume([]*Endpoint{e})
	return nil
}

// readAgain replaces an endpoint whose setup lacked something, once that is there.
func (e *Endpoint) readAgain(ctx context.Context) error {
	n := e.node
	var relayed *resolve.Endpoint
	if e.relayed != nil {
		relayed = e.relayed.setup
	}
	found, err := e.setup.Again(ctx, n.network.Load(), relayed)
	if err != nil {
		return err
	}
	n.reloading.Lock()
	defer n.reloading.Unlock()
	running := n.table.Load()
	if n.stopped() || !running.has(e) {
		return nil
	}
	setups := make([]*resolve.Endpoint, len(running.all))
	for i, other := range running.all {
		if setups[i] = other.setup; other == e {
			setups[i] = found
		}
	}
	_, err = n.apply(setups, n.Config())
	return err
}

// restart marks the last activation as one that the engine has not been given. The caller holds e.mu, and then calls resume.
func (e *Endpoint) restart() {
	if e.pending != nil {
		e.pending.discard()
	}
	e.update(func(s *Snapshot) { s.suspended = s.requested.MasterEnable })
}

// closeAll closes endpoints side by side, so that a blocked output delays no other.
func closeAll(endpoints []*Endpoint) error {
	errs := make([]error, len(endpoints))
	relays := map[*Endpoint][]*Endpoint{}
	for _, e := range endpoints {
		relays[e.relayed] = append(relays[e.relayed], e)
	}
	var wg sync.WaitGroup
	for i, e := range endpoints {
		wg.Go(func() {
			defer close(e.gone)
			awaitGone(relays[e])
			if err := e.close(); err != nil {
				errs[i] = fmt.Errorf("%s: %w", e.name(), err)
			}
		})
	}
	wg.Wait()
	return errors.Join(errs...)
}

func awaitGone(endpoints []*Endpoint) {
	for _, e := range endpoints {
		<-e.gone
	}
}

// retire refuses all further activations, scheduled ones too.
func (e *Endpoint) retire() {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.closed = true
	e.setPending(nil)
	e.node.loops.Remove(e.order)
}

// close stops the stream, and leaves the snapshot as it was. It holds no lock while an output closes.
func (e *Endpoint) close() error {
	e.retire()
	err := e.stream.Load().close()
	if e.Kind() == Sender {
		return errors.Join(err, e.setup.Sender.Input.Close())
	}
	return errors.Join(err, e.setup.Receiver.Output.Close())
}

package node

import (
	"errors"
	"fmt"
	"sync"

	"github.com/nmosnode/nmosnode/node/internal/resolve"
)

// match returns the endpoints that a configuration asks for, with a running one
// wherever it is the same, and those among them that are new.
func (n *Node) match(wanted []*resolve.Endpoint) (all, incoming []*Endpoint) {
	running, receivers := n.table.Load(), map[string]*Endpoint{}
	for _, setup := range wanted {
		setup.ID = n.deriveID(string(setup.Kind), setup.Config.Label)
		var relayed *Endpoint
		if setup.Kind == Sender {
			relayed = receivers[setup.Sender.Input.Relays]
		}
		e := running.byID[setup.ID]
		if e == nil || e.relayed != relayed || !e.setup.Same(setup) {
			n.opened++
			e = &Endpoint{node: n, setup: setup, relayed: relayed, order: n.opened}
			incoming = append(incoming, e)
		}
		if setup.Kind == Receiver {
			receivers[e.Label()] = e
		}
		all = append(all, e)
	}
	return all, incoming
}

// openAll gives every incoming endpoint its stream, still disabled, or else leaves none open.
// It returns the slots of all the senders, which keep those that they had.
func (n *Node) openAll(all, incoming []*Endpoint, had map[string]resolve.Slot) (map[string]resolve.Slot, error) {
	net := n.network.Load()
	slots := net.AssignSlots(ids(all, Sender), had)
	for i, e := range incoming {
		opened := incoming[:i]
		err := e.open(slots[e.ID()])
		if err == nil {
			opened = incoming[:i+1]
			e.firstPlan, err = e.plan(e.setup.Initial, net)
		}
		if err != nil {
			_ = closeAll(opened) // They have carried nothing.
			return nil, fmt.Errorf("%s: %w", e.name(), err)
		}
	}
	return slots, nil
}

func ids(endpoints []*Endpoint, kind Kind) (ids []string) {
	for _, e := range endpoints {
		if e.Kind() == kind {
			ids = append(ids, e.ID())
		}
	}
	return ids
}

func (e *Endpoint) open(slot resolve.Slot) (err error) {
	if e.Kind() == Receiver {
		e.stream.receiver, err = e.node.engine.newReceiver(e.setup.Receiver.Engine())
		return err
	}
	var relayed receiverStream
	if e.relayed != nil {
		relayed = e.relayed.stream.receiver
	}
	e.setup.Sender.Slot = slot
	e.stream.sender, err = e.node.engine.newSender(e.setup.Sender.Engine(), relayed)
	return err
}

// closeAll closes endpoints side by side, so that a blocked output delays no other.
// Senders go first, since a relay needs its receiver.
func closeAll(endpoints []*Endpoint) error {
	errs := make([]error, len(endpoints))
	for _, kind := range []Kind{Sender, Receiver} {
		var wg sync.WaitGroup
		for i, e := range endpoints {
			if e.Kind() == kind {
				wg.Go(func() {
					if err := e.close(); err != nil {
						errs[i] = fmt.Errorf("%s: %w", e.name(), err)
					}
				})
			}
		}
		wg.Wait()
	}
	return errors.Join(errs...)
}

// retire refuses all further activations, scheduled ones too. The caller holds e.mu.
func (e *Endpoint) retire() {
	e.closed = true
	e.setPending(nil)
}

// close stops the stream, and leaves the snapshot as it was. It holds no lock while an output closes.
func (e *Endpoint) close() error {
	e.mu.Lock()
	e.retire()
	e.mu.Unlock()
	if e.Kind() == Sender {
		err := e.stream.sender.Close()
		return errors.Join(err, e.setup.Sender.Input.Close())
	}
	err := e.stream.receiver.Close()
	return errors.Join(err, e.setup.Receiver.Output.Close())
}

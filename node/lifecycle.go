package node

import (
	"errors"
	"fmt"
	"sync"
)

// enrol gives endpoints their ids, and senders their slots, which it returns.
// It leaves those that are running as they are.
func (n *Node) enrol(endpoints []*Endpoint, had map[string]slot) map[string]slot {
	var senders []string
	for _, e := range endpoints {
		if e.node == nil {
			n.opened++
			e.node, e.order, e.id = n, n.opened, n.deriveID(string(e.kind), e.Label())
		}
		if e.kind == Sender {
			senders = append(senders, e.id)
		}
	}
	slots := assignSlots(senders, had, n.network.Load().allow)
	for _, e := range endpoints {
		if s, ok := e.role.(*sender); ok && e.Snapshot() == nil {
			s.slot = slots[e.id]
		}
	}
	return slots
}

// openAll gives every endpoint its stream, still disabled, or else leaves none open.
func (n *Node) openAll(endpoints []*Endpoint) error {
	for i, e := range endpoints {
		err := e.role.open(n.engine)
		if err == nil {
			i++
			e.firstPlan, err = e.plan(e.initial, n.network.Load())
		}
		if err != nil {
			_ = closeAll(endpoints[:i]) // They have carried nothing.
			return fmt.Errorf("%s: %w", e.name(), err)
		}
	}
	return nil
}

// closeAll closes endpoints side by side, so that a blocked output delays no other.
// Senders go first, since a relay needs its receiver.
func closeAll(endpoints []*Endpoint) error {
	errs := make([]error, len(endpoints))
	for _, kind := range []Kind{Sender, Receiver} {
		var wg sync.WaitGroup
		for i, e := range endpoints {
			if e.kind == kind {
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

// close stops the stream, and leaves the snapshot as it was.
func (e *Endpoint) close() error {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.closed = true
	e.setPending(nil)
	return e.role.close()
}

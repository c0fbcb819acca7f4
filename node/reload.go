package node

import (
	"encoding/json"
	"errors"
	"slices"
	"time"

	"github.com/nmosnode/nmosnode/node/internal/settings"
)

// Reload applies a new configuration's senders and receivers: it adds, removes and replaces
// those that differ, and does not touch the others. A replaced one keeps its parameters, unless
// the configuration now gives it others. If cfg is bad, the old configuration stays in force.
//
// The node's own keys, but for tai_offset, need a restart; Reload names those that differ in the log.
func (n *Node) Reload(cfg Config) error {
	n.admin.Lock()
	defer n.admin.Unlock()
	if n.closed {
		return errors.New("the node has stopped")
	}
	wanted, err := compile(cfg, n.host)
	if err != nil {
		return err
	}
	merged := n.Config()
	merged.Senders, merged.Receivers = wanted.config.Senders, wanted.config.Receivers
	merged.TAIOffset = wanted.config.TAIOffset
	b := wanted
	if keys := settings.Changed(merged, wanted.config); len(keys) > 0 {
		n.log.Warn("these keys take effect only after a restart", "keys", keys)
		if b, err = compile(merged, n.host); err != nil {
			return err
		}
	}

	old := n.table.Load()
	next, incoming := n.match(b.endpoints, old)
	slots := n.enrol(next, n.slots)
	outgoing := slices.DeleteFunc(slices.Clone(old.all), newTable(next).has)
	// Old and new can be open together: they share sockets, and a disabled endpoint leaves its file alone.
	if err := n.openAll(incoming); err != nil {
		return err
	}

	// From here on there is no way back.
	for _, e := range incoming {
		if previous := old.byID[e.id]; previous != nil && e.kind == Sender && !e.carriesOn(previous) {
			previous.signOff()
		}
	}
	if err := closeAll(outgoing); err != nil {
		n.log.Error("an endpoint did not close cleanly", "error", err)
	}
	n.slots = slots
	n.config.Store(&b.config)
	n.clock.Configure(time.Duration(*b.config.TAIOffset) * time.Second)
	n.install(newTable(next), incoming, outgoing)
	return nil
}

// carriesOn reports whether an incoming sender will send to anyone who hears the one that it replaces.
func (e *Endpoint) carriesOn(previous *Endpoint) bool {
	if e.digest() == previous.digest() {
		return true // it keeps the parameters
	}
	heard := func(leg Leg) bool {
		return leg.RTPEnabled.Get() && slices.ContainsFunc(previous.Snapshot().Active.Legs, func(old Leg) bool {
			return old.RTPEnabled.Get() && old.destination() == leg.destination()
		})
	}
	return e.initial.MasterEnable && slices.ContainsFunc(e.firstPlan.legs, heard)
}

// signOff stops a sender's stream, which then says BYE. Closing it beside its successor would not.
func (e *Endpoint) signOff() {
	e.mu.Lock()
	defer e.mu.Unlock()
	if c, err := e.role.prepare(new(plan)); err == nil {
		e.node.engine.commit([]change{c})
		c.Release()
	}
}

func (t *table) has(e *Endpoint) bool { return t.byID[e.id] == e }

// match returns the endpoints that a configuration asks for, with a running one
// wherever it has the same setup, and those among them that are new.
func (n *Node) match(wanted []*Endpoint, running *table) (all, incoming []*Endpoint) {
	kept := map[role]role{}
	for _, e := range wanted {
		if s, ok := e.role.(*sender); ok && s.relayed != nil && kept[s.relayed] != nil {
			s.relayed = kept[s.relayed].(*receiver)
		}
		if old := running.byID[n.deriveID(string(e.kind), e.Label())]; old != nil && old.role.sameSetup(e.role) {
			kept[e.role], all = old.role, append(all, old)
		} else {
			all, incoming = append(all, e), append(incoming, e)
		}
	}
	return all, incoming
}

// install puts a new table in force. The incoming endpoints are open, and the outgoing ones closed.
func (n *Node) install(next *table, incoming, outgoing []*Endpoint) {
	old := n.table.Load()
	var forget []string
	for _, e := range incoming {
		var record json.RawMessage
		if previous := old.byID[e.id]; previous != nil {
			record, _ = json.Marshal(previous.record()) // Plain data.
		}
		if !e.restore(record) {
			forget = append(forget, e.id)
		}
	}
	removed := slices.DeleteFunc(outgoing, func(e *Endpoint) bool { return next.byID[e.id] != nil })
	for _, e := range removed {
		forget = append(forget, e.id)
	}
	n.saveNode(forget)
	n.schedule(incoming)
	n.table.Store(next)

	for _, e := range removed {
		n.log.Info("removed", string(e.kind), e.Label())
		n.watchers.notify(Event{Type: Removed, Endpoint: e})
	}
	for _, e := range incoming {
		n.log.Info("added", string(e.kind), e.Label(), "replaces", old.byID[e.id] != nil)
		n.watchers.notify(Event{Type: Added, Endpoint: e})
	}
	n.resume(incoming)
}

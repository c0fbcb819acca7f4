package node

import (
	"encoding/json"
	"errors"
	"slices"
	"time"

	"github.com/nmosnode/nmosnode/node/internal/resolve"
	"github.com/nmosnode/nmosnode/node/internal/settings"
)

var errStopped = errors.New("the node has stopped")

// Reload applies a new configuration's senders and receivers: it adds, removes and replaces
// those that differ, and does not touch the others. A replaced one keeps its parameters, unless
// the configuration now gives it others. If cfg is bad, the old configuration stays in force.
//
// The node's own keys, but for tai_offset, need a restart; Reload names those that differ in the log.
// Of calls that overlap, the good configuration that was given last ends up in force.
func (n *Node) Reload(cfg Config) error {
	if n.stopped() {
		return errStopped
	}
	number := n.reloads.Add(1)
	setup, err := n.reloadSetup(cfg)
	if err != nil {
		return err
	}
	// A successor must not write to a file until the endpoint that it replaces has closed it,
	// so the next reload waits for this one. Nothing else does.
	n.reloading.Lock()
	defer n.reloading.Unlock()
	if n.stopped() {
		return errStopped
	}
	if number < n.applied {
		return nil // A later call was applied while this one looked up names.
	}
	old := n.table.Load()
	next, incoming := n.match(setup.Endpoints)
	outgoing := slices.DeleteFunc(slices.Clone(old.all), newTable(next).has)
	// Old and new can be open together: they share sockets, and a disabled endpoint leaves its file alone.
	slots, err := n.openAll(next, incoming, n.slots)
	if err != nil {
		return err
	}

	// Nothing below can fail.
	n.applied = number
	for _, e := range incoming {
		if previous := old.byID[e.ID()]; previous != nil && e.Kind() == Sender && !e.carriesOn(previous) {
			previous.sayBye()
		}
	}
	if err := closeAll(outgoing); err != nil {
		n.log.Error("an endpoint did not close cleanly", "error", err)
	}
	n.slots = slots
	n.config.Store(&setup.Config)
	n.clock.Configure(time.Duration(*setup.Config.TAIOffset) * time.Second)
	n.install(newTable(next), incoming, outgoing)
	return nil
}

// reloadSetup checks cfg, and returns its endpoints under the node's running keys. It may look up host names.
func (n *Node) reloadSetup(cfg Config) (*resolve.Setup, error) {
	wanted, err := check(cfg, n.host, n.env)
	if err != nil {
		return nil, err
	}
	merged := n.Config()
	merged.Senders, merged.Receivers, merged.TAIOffset = wanted.Config.Senders, wanted.Config.Receivers, wanted.Config.TAIOffset
	keys := settings.Changed(merged, wanted.Config)
	if len(keys) == 0 {
		return wanted, nil
	}
	n.log.Warn("these keys take effect only after a restart", "keys", keys)
	return resolve.NewSetup(merged, n.host, n.env)
}

// carriesOn reports whether an incoming sender will send to any destination of the one that it replaces.
func (e *Endpoint) carriesOn(previous *Endpoint) bool {
	if e.digest() == previous.digest() {
		return true // it keeps the parameters
	}
	shared := func(leg Leg) bool {
		return leg.RTPEnabled.Get() && slices.ContainsFunc(previous.Snapshot().Active.Legs, func(old Leg) bool {
			return old.RTPEnabled.Get() && old.Destination() == leg.Destination()
		})
	}
	return e.setup.Initial.MasterEnable && slices.ContainsFunc(e.firstPlan.Legs, shared)
}

// sayBye stops a sender's stream, which then says BYE. Closing it beside its successor would not.
func (e *Endpoint) sayBye() {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.retire() // Or the interface monitor could put it back on air.
	if c, err := e.stream.prepare(new(resolve.Plan)); err == nil {
		e.node.engine.commit([]change{c})
		c.Release()
	}
}

func (t *table) has(e *Endpoint) bool { return t.byID[e.ID()] == e }

// install puts a new table in force. The incoming endpoints are open, and the outgoing ones closed.
func (n *Node) install(next *table, incoming, outgoing []*Endpoint) {
	old := n.table.Load()
	var forget []string
	for _, e := range incoming {
		var record json.RawMessage
		if previous := old.byID[e.ID()]; previous != nil {
			record, _ = json.Marshal(previous.record()) // Plain data.
		}
		if !e.restore(record) {
			forget = append(forget, e.ID())
		}
	}
	removed := slices.DeleteFunc(outgoing, func(e *Endpoint) bool { return next.byID[e.ID()] != nil })
	for _, e := range removed {
		forget = append(forget, e.ID())
	}
	n.saveNode(forget)
	n.schedule(incoming)
	n.table.Store(next)

	for _, e := range removed {
		n.log.Info("removed", string(e.Kind()), e.Label())
		n.watchers.notify(Event{Type: Removed, Endpoint: e})
	}
	for _, e := range incoming {
		n.log.Info("added", string(e.Kind()), e.Label(), "replaces", old.byID[e.ID()] != nil)
		n.watchers.notify(Event{Type: Added, Endpoint: e})
	}
	n.resume(incoming)
}

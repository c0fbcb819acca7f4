package node

import (
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/nmosnode/nmosnode/node/internal/resolve"
	"github.com/nmosnode/nmosnode/node/internal/settings"
	"github.com/nmosnode/nmosnode/node/status"
)

// closeWait is how long Reload waits for endpoints to close. After that they do so in the background.
const closeWait = time.Second

var errStopped = errors.New("the node has stopped")

// Reload applies a new configuration's senders and receivers: it adds, removes and replaces
// those that differ, and does not touch the others. A replaced one keeps its parameters, unless
// the configuration now gives it others. If cfg is bad, the old configuration stays in force.
// The route of an endpoint that is removed or given others is kept, and returns with its configuration.
//
// The node's own keys, but for tai_offset, need a restart; Reload names those that differ in the log.
// Of calls that overlap, the good configuration that was given last ends up in force.
func (n *Node) Reload(cfg Config) error {
	if n.stopped() {
		return errStopped
	}
	event := status.Event{Type: status.EventReloaded, Message: "the configuration has been reloaded"}
	err := n.reload(cfg)
	if err != nil {
		event = status.Event{Type: status.EventFailed, Message: "the configuration was not reloaded: " + err.Error()}
	}
	n.history.Add(event, n.Now())
	return err
}

func (n *Node) reload(cfg Config) error {
	number := n.reloads.Add(1)
	setup, err := n.reloadSetup(cfg)
	if err != nil {
		return err
	}
	settled, err := n.applyInTurn(number, setup)
	if settled != nil {
		select {
		case <-settled:
		case <-n.stop:
		case <-time.After(closeWait):
		}
	}
	return err
}

func (n *Node) applyInTurn(number uint64, setup *resolve.Setup) (settled <-chan struct{}, err error) {
	n.reloading.Lock()
	defer n.reloading.Unlock()
	if n.stopped() {
		return nil, errStopped
	}
	if number < n.applied {
		return nil, nil // A later call was applied while this one looked up names.
	}
	if settled, err = n.apply(setup.Endpoints, setup.Config); err == nil {
		n.applied = number
		n.clock.Configure(time.Duration(*setup.Config.TAIOffset) * time.Second)
	}
	return settled, err
}

// reloadSetup checks cfg, and returns its endpoints under the node's running keys. It may look up host names.
func (n *Node) reloadSetup(cfg Config) (*resolve.Setup, error) {
	wanted, _, err := check(cfg, n.host, n.env)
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

// apply makes the node's endpoints those that are wanted, at the start as in a reload. It waits for none to close:
// settled is closed once they all have, and their successors run. The caller holds n.reloading.
func (n *Node) apply(wanted []*resolve.Endpoint, cfg Config) (settled <-chan struct{}, err error) {
	n.notePlayed()
	old := n.table.Load()
	all, incoming := n.match(wanted)
	// Old and new can be open together: they share sockets, and a disabled endpoint leaves its file alone.
	slots, err := n.openAll(all, incoming)
	if err != nil {
		return nil, err
	}

	// Nothing below can fail.
	next := newTable(all)
	outgoing := slices.DeleteFunc(slices.Clone(old.all), next.has)
	for _, e := range outgoing {
		e.retire()
		if record := e.legacy(); record != nil {
			n.parked[e.ID()] = record
		}
	}
	n.slots = slots
	predecessors := n.queue(incoming, outgoing)
	n.restoreAll(incoming, old)
	n.takeOffAir(outgoing, next)
	n.config.Store(&cfg)
	n.table.Store(next)
	signal(n.sampleSoon)
	n.tellOfReload(old, next, incoming, outgoing)
	n.resume(slices.DeleteFunc(slices.Clone(incoming), func(e *Endpoint) bool { return e.queued.Load() }))
	for _, e := range incoming {
		if e.stream.Load() == nil {
			e.sample() // It tells of the problem.
			n.needs.Seek(errShown, e.keepStream)
		}
	}
	done := make(chan struct{})
	n.workers.Go(func() {
		defer close(done)
		n.handOver(outgoing, predecessors)
	})
	return done, nil
}

// restoreAll gives the incoming endpoints their state, from the parked records.
func (n *Node) restoreAll(incoming []*Endpoint, old *table) {
	defer lockAll(slices.Clone(incoming))()
	for _, e := range incoming {
		var version Time
		if previous := old.byID[e.ID()]; previous != nil {
			version = previous.Snapshot().Version
		}
		e.played = n.played[e.ID()]
		e.restore(n.parked[e.ID()], version)
		delete(n.parked, e.ID())
	}
	n.saveNode()
	n.save(slices.DeleteFunc(slices.Clone(incoming), func(e *Endpoint) bool { return !e.changed }))
	n.schedule(incoming)
}

// takeOffAir stops the streams of retired endpoints at one instant, however long they then take to close.
// A sender that stops says BYE, so one whose successor carries on is left to its closing, which does not.
func (n *Node) takeOffAir(retired []*Endpoint, next *table) {
	var changes []change
	for _, e := range retired {
		if successor := next.byID[e.ID()]; e.Kind() == Sender && successor != nil && successor.carriesOn(e) {
			continue
		}
		if c, err := e.stream.Load().prepare(new(resolve.Plan), false); err == nil {
			changes = append(changes, c)
		}
	}
	n.swap(changes)
	for _, c := range changes {
		c.Release()
	}
}

// carriesOn reports whether an incoming sender will send to any destination of the one that it replaces.
func (e *Endpoint) carriesOn(previous *Endpoint) bool {
	s := e.Snapshot()
	return s.requested.MasterEnable && slices.ContainsFunc(s.Active.Legs, func(leg Leg) bool {
		return leg.RTPEnabled.Get() && slices.ContainsFunc(previous.Snapshot().Active.Legs, func(old Leg) bool {
			return old.RTPEnabled.Get() && old.Destination() == leg.Destination()
		})
	})
}

// queue holds back each incoming endpoint that cannot run beside one that has yet to close,
// as when both would write one file. It returns those that each waits for.
func (n *Node) queue(incoming, outgoing []*Endpoint) map[*Endpoint][]*Endpoint {
	n.leaving = append(slices.DeleteFunc(n.leaving, func(e *Endpoint) bool { return isClosed(e.gone) }), outgoing...)
	predecessors := map[*Endpoint][]*Endpoint{}
	for _, e := range incoming {
		for _, other := range n.leaving {
			if e.setup.Excludes(other.setup) {
				predecessors[e] = append(predecessors[e], other)
				e.queued.Store(true)
			}
		}
	}
	return predecessors
}

// handOver closes the outgoing endpoints, and starts each queued one as soon as its own predecessors have gone.
func (n *Node) handOver(outgoing []*Endpoint, predecessors map[*Endpoint][]*Endpoint) {
	var successors sync.WaitGroup
	for e, before := range predecessors {
		successors.Go(func() {
			awaitGone(before)
			e.mu.Lock()
			e.queued.Store(false)
			e.restart()
			e.mu.Unlock()
			if !n.stopped() {
				n.resume([]*Endpoint{e})
			}
		})
	}
	if err := closeAll(outgoing); err != nil {
		n.log.Error("an endpoint did not close cleanly", "error", err)
	}
	successors.Wait()
}

func (n *Node) tellOfReload(old, next *table, incoming, outgoing []*Endpoint) {
	if old.byID == nil {
		return // It is the start.
	}
	for _, e := range outgoing {
		if next.byID[e.ID()] == nil {
			n.log.Info("removed", string(e.Kind()), e.Label())
			n.watchers.notify(Event{Type: Removed, Endpoint: e})
		}
	}
	for _, e := range incoming {
		n.log.Info("added", string(e.Kind()), e.Label(), "replaces", old.byID[e.ID()] != nil)
		n.watchers.notify(Event{Type: Added, Endpoint: e})
	}
}

func (t *table) has(e *Endpoint) bool { return t.byID[e.ID()] == e }

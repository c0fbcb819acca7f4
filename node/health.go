package node

import (
	"cmp"
	"context"
	"log/slog"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nmosnode/nmosnode/node/internal/health"
	"github.com/nmosnode/nmosnode/node/internal/netif"
	"github.com/nmosnode/nmosnode/node/status"
	"github.com/nmosnode/nmosnode/transport"
)

// healthInterval is how often the sampler judges the enabled endpoints.
const healthInterval = 200 * time.Millisecond

// monitor is an endpoint's part of the health model.
type monitor struct {
	// mu keeps the samples in order, and guards model and samples.
	mu      sync.Mutex
	model   health.Monitor
	samples health.Samples
	latest  atomic.Pointer[judged]
	// changed is set while the watchers have yet to hear that the domains have changed.
	changed atomic.Bool
}

// judged is a verdict, with what it rests on beside the packets.
type judged struct {
	health.Verdict
	state        *Snapshot
	surroundings uint64
	at           time.Time
}

// Domains returns the endpoint's health in the four domains of AMWA BCP-008. It is cheap: it follows
// an activation at once, and otherwise is that of the last sample, which is at most 200 ms old.
func (e *Endpoint) Domains() status.Domains { return e.verdict().Domains }

// Events returns the node's recent events that are later than since, the oldest first. It keeps the last 2,000.
func (n *Node) Events(since Time) []status.Event { return n.history.Since(since) }

func (e *Endpoint) verdict() health.Verdict {
	if !e.outdated() {
		return e.monitor.latest.Load().Verdict
	}
	_, _, verdict := e.sample()
	return verdict
}

// outdated reports whether the endpoint or its surroundings have changed since the last sample, or
// the sampler is overdue. A packet loop that hangs must not leave its last verdict standing.
func (e *Endpoint) outdated() bool {
	last := e.monitor.latest.Load()
	return last == nil || last.state != e.Snapshot() || last.surroundings != e.node.surroundings.Load() ||
		last.Health != HealthDisabled && time.Since(last.at) > 10*healthInterval
}

// reconsider has every endpoint judged again, also those that are disabled. Call it after changing what facts reads of the node.
func (n *Node) reconsider() {
	n.surroundings.Add(1)
	signal(n.sampleNow)
}

func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// sample judges the endpoint now, and logs and records what has changed. The watchers hear of it from the sampler.
func (e *Endpoint) sample() (*Snapshot, *health.Facts, health.Verdict) {
	m := &e.monitor
	m.mu.Lock()
	defer m.mu.Unlock()
	surroundings, state := e.node.surroundings.Load(), e.Snapshot()
	facts := e.facts(state)
	verdict, events := m.model.Judge(facts)
	m.samples.Add(facts, facts.Time.Sub(e.node.started))
	e.stream.Load().setAlarm(verdict.Alarm)
	if last := m.latest.Swap(&judged{verdict, state, surroundings, facts.Time}); last != nil && last.Domains != verdict.Domains {
		m.changed.Store(true)
		signal(e.node.sampleSoon)
	}
	if e.node.table.Load().has(e) && !e.node.stopped() { // One that is closing has no problems worth telling.
		for _, event := range events {
			e.logProblem(event)
			e.remember(event)
		}
	}
	return state, facts, verdict
}

func (e *Endpoint) facts(s *Snapshot) *health.Facts {
	n := e.node
	f := &health.Facts{
		Setup: e.setup, Media: e.Media(), Enabled: s.requested.MasterEnable, Activation: s.requested.Activation.Time,
		Legs: make([]health.Leg, len(s.Active.Legs)), Queued: e.queued.Load(),
	}
	f.SDP, f.Description, f.PTP, f.PTPConfig = s.Active.Description(), e.description(), n.ptp.Load(), &n.config.Load().PTP
	if s.obstacle != nil {
		f.Obstacle, f.Loops = s.obstacle.Error, s.loops
	}
	network := n.network.Load()
	for i, l := range s.Active.Legs {
		f.Legs[i] = health.Leg{
			Enabled: l.RTPEnabled.Get(), Interface: s.Bindings[i], Destination: l.Destination(), Source: l.SourceIP.Get(), Fault: network.Fault(s.paths[i]),
		}
	}
	switch stream := e.stream.Load(); {
	case stream == nil && e.Kind() == Sender:
		f.Sender = &transport.SenderStats{Input: transport.InputStats{Error: *e.lack.Load()}}
	case stream == nil:
		f.Receiver = &transport.ReceiverStats{Output: transport.OutputStats{Error: *e.lack.Load()}}
	case e.Kind() == Sender:
		f.Sender = new(stream.sender.Stats())
	default:
		f.Receiver = new(stream.receiver.Stats())
	}
	f.Links = network.Matches
	for i := range f.Legs {
		leg := &f.Legs[i]
		at := slices.IndexFunc(f.Links, func(m netif.Match) bool { return m.Name == leg.Interface })
		if f.Receiver != nil && f.Receiver.Legs[i].Enabled && !f.Receiver.Legs[i].Up && at >= 0 && leg.Destination.Addr().Is4() {
			leg.Filter = n.filters.Explain(f.Links[at].Link, leg.Source)
		}
		if f.Sender != nil && f.Sender.Legs[i].Enabled {
			leg.Queue = n.queues.Of(leg.Interface, netip.Addr{})
		}
	}
	if f.Receiver != nil && f.Receiver.Enabled {
		out := &e.setup.Receiver.Output.Engine
		switch f.Output = out.Addr; {
		case out.Addr.Addr().IsMulticast():
			f.OutputQueue = n.queues.Of(out.Interface.Name, out.Addr.Addr())
		case out.Addr.IsValid():
			f.OutputQueue = n.queues.Of("", out.Addr.Addr())
		}
	}
	f.Time, f.TAI = time.Now(), n.Now()
	return f
}

func (e *Endpoint) logProblem(event status.Event) {
	p := event.Problem
	if p == nil {
		return
	}
	level, message := slog.LevelWarn, "problem raised"
	if event.Type == status.EventProblemCleared {
		level, message = slog.LevelInfo, "problem cleared"
	} else if p.Severity == status.SeverityError {
		level = slog.LevelError
	}
	e.node.log.Log(context.Background(), level, message, string(e.Kind()), e.Label(), "code", p.Code, "problem", event.Message)
}

// remember adds an event of the endpoint to the node's recent events.
func (e *Endpoint) remember(event status.Event) {
	event.Kind, event.ID, event.Label = e.Kind(), e.ID(), e.Label()
	e.node.history.Add(event, e.node.Now())
}

// rememberEvent is the watcher that keeps the failures and the endpoints that come and go.
func rememberEvent(event Event) {
	types := map[EventType]status.EventType{Failed: status.EventFailed, Added: status.EventAdded, Removed: status.EventRemoved}
	event.Endpoint.remember(status.Event{Type: types[event.Type], Message: cmp.Or(event.Error, event.Type.Name())})
}

// runSampler judges the endpoints every healthInterval, and tells the watchers. It sleeps while all are disabled and nothing changes.
func (n *Node) runSampler() {
	for {
		endpoints := n.table.Load().all
		due := slices.DeleteFunc(slices.Clone(endpoints), func(e *Endpoint) bool {
			return !e.outdated() && e.monitor.latest.Load().Health == HealthDisabled
		})
		gather(due, func(e *Endpoint) *Snapshot {
			s, facts, _ := e.sample()
			e.followPackets(facts)
			return s
		})
		n.tellOfHealth(endpoints)
		if !n.awaitTick(len(due) == 0) {
			return
		}
	}
}

// awaitTick reports false once the node has stopped.
func (n *Node) awaitTick(idle bool) bool {
	var tick <-chan time.Time
	soon := n.sampleSoon
	if !idle {
		tick, soon = time.After(healthInterval), nil
	}
	select {
	case <-n.stop:
		return false
	case <-soon:
		return n.awaitTick(false)
	case <-n.sampleNow:
	case <-tick:
	}
	return true
}

// tellOfHealth tells each watcher how the endpoints differ from what it was last told.
func (n *Node) tellOfHealth(endpoints []*Endpoint) {
	for _, e := range endpoints {
		if e.monitor.changed.Swap(false) {
			n.watchers.notify(Event{Type: DomainsChanged, Endpoint: e})
		}
	}
	for _, w := range n.watchers.current() {
		if !w.wants(HealthChanged) {
			continue
		}
		now := make(map[string]Health, len(endpoints))
		for _, e := range endpoints {
			health := e.monitor.latest.Load().Health
			if now[e.ID()] = health; health != cmp.Or(w.health[e.ID()], HealthDisabled) {
				n.watchers.call(w, Event{Type: HealthChanged, Endpoint: e, Health: health})
			}
		}
		w.health = now
	}
}

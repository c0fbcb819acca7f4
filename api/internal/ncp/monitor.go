package ncp

import (
	"time"

	"github.com/nmosnode/nmosnode/api/internal/bcp008"
	"github.com/nmosnode/nmosnode/api/internal/ms05"
	"github.com/nmosnode/nmosnode/node"
	"github.com/nmosnode/nmosnode/node/status"
)

// monitor is what an NcReceiverMonitor or an NcSenderMonitor has beyond other objects.
type monitor struct {
	bcp008.Monitor
	kind     node.Kind
	endpoint *node.Endpoint
	// activation is the time of the last one that was seen.
	activation node.Time
	// baseline holds the packet counters as they were at the last reset. The node's own must never fall.
	baseline []uint64
	// timer runs while a change is being delayed.
	timer *time.Timer
}

func (m *monitor) stopTimer() {
	if m.timer != nil {
		m.timer.Stop()
		m.timer = nil
	}
}

var statuses = map[status.DomainState]bcp008.Status{
	status.DomainInactive: bcp008.Inactive, status.DomainHealthy: bcp008.Healthy,
	status.DomainPartiallyHealthy: bcp008.PartiallyHealthy, status.DomainUnhealthy: bcp008.Unhealthy,
}

// read returns an endpoint's health and its packet counters. It waits for the packet loop.
func read(e *node.Endpoint) (bcp008.Facts, []counter) {
	if e.Kind() == node.Sender {
		s := e.SenderStatus()
		return factsOf(s.Domains), senderCounters(s)
	}
	s := e.ReceiverStatus()
	return factsOf(s.Domains), receiverCounters(s)
}

func factsOf(d status.Domains) bcp008.Facts {
	facts := bcp008.Facts{Source: d.SynchronizationSource}
	for i, domain := range [...]status.DomainStatus{
		bcp008.Link: d.Link, bcp008.Connection: d.Connection, bcp008.Synchronization: d.Synchronization, bcp008.Stream: d.Stream,
	} {
		facts.Domains[i] = bcp008.Condition{Status: statuses[domain.State], Message: domain.Message}
	}
	return facts
}

// propertyValue is one property of a monitor. All of their values are comparable.
type propertyValue struct {
	id    ms05.ID
	value any
}

// properties returns a report as the properties of levels 3 and 4, which both classes number alike. A message and a
// counter come before their status, and the domains before the whole, so that whoever acts on a notification has its cause.
func properties(r bcp008.Report) []propertyValue {
	all := make([]propertyValue, 0, 17)
	add := func(level, index uint16, value any) {
		all = append(all, propertyValue{ms05.ID{Level: level, Index: index}, value})
	}
	add(4, 10, ms05.Text(r.Source))
	for d, first := range [...]uint16{bcp008.Link: 1, bcp008.Connection: 4, bcp008.Synchronization: 7, bcp008.Stream: 11} {
		add(4, first+1, ms05.Text(r.Domains[d].Message))
		add(4, first+2, r.Transitions[d])
		add(4, first, r.Domains[d].Status)
	}
	add(4, 14, r.AutoReset)
	add(3, 2, ms05.Text(r.Overall.Message))
	add(3, 1, r.Overall.Status)
	add(3, 3, uint32(r.Delay/time.Second))
	return all
}

// update makes a change to a monitor, tells its subscribers, and sets its timer. The caller holds d.mu.
func (d *Device) update(o *object, change func(now time.Time)) {
	m, now := o.monitor, time.Now()
	before := m.Report()
	m.Advance(now)
	change(now)
	if after := m.Report(); after != before && d.watched(o) {
		old := properties(before)
		for i, p := range properties(after) {
			if p != old[i] {
				d.notify(o, eventData{Property: p.id, Value: p.value})
			}
		}
	}
	m.stopTimer()
	if next, ok := m.Next(now); ok && !d.closed && d.objects[o.oid] == o {
		m.timer = time.AfterFunc(next.Sub(now), func() {
			d.mu.Lock()
			defer d.mu.Unlock()
			d.update(o, func(time.Time) {})
		})
	}
}

// invokeMonitor carries out a method of level 4. Each needs the packet counters as they are now.
func (d *Device) invokeMonitor(o *object, method string) result {
	d.following.Lock()
	defer d.following.Unlock()
	totals := d.follow(o.monitor.kind, o.role)
	d.mu.Lock()
	defer d.mu.Unlock()
	switch {
	case d.objects[o.oid] != o:
		return noObject(int64(o.oid))
	case method == resetMethod:
		o.monitor.rebase(totals)
		d.update(o, o.monitor.Reset)
		return done
	}
	return value(o.monitor.since(totals, method))
}

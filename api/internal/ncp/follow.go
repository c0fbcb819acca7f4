package ncp

import (
	"sync"
	"time"

	"github.com/nmosnode/nmosnode/api/internal/bcp008"
	"github.com/nmosnode/nmosnode/api/internal/ms05"
	"github.com/nmosnode/nmosnode/node"
)

// changes lists the endpoints that have yet to be read again, each once and in the order of their events.
type changes struct {
	mu     sync.Mutex
	list   []endpointKey
	listed map[endpointKey]bool
	// followed is true while a goroutine works through the list.
	followed bool
}

type endpointKey struct {
	kind node.Kind
	id   string
}

// onEvent only takes a note, since an activation waits for it.
func (d *Device) onEvent(event node.Event) {
	c, key := &d.changes, endpointKey{event.Endpoint.Kind(), event.Endpoint.ID()}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.listed == nil {
		c.listed = map[endpointKey]bool{}
	}
	if !c.listed[key] {
		c.list, c.listed[key] = append(c.list, key), true
	}
	if !c.followed {
		c.followed = true
		d.running.Go(func() {
			for !c.done() {
				d.catchUp()
			}
		})
	}
}

func (c *changes) done() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.followed = len(c.list) > 0
	return !c.followed
}

// catchUp returns once the monitors show every event that came before the call.
func (d *Device) catchUp() {
	d.following.Lock()
	defer d.following.Unlock()
	c := &d.changes
	c.mu.Lock()
	list := c.list
	c.list, c.listed = nil, nil
	c.mu.Unlock()
	for _, key := range list {
		d.follow(key.kind, key.id)
	}
}

// follow brings an endpoint's monitor up to date, which may add or remove it, and returns the endpoint's
// packet counters. It goes by what there is now, since events may come out of order. The caller holds d.following.
func (d *Device) follow(kind node.Kind, id string) (totals []counter) {
	e := d.node.Endpoint(kind, id)
	var activation node.Time
	var facts bcp008.Facts
	if e != nil {
		activation = e.Snapshot().Active.Activation.Time
		facts, totals = read(e)
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	o := d.monitors[id]
	if e == nil {
		if o != nil {
			o.monitor.stopTimer()
			delete(d.monitors, id)
			d.remove(o)
		}
		return nil
	}
	if o == nil {
		o = d.addMonitor(e)
	}
	m := o.monitor
	activated := m.endpoint != e || m.activation != activation
	if m.endpoint != e {
		m.baseline = nil // One that a reload has replaced counts from 0.
	}
	m.endpoint, m.activation = e, activation
	d.update(o, func(now time.Time) {
		if m.Observe(now, facts, activated) {
			m.rebase(totals)
		}
	})
	return totals
}

func (d *Device) addMonitor(e *node.Endpoint) *object {
	o := &object{
		oid: d.nextOID, class: ms05.ReceiverMonitor, role: e.ID(), label: e.Label(),
		monitor: &monitor{Monitor: bcp008.New(), kind: e.Kind()},
	}
	if e.Kind() == node.Sender {
		o.class = ms05.SenderMonitor
	}
	d.nextOID++
	d.monitors[e.ID()] = o
	return d.add(d.blocks[e.Kind()], o)
}

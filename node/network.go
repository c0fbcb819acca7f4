package node

import "time"

// How often the node looks at the interfaces: while all is well, and while it waits for something.
const (
	usualInterval   = time.Second
	waitingInterval = 200 * time.Millisecond
)

// monitor follows the interfaces and the kernel's TAI offset, and resumes suspended endpoints.
func (n *Node) monitor() {
	for {
		interval := usualInterval
		if n.retry.Load() || len(n.network.Load().Absences()) > 0 {
			interval = waitingInterval
		}
		select {
		case <-n.stop:
			return
		case <-time.After(interval):
		}
		n.clock.Refresh()
		changed := n.refreshNetwork()
		if n.retry.Swap(false) || changed {
			n.resume(n.table.Load().all)
		}
		if changed {
			n.watchers.notify(Event{Type: InterfacesChanged})
		}
	}
}

// refreshNetwork reports whether the interfaces have changed.
func (n *Node) refreshNetwork() (changed bool) {
	old := n.network.Load()
	next, err := old.Refreshed()
	if err != nil {
		return false // Out of descriptors, most likely. What we knew stands.
	}
	for i, m := range next.Matches {
		if m.Equal(old.Matches[i]) {
			continue
		}
		changed = true
		if m.Present {
			n.log.Info("interface found", "interface", m.Name, "addresses", m.Addrs)
		} else if old.Matches[i].Present {
			n.log.Warn("interface lost; its legs resume when it returns", "interface", m.Name)
		}
	}
	n.network.Store(next)
	return changed
}

// Interfaces returns the interface of leg 1 and, if it is another, that of leg 2.
func (n *Node) Interfaces() []Interface { return n.network.Load().Interfaces() }

package netif

import (
	"net"
	"net/netip"
	"sync"
	"time"
)

// queueMemory is how long Queues goes by what it has read.
const queueMemory = 500 * time.Millisecond

// Queue is the queue in which packets wait to leave by an interface. When Linux drops one there, it tells the socket nothing.
type Queue struct {
	Interface string
	// Drops counts the packets of all programs. It may wrap, and starts again when the queue is replaced.
	Drops uint32
}

// Queues reads the host's queues. The zero value is ready for use.
type Queues struct {
	mu    sync.Mutex
	since time.Time
	drops map[string]uint32
	// routes holds the interface that leads to an address.
	routes map[netip.Addr]string
}

// Of returns the queue of the interface with a name, or, without one, of the interface that leads to peer.
// It returns the zero value for a queue that has dropped nothing.
func (q *Queues) Of(name string, peer netip.Addr) Queue {
	q.mu.Lock()
	defer q.mu.Unlock()
	if time.Since(q.since) >= queueMemory {
		q.since, q.routes = time.Now(), map[netip.Addr]string{}
		if drops, err := queueDrops(); err == nil { // Otherwise nothing seems to rise.
			q.drops = drops
		}
	}
	if name == "" && peer.IsValid() && len(q.drops) > 0 {
		var known bool
		if name, known = q.routes[peer]; !known {
			name = holder(replyAddress(peer), q.drops)
			q.routes[peer] = name
		}
	}
	if q.drops[name] == 0 {
		return Queue{}
	}
	return Queue{name, q.drops[name]}
}

// holder returns which of the interfaces has an address, if any.
func holder(addr netip.Addr, interfaces map[string]uint32) string {
	for name := range interfaces {
		iface, err := net.InterfaceByName(name)
		if err != nil {
			continue
		}
		addrs, _ := iface.Addrs()
		for _, a := range addrs {
			if prefix, ok := a.(*net.IPNet); ok && prefix.IP.Equal(addr.AsSlice()) {
				return name
			}
		}
	}
	return ""
}

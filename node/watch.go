package node

import (
	"slices"
	"sync"
)

// EventType says what happened to a node.
type EventType uint8

// The types of event.
const (
	// Activated follows each rise of an endpoint's version.
	Activated EventType = iota + 1
	// Added follows a reload that added an endpoint, or replaced one of the same id.
	Added
	// Removed follows a reload that removed an endpoint.
	Removed
	// InterfacesChanged follows a change in what Node.Interfaces returns. It has no endpoint.
	InterfacesChanged
)

// Event tells of a change that is already visible.
type Event struct {
	Type     EventType
	Endpoint *Endpoint
}

type watchers struct {
	mu   sync.RWMutex
	list []*func(Event)
}

// Watch calls f for each event until stop returns. The calls come from any goroutine,
// on the path of a request, so f must not block or change the node.
func (n *Node) Watch(f func(Event)) (stop func()) {
	w := &n.watchers
	w.mu.Lock()
	defer w.mu.Unlock()
	w.list = append(w.list, &f)
	return func() {
		w.mu.Lock()
		defer w.mu.Unlock()
		w.list = slices.DeleteFunc(w.list, func(g *func(Event)) bool { return g == &f })
	}
}

func (w *watchers) notify(event Event) {
	w.mu.RLock()
	defer w.mu.RUnlock()
	for _, f := range w.list {
		(*f)(event)
	}
}

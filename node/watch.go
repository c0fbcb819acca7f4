package node

import (
	"reflect"
	"runtime"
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
	// Staged follows a request that asked for no activation, or cancelled one.
	Staged
	// Scheduled follows a request that scheduled an activation.
	Scheduled
	// Failed follows an activation that was valid but could not be carried out. It has an Error.
	Failed
	// HealthChanged follows a change in an endpoint's Health, which is read every 200 ms.
	// A new watcher gets one at once for each endpoint that is not disabled.
	HealthChanged
	// DomainsChanged follows a change in what Endpoint.Domains returns, within 200 ms.
	DomainsChanged
)

var eventNames = [...]string{"", "activated", "added", "removed", "interfaces changed", "staged", "scheduled", "failed", "health changed", "domains changed"}

// Name returns the type in words, such as "activated".
func (t EventType) Name() string {
	if int(t) < len(eventNames) {
		return eventNames[t]
	}
	return ""
}

// Event tells of a change that is already visible.
type Event struct {
	Type     EventType
	Endpoint *Endpoint
	// Error says why an activation Failed.
	Error string
	// Health is the new one, for HealthChanged.
	Health Health
}

// Watch is Subscribe for Activated, Added, Removed and InterfacesChanged.
func (n *Node) Watch(f func(Event)) (stop func()) {
	return n.Subscribe(f, Activated, Added, Removed, InterfacesChanged)
}

// Subscribe calls f for each event of the given types, or of every type if none is given. The calls
// come from any goroutine, perhaps several at once, and a request waits for them. So f must not block or change the node.
//
// stop ends the calls, and waits for those under way. A watcher may call it too, and it then does not wait.
func (n *Node) Subscribe(f func(Event), types ...EventType) (stop func()) {
	all, w := &n.watchers, &watcher{f: f, types: slices.Clone(types)}
	all.mu.Lock()
	defer all.mu.Unlock()
	all.list = append(slices.Clone(all.list), w)
	if w.wants(HealthChanged) {
		signal(n.sampleNow)
	}
	return func() {
		all.mu.Lock()
		all.list = slices.DeleteFunc(slices.Clone(all.list), func(other *watcher) bool { return other == w })
		w.stopped = true
		all.mu.Unlock()
		if !inWatcher() {
			w.calls.Wait()
		}
	}
}

type watchers struct {
	// mu guards list, which is replaced and never changed, and each watcher's stopped.
	mu   sync.Mutex
	list []*watcher
}

type watcher struct {
	f       func(Event)
	types   []EventType
	stopped bool
	calls   sync.WaitGroup
	// health is what f was last told, by endpoint id. Only the sampler uses it.
	health map[string]Health
}

func (w *watcher) wants(t EventType) bool { return len(w.types) == 0 || slices.Contains(w.types, t) }

func (all *watchers) current() []*watcher {
	all.mu.Lock()
	defer all.mu.Unlock()
	return all.list
}

func (all *watchers) notify(events ...Event) {
	for _, event := range events {
		for _, w := range all.current() {
			if w.wants(event.Type) {
				all.call(w, event)
			}
		}
	}
}

func (all *watchers) call(w *watcher, event Event) {
	all.mu.Lock()
	if w.stopped {
		all.mu.Unlock()
		return
	}
	w.calls.Add(1)
	all.mu.Unlock()
	defer w.calls.Done()
	w.f(event)
}

// inWatcher reports whether the caller runs within a call of a watcher. Only the stack can tell.
func inWatcher() bool {
	call := runtime.FuncForPC(reflect.ValueOf((*watchers).call).Pointer()).Name()
	stack := make([]uintptr, 1024)
	frames := runtime.CallersFrames(stack[:runtime.Callers(0, stack)])
	for {
		frame, more := frames.Next()
		if frame.Function == call || !more {
			return frame.Function == call
		}
	}
}

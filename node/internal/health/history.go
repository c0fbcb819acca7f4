package health

import (
	"sort"
	"sync"

	"github.com/nmosnode/nmosnode/node/is05"
	"github.com/nmosnode/nmosnode/node/status"
)

// historySize is how many events a node keeps.
const historySize = 2000

// History is a node's recent events. The zero value is ready for use, and it is safe for concurrent use.
type History struct {
	mu     sync.Mutex
	events []status.Event
}

// Add dates an event: now, or just after the last if the clock has not moved on.
func (h *History) Add(event status.Event, now is05.Time) {
	h.mu.Lock()
	defer h.mu.Unlock()
	event.Time = now
	if n := len(h.events); n > 0 {
		event.Time = max(now, h.events[n-1].Time+1)
	}
	h.events = append(h.events[max(0, len(h.events)+1-historySize):], event)
}

// Since returns the events that are later than a time, the oldest first. It is never nil.
func (h *History) Since(t is05.Time) []status.Event {
	h.mu.Lock()
	defer h.mu.Unlock()
	first := sort.Search(len(h.events), func(i int) bool { return h.events[i].Time > t })
	return append([]status.Event{}, h.events[first:]...)
}

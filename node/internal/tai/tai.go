// Package tai tells International Atomic Time from the system clock.
package tai

import (
	"sync"
	"sync/atomic"
	"time"
)

// DefaultOffset is TAI minus UTC since 2017.
const DefaultOffset = 37 * time.Second

// Clock knows TAI minus UTC: the kernel's offset where it is set, or else a configured one.
type Clock struct {
	mu         sync.Mutex // orders the writers
	configured time.Duration
	kernel     func() time.Duration
	offset     atomic.Int64
}

// NewClock returns a clock that uses configured while the kernel has no offset.
func NewClock(configured time.Duration) *Clock {
	c := &Clock{configured: configured, kernel: kernelOffset}
	c.Refresh()
	return c
}

// Configure replaces the configured offset, as a leap second requires.
func (c *Clock) Configure(offset time.Duration) {
	c.mu.Lock()
	c.configured = offset
	c.mu.Unlock()
	c.Refresh()
}

// Refresh reads the kernel's offset again: a time daemon may set it after we start,
// and it changes with a leap second.
func (c *Clock) Refresh() {
	c.mu.Lock()
	defer c.mu.Unlock()
	offset := c.kernel()
	if offset < leastOffset {
		offset = c.configured
	}
	c.offset.Store(int64(offset))
}

// leastOffset is TAI minus UTC in 1972. A kernel that was never told the offset
// counts leap seconds up from 0, so anything less is not a real one.
const leastOffset = 10 * time.Second

// Offset returns TAI minus UTC. It does not block.
func (c *Clock) Offset() time.Duration {
	return time.Duration(c.offset.Load())
}

package srt

import "time"

// clockWindow is how long the quickest packet stands for the path, at least.
const clockWindow = 5 * time.Second

// peerClock relates the peer's timestamps to our clock by the quickest recent packet. So it follows
// drift and a change of route (4.7), and needs no rule for the timestamps' wrap.
type peerClock struct {
	// least is the least of arrival less timestamp since began, and before that of the window before.
	least, before uint32
	began         time.Duration
	set           bool
}

// lateness takes a packet, and returns how much longer it took than the quickest.
func (c *peerClock) lateness(now time.Duration, timestamp uint32) time.Duration {
	transit := uint32(micros(now)) - timestamp
	switch age := now - c.began; {
	case !c.set || age >= 2*clockWindow:
		*c = peerClock{least: transit, before: transit, began: now, set: true}
	case age >= clockWindow:
		c.least, c.before, c.began = transit, c.least, now
	case int32(transit-c.least) < 0:
		c.least = transit
	}
	return time.Duration(max(int32(transit-c.least), int32(transit-c.before))) * time.Microsecond
}

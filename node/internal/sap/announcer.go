package sap

import (
	"cmp"
	"fmt"
	"hash/crc32"
	"math/rand/v2"
	"net/netip"
	"slices"
	"sync"
	"time"
)

const (
	// period is that of AES67 devices. RFC 2974's least, 300 s, is longer than they remember a session.
	period = 30 * time.Second
	// firstRepeat is for listeners that start with the session, as the node's own does, and for a link that has just come up.
	firstRepeat = 2 * time.Second
)

// Session is an SDP to be announced on one interface.
type Session struct {
	// Interface is a name, and Origin is its IPv4 address, or zero if it has none.
	Interface string
	Origin    netip.Addr
	TTL       uint8
	SDP       string
}

// Sender sends datagrams to the SAP group.
type Sender interface {
	// Send uses the session's interface, origin and TTL.
	Send(s Session, datagram []byte) error
	// Rest ends a round of datagrams.
	Rest()
}

// Announcer keeps the network told of a set of sessions. It owns no goroutine or clock.
type Announcer struct {
	Sender Sender

	mu        sync.Mutex
	announced map[Session]*announcement
	closed    bool
}

type announcement struct {
	hash uint16
	due  time.Time
}

// Update withdraws the sessions that are no longer wanted, and then announces those that are new or due.
// What could not be announced stays due.
func (a *Announcer) Update(now time.Time, wanted []Session) error {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.closed || len(wanted)+len(a.announced) == 0 {
		return nil
	}
	defer a.Sender.Rest()
	next := a.plan(wanted)
	a.withdraw(next)
	var first error
	for _, s := range wanted {
		if next[s].due.After(now) {
			continue
		}
		if err := a.Sender.Send(s, packet{hash: next[s].hash, origin: s.Origin, sdp: s.SDP}.marshal()); err != nil {
			first = cmp.Or(first, fmt.Errorf("SAP cannot be sent on %s: %w", s.Interface, err))
			continue
		}
		if next[s].due.IsZero() {
			next[s].due = now.Add(firstRepeat)
			continue
		}
		// The offset keeps announcers out of step (RFC 2974 section 3.1), and never makes a period longer.
		next[s].due = now.Add(period - time.Second - rand.N(period/6))
	}
	return first
}

// plan gives each new session a hash that no other has, not even one that is about to be withdrawn.
func (a *Announcer) plan(wanted []Session) map[Session]*announcement {
	next, taken := make(map[Session]*announcement, len(wanted)), map[uint16]bool{0: true}
	if slices.ContainsFunc(wanted, func(s Session) bool { return a.announced[s] == nil }) {
		for _, old := range a.announced {
			taken[old.hash] = true
		}
	}
	for _, s := range wanted {
		if next[s] = cmp.Or(next[s], a.announced[s]); next[s] != nil {
			continue
		}
		hash := uint16(crc32.ChecksumIEEE([]byte(s.SDP)))
		for taken[hash] && len(taken) < 1<<16 {
			hash++
		}
		next[s], taken[hash] = &announcement{hash: hash}, true
	}
	return next
}

// withdraw deletes the sessions that next lacks. A deletion has the whole SDP, as FFmpeg's has.
func (a *Announcer) withdraw(next map[Session]*announcement) {
	for s, old := range a.announced {
		if next[s] == nil && !old.due.IsZero() {
			// If the link has gone, listeners let the session expire.
			_ = a.Sender.Send(s, packet{deletion: true, hash: old.hash, origin: s.Origin, sdp: s.SDP}.marshal())
		}
	}
	a.announced = next
}

// Close withdraws every session, and makes Update do nothing.
func (a *Announcer) Close() {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.closed = true; len(a.announced) > 0 {
		a.withdraw(nil)
		a.Sender.Rest()
	}
}

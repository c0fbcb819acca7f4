package transport

import (
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/merge"
	"github.com/nmosnode/nmosnode/transport/internal/udp"
)

// A loop that cannot keep up would let both legs' sockets overflow together, and lose the same
// packets from each. So while both are behind it reads one, and the other only for a gap that parity
// leaves or with the time left over. Overload then costs redundancy before it costs packets.
//
// An overflow leaves such a gap, and to look for it in the other leg takes time that causes the next
// overflow. So once that has happened, the other leg is shed: no gap waits for it until it has caught up.
// One stall, however long, sheds nothing.

// overloadLag is how long a packet must have waited in a socket for its leg to count as behind.
const overloadLag = 10 * time.Millisecond

// legReader is the sockets of one leg.
type legReader interface {
	backlog() udp.Backlog
	skipRound()
	// abandon gives up what is unread from before a time.
	abandon(before time.Duration)
}

// overload shares a receiver's time between its legs.
type overload struct {
	shedding bool
	kept     int // the leg that is not shed
}

// plan is called before the merger advances, with the time of the round.
func (o *overload) plan(now time.Duration, m *merge.Merger, legs [2]legReader) (behind [2]bool, until [2]time.Duration) {
	var overflows [2]int
	for i, leg := range legs {
		until[i] = now
		if b := leg.backlog(); b.Waiting {
			until[i], overflows[i], behind[i] = b.From, b.Overflows, now-b.From > overloadLag || b.Overflows > 0
		}
	}
	m.SetBehind(behind)
	if !o.shedding {
		o.shedding, o.kept = min(overflows[0], overflows[1]) > 1, ahead(until)
	}
	kept, shed := o.kept, 1-o.kept
	o.shedding = o.shedding && behind[shed] && m.Stats(until[kept]).Legs[kept].Up
	// A leg that keeps up leaves time to look for its gaps in the other.
	if o.shedding && (behind[kept] || m.Suffices(kept, until[kept])) {
		legs[shed].abandon(until[kept])
	}
	return behind, until
}

// advance advances the merger as far as the legs have been read, and chooses those to read in the next round.
func (o *overload) advance(now time.Duration, m *merge.Merger, legs [2]legReader, readUntil func() time.Duration) (deadline time.Duration) {
	behind, until := o.plan(now, m, legs)
	deadline = m.Advance(readUntil())
	switch first := ahead(until); {
	case !behind[0] || !behind[1]:
	case o.shedding:
		legs[1-o.kept].skipRound()
	case m.Suffices(first, until[first]):
		legs[1-first].skipRound()
	default:
		legs[first].skipRound()
	}
	return deadline
}

func ahead(until [2]time.Duration) int {
	if until[1] > until[0] {
		return 1
	}
	return 0
}

// merging is the combiner of ST 2022-7.
type merging struct {
	*merge.Merger
	receiver *Receiver
	overload overload
}

// Advance takes the time from the sockets anew, since shedding a leg moves it.
func (m *merging) Advance(time.Duration) time.Duration {
	r := m.receiver
	return m.overload.advance(r.worker.Now(), m.Merger, [2]legReader{&r.legs[0], &r.legs[1]}, r.readUntil)
}

func (l *receiverLeg) backlog() udp.Backlog {
	if l.media == nil {
		return udp.Backlog{}
	}
	return l.media.Backlog()
}

func (l *receiverLeg) skipRound() { l.media.SkipRound() }

func (l *receiverLeg) abandon(before time.Duration) {
	l.abandoned = before
	for _, s := range [...]*udp.Socket{l.media, l.parity[0], l.parity[1]} {
		if s != nil {
			s.Abandon(before)
		}
	}
}

package transport

import (
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/merge"
	"github.com/nmosnode/nmosnode/transport/internal/mono"
	"github.com/nmosnode/nmosnode/transport/internal/udp"
)

// A loop that cannot keep up would let both legs' sockets overflow together, and lose the same
// packets from each. So while both are behind it reads one, and the other only for a gap that parity
// leaves or with the time left over. Overload then costs redundancy before it costs packets.
//
// An overflow leaves such a gap, and to look for it in the other leg takes time that causes the next
// overflow. So once that has happened, the other leg is shed: no gap waits for it until it has caught up.
// One stall, however long, sheds nothing.

const (
	// overloadLag is how long a packet must have waited in a socket for its leg to count as behind.
	overloadLag = 10 * time.Millisecond
	// overloadMemory is how long after a leg was shed one overflow is enough to shed it again.
	overloadMemory = 10 * time.Second
	// keptTimeout is how long the kept leg may bring only what is not the stream. The merger needs
	// some of that to place the packets that follow an overflow.
	keptTimeout = 500 * time.Millisecond
)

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
	// downSince is how far the kept leg had been read when it was first found not to bring the stream, or Never.
	downSince time.Duration
	// recentlyShedUntil is the end of overloadMemory.
	recentlyShedUntil time.Duration
}

// legLoad is how a leg stands in one round.
type legLoad struct {
	until     time.Duration // it has been read this far
	behind    bool
	overflows int
}

// advance advances the merger as far as the legs have been read, and chooses those to read in the next round.
func (o *overload) advance(now time.Duration, m *merge.Merger, legs [2]legReader, readUntil func() time.Duration) (deadline time.Duration) {
	load, ahead := [2]legLoad{{until: now}, {until: now}}, 0
	for i, leg := range legs {
		if b := leg.backlog(); b.Waiting {
			load[i] = legLoad{b.From, now-b.From > overloadLag || b.Overflows > 0, b.Overflows}
		}
	}
	if load[1].until > load[0].until {
		ahead = 1
	}
	m.SetBehind([2]bool{load[0].behind, load[1].behind})
	o.decide(now, m, load, ahead)
	// A leg that keeps up leaves time to look for its gaps in the other.
	if kept := load[o.kept]; o.shedding && (kept.behind || m.Suffices(o.kept, kept.until)) {
		legs[1-o.kept].abandon(kept.until)
	}
	deadline = m.Advance(readUntil())

	switch {
	case !load[0].behind || !load[1].behind:
	case o.shedding:
		legs[1-o.kept].skipRound()
	case m.Suffices(ahead, load[ahead].until):
		legs[1-ahead].skipRound()
	default:
		legs[ahead].skipRound()
	}
	return deadline
}

// decide begins and ends the shedding of a leg.
func (o *overload) decide(now time.Duration, m *merge.Merger, load [2]legLoad, ahead int) {
	if !o.shedding {
		again := min(load[0].overflows, load[1].overflows) > 1 || now < o.recentlyShedUntil && load[ahead].overflows > 0
		if !again {
			return
		}
		o.kept, o.downSince = ahead, mono.Never
	}
	if until := load[o.kept].until; m.Stats(until).Legs[o.kept].Up {
		o.downSince = mono.Never
	} else if until < o.downSince {
		o.downSince = until
	} else if until-o.downSince > keptTimeout {
		o.kept, o.downSince = 1-o.kept, mono.Never
	}
	o.shedding = load[1-o.kept].behind
	if o.shedding {
		o.recentlyShedUntil = now + overloadMemory
	}
}

// merging is the combiner of ST 2022-7.
type merging struct {
	*merge.Merger
	receiver *Receiver
	overload overload
}

func newMerging(r *Receiver) *merging {
	m, emit := &merging{receiver: r}, r.emit
	if r.cfg.Splice {
		emit = func(packet []byte) {
			r.check(packet)
			r.splicing.take(0, m.Merger, packet, true)
		}
	}
	m.Merger = merge.New(merge.Config{}, emit)
	return m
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

package retime

import (
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/rtp"
)

// orderWindow is how far a packet may be ahead of a missing one. It divides the sequence space.
const orderWindow = 128

// order passes packets on by their numbers, each once. Those behind a gap wait for it to be filled.
type order struct {
	wait time.Duration
	pass func(now time.Duration, p rtp.Packet, lost int)
	lost uint64

	started bool
	next    uint16
	// gap is how many numbers before next have been given up since the last packet passed.
	gap int
	// held has the packets that wait, by number, and holding counts them.
	held    [orderWindow]heldPacket
	holding int
	// deadline is when the first of them has waited enough.
	deadline time.Duration
}

type heldPacket struct {
	packet rtp.Packet // empty for none
	until  time.Duration
}

func (o *order) add(now time.Duration, p rtp.Packet) {
	if !o.started {
		o.started, o.next = true, p.Sequence()
	}
	for int16(p.Sequence()-o.next) >= orderWindow {
		o.giveUp(now)
	}
	switch h := &o.held[p.Sequence()%orderWindow]; {
	case p.Sequence() == o.next:
		o.passOn(now, p)
		o.release(now)
	case int16(p.Sequence()-o.next) > 0 && len(h.packet) == 0:
		h.packet, h.until = append(h.packet, p...), now+o.wait
		if o.holding++; o.holding == 1 {
			o.deadline = h.until
		}
	}
}

// expire gives up the gaps that packets have waited behind for long enough.
func (o *order) expire(now time.Duration) {
	for o.holding > 0 && now >= o.deadline {
		o.giveUp(now)
	}
}

// restart passes on what waits, and takes the next packet whatever its number.
func (o *order) restart(now time.Duration) {
	for o.holding > 0 {
		o.giveUp(now)
	}
	o.started = false
}

func (o *order) giveUp(now time.Duration) {
	o.next++
	o.gap++
	o.lost++
	o.release(now)
}

func (o *order) passOn(now time.Duration, p rtp.Packet) {
	o.pass(now, p, o.gap)
	o.next, o.gap = o.next+1, 0
}

// release passes on the packets that no longer wait behind a gap.
func (o *order) release(now time.Duration) {
	before := o.holding
	for h := &o.held[o.next%orderWindow]; len(h.packet) > 0; h = &o.held[o.next%orderWindow] {
		o.passOn(now, h.packet)
		h.packet = h.packet[:0]
		o.holding--
	}
	if o.holding == before || o.holding == 0 {
		return
	}
	o.deadline = now + o.wait
	for i := range o.held {
		if h := &o.held[i]; len(h.packet) > 0 {
			o.deadline = min(o.deadline, h.until)
		}
	}
}

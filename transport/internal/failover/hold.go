package failover

import (
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/mono"
	"github.com/nmosnode/nmosnode/transport/internal/rtp"
)

// maxFrame bounds the bytes held of one frame. It has room for 2160p at 4:4:4 and 16 bits.
const maxFrame = 64 << 20

// frame is the packets of one frame, with the times at which they arrived.
type frame struct {
	data    []byte
	packets []heldPacket
}

type heldPacket struct {
	at         time.Duration
	start, end int
}

func (f *frame) empty() { f.data, f.packets = f.data[:0], f.packets[:0] }

// hold keeps a frame back until it is whole, and then lets it out at the pace at which it came,
// since a frame in one burst would overflow a player's socket or a relay's network.
type hold struct {
	filling, leaving frame
	// next is the first of leaving that has not left. Each is due delay after its arrival, once timed.
	next  int
	delay time.Duration
	timed bool
}

// add appends a packet to the frame that is filling.
func (h *hold) add(at time.Duration, p rtp.Packet, emit func(time.Duration, rtp.Packet)) {
	if len(h.filling.data)+len(p) > maxFrame {
		h.release(emit)
	}
	f := &h.filling
	f.packets = append(f.packets, heldPacket{at, len(f.data), len(f.data) + len(p)})
	f.data = append(f.data, p...)
}

// release has the frame that was filling start to leave. What remains of the one before goes at once.
func (h *hold) release(emit func(time.Duration, rtp.Packet)) {
	if len(h.filling.packets) == 0 {
		return
	}
	h.flush(emit)
	h.filling, h.leaving, h.next, h.timed = h.leaving, h.filling, 0, false
	h.filling.empty()
}

// flush emits the rest of the frame that is leaving.
func (h *hold) flush(emit func(time.Duration, rtp.Packet)) {
	for h.next < len(h.leaving.packets) {
		h.emitNext(emit)
	}
}

// advance emits the packets that are due, and returns when the next is.
func (h *hold) advance(now time.Duration, emit func(time.Duration, rtp.Packet)) time.Duration {
	for h.next < len(h.leaving.packets) {
		at := h.leaving.packets[h.next].at
		if !h.timed {
			h.delay, h.timed = now-at, true
		}
		if at+h.delay > now {
			return at + h.delay
		}
		h.emitNext(emit)
	}
	return mono.Never
}

func (h *hold) emitNext(emit func(time.Duration, rtp.Packet)) {
	p := h.leaving.packets[h.next]
	h.next++
	emit(p.at, h.leaving.data[p.start:p.end])
}

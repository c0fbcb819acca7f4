package h701

import (
	"crypto/subtle"
	"math/bits"
)

// entry is a media packet in the window.
type entry struct {
	number int64
	frame  int
	packet rtp
	// unsure says that parity cannot be recomputed from it: it is a fragment, or shares its number.
	unsure bool
}

// window holds the latest media packets, by extended sequence number.
type window struct {
	entries []entry
	scratch []byte
}

// newWindow makes room for a matrix, the next one in which its parity is sent, the wait for
// late packets, and as much again for senders that hold parity back longer.
func newWindow(span int) window {
	const least, most = 1024, 1 << 15
	return window{entries: make([]entry, min(1<<bits.Len(uint(6*span+least)), most))}
}

func (w *window) slot(n int64) *entry { return &w.entries[n&int64(len(w.entries)-1)] }

func (w *window) store(n int64, a arrival) {
	e := w.slot(n)
	*e = entry{number: n, frame: a.frame, packet: append(e.packet[:0], a.packet...), unsure: a.partial}
}

func (w *window) find(n int64) *entry {
	if e := w.slot(n); e.number == n && e.packet != nil {
		return e
	}
	return nil
}

// reaches reports whether packet n would still be held, had it come.
func (w *window) reaches(n int64) bool { return w.slot(n).number <= n }

// fields recomputes the recovery fields of a group, or returns false if it has not got them all.
func (w *window) fields(g group) (r recovery, complete bool) {
	for i := range g.na {
		e := w.find(g.member(i))
		if e == nil || e.unsure {
			return r, false
		}
		r.flags ^= e.packet[0] & 0x3F
		r.markerType ^= e.packet[1]
		r.length ^= uint16(len(e.packet) - rtpHeader)
		r.timestamp ^= e.packet.timestamp()
	}
	return r, g.span() > 0
}

// parity recomputes at most limit bytes of the payload of a complete group. It is valid until the next call.
func (w *window) parity(g group, limit int) []byte {
	sum := w.scratch[:0]
	for i := range g.na {
		body := w.slot(g.member(i)).packet[rtpHeader:]
		body = body[:min(len(body), limit)]
		if len(body) > len(sum) {
			sum = append(sum, make([]byte, len(body)-len(sum))...)
		}
		subtle.XORBytes(sum, sum, body)
	}
	w.scratch = sum
	return sum
}

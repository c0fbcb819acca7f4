package merge

import (
	"hash/maphash"
	"time"
	"unsafe"

	"github.com/nmosnode/nmosnode/transport/internal/rtp"
)

const (
	minSlots = 4
	maxSlots = 1 << 20
	// turn is the number of sequence numbers.
	turn = 1 << 16
)

// arrival is a valid packet, and when it came.
type arrival struct {
	rtp.Packet
	at time.Duration
	identity
}

// identity is what two copies of a packet share besides their number.
// RFC 7198 lets their SSRCs differ, and IS-05's example their payload types.
type identity struct{ ts, digest uint32 }

var digestSeed = maphash.MakeSeed()

func identify(p rtp.Packet) identity {
	// maphash.Bytes would take the payload 128 bytes at a time, at three times the cost.
	body := p[rtp.HeaderSize:]
	sum := maphash.Comparable(digestSeed, unsafe.String(unsafe.SliceData(body), len(body)))
	return identity{p.Timestamp(), uint32(sum) ^ uint32(p[0]) ^ uint32(p[1]&0x80)<<8}
}

// slot is what is known of one sequence number.
type slot struct {
	// at is the first arrival. For a packet that left a gap, it is when the gap was seen.
	at time.Duration
	// While the packet is missing, ts and after are the timestamps around the gap.
	identity
	after uint32
	buf   handle
	// size and sample let parity be checked after the packet has gone. They are zero without FEC.
	size, sample uint16
	pt           uint8
	legs         uint8 // a bit for each leg that delivered it; on probation, the number of copies
	origin       origin
	skipped      bool // the output went on without it
}

// origin is how a slot got its packet.
type origin uint8

const (
	outOfOrder origin = iota // or not yet
	inOrder                  // so at is a true arrival time
	repaired
)

func (s *slot) known() bool            { return s.legs != 0 || s.origin == repaired }
func (s *slot) holds(id identity) bool { return s.known() && s.identity == id }

func (s *slot) describe(p *arrival, forParity bool) {
	if s.identity = p.identity; forParity {
		s.size, s.sample = uint16(len(p.Packet)), sample(p.Packet[rtp.HeaderSize:])
	}
}

// window is a ring of slots, indexed by extended sequence number.
// first <= low <= kept, closed <= next <= high+1.
type window struct {
	slots  []slot
	first  int64 // the oldest slot that it ever had
	low    int64 // the oldest slot
	kept   int64 // the oldest that may hold a buffer
	closed int64 // the oldest whose loss is not yet counted
	next   int64 // the next to leave
	high   int64 // the newest
}

// newWindow returns a window with an empty slot for p.
func newWindow(p *arrival) *window {
	ext := int64(p.Sequence())
	w := &window{slots: make([]slot, minSlots), first: ext, low: ext, kept: ext, closed: ext, next: ext, high: ext}
	*w.slot(ext) = gapSlot(p.at, p.ts, p.ts)
	return w
}

func gapSlot(at time.Duration, before, after uint32) slot {
	return slot{at: at, identity: identity{ts: before}, after: after}
}

func (w *window) slot(ext int64) *slot { return &w.slots[int(ext)&(len(w.slots)-1)] }

// get is slot, but nil outside the window.
func (w *window) get(ext int64) *slot {
	if ext < w.low || ext > w.high {
		return nil
	}
	return w.slot(ext)
}

func (w *window) mark(ext int64) mark { return mark{ext, w.slot(ext).ts, w.slot(ext).at} }

// distance is how far a timestamp lies from the nearest of those around the free place ext.
func (w *window) distance(ext int64, ts uint32) int64 {
	s := w.slot(min(max(ext, w.low), w.high))
	if s.known() {
		return abs(ticks(s.ts, ts))
	}
	return min(abs(ticks(s.ts, ts)), abs(ticks(s.after, ts)))
}

// newest is the highest extended number up to high that ends in seq.
func (w *window) newest(seq uint16) int64 { return w.high - int64(uint16(w.high)-seq) }

// copyOf finds a packet by its number and identity, in any turn of the sequence.
func (w *window) copyOf(seq uint16, id identity) (int64, bool) {
	for ext := w.newest(seq); ext >= w.low; ext -= turn {
		if w.slot(ext).holds(id) {
			return ext, true
		}
	}
	return 0, false
}

// resize gives the ring room for n slots.
func (w *window) resize(n int64) {
	old, size := *w, minSlots
	for int64(size) < n {
		size *= 2
	}
	w.slots = make([]slot, size)
	for ext := w.low; ext <= w.high; ext++ {
		*w.slot(ext) = *old.slot(ext)
	}
}

// reach widens the window to hold ext, whose timestamp is ts. The new slots are gaps.
// It may reach backwards only while nothing has left.
func (w *window) reach(ext int64, at time.Duration, ts uint32) {
	if n := max(ext, w.high) - min(ext, w.low) + 1; n > int64(len(w.slots)) {
		w.resize(n)
	}
	if ext > w.high {
		for gap := gapSlot(at, w.slot(w.high).ts, ts); w.high < ext; w.high++ {
			*w.slot(w.high + 1) = gap
		}
	} else if ext < w.low {
		for gap := gapSlot(min(at, w.slot(w.low).at), ts, w.slot(w.low).ts); w.low > ext; w.low-- {
			*w.slot(w.low - 1) = gap
		}
		w.first, w.kept, w.closed, w.next = ext, ext, ext, ext
	}
}

// interval is the mean time between packets over the window.
func (w *window) interval() time.Duration {
	if w.high == w.low {
		return 0
	}
	return max(0, w.slot(w.high).at-w.slot(w.low).at) / time.Duration(w.high-w.low)
}

package h701

import (
	"bytes"
	"iter"
	"math"
	"slices"
)

const (
	// maxFailedSearches bounds the searches that find nothing, since each tries thousands of groups.
	maxFailedSearches = 32
	maxShapes         = 64
	// prefixBytes is how much of the payload is compared before all of it is.
	prefixBytes = 16
)

// groupSearch finds which packets a FEC packet was really made from, when it does not match those that it
// names. That tells a wrong SNBase, offset or NA from wrong parity.
type groupSearch struct {
	// known is the shape of the last packet that matched a group, and baseError the error in its SNBase.
	known          shape
	baseError      int64
	failedSearches int
}

// locate returns the group that p names. It lies by the media before p or, across a gap, by that after.
func (p *parity) locate() group {
	base := extend(p.newest, p.snBase)
	if after := extend(p.next, p.snBase); p.followed && (p.arrived == 0 || abs(int(after-p.next)) < abs(int(base-p.newest))) {
		base = after
	}
	return group{base, p.shape}
}

// judge recomputes a FEC packet (clause 9.6, steps 5 and 6).
//
// A group with a packet missing is left alone, since media repeats itself enough for some other group to
// match by chance; unless no gap in the capture could account for what the header says.
func (t *track) judge(p *parity) {
	named := p.locate()
	want, complete := t.window.fields(named)
	placed, reach := p.followed && !t.restarted(p), int64(len(t.window.entries)+maxSpan)
	far := placed && (named.base > p.next+reach || p.arrived > 0 && named.base < p.newest-reach)
	impossible := far || named.span() == 0 || placed && named.member(named.na-1) > p.next+maxMisorder
	actual := named
	switch {
	case p.partial:
		complete = false
	case complete && t.matches(p, named):
		t.known, t.baseError = p.shape, 0
	case t.restarted(p):
		complete = false
	default:
		if g, found := t.explain(p, named, complete, complete || impossible); found {
			actual = g
			want, complete = t.window.fields(g)
		} else if far {
			t.fail(fieldSNBase, p.place, "SNBase is %d, but the media is at %d", p.snBase, uint16(p.next))
		}
	}
	if complete {
		t.recomputed++
		t.compare(p, actual, want)
		if len(t.shapes) < maxShapes && !slices.ContainsFunc(t.shapes, func(s shapeAt) bool { return s.shape == actual.shape }) {
			t.shapes = append(t.shapes, shapeAt{p.place, actual.shape})
		}
	}
	if !complete && t.media.shortest == t.media.longest && p.lengthIsMatrix() {
		// Media of one length gives the right value without the column.
		t.checkLengthRecovery(p, uint16(p.na%2*(t.media.longest-rtpHeader)))
	}
	t.cover(p, actual, impossible && !complete)
}

// restarted reports whether p came so soon after a jump that it may be the last of the stream before.
func (t *track) restarted(p *parity) bool {
	return t.order.jumped > 0 && p.arrived >= t.order.jumped && p.arrived <= t.order.jumped+2*t.span
}

// matches reports whether p was made from g, going by the timestamps and the payload.
func (t *track) matches(p *parity, g group) bool {
	r, complete := t.window.fields(g)
	return complete && r.timestamp == p.timestamp &&
		bytes.HasPrefix(p.payload, t.window.parity(g, prefixBytes)) && differ(p.payload, t.window.parity(g, math.MaxInt)) < 0
}

// differ returns the first byte at which a payload is not the parity wanted, or -1. Zeros may follow it.
func differ(payload, want []byte) int {
	i := 0
	if bytes.HasPrefix(payload, want) {
		i = len(want)
	}
	for ; i < max(len(payload), len(want)); i++ {
		if i >= len(payload) || i < len(want) && payload[i] != want[i] || i >= len(want) && payload[i] != 0 {
			return i
		}
	}
	return -1
}

// explain looks for the group that p was made from: one like that of the packet before and then,
// if search is set, any that differs from the one named in one way.
func (t *track) explain(p *parity, named group, complete, search bool) (group, bool) {
	// Silence matches too many groups to prove anything; and a payload that suits the named group
	// leaves only the timestamp in question.
	if differ(p.payload, nil) < 0 || complete && differ(p.payload, t.window.parity(named, math.MaxInt)) < 0 {
		return named, false
	}
	if g := (group{named.base + t.baseError, t.known}); t.matches(p, g) {
		return g, true
	}
	if !search || t.failedSearches >= maxFailedSearches {
		return named, false
	}
	for g := range t.candidates(p, named) {
		if t.matches(p, g) {
			t.known, t.baseError = g.shape, g.base-named.base
			return g, true
		}
	}
	t.failedSearches++
	return named, false
}

func (t *track) candidates(p *parity, named group) iter.Seq[group] {
	return func(yield func(group) bool) {
		if !yield(group{named.base, t.known}) || !yield(group{named.base, shape{p.na, p.offset}}) {
			return
		}
		const widest = 1023 // the largest offset or NA that a header can hold
		for n := 1; n <= widest; n++ {
			if !yield(group{named.base, shape{n, p.na}}) || !yield(group{named.base, shape{p.offset, n}}) {
				return
			}
		}
		for base := p.newest + 1; base >= p.newest-int64(3*min(p.span(), maxSpan)+maxMisorder); base-- {
			if !yield(group{base, p.shape}) {
				return
			}
		}
	}
}

// compare checks each computed field of p against the complete group g.
func (t *track) compare(p *parity, g group, want recovery) {
	at := p.place
	t.equal(fieldSNBase, at, "SNBase", uint32(p.snBase), uint32(uint16(g.base)))
	if t.holds(fieldOffset, true) && p.offset != 0 {
		t.equal(fieldOffset, at, "offset", uint32(p.offset), uint32(g.offset))
	}
	if t.holds(fieldNA, true) && p.na != 0 {
		t.equal(fieldNA, at, "NA", uint32(p.na), uint32(g.na))
	}
	t.equal(parityP, at, "P", uint32(p.flags>>5), uint32(want.flags>>5))
	t.equal(parityX, at, "X", uint32(p.flags>>4&1), uint32(want.flags>>4&1))
	t.equal(parityCC, at, "CC", uint32(p.flags&0x0F), uint32(want.flags&0x0F))
	t.equal(parityM, at, "M", uint32(p.markerType>>7), uint32(want.markerType>>7))
	t.equal(fieldPT, at, "PT recovery", uint32(p.markerType&0x7F), uint32(want.markerType&0x7F))
	t.checkLengthRecovery(p, want.length)
	t.equal(fieldTS, at, "TS recovery", p.timestamp, want.timestamp)

	sum := t.window.parity(g, math.MaxInt)
	i := differ(p.payload, sum)
	switch short := len(sum) - len(p.payload); {
	case t.holds(parityPayload, i < 0):
	case short > 0 && short == t.window.find(g.base).packet.extensionLength():
		t.fail(parityPayload, at, "it is %d bytes short, as if the header extension had been left out", short)
	case short > 0:
		t.fail(parityPayload, at, "it has %d bytes, but covers a packet with %d", len(p.payload), len(sum))
	default:
		t.fail(parityPayload, at, "byte %d is not the XOR of the %d packets from number %d", i, g.na, uint16(g.base))
	}
}

// lengthIsMatrix reports whether the length recovery field holds L and D, as some ST 2022-5 hardware writes it.
func (h *header) lengthIsMatrix() bool { return int(h.length) == h.offset<<8|h.na }

func (t *track) checkLengthRecovery(p *parity, want uint16) {
	if p.length != want && p.lengthIsMatrix() {
		t.fail(fieldLength, p.place, "length recovery is 0x%04x, which is L = %d and D = %d; it should be %d, the XOR of the "+
			"lengths, or a receiver cannot tell the length of a lost packet", p.length, p.offset, p.na, want)
		return
	}
	t.equal(fieldLength, p.place, "length recovery", uint32(p.length), uint32(want))
}

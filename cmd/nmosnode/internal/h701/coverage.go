package h701

import (
	"math"
	"slices"
)

// coverage checks that a dimension protects each media packet once, which is to say that L columns are
// sent for every L x D packets, however they are staggered (clause 9.6.1).
type coverage struct {
	// previous is the latest FEC packet that had a group, or nil, and last is that group.
	previous *parity
	last     group
	// covered is a ring of the extended numbers that have had parity.
	covered []int64
	// Media packets before cursor have been checked or skipped. checkedAny says that some were checked.
	cursor     int64
	checkedAny bool
	// shuffled says that groups do not come in the order of their first packets.
	shuffled bool
	// before counts the media packets that came before any FEC packet.
	before int
	broken sequenceBreak
	// omitted counts the gaps in the FEC that no outage of the media explains, the first just before omittedAt.
	omitted   int
	omittedAt place
}

// sequenceBreak is a stretch of media over which the FEC packets' own numbers are broken.
type sequenceBreak struct {
	open bool
	// first is the FEC packet after the first break, and end the media's number where the stretch ends.
	first place
	end   int64
	// skipped counts the FEC numbers missing, and alone the gaps that no outage of the media explains.
	skipped, alone int
	// uncovered counts the media's numbers that had no parity.
	uncovered int
}

func (c *coverage) mark(n int64) *int64 { return &c.covered[n&int64(len(c.covered)-1)] }

func (c *coverage) isCovered(n int64) bool { return *c.mark(n) == n }

// cover takes the next FEC packet, whose group is g. An unplaced one names media that cannot exist, and is skipped.
func (t *track) cover(p *parity, g group, unplaced bool) {
	if unplaced || g.span() == 0 || g.span() > maxSpan {
		return
	}
	if t.previous == nil {
		t.covered = slices.Repeat([]int64{math.MinInt64}, len(t.window.entries))
		t.before, t.cursor = p.arrived, g.base+int64(g.span())
	} else {
		t.follow(p, g)
	}
	t.previous, t.last = p, g

	twice := false
	for i := range g.na {
		n := g.member(i)
		twice = twice || n >= t.cursor && t.isCovered(n) && t.window.find(n) != nil
		*t.mark(n) = n
	}
	if twice {
		t.fail(parityCount, p.place, "it covers media that another %v already covers", t.dimension)
	}
}

// follow judges what lies between the previous FEC packet and p.
func (t *track) follow(p *parity, g group) {
	previous, span := t.previous, int64(g.span())
	step, advance := distance(previous.seq, p.seq), g.base-t.last.base
	swapped := step < 0 && advance < 0
	switch {
	case t.holds(paritySequence, step > 0) || abs(int(advance)) > len(t.window.entries):
	case swapped:
		t.report(t.strict(), paritySequence, p.place, reordered, previous.seq)
	default:
		t.fail(paritySequence, p.place, "the %v before it has number %d", t.dimension, previous.seq)
	}
	if between := p.arrived - previous.arrived; between > t.longestWait() {
		t.fail(parityCount, previous.place, "%v FEC pauses here for %d media packets", t.dimension, between)
	}
	if g.shape != t.last.shape || abs(int(advance)) >= len(t.window.entries)/2 {
		t.closeBreak(false)
		t.cursor = max(t.cursor, g.base+span)
		return
	}
	t.shuffled = t.shuffled || advance < 0
	if step != 1 {
		// A packet that was too faulty to have a group is not missing.
		skipped := step - (p.ordinal - previous.ordinal)
		if !swapped {
			skipped = max(skipped, 0)
		}
		t.noteBreak(p, g, skipped)
	}
	t.sweep(g.base-span, g.shape)
}

// noteBreak takes a FEC packet whose number is not one higher than the previous one's.
func (t *track) noteBreak(p *parity, g group, skipped int) {
	d, previous, span, offset := &t.broken, t.previous, int64(g.span()), int64(g.offset)
	if !d.open {
		*d = sequenceBreak{open: true, first: p.place, end: t.cursor}
	}
	d.end = max(d.end, g.base+span, t.last.base+span)
	d.skipped += skipped
	// So many of the missing groups could lie wholly in the media that was skipped.
	d.uncovered += int(max(t.cursor-span+2*offset-min(t.last.base, g.base), 0))

	// An outage takes the FEC of its media, and more if a matrix's columns leave together.
	explained := 0
	if lost := int(p.next-previous.newest) - (p.arrived + 1 - previous.arrived); lost > 0 {
		explained = lost/g.na + g.offset + 1
	}
	d.alone += count(p.followed && previous.arrived > 0 && skipped > explained)
}

// sweep judges the media's numbers before end, whose parity is overdue.
func (t *track) sweep(end int64, s shape) {
	for ; t.cursor < end; t.cursor++ {
		if t.cursor >= t.broken.end {
			t.closeBreak(true)
		}
		t.checkedAny = true
		switch e := t.window.find(t.cursor); {
		case t.holds(parityCount, t.isCovered(t.cursor)):
		case t.broken.open:
			t.broken.uncovered++
		case e == nil:
			// Had the capture lost it, the sender would have made parity for it.
			if next := t.window.find(t.cursor + 1); next != nil && t.window.reaches(t.cursor) && t.dimension == column {
				t.report(t.strict(), mediaSequence, place{next.frame, next.packet.seq()},
					"number %d is neither in the capture nor in any column that was sent", uint16(t.cursor))
			}
		default:
			// A group is left out if the sender lacked one of its packets.
			around := group{e.number - int64(s.span()-s.offset), shape{s.offset, 2*s.na - 1}}
			if _, complete := t.window.fields(around); complete {
				t.fail(parityCount, place{e.frame, e.packet.seq()}, "no %v FEC packet was sent for this media packet", t.dimension)
			}
		}
	}
}

// closeBreak decides, if the stretch has been swept, whether FEC packets are missing or the sender skipped numbers.
func (t *track) closeBreak(swept bool) {
	d := &t.broken
	switch alone := min(d.alone, d.skipped); {
	case !d.open:
	case swept && d.skipped > d.uncovered:
		t.fail(paritySequence, d.first, "the numbers skip %d, but the media does not lack that many %vs", d.skipped, t.dimension)
	case alone > 0:
		if t.omitted == 0 {
			t.omittedAt = d.first
		}
		t.omitted += alone
	}
	d.open = false
}

// longestWait is how many media packets may pass without FEC. The note to clause 9.6.6 leaves it open.
func (t *track) longestWait() int { return 3*t.span + maxMisorder }

// counted reports whether there has been a matrix's worth of FEC, and media to count it against.
func (t *track) counted() bool { return t.checkedAny && t.packets >= t.last.offset }

func (t *track) finishCoverage() {
	if t.previous == nil {
		return
	}
	if !t.shuffled {
		t.sweep(t.last.base, t.last.shape)
	}
	t.closeBreak(!t.shuffled)
	t.checkOmitted()

	// FEC may have been switched on or off during the capture, if it ran for long enough to be counted.
	strict := t.strict() || !t.counted()
	if t.before > t.longestWait() {
		t.report(strict, parityCount, t.flow.first, "%v FEC starts only after %d media packets", t.dimension, t.before)
	}
	if after := t.order.packets - t.previous.arrived; after > t.longestWait() {
		t.report(strict, parityCount, t.previous.place, "%v FEC stops here, but %d more media packets follow", t.dimension, after)
	}
}

// checkOmitted fails the sender for missing FEC packets unless the capture loses media about as often.
// It counts gaps, not packets, since a capture that overflows loses a whole burst of either.
func (t *track) checkOmitted() {
	if t.omitted == 0 {
		return
	}
	const implausible = 1e-4
	gaps, share := t.order.gaps, 1/float64(t.last.na+1)
	certain := chanceOfAtLeast(t.omitted, t.omitted+gaps, share) < implausible
	if certain || gaps == 0 {
		t.report(certain || t.strict(), parityCount, t.omittedAt,
			"%v FEC is missing before this packet; gaps in it: %d, in the media: %d. "+
				"If the network lost it, capture nearer to the sender", t.dimension, t.omitted, gaps)
	} else {
		t.warn(parityCount, t.omittedAt, "%v FEC is missing before this packet; gaps in it: %d, in the media: %d. "+
			"The capture may have lost it", t.dimension, t.omitted, gaps)
	}
}

// chanceOfAtLeast is Chernoff's bound on the chance of k or more hits in n tries, each with the chance p.
func chanceOfAtLeast(k, n int, p float64) float64 {
	hits, misses := float64(k), float64(n-k)
	if hits <= p*float64(n) {
		return 1
	}
	exponent := hits * math.Log(p*float64(n)/hits)
	if misses > 0 {
		exponent += misses * math.Log((1-p)*float64(n)/misses)
	}
	return math.Exp(exponent)
}

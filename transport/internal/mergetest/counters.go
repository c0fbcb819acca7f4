package mergetest

import (
	"slices"
	"time"
)

// checkCounters: the counters equal the truth. Where that depends on a moment that the manual
// leaves open, they lie between its bounds.
func (p *playback) checkCounters(left [][]time.Duration) {
	c := p.receiver.Counters()
	p.count("packets", c.Packets, len(p.out), len(p.out))
	p.count("bytes", c.Bytes, int(p.bytes), int(p.bytes))
	if !slices.ContainsFunc(p.truths, func(t *truth) bool { return t.hidden }) {
		p.checkBreaks(c)
	}

	var rebuilt, tooLate int
	for _, d := range p.out {
		t := p.otherTruth
		if d.run != p.other {
			t = p.truths[d.run.id]
		}
		if t.first[d.index] == never {
			rebuilt++
		} else if t.first[d.index] >= t.missed[d.index]+p.MaxSkew || t.first[d.index] <= t.joined || len(p.runs) > 1 || p.other != nil {
			tooLate++
		}
	}
	p.count("repaired", c.Repaired, rebuilt, rebuilt+tooLate)

	// One sender's parity is all right, unless a copy is so late that its number has come round.
	if len(p.runs) == 1 && p.other == nil && len(p.runs[0].packets) < 1<<15 {
		p.count("rejected", c.Rejected, 0, 0)
	}

	for leg := 0; leg < p.Legs && !p.OnePath; leg++ {
		var media, parity, other int
		for _, a := range p.arrivals {
			if int(a.leg) == leg && a.port != Media {
				parity++
			} else if int(a.leg) == leg {
				media++
				if int(a.run) == len(p.runs) {
					other++
				}
			}
		}
		l := c.Legs[leg]
		p.count("a leg's parity", l.FECPackets, parity, parity)
		p.count("a leg's packets and foreign packets", l.Packets+l.Foreign, media, media)
		if len(p.runs) == 1 && c.Restarts == 0 && len(p.out) > 0 && p.out[len(p.out)-1].run != p.other {
			p.checkLeg(leg, l, media-other, other, left[0])
		}
	}
}

func (p *playback) count(name string, got uint64, least, most int) {
	if got < uint64(least) || got > uint64(most) {
		p.fail("miscounted: %s is %d, want %d to %d", name, got, least, most)
	}
}

// checkBreaks: each break in the output is counted, as so many packets lost or as a restart.
// Under one SSRC, a restart can look like loss, and an outage whose length cannot be worked out like a restart.
func (p *playback) checkBreaks(c Counters) {
	var lost, restarts, unclear, step int
	for k := 1; k < len(p.out); k++ {
		before, d := p.out[k-1], p.out[k]
		missing := d.index - before.index - 1
		switch {
		case d.ssrc != before.ssrc:
			restarts++
		case d.run == before.run && d.ssrc == before.ssrc && (missing == 0 || p.measurable(d.run, before.index, d.index)):
			lost += missing
		default:
			unclear++
			step = int(d.run.seq + uint16(d.index) - before.run.seq - uint16(before.index) - 1)
		}
	}
	p.count("restarts", c.Restarts, restarts, restarts+unclear)
	switch asLoss := restarts + unclear - int(c.Restarts); {
	case asLoss == 0 && !p.pausesForATurn:
		p.count("lost", c.Lost, lost, lost)
	case asLoss == 0:
		p.count("lost, within a turn of the sequence,", (c.Lost-uint64(lost))%(1<<16), 0, 0)
	case unclear == 1:
		p.count("lost, within a turn of the sequence,", (c.Lost-uint64(lost))%(1<<16), step, step)
	default:
		p.count("lost", c.Lost, lost, 1<<30)
	}
}

// measurable reports whether the two ends of an outage tell its length.
func (p *playback) measurable(r *run, from, to int) bool {
	// The sender's time beyond what its packets took is pauses.
	pauses := (r.packets[to].sent-r.packets[0].sent).Seconds()*p.essence.Rate - float64(to)
	return to-from <= maxDropout || from > p.young() && pauses < 1
}

// checkLeg checks a leg's counters, where the output is one run.
func (p *playback) checkLeg(leg int, l LegCounters, media, other int, left []time.Duration) {
	t := p.truths[0]
	// After an outage of both legs, a leg is counted from its next packet.
	joined, interrupted := t.joined, t.silences(minQuiet - 1)[0].From
	var distinct, absent, unsure, late int
	for i, at := range t.onLeg[leg] {
		inside := i >= p.out[0].index && i <= p.out[len(p.out)-1].index
		switch {
		case at == never && inside && t.earliest[leg] >= 0 && i > t.earliest[leg] && t.passed[i] > p.host.wakes(joined) && t.missed[i] > joined && t.passed[i] <= interrupted:
			absent++
		case at == never && inside:
			unsure++
		case at == never:
		case at >= min(t.first[i], t.missed[i])+p.MaxSkew || left[i] == never || at < joined:
			late++
			fallthrough
		default:
			distinct++
		}
	}
	repeats := media - distinct
	if joined != never && (other == 0 || p.other.ssrc != t.ssrc) {
		p.count("a leg's foreign packets", l.Foreign, other, other)
		if p.pausesForATurn && l.Lost > uint64(absent) {
			l.Lost = uint64(absent) + (l.Lost-uint64(absent))%(1<<16)
		}
		p.count("a leg's lost packets", l.Lost, absent, absent+unsure+late)
		p.count("a leg's duplicates", l.Duplicates, 0, repeats)
		p.count("a leg's duplicates and late packets", l.Duplicates+l.Late, repeats, repeats+late)
	}
}

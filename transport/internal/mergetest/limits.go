package mergetest

import (
	"encoding/binary"
	"math"
	"slices"
	"time"
)

// These are the manual's figures.
const (
	maxDropout     = 3000
	steadyPackets  = 2000
	minQuiet       = 100 * ms
	maxQuiet       = time.Second
	memory         = 4 * time.Second
	fastHistory    = 30000
	timestampSlack = 1 << 22
	startTime      = 100 * ms
	parityLead     = 10 * ms
	parityTime     = 2 * time.Second
	maxRepairTime  = 5 * time.Second
	largestMatrix  = 7020
)

func (r *run) timestamp(i int) uint32 { return binary.BigEndian.Uint32(r.packets[i].data[4:]) }

// overlap is how many of a run's numbers the next one uses again under the same SSRC.
func overlap(old, next *run) int {
	if k := int(int16(old.seq + uint16(len(old.packets)) - next.seq)); old.ssrc == next.ssrc && k > 0 {
		return k
	}
	return 0
}

// hidden reports whether a leg shows no sign of a restart onto used numbers: it lost the end of the old
// run or the start of the new, so that its numbers only go up; or only a stray packet shows it.
func (s *Scenario) hidden(old, next *truth) bool {
	k := overlap(old.run, next.run)
	for leg := range s.Legs {
		last := len(old.packets) - 1
		for last >= 0 && old.onLeg[leg][last] >= next.heard(leg) {
			last--
		}
		if k > 0 && next.earliest[leg] >= 0 && (len(old.packets)-k+next.earliest[leg] > last || next.stray(next.earliest[leg])) {
			return true
		}
	}
	return false
}

// spread is the most by which the delays of two datagrams differ.
func (s *Scenario) spread() (most time.Duration) {
	for _, p := range s.paths {
		most = max(most, p.Delay+max(p.Drift, 0)+p.Jitter)
	}
	return most
}

// decidable reports whether the datagrams show what was sent. docs/redundancy.md lists the cases where they do not.
func (s *Scenario) decidable() bool {
	for i, t := range s.truths {
		if t.sparse() || s.unmeasurable(t) || s.pauseLooksLikeOutage(t) || s.repeatsForgotten(t) || s.legsUnrelated(t) {
			return false
		}
		if i > 0 && !s.inOrder(s.truths[i-1], t) || slices.ContainsFunc(s.truths[:i], func(old *truth) bool { return s.looksOld(old, t) }) {
			return false
		}
	}
	// After a stall, a leg beyond max_skew may be read first, and the stream then begins with it.
	if began := s.truths[0].began; s.spread() > s.MaxSkew && s.host.wakes(began+s.host.Batch) > began+s.MaxSkew {
		return false
	}
	if s.other == nil {
		return true
	}
	// The programme is the one that is heard first.
	last := s.truths[len(s.truths)-1]
	return s.otherTruth.began > s.host.wakes(last.began+s.host.Batch) && (s.other.ssrc != last.ssrc || s.showsItself(last))
}

// inOrder: only their arrival puts runs in order, so a run must outlast a skew that is beyond max_skew.
func (s *Scenario) inOrder(old, next *truth) bool {
	return next.began > s.host.wakes(old.began+s.host.Batch) && (s.spread() <= s.MaxSkew || next.ended-next.began >= s.spread())
}

// unmeasurable reports whether a leg loses half a turn of the sequence before the run has shown its rate.
func (s *Scenario) unmeasurable(t *truth) bool {
	for _, times := range t.onLeg {
		last := -1
		for i := 0; i < len(times) && last < s.young(); i++ {
			if times[i] == never {
				continue
			}
			if last >= 0 && i-last >= 1<<15 {
				return true
			}
			last = i
		}
	}
	return false
}

// pauseLooksLikeOutage reports whether a pause lasts a whole number of turns of the sequence, and a leg
// does not bring the packets on its two sides one after the other.
func (s *Scenario) pauseLooksLikeOutage(t *truth) bool {
	for i := 1; s.pausesForATurn && i < len(t.packets); i++ {
		skipped := (t.packets[i].sent - t.packets[i-1].sent).Seconds() * s.essence.Rate
		turns := math.Round(skipped / (1 << 16))
		if turns == 0 || math.Abs(skipped-turns*(1<<16)) > skipped/64+3*float64(s.essence.PerFrame) {
			continue
		}
		for leg, times := range t.onLeg[:s.Legs] {
			if times[i-1] == never || times[i] == never || s.paths[leg].Jitter > 0 {
				return true
			}
		}
	}
	return false
}

// repeatsForgotten reports whether the network repeats a packet of a fast stream after it has left the history.
func (s *Scenario) repeatsForgotten(t *truth) bool {
	return len(t.packets) > fastHistory && slices.ContainsFunc(s.arrivals, func(a arrival) bool {
		i := int(a.index)
		return a.after > 0 && a.port == Media && int(a.run) == t.id && a.at-t.first[i] > time.Second+s.MaxSkew && t.front(a.at)-i > fastHistory
	})
}

// young is how many packets a run takes to show its rate.
func (s *Scenario) young() int { return 4*steadyPackets + 10*s.essence.PerFrame }

// legsUnrelated reports whether legs with different SSRCs look like two programmes: before they have
// brought one packet in common, one of them falls silent.
func (s *Scenario) legsUnrelated(t *truth) bool {
	if t.ssrc[0] == t.ssrc[1] || min(t.earliest[0], t.earliest[1]) < 0 {
		return false
	}
	for leg, times := range t.onLeg {
		last := t.heard(leg)
		for _, at := range times {
			if at < t.joined && at-last < minQuiet {
				last = max(last, at)
			}
		}
		if t.joined-last >= minQuiet {
			return true
		}
	}
	return false
}

// looksOld reports whether a restart, by the chance of its numbers and timestamps, begins like late
// packets that an old run had missed.
func (s *Scenario) looksOld(old, next *truth) bool {
	behind := float64(int32(old.timestamp(len(old.packets)-1) - next.timestamp(0)))
	if behind < 0 || behind > ((old.end()-old.packets[0].sent)+2*memory).Seconds()*s.essence.Clock+timestampSlack {
		return false
	}
	return slices.ContainsFunc(next.earliest[:], func(i int) bool {
		same := int(next.seq + uint16(i) - old.seq)
		return i >= 0 && (same >= len(old.packets) || old.first[same] >= next.began || next.began-old.first[same] > memory)
	})
}

// parityHides reports whether a hidden restart brings a parity flow that the old run lacked. Then its
// numbering shows no break either, and nothing at all tells a wrong repair from a right one.
func (s *Scenario) parityHides() bool {
	for i, next := range s.truths {
		for leg := 0; next.hidden && leg < s.Legs; leg++ {
			for port, began := range next.flowBegan[leg] {
				if began != never && s.truths[i-1].flowBegan[leg][port] >= began {
					return true
				}
			}
		}
	}
	return false
}

// showsItself reports whether a second programme with the first's SSRC can be told from a leg that comes up:
// the first must run on steadily until it has sent the number with which the second began.
func (s *Scenario) showsItself(t *truth) bool {
	o, steady := s.otherTruth, seconds(1.5*float64(s.essence.PerFrame)/s.essence.Rate)
	start := t.front(o.began)
	if o.began < t.began+s.MaxSkew {
		return false
	}
	for leg, i := range o.earliest {
		same := start + int(int16(o.seq+uint16(i)-t.seq-uint16(start)))
		if i < 0 || same < start-maxDropout || same > len(t.packets)+maxDropout {
			continue
		}
		if same < 0 || same >= len(t.packets) || t.first[same] > t.missed[same] || t.first[same] == never {
			return false
		}
		// From the same host, the very next number is the sender on another port.
		if o.host == t.host && same > 0 && t.onLeg[leg][same-1] <= o.heard(leg) && t.onLeg[leg][same] >= o.heard(leg) {
			return false
		}
		for k := start; k < same; k++ {
			if t.passed[k+1]-t.passed[k] > min(steady, minQuiet) {
				return false
			}
		}
	}
	return true
}

// unsettled reports whether a packet was sent so near a hidden restart that it may be dropped or misplaced.
func (s *Scenario) unsettled(r *run, i int) bool {
	for id := max(r.id, 1); id <= r.id+1 && id < len(s.runs); id++ {
		old, next := s.truths[id-1], s.truths[id]
		if !next.hidden {
			continue
		}
		k := overlap(old.run, next.run)
		if r == old.run && i >= len(r.packets)-k || r == next.run && (i < k || next.first[i] <= next.joined) {
			return true
		}
	}
	return false
}

package mergetest

import (
	"slices"
	"time"
)

// verdict makes the checks that need the whole output.
func (p *playback) verdict() error {
	left := make([][]time.Duration, len(p.runs)+1) // when each packet left, by run
	for id := range left {
		if r := p.run(uint8(id)); r != nil {
			left[id] = fill(len(r.packets))
		}
	}
	p.checkOrder(left)
	until := p.checkProgramme()
	for id, t := range p.truths {
		p.checkComplete(t, left[id], until)
		p.checkWait(t, left[id], until)
	}
	p.checkCounters(left)
	return p.err
}

// checkOrder: nothing comes out twice or out of order.
func (p *playback) checkOrder(left [][]time.Duration) {
	last := map[bool]departure{}
	for _, d := range p.out {
		other := d.run == p.other
		if !other && left[d.run.id][d.index] == never && p.unsettled(d.run, d.index) {
			left[d.run.id][d.index] = d.at
			continue
		}
		// A programme that comes back after the other has forgotten what it had delivered.
		returns := last[!other].at >= last[other].at && d.at-last[other].at > memory-maxQuiet-p.MaxSkew-startTime
		if before, ok := last[other]; ok && !returns && (d.run.id < before.run.id || d.run == before.run && d.index <= before.index) {
			p.fail("out of order: at %v, packet %d of run %d follows %d of run %d", d.at, d.index, d.run.id, before.index, before.run.id)
		}
		last[other], left[d.run.id][d.index] = d, d.at
	}
}

// checkProgramme: the second programme comes out only once the first has stopped. It returns the time
// up to which the first was on air.
func (p *playback) checkProgramme() time.Duration {
	i := slices.IndexFunc(p.out, func(d departure) bool { return d.run == p.other })
	if i < 0 {
		return never
	}
	at, o := p.out[i].at, p.otherTruth
	for _, t := range p.truths {
		for _, silence := range t.silences(minQuiet - 1) {
			// A slow stream has its usual pauses, and one that was sent beside the other has a second.
			quiet := min(max(minQuiet, seconds(1/p.essence.Rate)), maxQuiet)
			if o.began+p.spread()+p.MaxSkew+minQuiet < silence.From && o.ssrc != t.ssrc {
				quiet = maxQuiet
			}
			if silence.To-silence.From >= quiet && silence.From+quiet <= at && at-silence.To < 2*memory {
				return silence.From
			}
		}
	}
	p.fail("the other programme came out at %v, packet %d", at, p.out[i].index)
	return never
}

// checkComplete: nothing is missing that a leg or parity delivered in time.
func (p *playback) checkComplete(t *truth, left []time.Duration, until time.Duration) {
	wait := max(p.MaxSkew, p.Delay)
	from, next, nextParity := len(left), never, never
	for leg := range p.Legs {
		if t.heard(leg) < t.began+p.MaxSkew && (t.ssrc[0] == t.ssrc[1] && !p.OnePath || t.heard(leg) == t.began) {
			from = min(from, t.earliest[leg])
		}
	}
	// Either leg may take over, or be read first, and the other joins it by a copy.
	if together := max(t.heard(0), t.heard(1)) <= p.host.wakes(t.began+p.host.Batch); t.ssrc[0] != t.ssrc[1] && (t.id > 0 || together) {
		from = max(t.earliest[0], t.earliest[1])
	}
	if t.id+1 < len(p.runs) {
		n := p.truths[t.id+1]
		next, nextParity = n.began, slices.Min(append(n.flowBegan[0][:], n.flowBegan[1][:]...))
	}

	// A leg with an SSRC of its own counts from its first copy.
	have := slices.Clone(t.first)
	if t.ssrc[0] != t.ssrc[1] {
		joined, second := t.joined, 0
		if t.heard(0) <= t.heard(1) {
			second = 1
		}
		for i := range have {
			if have[i] = t.onLeg[1-second][i]; t.onLeg[second][i] > joined-maxQuiet {
				have[i] = min(have[i], max(t.onLeg[second][i], joined))
			}
		}
	}
	rebuilt := have
	if p.FEC {
		rebuilt = t.decode(have, p.MaxSkew, func(a arrival, g *group) bool { return g.base >= from && p.usable(t, a, g) })
	}
	for i := from; i < len(left); i++ {
		if left[i] != never || t.stray(i) || p.unsettled(t.run, i) {
			continue
		}
		if have[i] < min(min(t.missed[i], next)+wait, until) {
			p.fail("missing: packet %d of run %d arrived at %v, and was first missed at %v", i, t.id, have[i], t.missed[i])
		}
		if rebuilt[i] < min(have[i], next-p.MaxSkew, nextParity-min(parityLead, p.MaxSkew), until-p.MaxSkew) && rebuilt[i] < p.repairDeadline(t, i) && !p.mayBeRestart(t, i) {
			p.fail("not repaired: packet %d of run %d could be rebuilt at %v, and was first missed at %v", i, t.id, rebuilt[i], t.missed[i])
		}
	}
}

// mayBeRestart reports whether a packet lies in an outage whose length cannot be worked out, or so
// soon after one that its parity could be of either side.
func (p *playback) mayBeRestart(t *truth, i int) bool {
	from := -1
	for to, at := range t.first {
		if at == never {
			continue
		}
		if from >= 0 && from < i && !p.measurable(t.run, from, to) && t.missed[i] < at+maxQuiet+p.MaxSkew {
			return true
		}
		from = to
	}
	return false
}

// usable reports whether a receiver can know that a parity packet protects a run.
func (p *playback) usable(t *truth, a arrival, g *group) bool {
	if t.hidden || t.heard(int(a.leg)) > a.at || t.passed[g.last()] > a.at+p.MaxSkew && t.passed[g.last()] != never {
		return false
	}
	first := never
	for k := range g.na {
		first = min(first, t.onLeg[a.leg][g.member(k)])
	}
	if first > a.at+parityLead {
		return false
	}
	// Until a copy has joined the legs, either may take over from the other.
	if t.passed[g.base] <= t.joined && (t.ssrc[0] != t.ssrc[1] || t.beganAhead()) {
		return false
	}
	// An idle receiver keeps no packets, and a very long pause may be taken for an outage.
	if slices.ContainsFunc(t.idle, func(s period) bool { return s.From >= t.passed[g.base] && s.From < a.at }) {
		return false
	}
	leg := int(a.leg)
	if o := p.otherTruth; o != nil && o.source(leg, Media) == t.source(leg, Media) && p.host.wakes(a.at+p.host.Batch) >= o.packets[0].sent {
		return false
	}
	for _, old := range p.truths[:t.id] {
		if old.source(leg, Media) == t.source(leg, Media) && a.at < old.lastHeard+maxQuiet+p.MaxSkew {
			return false
		}
		// A restart that looks like loss shows only in its parity, which is in doubt until then.
		if old.ssrc == t.ssrc && t.passed[g.base] <= p.host.wakes(t.parityBegan+p.host.Batch) {
			return false
		}
	}
	return true
}

// repairDeadline is how long the manual promises that a gap waits for parity.
func (p *playback) repairDeadline(t *truth, i int) time.Duration {
	missed := t.missed[i]
	if p.Delay > 0 {
		return missed + p.Delay
	}
	span := 0
	for _, g := range t.groups {
		if g.port == Column && g.base <= i && i <= g.last() {
			span = g.offset * (2*g.na + 1)
		}
	}
	end := min(t.passed[min(i+span, len(t.first))], missed+maxRepairTime)
	for _, s := range t.stops {
		if s.To > missed {
			end = min(end, s.From+maxQuiet)
		}
	}
	// It does not wait once the columns have stopped.
	column := t.began
	for _, a := range t.parity {
		if g := &t.groups[a.index]; a.port == Column && p.usable(t, a, g) {
			if stopped := min(column+parityTime, t.passed[min(t.front(column)+largestMatrix, len(t.first))]); a.at > stopped && a.at > missed {
				break
			}
			column = max(column, a.at)
		}
	}
	end = min(end, column+parityTime, t.passed[min(t.front(column)+largestMatrix, len(t.first))])
	return max(end, missed) + p.MaxSkew
}

// checkWait: no packet waits longer than the manual's caps.
func (p *playback) checkWait(t *truth, left []time.Duration, until time.Duration) {
	late := func(at, due time.Duration) bool {
		return at < until && at > p.host.wakes(p.host.wakes(due)+p.host.Batch)
	}
	hold := max(p.MaxSkew, p.Delay)
	if first := slices.Min(left); t.id == 0 && late(first, p.host.wakes(t.began)+max(p.MaxSkew+startTime, p.Delay+p.spread())) {
		p.fail("too slow: the stream began at %v, and its output at %v", t.began, first)
	}
	// A packet that overtook others is timed from when the stream reached it.
	limit := hold + p.host.Batch + 2*max(p.paths[0].Jitter, p.paths[1].Jitter)
	if p.FEC && p.Delay == 0 {
		limit += maxRepairTime
	}
	if t.id > 0 || len(p.paths[0].Outages)+len(p.paths[1].Outages)+len(p.host.Stalls) > 0 || t.ssrc[0] != t.ssrc[1] || p.other != nil {
		limit += 2*maxQuiet + p.spread() // probation
	}
	var ready time.Duration
	for i, at := range left {
		if t.first[i] > at || at == never {
			continue
		}
		// Probation needs a second packet.
		if ready = max(ready, t.first[i]); late(at, ready+limit) && late(at, min(t.second(i), ready+memory)+limit) {
			p.fail("too slow: packet %d of run %d arrived at %v, and left at %v", i, t.id, t.first[i], at)
		}
	}
}

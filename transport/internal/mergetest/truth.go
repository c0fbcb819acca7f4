package mergetest

import (
	"slices"
	"sort"
	"time"
)

// truth is when the packets of one run reached the receiver. A packet that never did has the time never.
type truth struct {
	*run
	onLeg [2][]time.Duration
	first []time.Duration // on either leg
	// passed is when the packet or a later one first arrived, with one more entry for the end.
	passed []time.Duration
	// missed is when its absence could first be seen: a later packet arrived, or parity for it or a later one.
	missed []time.Duration
	// earliest is the index that came first on each leg, or -1.
	earliest  [2]int
	parity    []arrival
	flowBegan [2][3]time.Duration // by leg and port
	// hidden is set if a leg shows no sign of the restart. Only a copy, at joined, puts the legs together again.
	hidden bool
	joined time.Duration
	// stops are the silences that end the wait for parity, and idle those that no repair reaches across.
	stops, idle []period
	// began and ended are the first and the last arrival of a packet that was not a copy.
	began, ended time.Duration
	// lastHeard is the last arrival of media, and parityBegan is when the last of its parity flows had brought three packets.
	lastHeard, parityBegan time.Duration
}

func fill(n int) []time.Duration { return slices.Repeat([]time.Duration{never}, n) }

func (s *Scenario) workOutTruth() {
	for id, r := range s.runs {
		t := s.truthOf(r)
		t.hidden = id > 0 && s.hidden(s.truths[id-1], t)
		s.truths = append(s.truths, t)
	}
	if s.other != nil {
		s.otherTruth = s.truthOf(s.other)
	}
}

func (s *Scenario) truthOf(r *run) *truth {
	n := len(r.packets)
	t := &truth{run: r, onLeg: [2][]time.Duration{fill(n), fill(n)}, first: fill(n), passed: fill(n + 1), missed: fill(n + 1), earliest: [2]int{-1, -1}, began: never}
	var flows [2][3]int
	t.flowBegan = [2][3]time.Duration{{never, never, never}, {never, never, never}}
	for _, a := range s.arrivals {
		i := int(a.index)
		switch {
		case int(a.run) != r.id:
		case a.port != Media:
			if t.flowBegan[a.leg][a.port] == never {
				t.flowBegan[a.leg][a.port] = a.at
			}
			if a.after == 0 && flows[a.leg][a.port] < 3 {
				flows[a.leg][a.port]++
				t.parityBegan = a.at
			}
			last := r.groups[i].last()
			t.parity, t.missed[last] = append(t.parity, a), min(t.missed[last], a.at)
		default:
			if t.lastHeard = a.at; t.earliest[a.leg] < 0 {
				t.earliest[a.leg] = i
			}
			if t.onLeg[a.leg][i] = min(t.onLeg[a.leg][i], a.at); t.first[i] == never {
				t.first[i], t.began, t.ended = a.at, min(t.began, a.at), a.at
			}
		}
	}
	for i := n - 1; i >= 0; i-- {
		t.passed[i] = min(t.first[i], t.passed[i+1])
		t.missed[i] = min(t.missed[i], t.passed[i+1], t.missed[i+1])
	}
	t.joined = t.firstCopy()
	idle := maxRepairTime
	if s.pausesForATurn {
		idle = min(idle, seconds(1<<14/s.essence.Rate))
	}
	t.stops, t.idle = t.silences(maxQuiet), t.silences(idle)
	return t
}

// heard is when a leg first brought the run.
func (t *truth) heard(leg int) time.Duration {
	if t.earliest[leg] < 0 {
		return never
	}
	return t.onLeg[leg][t.earliest[leg]]
}

// second is when a leg that brought a packet first brought a neighbour too, at about the same time.
func (t *truth) second(i int) time.Duration {
	second := never
	for _, times := range t.onLeg {
		for j := max(0, i-100); times[i] != never && j < min(len(times), i+100); j++ {
			if j != i && (times[j]-times[i]).Abs() < maxQuiet {
				second = min(second, max(times[i], times[j]))
			}
		}
	}
	return second
}

// stray reports whether a packet came alone.
func (t *truth) stray(i int) bool { return t.first[i] != never && t.second(i) == never }

// beganAhead reports whether the leg that was heard second began with a packet that the first had not brought.
func (t *truth) beganAhead() bool {
	second := 0
	if t.heard(1) > t.heard(0) {
		second = 1
	}
	return t.earliest[second] >= 0 && t.onLeg[1-second][t.earliest[second]] >= t.heard(second)
}

// sparse reports whether so little of a run arrived that its packets could be strays.
func (t *truth) sparse() bool {
	var most int
	for _, times := range t.onLeg {
		n := 0
		for i := 0; i < len(times) && n < 10; i++ {
			if times[i] != never {
				n++
			}
		}
		most = max(most, n)
	}
	return most < 10
}

// front is the highest index that had arrived by a time, or -1.
func (t *truth) front(at time.Duration) int {
	return sort.Search(len(t.first), func(i int) bool { return t.passed[i] > at }) - 1
}

// silences are the periods in which the stream did not move on. The last has no end.
func (t *truth) silences(least time.Duration) (all []period) {
	for i := range t.first {
		if t.passed[i+1]-t.passed[i] > least {
			all = append(all, period{t.passed[i], t.passed[i+1]})
		}
	}
	return all
}

// decode is the reference decoder. Given when each packet is at hand, it returns when each could be,
// with the parity that may be used and the packets that came within skew of it.
func (t *truth) decode(arrived []time.Duration, skew time.Duration, usable func(a arrival, g *group) bool) []time.Duration {
	have := slices.Clone(arrived)
	parity := slices.DeleteFunc(slices.Clone(t.parity), func(a arrival) bool { return !usable(a, &t.groups[a.index]) })
	for progress := true; progress; {
		progress = false
		for _, a := range parity {
			g := &t.groups[a.index]
			// The member that is at hand last can be rebuilt once the others and the parity are.
			last, others := g.base, a.at
			for k := 1; k < g.na; k++ {
				i := g.member(k)
				if have[i] > have[last] {
					i, last = last, i
				}
				if others = max(others, have[i]); have[i] == arrived[i] && have[i] > a.at+skew {
					others = never
				}
			}
			if others < have[last] {
				have[last], progress = others, true
			}
		}
	}
	return have
}

// firstCopy is when a packet had first come on both legs, which shows that they carry one stream.
// If only one leg brought any, it is when that began.
func (t *truth) firstCopy() time.Duration {
	if min(t.earliest[0], t.earliest[1]) < 0 {
		return t.began
	}
	joined := never
	for i := range t.first {
		joined = min(joined, max(t.onLeg[0][i], t.onLeg[1][i]))
	}
	return joined
}

package mergetest

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"time"
)

// period is the times from From up to To.
type period struct{ From, To time.Duration }

func (p period) has(t time.Duration) bool { return t >= p.From && t < p.To }

// path is what one leg's network does.
type path struct {
	// The delay moves evenly from Delay to Delay+Drift during Change.
	Delay, Drift time.Duration
	Change       period
	Jitter       time.Duration // reorders
	Loss         float64
	Outages      []period
	// A share of the datagrams comes again, up to RepeatAfter later.
	Repeats     float64
	RepeatAfter time.Duration
	// Parity is when the leg carries parity, which travels ParityLag behind the media.
	Parity    period
	ParityLag time.Duration
}

func (p *path) delay(sent time.Duration) time.Duration {
	done := float64(sent-p.Change.From) / float64(p.Change.To-p.Change.From+1)
	return p.Delay + time.Duration(float64(p.Drift)*min(max(done, 0), 1))
}

// arrival is a datagram that reached a socket. Its index is into the packets or the groups of its run.
type arrival struct {
	at    time.Duration
	after time.Duration // for a repeat, how long after the original
	index int32
	run   uint8
	leg   uint8
	port  Port
}

// carry appends what the path delivers of a run.
func (p *path) carry(random *rand.Rand, arrivals []arrival, r *run, leg int) []arrival {
	one := func(sent time.Duration, port Port, index int) {
		if random.Float64() < p.Loss || slices.ContainsFunc(p.Outages, func(o period) bool { return o.has(sent) }) {
			return
		}
		a := arrival{sent + p.delay(sent) + between(random, 0, p.Jitter), 0, int32(index), uint8(r.id), uint8(leg), port}
		if port != Media {
			a.at += p.ParityLag
		}
		arrivals = append(arrivals, a)
		if p.Repeats > 0 && random.Float64() < p.Repeats {
			a.after = between(random, 0, p.RepeatAfter)
			a.at += a.after
			arrivals = append(arrivals, a)
		}
	}
	for i := range r.packets {
		one(r.packets[i].sent, Media, i)
	}
	for i := range r.groups {
		if g := &r.groups[i]; p.Parity.has(g.sent) {
			one(g.sent, g.port, i)
		}
	}
	return arrivals
}

// host is the receiving machine. It reads nothing during a stall, when each socket keeps only Capacity datagrams.
type host struct {
	Stalls   []period
	Capacity int
	// Batch is how long it lets datagrams gather, to read them one socket after another.
	Batch time.Duration
}

// admit sorts the arrivals by time, and removes those that found their socket full, with their repeats.
func (h *host) admit(arrivals []arrival) []arrival {
	slices.SortFunc(arrivals, func(a, b arrival) int {
		if a.at != b.at {
			return cmp.Compare(a.at, b.at)
		}
		return cmp.Or(cmp.Compare(a.port, b.port), cmp.Compare(a.leg, b.leg), cmp.Compare(a.run, b.run), cmp.Compare(a.index, b.index))
	})
	for _, stall := range h.Stalls {
		var held [2][3]int
		var full [2][3]time.Duration
		arrivals = slices.DeleteFunc(arrivals, func(a arrival) bool {
			n, since := &held[a.leg][a.port], &full[a.leg][a.port]
			if stall.has(a.at) {
				if *n++; *n > h.Capacity && *since == 0 {
					*since = a.at
				}
			}
			dropped := period{*since, stall.To}
			return *since != 0 && (dropped.has(a.at) || dropped.has(a.at-a.after))
		})
	}
	return arrivals
}

// wakes is the first time from t on at which the host runs.
func (h *host) wakes(t time.Duration) time.Duration {
	for _, stall := range h.Stalls {
		if stall.has(t) {
			t = stall.To
		}
	}
	return t
}

func between(random *rand.Rand, low, high time.Duration) time.Duration {
	if high <= low {
		return low
	}
	return low + time.Duration(random.Int64N(int64(high-low)))
}

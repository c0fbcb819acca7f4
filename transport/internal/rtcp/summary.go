package rtcp

import (
	"cmp"
	"maps"
	"math"
	"math/bits"
	"slices"
	"time"

	"github.com/nmosnode/nmosnode/transport/rsi"
	"github.com/nmosnode/nmosnode/transport/tr02"
)

const (
	// MaxListed is the most members that an Audience names.
	MaxListed = 64
	// buckets is the number in each distribution. Their width is a power of two and they start at
	// zero, so one summary's buckets fit exactly into those of a wider one (RFC 5760 7.3).
	buckets = 32
	// freshUpTo is the size of table up to which every reader gets a summary made for it.
	freshUpTo = 2048
	// maxGroup bounds a claimed group size, so that sums fit an int anywhere.
	maxGroup = 1 << 29
)

var noStatistics = rsi.Statistics{
	MedianFractionLost: rsi.NoFractionLost, HighestLost: rsi.NoHighestLost, MedianJitter: rsi.NoJitter,
}

// distributions returns the four, in the order of their block types.
func (a *Audience) distributions() [4]*rsi.Distribution {
	return [...]*rsi.Distribution{&a.Loss, &a.Jitter, &a.RoundTrip, &a.CumulativeLoss}
}

// read takes in a summary. One that gives only the size of the group leaves the rest standing.
func (a *Audience) read(p *rsi.Packet) {
	next := Audience{Receivers: a.Receivers, Statistics: noStatistics}
	detailed := false
	for _, block := range p.Blocks {
		switch block := block.(type) {
		case rsi.Group:
			next.Receivers = int(min(block.Size, maxGroup))
		case rsi.Statistics:
			next.Statistics, detailed = block, true
		case rsi.Distribution:
			*next.distributions()[block.Type-rsi.TypeLoss], detailed = block, true
		}
	}
	a.Receivers = next.Receivers
	if detailed || a.Statistics == (rsi.Statistics{}) && a.Loss.Buckets == nil {
		*a = next
	}
}

// blocks returns the sub-reports that describe reception.
func (a *Audience) blocks() []rsi.Block {
	out := []rsi.Block{a.Statistics}
	for _, d := range a.distributions() {
		if len(d.Buckets) > 0 {
			out = append(out, *d)
		}
	}
	return out
}

// view returns a summary that is fresh or, for a large audience, no older than one interval.
func (a *audience) view(now, td time.Duration) Audience {
	if len(a.rows) <= freshUpTo || now-a.cachedAt > minInterval {
		a.summarise(now, td)
	}
	view := a.cached
	view.Listed = slices.Clone(view.Listed) // the caller may sort it
	return view
}

// summarise makes a summary by the rules of RFC 5760 7.2.1, in one pass over the table.
func (a *audience) summarise(now, td time.Duration) Audience {
	var loss, cumulative, recentLoss [256]uint32
	n := len(a.rows)
	scratch := make([]uint32, 3*n)
	jitter, roundTrip, recentJitter := scratch[:0:n], scratch[n:n:2*n], scratch[2*n:2*n]
	var highest int32
	recently := now - 3*(td+td/2) // three times T_summary
	for i := range a.rows {
		f := &a.rows[i].feedback
		if !f.hasReport {
			continue
		}
		loss[f.fraction]++
		cumulative[f.cumulative]++
		jitter = append(jitter, f.jitter)
		if f.hasRoundTrip {
			roundTrip = append(roundTrip, f.roundTrip)
		}
		if f.reported >= recently {
			recentLoss[f.fraction]++
			recentJitter = append(recentJitter, f.jitter)
			highest = max(highest, f.lost)
		}
	}

	out := Audience{
		Receivers: a.roles[roleReceiver] + a.summarised(), OnLine: a.onLine, Listed: a.list(now),
		Loss: fractions(rsi.TypeLoss, &loss), CumulativeLoss: fractions(rsi.TypeCumulativeLoss, &cumulative),
		Jitter: distribute(rsi.TypeJitter, jitter), RoundTrip: distribute(rsi.TypeRoundTrip, roundTrip),
		Statistics: noStatistics, ClockRate: a.ClockRate,
	}
	if len(recentJitter) > 0 {
		medianLoss, _ := locate(recentLoss[:], (len(recentJitter)-1)/2)
		// A value of all ones would read as "not provided".
		out.Statistics = rsi.Statistics{
			MedianFractionLost: uint8(min(medianLoss, rsi.NoFractionLost-1)),
			HighestLost:        uint32(highest),
			MedianJitter:       min(median(recentJitter), rsi.NoJitter-1),
		}
	}
	for _, ssrc := range slices.Sorted(maps.Keys(a.branches)) {
		out.merge(&a.branches[ssrc].view)
	}
	a.cached, a.cachedAt = out, now
	return out
}

// list names the first MaxListed receivers, preferring those that are On Line.
func (a *audience) list(now time.Duration) []Member {
	var out []Member
	for _, onLine := range []bool{true, false} {
		start := len(out)
		for i := 0; i < len(a.rows) && len(out) < MaxListed && (!onLine || len(out) < a.onLine); i++ {
			m := &a.rows[i]
			if m.onLine() == onLine && (m.role == roleReceiver || m.hasPartB || m.hasReport) {
				out = append(out, a.describe(now, m))
			}
		}
		slices.SortFunc(out[start:], func(x, y Member) int { return cmp.Compare(x.SSRC, y.SSRC) })
	}
	return out
}

func (a *audience) describe(now time.Duration, m *member) Member {
	out := Member{SSRC: m.ssrc, CNAME: m.cname, Addr: m.addr, Age: now - m.heard}
	if m.hasPartB {
		out.Status = &tr02.PartB{SSRC: m.ssrc, Selection: m.selection, Availability: m.availability, Alarm: m.alarm}
	}
	if m.hasReport && !m.receivesNothing {
		out.Report = a.newReport(m.fraction, m.lost, m.jitter, m.roundTrip)
	}
	return out
}

// merge adds the reception of a branch.
func (a *Audience) merge(branch *Audience) {
	if !branch.hasReception() {
		return
	}
	a.mergeMedians(branch)
	theirs := branch.distributions()
	for i, ours := range a.distributions() {
		if len(theirs[i].Buckets) == 0 {
			continue
		}
		joint := emptyDistribution(theirs[i].Type, max(ours.Max, theirs[i].Max)-1)
		for _, d := range []*rsi.Distribution{ours, theirs[i]} {
			for b := range d.Buckets {
				into := &joint.Buckets[joint.Bucket(uint32((d.Edge(b)+d.Edge(b+1))/2))]
				*into = uint32(min(uint64(*into)+d.Count(b), maxGroup))
			}
		}
		*ours = joint
	}
	if lost := branch.Statistics.HighestLost; lost != rsi.NoHighestLost &&
		(a.Statistics.HighestLost == rsi.NoHighestLost || lost > a.Statistics.HighestLost) {
		a.Statistics.HighestLost = lost
	}
	if a.Statistics.MedianFractionLost == rsi.NoFractionLost && a.hasExactLoss() {
		var total int64
		for _, count := range a.Loss.Buckets {
			total += int64(count)
		}
		middle, _ := locate(a.Loss.Buckets, int(min(total, maxGroup)-1)/2)
		a.Statistics.MedianFractionLost = uint8(a.Loss.Edge(middle))
	}
}

// mergeMedians keeps a median that both parts have, which is then that of the whole.
// Medians that differ cannot be added, and are not provided (RFC 5760 7.1.10).
func (a *Audience) mergeMedians(branch *Audience) {
	ours, theirs := &a.Statistics, branch.Statistics
	if !a.hasReception() {
		ours.MedianFractionLost, ours.MedianJitter = theirs.MedianFractionLost, theirs.MedianJitter
	}
	if ours.MedianFractionLost != theirs.MedianFractionLost {
		ours.MedianFractionLost = rsi.NoFractionLost
	}
	if ours.MedianJitter != theirs.MedianJitter {
		ours.MedianJitter = rsi.NoJitter
	}
	a.approximate = a.approximate || !branch.hasExactLoss() || theirs.MedianFractionLost == rsi.NoFractionLost
}

func (a *Audience) hasReception() bool {
	return a.Statistics != noStatistics || slices.ContainsFunc(new(a.distributions())[:], func(d *rsi.Distribution) bool { return len(d.Buckets) > 0 })
}

// hasExactLoss reports whether Loss gives each receiver's very value.
func (a *Audience) hasExactLoss() bool {
	d := a.Loss
	return !a.approximate && d.Factor == 0 && len(d.Buckets) > 0 && int(d.Max-d.Min) == len(d.Buckets)
}

// emptyDistribution returns the narrowest distribution that covers a value.
func emptyDistribution(kind rsi.BlockType, highest uint32) rsi.Distribution {
	limit := uint64(math.MaxUint32)
	if kind == rsi.TypeLoss || kind == rsi.TypeCumulativeLoss {
		limit = math.MaxUint8
	}
	span := max(uint64(1)<<bits.Len32(highest), buckets)
	return rsi.Distribution{Type: kind, Max: uint32(min(span, limit)), Buckets: make([]uint32, buckets)}
}

func distribute(kind rsi.BlockType, values []uint32) rsi.Distribution {
	if len(values) == 0 {
		return rsi.Distribution{Type: kind}
	}
	highest := slices.Max(values)
	d := emptyDistribution(kind, highest)
	shift := bits.Len32(highest / buckets)
	for _, v := range values {
		d.Buckets[v>>shift]++
	}
	return d
}

// fractions distributes a count of each value in 256ths.
func fractions(kind rsi.BlockType, counts *[256]uint32) rsi.Distribution {
	d := rsi.Distribution{Type: kind}
	for value, count := range slices.Backward(counts[:]) {
		if count == 0 {
			continue
		}
		if d.Buckets == nil {
			d = emptyDistribution(kind, uint32(value))
		}
		d.Buckets[d.Bucket(uint32(value))] += count
	}
	return d
}

// locate returns the bin that holds the item of a given rank, and its rank in that bin.
func locate(counts []uint32, rank int) (bin, within int) {
	for bin < len(counts)-1 && rank >= int(counts[bin]) {
		rank -= int(counts[bin])
		bin++
	}
	return bin, rank
}

// median finds the lower median a byte at a time: several times quicker than sorting, which
// matters because media waits meanwhile. It reorders the values.
func median(values []uint32) uint32 {
	rank := (len(values) - 1) / 2
	for shift := (bits.Len32(slices.Max(values)) - 1) &^ 7; shift >= 0; shift -= 8 {
		var counts [256]uint32
		for _, v := range values {
			counts[byte(v>>shift)]++
		}
		var digit int
		digit, rank = locate(counts[:], rank)
		values = slices.DeleteFunc(values, func(v uint32) bool { return byte(v>>shift) != byte(digit) })
	}
	return values[0]
}

package udp

import (
	"math"
	"slices"
	"sync/atomic"

	"github.com/nmosnode/nmosnode/transport/internal/rtp"
)

const (
	// maxRun is the most datagrams that the kernel puts in one buffer.
	maxRun = 128
	// sample is how many buffers the mean size of one, and the order of their sequence numbers, are judged by.
	sample = 64
	// meanUnit is one datagram in overruns.mean.
	meanUnit = 1 << 16
)

// overruns turns the kernel's count of dropped buffers into datagrams. The two are the same until
// GRO puts several in a buffer. From then on, the first buffer after a drop shows by its RTP sequence
// number how many are missing. Without that, a dropped buffer counts as an average one.
type overruns struct {
	// confirmed is the datagrams in the drops that have been read past, and seen the kernel's count at that place.
	confirmed atomic.Uint64
	seen      atomic.Uint32
	// mean is the datagrams in a buffer, in meanUnits. It is zero until one has held several.
	mean atomic.Int64
	// counted is how many the Sockets have been told of.
	counted atomic.Uint64

	// The reader's own.
	places    int // where drops have been read past, since the socket was last emptied
	sampled   int64
	unordered int // how many more buffers must continue the sequence before it is trusted
	ssrc      uint32
	next      uint16
}

// begin leaves out the drops from before anyone listened.
func (o *overruns) begin(drops uint32) { o.seen.Store(drops) }

// note takes the datagrams of one buffer, and the kernel's count of drops when it was queued.
func (o *overruns) note(drops uint32, run []Datagram) {
	if o.sampled > 0 || len(run) > 1 || drops != o.seen.Load() {
		o.account(drops, run)
	}
}

func (o *overruns) account(drops uint32, run []Datagram) {
	first, last := rtp.Packet(run[0].Data), rtp.Packet(run[len(run)-1].Data)
	valid := first.Valid() && last.Valid() && first.SSRC() == last.SSRC() && int(last.Sequence()-first.Sequence()) < 2*len(run)
	follows := valid && o.sampled > 0 && first.SSRC() == o.ssrc
	var gap uint16
	if follows {
		gap = first.Sequence() - o.next
	}
	// Buffers that several processors queue may carry the count a little out of order.
	if buffers := drops - o.seen.Load(); drops != 0 && buffers != 0 && buffers < math.MaxUint32-maxRun {
		o.seen.Store(drops) // first, so that overrunsSoFar never counts them twice
		o.confirmed.Add(uint64(o.datagramsIn(int64(buffers), gap, follows && o.unordered == 0)))
		o.places++
	} else if o.sampled > 0 && (!follows || int16(gap) < 0) {
		o.unordered = sample
	} else if o.unordered > 0 {
		o.unordered--
	}
	if o.sampled > 0 || len(run) > 1 {
		o.sampled = min(o.sampled+1, sample)
		o.mean.Add((int64(len(run))*meanUnit - o.mean.Load()) / o.sampled)
	}
	if valid {
		o.ssrc, o.next = last.SSRC(), last.Sequence()+1
	}
}

// datagramsIn is how many the dropped buffers held. The gap in sequence lacks its whole turns, which the estimate supplies.
func (o *overruns) datagramsIn(buffers int64, gap uint16, trusted bool) int64 {
	estimate := o.estimate(buffers)
	if n := rtp.Extend(estimate, gap); trusted && n >= buffers && n <= buffers*maxRun {
		return n
	}
	return estimate
}

func (o *overruns) estimate(buffers int64) int64 {
	return max(buffers, (buffers*o.mean.Load()+meanUnit/2)/meanUnit)
}

// overrunsSoFar is the datagrams dropped so far. Any goroutine may call it.
func (p *port) overrunsSoFar() uint64 {
	o := &p.overruns
	confirmed, seen := o.confirmed.Load(), o.seen.Load()
	buffers := int64(p.conn.drops() - seen)
	// A count cannot be taken back, so there is no estimate while a datagram waits that may give the exact number.
	if buffers > 0 && p.idle() && o.seen.Load() == seen {
		return confirmed + uint64(o.estimate(buffers))
	}
	return confirmed + uint64(buffers)
}

// countOverruns adds the port's new drops to the counter of each of its Sockets. Any goroutine may call it.
func (p *port) countOverruns() {
	if !p.receiving.Load() {
		return
	}
	total, counted := p.overrunsSoFar(), p.overruns.counted.Load()
	for total > counted && !p.overruns.counted.CompareAndSwap(counted, total) {
		counted = p.overruns.counted.Load()
	}
	if total <= counted {
		return
	}
	sockets := *p.sockets.Load()
	for i, s := range sockets {
		if !slices.ContainsFunc(sockets[:i], func(other *Socket) bool { return other.overruns == s.overruns }) {
			s.overruns.Add(total - counted)
		}
	}
}

// Overruns is how many datagrams this host has dropped for want of buffer, where it says.
func (s *Socket) Overruns() uint64 {
	if s.handler != nil {
		s.port.countOverruns()
	}
	return s.overruns.Load()
}

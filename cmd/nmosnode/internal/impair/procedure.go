package impair

import (
	"encoding/binary"
	"slices"
	"time"

	"github.com/nmosnode/nmosnode/transport/fec"
)

// procedure runs clause 9.7.2, 9.7.3 or 9.7.4. Packets are named by extended sequence numbers.
type procedure struct {
	Procedure
	network *Emulator
	matrix  matrix
	// newest is the latest media packet, once seen is set.
	newest int64
	seen   bool
	round  *round
	// notBefore is the time before which no round is planned, because a packet of the last is still delayed.
	notBefore time.Time
	// delayLine delays the stream by max-block-size media packets, so that a packet can take the place
	// of an earlier one while the pace stays as it was.
	delayLine    []slot
	delayedMedia int
}

// round is one application of a procedure, to the packets from first to last.
type round struct {
	first, last int64
	lose        func(n int64) bool
	// a and b are interchanged in 9.7.2. In 9.7.3, b is delayed from the arrival of a.
	a, b    int64
	arrival time.Time
	spoilt  bool
}

type slot struct {
	packet
	number int64
	lost   bool
}

func (p *procedure) push(in packet) {
	const rtpHeader = 12
	s := slot{packet: in, lost: in.stream == Row}
	switch {
	case in.stream == Column && p.seen:
		if h, _, err := fec.Parse(in.data, 0); err == nil && !h.Row {
			p.column(h)
		}
	case in.stream == Media && len(in.data) >= rtpHeader:
		if p.media(&s, binary.BigEndian.Uint16(in.data[2:])) {
			return
		}
	}
	p.enqueue(s)
}

func (p *procedure) extend(seq uint16) int64 {
	return p.newest + int64(int16(seq-uint16(p.newest)))
}

// column learns from a parity header. If the matrix changed, the procedure starts again.
func (p *procedure) column(h fec.Header) {
	progress := &p.network.stats.Procedure
	if changed := p.matrix.observe(p.extend(h.SNBase), h.Offset, h.NA); changed && !progress.Done() {
		p.round = nil
		*progress = Progress{Spoilt: progress.Spoilt}
	}
	if progress.Rounds == 0 && p.matrix.known() {
		progress.Columns, progress.Rows, progress.Rounds = h.Offset, h.NA, max(p.Rounds, 1)
		if p.Clause == Bursts && p.Rounds == 0 {
			progress.Rounds = h.Offset*(h.NA-1) + 1
		}
	}
}

// media applies the current round to s, and reports whether it has disposed of the packet.
func (p *procedure) media(s *slot, seq uint16) (taken bool) {
	e, progress := p.network, &p.network.stats.Procedure
	n := p.extend(seq)
	inOrder := n == p.newest+1
	s.number, p.newest, p.seen = n, n, true
	if p.round == nil {
		if progress.Completed == progress.Rounds || e.now.Before(p.notBefore) {
			return false
		}
		p.round = p.plan(n, int64(progress.Completed))
	}
	r := p.round
	if n < r.first {
		return false
	}
	r.spoilt = r.spoilt || !inOrder
	s.lost = r.lose(n)
	switch {
	case p.Clause == OutOfOrder && n == r.b:
		r.spoilt = !p.interchange(s, r.a) || r.spoilt
	case p.Clause == Delayed && n == r.a:
		r.arrival = e.now
	case p.Clause == Delayed && n == r.b:
		if due := r.arrival.Add(p.MaxBlockSizeTime); due.Before(e.now) {
			r.spoilt = true
		} else {
			e.stats.Streams[Media].Reordered++
			e.schedule(s.packet, due.Add(e.config.Delay))
			p.notBefore = due
			taken = true
		}
	}
	if n >= r.last {
		if r.spoilt {
			progress.Spoilt++
		} else {
			progress.Completed++
		}
		p.round = nil
	}
	return taken
}

// plan lays out round number i, at or after packet from.
func (p *procedure) plan(from, i int64) *round {
	g := &p.matrix
	if p.Clause == Bursts {
		// Round i starts i packets into a matrix, so rounds follow each other by L x D + 1.
		first := g.next(from+g.size()-g.columns, i)
		last := first + g.columns - 1
		return &round{first: first, last: last, lose: func(n int64) bool { return n <= last }}
	}
	// A matrix is left alone between rounds, so that no column takes part in two.
	a := g.next(from+2*g.size(), i)
	r := &round{a: a, b: a + int64(p.MaxBlockSize)}
	if p.Clause == Delayed {
		r.a = g.top(a)
		r.b = r.a + g.size() - g.columns
	}
	lost := g.neighbour(r.a, r.b)
	if g.top(r.a) != g.top(r.b) {
		lost = append(lost, g.neighbour(r.b, r.a)...)
	}
	r.lose = func(n int64) bool { return slices.Contains(lost, n) }
	touched := append([]int64{r.a, r.b}, lost...)
	r.first, r.last = slices.Min(touched), slices.Max(touched)
	return r
}

// interchange swaps s with the media packet numbered a, if that is still in the delay line.
func (p *procedure) interchange(s *slot, a int64) bool {
	i := slices.IndexFunc(p.delayLine, func(o slot) bool { return o.stream == Media && o.number == a })
	if i < 0 || !p.network.keep(&s.packet) {
		return false
	}
	p.delayLine[i], *s = *s, p.delayLine[i]
	p.network.stats.Streams[Media].Reordered += 2
	return true
}

// enqueue puts s at the end of the delay line, which for 9.7.3 and 9.7.4 has no length.
func (p *procedure) enqueue(s slot) {
	if p.MaxBlockSize == 0 {
		p.forward(s)
		return
	}
	if !p.network.keep(&s.packet) {
		return
	}
	p.delayLine = append(p.delayLine, s)
	if s.stream == Media {
		p.delayedMedia++
	}
	for len(p.delayLine) > 0 && (p.delayedMedia > p.MaxBlockSize || p.delayLine[0].stream != Media) {
		if p.delayLine[0].stream == Media {
			p.delayedMedia--
		}
		p.forward(p.delayLine[0])
		p.delayLine = p.delayLine[1:]
	}
}

func (p *procedure) forward(s slot) {
	if s.lost {
		p.network.drop(s.packet)
	} else {
		p.network.impair(s.packet)
	}
}

// drain empties the delay line.
func (p *procedure) drain() {
	for _, s := range p.delayLine {
		p.forward(s)
	}
	p.delayLine, p.delayedMedia = nil, 0
}

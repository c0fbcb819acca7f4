package merge

import (
	"cmp"
	"slices"
	"time"

	"github.com/nmosnode/nmosnode/transport/fec"
	"github.com/nmosnode/nmosnode/transport/internal/rtp"
)

// Why parity is refused, for Stats.FECError.
const (
	errMismatch = "the parity does not match the media: it is another stream's, or its sender computes it wrongly"
	errLengths  = "the parity's length recovery does not match the media"
	errNoLength = "the sender writes L and D in place of length recovery, so a packet that may end in zeros cannot be rebuilt"
)

// repairState decodes from each header alone and assumes no matrix origin, so staggered
// columns and a change of L or D need no special case. L and D only size the wait.
type repairState struct {
	pending []parity
	others  [][]byte
	scratch []byte
	heard   time.Duration // when parity last came
	// Two runs of the sender may share the numbers up to disputed, as was first seen at disputedAt.
	disputed   int64
	disputedAt time.Duration
	matrix
}

func (r *repairState) expect(pos int64, at time.Duration) {
	r.matrix, r.disputed = matrix{newest: pos, lastPos: pos, lastAt: at}, noPacket
}

func (r *repairState) clear(p *pool) {
	for i := range r.pending {
		p.free(r.pending[i].buf)
	}
	r.pending, r.others = nil, nil
}

// reaches reports whether any parity covers a packet before ext.
func (r *repairState) reaches(ext int64) bool {
	return slices.ContainsFunc(r.pending, func(p parity) bool { return p.base < ext })
}

// dispute notes that the sender may have restarted on numbers up to ext. Groups that reach back there
// could mix its two runs, so from then on they repair nothing.
func (m *Merger) dispute(ext int64, at time.Duration) {
	r := &m.repair
	if r.disputed < m.kept || at < r.disputedAt {
		r.disputedAt = at
	}
	r.disputed = max(r.disputed, ext)
}

func (m *Merger) has(ext int64) bool {
	return ext >= m.kept && ext <= m.high && m.slot(ext).buf != 0
}

func (m *Merger) scan(p *parity) {
	p.count = 0
	for i := 0; i < p.header.NA && p.count < 2; i++ {
		if ext := p.member(i); !m.has(ext) {
			p.missing[p.count] = ext
			p.count++
		}
	}
}

// decode applies rows and columns in turn until none makes progress.
// It returns when a repair that is possible already becomes due.
func (m *Merger) decode(now time.Duration) time.Duration {
	r := &m.repair
	for {
		deadline, progress, n := Never, false, 0
		for i := range r.pending {
			p := &r.pending[i]
			if m.has(p.missing[0]) || p.count == 2 && m.has(p.missing[1]) {
				m.scan(p)
			}
			done := p.base < m.kept && !m.starting || p.base > m.high && now-p.at > stallTime
			if !done && p.count < 2 {
				first, last := m.arrivals(p)
				switch due := m.repairable(now, p); {
				case p.base <= r.disputed && max(p.at+min(parityLead, m.cfg.MaxSkew), last) >= r.disputedAt:
					done = true
				case first > p.expected || last > p.expected+m.cfg.MaxSkew:
					// These packets are of a later run than the parity, or of a later turn of the sequence.
					// The other leg may yet show that they came sooner.
					done = last <= now
				case p.count == 0:
					done = true
					m.audit(p, m.pool.get(p.buf))
				case !m.credible(p, first, last):
				case due > now:
					deadline = min(deadline, due)
				default:
					done, progress = true, m.rebuild(p) || progress
				}
			}
			if done {
				m.pool.free(p.buf)
				continue
			}
			if n != i {
				r.pending[n] = *p
			}
			n++
		}
		r.pending = r.pending[:n]
		if !progress {
			return deadline
		}
	}
}

// arrivals is when the first and the last of p's members arrived, or were missed if they came out of order.
// One that only the other leg brought counts without that leg's lag.
func (m *Merger) arrivals(p *parity) (first, last time.Duration) {
	first = Never
	for i := range p.header.NA {
		if ext := p.member(i); m.has(ext) && m.slot(ext).origin != repaired {
			at, other := m.slot(ext).at, 1-p.leg
			if m.slot(ext).legs == 1<<other {
				at -= m.lag[other]
			}
			first, last = min(first, at), max(last, at)
		}
	}
	return min(first, last), last
}

// repairable is when p's one missing member counts as lost: repair follows the merge, and a
// row of parity may overtake its own last packet.
func (m *Merger) repairable(now time.Duration, p *parity) time.Duration {
	ext, wait := p.missing[0], m.cfg.MaxSkew
	if ext > m.high {
		return min(p.expected+wait, p.at+cmp.Or(m.cfg.Delay, stallTime))
	}
	if m.cfg.Delay > 0 { // an earlier gap, whose time is short, may need this one
		return now
	}
	for leg, on := range m.cfg.Legs {
		if state := &m.legs[leg]; on && ext >= m.low && !m.behind[leg] && state.placed && state.pos < ext && now-state.heard < m.quiet() {
			return m.slot(ext).at + wait
		}
	}
	return now
}

// rebuild recovers p's one missing member, unless the result cannot be a packet of this stream.
func (m *Merger) rebuild(p *parity) bool {
	r, ext := &m.repair, p.missing[0]
	r.others = r.others[:0]
	for i := range p.header.NA {
		if e := p.member(i); e != ext {
			if !m.has(e) {
				return false
			}
			r.others = append(r.others, m.pool.get(m.slot(e).buf))
		}
	}
	header, data := p.header, m.pool.get(p.buf)
	if !p.flow().hasLengths {
		header.Length = uint16(len(data))
		for _, other := range r.others {
			header.Length ^= uint16(len(other) - rtp.HeaderSize)
		}
	}
	data, err := fec.Recover(r.scratch, header, data, uint16(ext), m.ssrc, r.others)
	packet := arrival{Packet: data}
	// Another stream's parity yields a timestamp out of order.
	if err != nil || !m.pace.fits(m.window, ext, packet.Timestamp()) {
		return m.refuse(errMismatch)
	}
	// Outside the window, one neighbour is all that vouches for it.
	if beyond := max(ext-m.high, m.low-ext); beyond > 0 && m.distance(ext, packet.Timestamp()) > m.pace.within(beyond) {
		return false
	}
	if r.scratch = data; !p.flow().hasLengths && !fullLength(packet.Packet) {
		return m.refuse(errNoLength)
	}
	// The parity was made over its own leg's payload type, which the stored packets may not have.
	if m.mixedPT || p.borrowed {
		packet.SetPayloadType(m.pt)
	}
	if !packet.Valid() {
		return m.refuse(errMismatch)
	}
	packet.identity = identify(packet.Packet)
	if w, _ := m.seen(&packet); w != nil || ext < m.resumed || m.missedBefore(&packet) {
		return false // its time was before the stream was interrupted
	}
	m.widen(ext, p.at, packet.Timestamp())
	s := m.slot(ext)
	s.describe(&packet, true)
	s.buf, s.pt, s.origin = m.pool.put(packet.Packet), packet.PayloadType(), repaired
	return true
}

// fullLength reports whether a packet that was rebuilt without length recovery is certainly as long as its
// parity. A shorter one would end in zeros. ST 2022-6, payload type 98, sends whole 32-bit words.
func fullLength(p rtp.Packet) bool {
	tail := 1
	if size := len(p) - rtp.HeaderSize; p.PayloadType() == 98 && (size == 1384 || size == 1388) {
		tail = 4
	}
	return slices.ContainsFunc(p[len(p)-tail:], func(b byte) bool { return b != 0 })
}

// refuse counts parity that cannot be used. It returns false.
func (m *Merger) refuse(why string) bool {
	m.stats.Rejected++
	m.stats.FECError, m.refusedAt = why, m.lastNew
	return false
}

package merge

import (
	"math"
	"time"

	"github.com/nmosnode/nmosnode/transport/fec"
	"github.com/nmosnode/nmosnode/transport/internal/rtp"
)

const (
	maxPending = 8192
	// stallTime is how long a gap waits for parity once the media has stopped.
	stallTime = time.Second
	// shortestInterval stands in for a stream's pace while its few packets came together.
	shortestInterval = time.Microsecond
	// Column parity follows within a matrix and a row. These are the largest such runs
	// of ST 2022-1 (as H.701 bounds it) and of ST 2022-5.
	smallMatrix = 400 + 40
	largeMatrix = 6000 + 1020
)

// parity is a FEC packet that still covers a missing packet.
type parity struct {
	header fec.Header
	base   int64
	buf    handle
	at     time.Duration
	leg    int
	dim    fec.Dimension
	// missing holds up to two of its missing members. While both stay missing it is not examined.
	missing [2]int64
	count   int
}

func (p *parity) member(i int) int64 { return p.base + int64(i*p.header.Offset) }

// repairState decodes from each header alone and assumes no matrix origin, so staggered
// columns and a change of L or D need no special case. L and D only size the wait.
type repairState struct {
	pending []parity
	others  [][]byte
	scratch []byte

	seen          bool // column parity has arrived
	columns, rows int
	newest        int64 // the highest SN base of a column
	// lastPos and lastAt are where and when column parity last came, or began to be expected.
	lastPos int64
	lastAt  time.Duration
	// former is the span of a larger matrix that ended by formerEnd, whose parity may still come.
	former, formerEnd int64

	// doubt counts, for each leg and dimension, the audits still to pass since one failed.
	doubt [2][2]uint8
	// disputed is the highest number that two runs of the sender may share.
	disputed int64
	parked   [2][]parity
}

func (r *repairState) expect(pos int64, at time.Duration) {
	r.seen, r.columns, r.rows, r.newest, r.lastPos, r.lastAt = false, 0, 0, pos, pos, at
	r.former, r.doubt, r.disputed = 0, [2][2]uint8{}, math.MinInt64
}

func (r *repairState) clear(p *pool) {
	for i := range r.pending {
		p.free(r.pending[i].buf)
	}
	r.pending = r.pending[:0]
}

// reaches reports whether any parity covers a packet before ext.
func (r *repairState) reaches(ext int64) bool {
	for i := range r.pending {
		if r.pending[i].base < ext {
			return true
		}
	}
	return false
}

// Parity takes a datagram that arrived on a leg's column or row port. A zero format is detected.
func (m *Merger) Parity(at time.Duration, leg int, dim fec.Dimension, format fec.Format, datagram []byte) {
	header, data, err := fec.Parse(datagram, format)
	if err != nil && format != 0 {
		// An SDP may name the wrong header: IS-05's own example gives both one encoding id.
		header, data, err = fec.Parse(datagram, 0)
	}
	if err != nil {
		m.stats.Legs[leg].Malformed++
		return
	}
	m.stats.Legs[leg].FECPackets++
	if !m.running || !m.cfg.FEC {
		return
	}
	if header.Row {
		dim = fec.Row
	} else if header.Format == fec.ST20221 {
		dim = fec.Column
	}
	p := parity{header: header, at: at, leg: leg, dim: dim}
	switch state := &m.legs[leg]; {
	case state.unplaced:
		m.park(p, data)
	case state.placed && at-state.heard < m.quiet():
		// Parity keeps pace with its own leg's media, which may be far from the other's.
		if m.contemporary(at, state.heard) {
			m.file(p, data, state.pos)
		}
	case m.contemporary(at, m.lastNew):
		m.file(p, data, m.front())
	}
}

// contemporary reports whether parity that arrived at one time can be placed by media that arrived at another.
// If they lie far apart, its number could be taken for one of another turn of the sequence.
func (m *Merger) contemporary(parity, media time.Duration) bool {
	return media-parity <= max(m.interval(), shortestInterval)<<14 && !m.mayHaveWrapped(parity-media)
}

// file places parity near the packet ref, and keeps it if it covers one that is missing.
func (m *Merger) file(p parity, data []byte, ref int64) {
	p.base = rtp.Extend(ref, p.header.SNBase)
	m.learn(&p, ref)
	if p.base < m.kept && !m.starting || p.base < m.floor || m.low-p.base > largeMatrix {
		return
	}
	if m.scan(&p); p.count == 0 {
		m.audit(&p, data)
	} else if len(m.repair.pending) < maxPending && m.pool.used <= m.cfg.MaxBuffer {
		p.buf = m.pool.put(data)
		m.repair.pending = append(m.repair.pending, p)
	}
}

// learn takes L and D from column parity that lies near the stream.
func (m *Merger) learn(p *parity, ref int64) {
	h, r := &p.header, &m.repair
	if p.dim != fec.Column || abs(ref-p.base) > maxJump+2*int64(h.Offset*h.NA) {
		return
	}
	if !r.seen || p.base >= r.newest {
		if h.Offset*(2*h.NA+1) < r.columns*(2*r.rows+1) {
			r.former, r.formerEnd = m.span(), p.base
		}
		r.columns, r.rows, r.newest = h.Offset, h.NA, p.base
	}
	r.seen, r.lastPos, r.lastAt = true, m.high, p.at
	m.stats.FECFormat = h.Format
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
				if m.scan(p); p.count == 0 {
					m.audit(p, m.pool.get(p.buf))
				}
			}
			done := p.count == 0 || p.base < m.kept && !m.starting ||
				p.base > m.high+maxJump && now-p.at > stallTime
			if !done && p.count == 1 && r.credible(p) {
				if due := m.repairable(now, p); due > now {
					deadline = min(deadline, due)
				} else {
					progress = m.rebuild(p) || progress
					done = true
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

// repairable is when p's one missing member counts as lost: repair follows the merge, and a
// row of parity may overtake its own last packet.
func (m *Merger) repairable(now time.Duration, p *parity) time.Duration {
	ext := p.missing[0]
	if ext < m.low {
		return now
	}
	since := p.at
	if ext <= m.high {
		since = m.slot(ext).at
	}
	wait := m.cfg.MaxSkew
	if m.cfg.Delay > 0 {
		wait = min(wait, m.cfg.Delay)
	}
	if ext > m.high {
		return since + wait
	}
	for leg, on := range m.cfg.Legs {
		if state := &m.legs[leg]; on && !m.behind[leg] && state.placed && state.pos < ext && now-state.heard < m.quiet() {
			return since + wait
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
	data, err := fec.Recover(r.scratch, p.header, m.pool.get(p.buf), uint16(ext), m.ssrc, r.others)
	packet := rtp.Packet(data)
	if err != nil || !m.plausible(ext, packet.Timestamp()) {
		m.stats.Rejected++
		return false
	}
	r.scratch = data
	// The parity was made over its own leg's payload type, which the stored packets may not have.
	if m.mixedPT || !m.legs[p.leg].placed && m.slot(m.high).pt == m.slot(m.low).pt && packet.PayloadType() != m.pt {
		packet.SetPayloadType(m.pt)
	}
	if !packet.Valid() {
		m.stats.Rejected++
		return false
	}
	if ext > m.high || ext < m.low {
		m.reach(ext, p.at, packet.Timestamp())
	}
	s := m.slot(ext)
	s.buf, s.ts, s.pt, s.repaired = m.pool.put(packet), packet.Timestamp(), packet.PayloadType(), true
	return true
}

// plausible guards against another stream's parity, which yields a random timestamp.
func (m *Merger) plausible(ext int64, ts uint32) bool {
	ref := min(max(ext, m.low), m.high)
	s := m.slot(ref)
	if s.known() {
		return abs(int64(int32(ts-s.ts))) <= m.slack()+abs(ext-ref)*m.maxStep
	}
	return s.brackets(ts, m.slack())
}

// parityAbsent reports whether column parity is so long overdue that gaps need not wait for it.
func (m *Merger) parityAbsent(now time.Duration) bool {
	if !m.cfg.FEC {
		return true
	}
	// An early packet makes the run look longer, by up to the block size.
	run := m.high - m.repair.lastPos - int64(m.blockSize())
	return run > largeMatrix && now-m.repair.lastAt > m.cfg.MaxSkew ||
		run > smallMatrix && now-m.repair.lastAt > m.cfg.MaxSkew+stallTime
}

// blockSize is H.701's max-block-size: the reordering that repair tolerates.
func (m *Merger) blockSize() int {
	return max(m.cfg.MaxBlockSize, m.repair.columns*(m.repair.rows+1))
}

// span is how many packets may pass between a loss and the last thing that can repair it.
// Columns are spread over the matrix after their own, so it is at least two matrices.
func (m *Merger) span() int64 {
	r := &m.repair
	span := int64(m.blockSize() + r.columns*r.rows)
	if m.next <= r.formerEnd+r.former {
		return max(span, r.former)
	}
	return span
}

// blockTime is H.701's max-block-size-time: the lateness that repair tolerates.
func (m *Merger) blockTime() time.Duration {
	if m.cfg.MaxBlockSizeTime > 0 {
		return m.cfg.MaxBlockSizeTime
	}
	return min(time.Duration(m.span())*m.interval(), idleTime)
}

// repairDue is when the gap at ext, seen at since, is given up.
func (m *Merger) repairDue(now time.Duration, ext int64, since time.Duration) time.Duration {
	if m.parityAbsent(now) {
		return since + m.cfg.MaxSkew
	}
	due := since + m.cfg.MaxSkew + m.blockTime()
	// L and D hold for this gap only once parity from beyond it has come: they may have grown.
	if end := ext + m.span(); m.repair.seen && m.repair.newest > ext && end <= m.front() {
		return max(due, m.slot(end).at+m.cfg.MaxSkew)
	}
	return max(due, m.lastNew+m.cfg.MaxSkew+stallTime)
}

// neededFrom is the oldest packet that a repair may still need.
func (m *Merger) neededFrom(now time.Duration) int64 {
	if !m.cfg.FEC {
		return m.next
	}
	if m.parityAbsent(now) {
		return m.next - smallMatrix
	}
	return min(m.next-m.span(), m.repair.newest)
}

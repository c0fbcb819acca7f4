package merge

import (
	"encoding/binary"
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/rtp"
)

// XOR has no checksum: parity made from other packets with the same numbers rebuilds something that
// was never sent. So parity must earn trust from the groups that lost nothing, and is set aside
// while it is unclear which stream its leg carries.

// redemption is how many parity packets in a row must be right after one was wrong.
const redemption = 8

// audit checks parity whose members are all here: timestamps, lengths, and a word from the middle of
// the payloads, where two programmes differ even if their payload headers do not.
func (m *Merger) audit(p *parity, data []byte) {
	middle := len(data) / 2 &^ 7
	ts, length, sum := p.header.Timestamp, p.header.Length, wordAt(data, middle)
	for i := range p.header.NA {
		ext := p.member(i)
		if !m.has(ext) {
			return
		}
		s := m.slot(ext)
		body := m.pool.get(s.buf)[rtp.HeaderSize:]
		ts, length, sum = ts^s.ts, length^uint16(len(body)), sum^wordAt(body, middle)
	}
	if doubt := &m.repair.doubt[p.leg][p.dim]; ts != 0 || length != 0 || sum != 0 {
		m.stats.Rejected++
		*doubt = redemption
	} else if *doubt > 0 {
		*doubt--
	}
}

// wordAt returns the eight bytes of b from i on, taking those past its end as zero.
func wordAt(b []byte, i int) uint64 {
	if i+8 <= len(b) {
		return binary.LittleEndian.Uint64(b[i:])
	}
	var word [8]byte
	copy(word[:], b[min(i, len(b)):])
	return binary.LittleEndian.Uint64(word[:])
}

// credible reports whether p may be used for a repair.
func (r *repairState) credible(p *parity) bool {
	return r.doubt[p.leg][p.dim] == 0 && p.base > r.disputed
}

// dispute notes a packet that a lane of the stream brought, but that has no place in it. If its number
// is taken, the sender may have started again, and the parity to come would mix the two runs.
func (m *Merger) dispute(l *lane, p rtp.Packet) {
	if ext := rtp.Extend(l.pos, p.Sequence()); l.locked && ext >= m.kept && ext <= m.high {
		m.repair.disputed = m.high
	}
}

// park sets parity aside until its leg's media has a place again, in this stream or the next.
func (m *Merger) park(p parity, data []byte) {
	if parked := &m.repair.parked[p.leg]; len(*parked) < maxPending && m.pool.used < m.cfg.MaxBuffer/2 {
		p.buf = m.pool.put(data)
		*parked = append(*parked, p)
	}
}

// unpark files the parity that can now be placed, and drops what has waited too long.
func (m *Merger) unpark(now time.Duration) {
	for leg := range m.repair.parked {
		parked, state := &m.repair.parked[leg], &m.legs[leg]
		for ; len(*parked) > 0; *parked = (*parked)[1:] {
			p := (*parked)[0]
			placed := state.placed && (!state.unplaced || state.heard > p.at)
			if !placed && now-p.at < m.cfg.MaxSkew+2*m.quiet() {
				break
			}
			if placed && p.at >= m.began && m.contemporary(p.at, state.heard) {
				m.file(p, m.pool.get(p.buf), state.pos)
			}
			m.pool.free(p.buf)
		}
	}
}

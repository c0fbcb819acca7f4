package merge

import (
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/rtp"
)

const (
	maxLanes = 8
	// maxJump is the largest step in sequence taken on trust: RFC 3550 A.1's MAX_DROPOUT.
	maxJump = 3000
	// minSlack is the least by which a timestamp may stray from its neighbours': 11 s at 90 kHz.
	minSlack = 1 << 20
)

// lane is the packets of one SSRC on one leg. Each lane extends its own sequence numbers,
// which is what lets the legs lie more than half the sequence space apart.
type lane struct {
	used  bool
	leg   int
	ssrc  uint32
	heard time.Duration
	// seq is its latest number, which has run on without a jump since steady.
	seq    uint16
	steady time.Duration

	locked       bool // it is known to carry the stream
	pos          int64
	at           time.Duration // when the packet at pos arrived
	ts           uint32
	ptFrom, ptTo uint8

	queue probation
}

func (l *lane) payloadType(p rtp.Packet) uint8 {
	if pt := p.PayloadType(); pt != l.ptFrom {
		return pt
	}
	return l.ptTo
}

// lane finds p's lane, or takes over the one that matters least.
func (m *Merger) lane(at time.Duration, leg int, p rtp.Packet) *lane {
	ssrc, seq := p.SSRC(), p.Sequence()
	for i := range m.lanes {
		if l := &m.lanes[i]; l.ssrc == ssrc && l.leg == leg && l.used {
			if step := int16(seq - l.seq); step < -maxNeighbour || step > maxJump {
				l.steady = at
			}
			l.heard, l.seq = at, seq
			return l
		}
	}
	spare := &m.lanes[0]
	for i := range m.lanes {
		l := &m.lanes[i]
		if !l.used {
			spare = l
			break
		}
		if l.locked == spare.locked && l.heard < spare.heard || spare.locked && !l.locked {
			spare = l
		}
	}
	for spare.queue.len() > 0 {
		m.reject(spare)
	}
	*spare = lane{used: true, leg: leg, ssrc: ssrc, heard: at, seq: seq, steady: at, queue: spare.queue}
	return spare
}

func (m *Merger) lock(at time.Duration, l *lane, ext int64, p rtp.Packet) {
	if !l.locked {
		l.ptFrom, l.ptTo = p.PayloadType(), m.pt
	}
	l.locked, l.pos, l.at, l.ts = true, ext, at, p.Timestamp()
}

// follow places p as the continuation of its lane. Repair may promise to take a larger step than maxJump.
func (m *Merger) follow(at time.Duration, l *lane, p rtp.Packet) (int64, bool) {
	if !l.locked {
		return 0, false
	}
	ext, ts := rtp.Extend(l.pos, p.Sequence()), p.Timestamp()
	step := abs(ext - l.pos)
	if step > maxJump && step > int64(m.blockSize())+1 || ext < m.low && !m.starting {
		return 0, false
	}
	// After a pause comes the very next number, with none before it.
	if paused := ext == l.pos+1 && at > l.at && !l.queue.leadsTo(p.Sequence()); !paused && m.mayHaveWrapped(abs(at-l.at)) {
		return 0, false
	}
	if ext >= m.low && ext <= m.high && m.slot(ext).known() {
		return ext, m.isCopy(at, l, m.slot(ext), ts)
	}
	// The very next packet may carry any timestamp: a discontinuity is the sender's business.
	if ext == l.pos+1 || abs(int64(int32(ts-l.ts))) <= m.slack()+step*m.maxStep {
		return ext, true
	}
	return ext, ext >= m.low && ext <= m.high && m.slot(ext).brackets(ts, 0)
}

// locate places p without its lane's help: after an outage, or on a leg not heard before.
func (m *Merger) locate(at time.Duration, l *lane, p rtp.Packet) (int64, bool) {
	seq, ts := p.Sequence(), p.Timestamp()
	trusted := m.trusted(l)
	for ext := m.high - int64(uint16(m.high)-seq); ext >= m.low; ext -= 1 << 16 {
		s := m.slot(ext)
		if s.known() && m.isCopy(at, l, s, ts) || !s.known() && trusted && s.brackets(ts, 0) {
			return ext, true
		}
	}
	if !trusted {
		return 0, false
	}
	if ext := rtp.Extend(m.high, seq); ext > m.high && m.onSchedule(ext, m.high, ts) {
		return ext, true
	}
	ext := rtp.Extend(m.low, seq)
	return ext, m.starting && ext < m.low && m.onSchedule(ext, m.low, ts)
}

// trusted reports whether a lane may supply packets that no other lane has vouched for.
// A second SSRC on a leg has to deliver an exact copy first.
func (m *Merger) trusted(l *lane) bool {
	return l.locked || l.ssrc == m.ssrc || !m.legs[l.leg].placed
}

// isCopy reports whether a packet with timestamp ts is the one in s. A leg that repeats itself
// long afterwards has started again from the same numbers.
func (m *Merger) isCopy(at time.Duration, l *lane, s *slot, ts uint32) bool {
	if s.ts != ts {
		return false
	}
	again := s.legs&(1<<l.leg) != 0
	if m.cfg.OnePath {
		again = s.legs == 3
	}
	return !again || at-s.at <= m.cfg.MaxSkew+minQuiet
}

// onSchedule reports whether ts suits a packet at ext, going by the stream's pace from ref.
func (m *Merger) onSchedule(ext, ref int64, ts uint32) bool {
	if abs(ext-ref) > maxJump {
		return false
	}
	var expected int64
	if span := m.high - m.low; span > 0 {
		expected = int64(int32(m.slot(m.high).ts-m.slot(m.low).ts)) * (ext - ref) / span
	}
	return abs(int64(int32(ts-m.slot(ref).ts))-expected) <= abs(expected)/2+2*m.maxStep
}

// brackets reports whether ts suits the missing packet of s.
func (s *slot) brackets(ts uint32, slack int64) bool {
	since, until := int64(int32(ts-s.ts)), int64(int32(s.after-ts))
	return since >= 0 && until >= 0 || abs(since) <= slack || abs(until) <= slack
}

func (m *Merger) slack() int64 { return max(minSlack, 4*m.maxStep) }

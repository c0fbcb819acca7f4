// Package merge turns the packets of two legs and their parity into one ordered stream:
// the ST 2022-7 merge, followed by ST 2022-1 and ST 2022-5 repair.
//
// A packet's identity is its sequence number and timestamp. Times are durations on any
// monotonic clock; the package owns no socket, goroutine or clock.
package merge

import (
	"math"
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/rtp"
)

// Never is the deadline of a Merger that waits for nothing.
const Never = time.Duration(math.MaxInt64)

const (
	// DefaultMaxSkew is ST 2022-7 class B.
	DefaultMaxSkew   = 50 * time.Millisecond
	defaultMaxBuffer = 256 << 20
	// joinTime: a stream heard this soon after Join is taken to have been running, and a switch to it
	// must not freeze the output. It may also have begun in the same salvo, so it gets joinGrace for
	// the other leg to bring its first packets.
	joinTime  = 10 * time.Millisecond
	joinGrace = time.Millisecond
)

// Config describes the legs and how long a gap may wait.
type Config struct {
	// Legs says which legs are expected to deliver.
	Legs [2]bool
	// OnePath says that both copies arrive on leg 0. The second copy is credited to leg 1.
	OnePath bool
	// FEC says that parity is expected, so gaps wait for it.
	FEC bool
	// MaxSkew is how long a gap waits for the other leg. Zero means 50 ms.
	MaxSkew time.Duration
	// Delay, if set, is how long every packet is held, and the longest that a gap waits.
	Delay time.Duration
	// MaxBlockSize and MaxBlockSizeTime are the reordering and the lateness that repair
	// tolerates (H.701 9.7.2, 9.7.3). They never shorten the wait that the matrix needs.
	MaxBlockSize     int
	MaxBlockSizeTime time.Duration
	// MaxBuffer bounds the bytes held. Zero means 256 MiB.
	MaxBuffer int
}

// Merger merges and repairs one stream. It is not safe for concurrent use.
type Merger struct {
	cfg   Config
	emit  func(packet []byte)
	stats Stats

	stream
	pool   pool
	lanes  [maxLanes]lane
	queued int // packets on probation, over all lanes
	repair repairState

	joinedUntil time.Duration
	previous    ending
	behind      [2]bool
	pace        pace
}

// stream is the state that a restart of the sender discards.
type stream struct {
	window
	running bool
	// starting holds the first packet back while an earlier one may still come.
	starting bool
	began    time.Duration
	// floor is where a stream resumed after a break. What lies below it has left already.
	floor int64

	ssrc    uint32
	pt      uint8 // of the newest packet
	mixedPT bool  // the legs use different payload types

	lastNew  time.Duration // arrival of the latest packet that was not a copy
	maxPause time.Duration // longest recent pause between such packets
	maxStep  int64         // largest recent timestamp step between neighbours
	legs     [2]legState
}

type legState struct {
	placed   bool  // it has delivered part of this stream
	first    int64 // the earliest packet that it could have delivered
	pos      int64 // its latest packet
	heard    time.Duration
	unplaced bool // its latest packet was not recognised
}

// New returns a Merger that hands the ordered stream to emit.
// The packet is valid only during the call, and must not be changed.
func New(cfg Config, emit func(packet []byte)) *Merger {
	m := &Merger{emit: emit, joinedUntil: -Never}
	m.Configure(cfg)
	return m
}

// Configure changes the settings without disturbing the stream.
func (m *Merger) Configure(cfg Config) {
	if cfg.MaxSkew <= 0 {
		cfg.MaxSkew = DefaultMaxSkew
	}
	if cfg.MaxBuffer <= 0 {
		cfg.MaxBuffer = defaultMaxBuffer
	}
	for leg, on := range cfg.Legs {
		if on != m.cfg.Legs[leg] {
			m.legs[leg] = legState{}
		}
	}
	if cfg.FEC && !m.cfg.FEC {
		m.repair.expect(m.high, m.lastNew)
	}
	m.cfg = cfg
}

// Join notes that listening began at now, for a stream other than the current one.
func (m *Merger) Join(now time.Duration) {
	m.Flush()
	m.previous = ending{}
	m.joinedUntil = now + joinTime
}

// Media takes a datagram that arrived on a leg's media port at the given time.
// A packet in order leaves during the call; call Advance after each batch for the rest.
func (m *Merger) Media(at time.Duration, leg int, datagram []byte) {
	p := rtp.Packet(datagram)
	if !p.Valid() {
		m.stats.Legs[leg].Malformed++
		return
	}
	l := m.lane(at, leg, p)
	if !m.running {
		m.begin(at, l, p)
	} else if ext, ok := m.follow(at, l, p); ok && !m.overtakes(l, ext) {
		m.accept(at, l, ext, p)
	} else if ext, ok := m.locate(at, l, p); ok && !m.overtakes(l, ext) {
		m.lock(at, l, ext, p)
		m.replay(l)
		// What waited may have carried the lane on; this packet still has the same place.
		if ext >= m.low || m.starting {
			m.accept(at, l, ext, p)
		}
	} else {
		m.hold(at, l, p)
		return
	}
	if m.queued > 0 {
		m.admit()
	}
	m.shed()
}

// begin starts a stream at p.
func (m *Merger) begin(at time.Duration, l *lane, p rtp.Packet) {
	ext := int64(p.Sequence())
	floor := int64(math.MinInt64)
	if missing, resumed := m.countBreak(at, p); resumed {
		floor = ext - missing
	}
	m.stream = stream{
		running: true, starting: true, began: at, lastNew: at, floor: floor,
		ssrc: p.SSRC(), pt: p.PayloadType(),
	}
	m.open(ext, at, p.Timestamp())
	m.repair.expect(ext, at)
	m.stats.SSRC = m.ssrc
	m.lock(at, l, ext, p)
	m.accept(at, l, ext, p)
	m.tryStart(at)
	m.drain(at)
}

// accept files p at its place in the stream.
func (m *Merger) accept(at time.Duration, l *lane, ext int64, p rtp.Packet) {
	ts := p.Timestamp()
	front := m.front()
	inOrder := ext == m.high+1
	if inOrder {
		step := abs(int64(int32(ts - m.slot(m.high).ts)))
		m.maxStep = max(step, m.maxStep-m.maxStep>>14)
	}
	if ext > m.high || ext < m.low {
		m.reach(ext, at, ts)
	} else if ext > front && !m.slot(ext).known() {
		// Only a lone early packet lies beyond, so the gaps behind it are not overdue yet.
		for e := max(front+1, m.next); e <= min(ext+1, m.high); e++ {
			if s := m.slot(e); !s.known() {
				s.at = at
			}
		}
		inOrder = true
	}

	s := m.slot(ext)
	leg := l.leg
	if m.cfg.OnePath && s.legs != 0 {
		leg = 1
	}
	l.pos, l.at, l.ts = ext, at, ts
	m.credit(at, leg, ext, p)
	fresh := !s.known()
	switch {
	case s.legs&(1<<leg) != 0:
		m.stats.Legs[leg].Duplicates++
	case ext < m.closed || s.skipped:
		m.stats.Legs[leg].Late++
	}
	if !fresh && s.legs&^(1<<leg) != 0 {
		m.compare(at, l, leg, s, p)
	}
	s.legs |= 1 << leg
	if !fresh {
		return
	}

	s.ts, s.pt, s.timed = ts, l.payloadType(p), inOrder || ext == m.high
	if pause := at - m.lastNew; pause > 0 {
		m.maxPause = max(min(pause, maxQuiet), m.maxPause-pause>>3)
		m.lastNew = at
	}
	if ext == m.high {
		m.pt = s.pt
	}
	untouched := p.SSRC() == m.ssrc && p.PayloadType() == s.pt
	if ext == m.next && untouched && !m.cfg.FEC && !m.starting && m.cfg.Delay == 0 {
		m.send(p)
	} else if ext >= m.kept {
		s.buf = m.pool.put(p)
		stored := rtp.Packet(m.pool.get(s.buf))
		stored.SetSSRC(m.ssrc)
		stored.SetPayloadType(s.pt)
	}
	m.drain(at)
}

// credit counts p for a leg.
func (m *Merger) credit(at time.Duration, leg int, ext int64, p rtp.Packet) {
	state, stats := &m.legs[leg], &m.stats.Legs[leg]
	if !state.placed {
		state.first = ext
	}
	state.placed, state.unplaced, state.pos, state.heard = true, false, ext, max(at, state.heard)
	stats.SSRC = p.SSRC()
	stats.Packets++
	stats.Bytes += uint64(len(p))
}

// compare learns the skew and the payload type of a leg from its copy of a known packet.
func (m *Merger) compare(at time.Duration, l *lane, leg int, s *slot, p rtp.Packet) {
	l.ptFrom, l.ptTo = p.PayloadType(), s.pt
	m.mixedPT = m.mixedPT || l.ptFrom != l.ptTo
	if !s.timed {
		return
	}
	skew := at - s.at
	if leg == 0 {
		skew = -skew
	}
	if m.stats.Skew == 0 {
		m.stats.Skew = skew
	}
	m.stats.Skew += (skew - m.stats.Skew) / 16
}

// front is how far the leading leg has come. Unlike high, one early packet does not move it for long.
func (m *Merger) front() int64 {
	front := m.next - 1
	for i := range m.legs {
		if m.legs[i].placed {
			front = max(front, m.legs[i].pos)
		}
	}
	return front
}

func abs[T ~int64](v T) T { return max(v, -v) }

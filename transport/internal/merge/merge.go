// Package merge turns the packets of two legs and their parity into one ordered stream:
// the ST 2022-7 merge, followed by ST 2022-1 and ST 2022-5 repair.
//
// docs/redundancy.md has the rules. A run is what one source sends on one leg without restarting
// (run.go). Each run delivers to a window: the stream's, an ended stream's, or its own while it is on
// probation (probation.go). Parity goes to one run (parity.go).
//
// Times are durations on any monotonic clock; the package owns no socket, goroutine or clock.
package merge

import (
	"net/netip"
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/mono"
	"github.com/nmosnode/nmosnode/transport/internal/rtp"
)

// Never is the deadline of a Merger that waits for nothing.
const Never = mono.Never

const (
	// DefaultMaxSkew is ST 2022-7 class B.
	DefaultMaxSkew   = 50 * time.Millisecond
	defaultMaxBuffer = 256 << 20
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
	pool  pool

	stream
	past   []*window // of the streams that ended lately
	runs   []*run
	queued int // packets on probation

	joinedAt, refusedAt time.Duration
	// lag is how long each leg was last seen to trail the other. It makes their times comparable.
	lag    [2]time.Duration
	behind [2]bool
}

// stream is the state that a restart of the sender discards.
type stream struct {
	*window // nil before the first packet
	// starting holds the first packet back while an earlier one may still come.
	starting bool
	began    time.Duration
	// resumed is the first number after the stream that this one continues across an outage.
	resumed int64
	// lastNew is when it last moved on, and lastSent the same less the lag of the leg that moved it.
	lastNew, lastSent time.Duration

	ssrc    uint32
	pt      uint8 // of the newest packet
	mixedPT bool  // the legs use different payload types

	pace   pace
	repair repairState
	legs   [2]legState
}

type legState struct {
	placed bool // it has delivered part of this stream
	// Its losses are counted from first, the earliest packet that it could have delivered.
	counted bool
	first   int64
	pos     int64 // its latest packet
	heard   time.Duration
}

// New returns a Merger that hands the ordered stream to emit.
// The packet is valid only during the call, and must not be changed.
func New(cfg Config, emit func(packet []byte)) *Merger {
	m := &Merger{emit: emit, joinedAt: -Never}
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
			m.legs[leg], m.lag[leg] = legState{}, 0
		}
	}
	if cfg.FEC && !m.cfg.FEC && m.window != nil {
		m.repair.expect(m.high, m.lastNew)
	}
	m.cfg = cfg
}

// Join notes that listening began at now, for a stream other than the current one.
// It releases every packet that is waiting, gaps or not, and forgets what came before.
func (m *Merger) Join(now time.Duration) {
	for len(m.runs) > 0 {
		m.remove(m.runs[0])
	}
	m.end()
	m.past, m.pool, m.lag, m.joinedAt = nil, pool{}, [2]time.Duration{}, now
}

// Media takes a datagram that arrived on a leg's media port at the given time.
// A packet in order leaves during the call; call Advance after each batch for the rest.
func (m *Merger) Media(at time.Duration, leg int, from netip.AddrPort, datagram []byte) {
	p := arrival{Packet: datagram, at: at}
	if !p.Valid() {
		m.stats.Legs[leg].Malformed++
		return
	}
	p.identity = identify(p.Packet)
	if m.window == nil {
		m.begin(leg, &p)
		m.deliver(m.runOf(source{leg, p.SSRC(), from}, m.window, at), m.low, &p)
		m.tryStart(at)
		m.drain(at)
		return
	}
	r, ext := m.place(source{leg, p.SSRC(), from}, &p)
	if m.deliver(r, ext, &p); m.queued > 0 && r.window == m.window {
		m.admitCopies(ext)
	}
	m.trim()
}

// begin opens a stream whose first packet is p.
func (m *Merger) begin(leg int, p *arrival) {
	m.stream = stream{
		window: newWindow(p), starting: true, resumed: noPacket, ssrc: p.SSRC(), pt: p.PayloadType(),
		began: p.at, lastNew: p.at, lastSent: p.at - m.lag[leg],
	}
	m.repair.expect(m.low, p.at)
}

// deliver files p at its place in the window of its run.
func (m *Merger) deliver(r *run, ext int64, p *arrival) {
	if r.heard = max(r.heard, p.at); ext > r.ext {
		r.mark, r.sent = mark{ext, p.ts, p.at}, p.at-m.lag[r.leg]
	}
	switch {
	case r.onProbation:
		m.hold(r, ext, p)
	case r.window != m.window || ext < m.low && (!m.starting || ext < m.resumed || m.missedBefore(p)):
		stats := m.count(r.leg, p.Packet)
		if s := r.window.get(ext); s != nil && s.legs&(1<<r.leg) != 0 {
			stats.Duplicates++
		} else if stats.Late++; s != nil && s.known() {
			m.noteLag(r.leg, s, p)
			s.legs |= 1 << r.leg
		}
	default:
		m.accept(r, ext, p)
	}
}

func (m *Merger) count(leg int, p rtp.Packet) *LegStats {
	stats := &m.stats.Legs[leg]
	stats.Packets++
	stats.Bytes += uint64(len(p))
	return stats
}

// accept files a packet of the stream.
func (m *Merger) accept(r *run, ext int64, p *arrival) {
	advances := ext > m.high
	if advances {
		m.repair.skip(ext-m.high-1, p.at-m.lastNew)
		m.pace.add(m.mark(m.high), mark{ext, p.ts, p.at}, m.quiet())
	} else if front := m.front(); ext > front && !m.slot(ext).known() && !m.cfg.OnePath {
		// Only a lone early packet lies beyond, so the gaps behind it are not overdue yet.
		for e := max(front+1, m.next); e <= min(ext+1, m.high); e++ {
			if s := m.slot(e); !s.known() {
				s.at = p.at
			}
		}
		advances = true
	}
	m.widen(ext, p.at, p.ts)
	m.began = min(m.began, p.at)

	s, leg := m.slot(ext), r.leg
	if m.cfg.OnePath && s.legs != 0 {
		leg = 1
	}
	stats, state := m.count(leg, p.Packet), &m.legs[leg]
	if s.legs&(1<<leg) != 0 {
		stats.Duplicates++
		return
	}
	if r.grew = max(r.grew, p.at); ext < m.closed || s.skipped {
		stats.Late++
	}
	if !state.counted {
		state.counted, state.first = true, ext
	}
	state.placed, state.pos, state.heard = true, ext, max(p.at, state.heard)
	stats.SSRC, stats.Source = r.ssrc, r.from
	if (advances || ext == m.high && s.legs == 0) && p.at > m.lastNew {
		m.pace.notePause(p.at - m.lastNew)
		m.lastNew, m.lastSent = p.at, max(m.lastSent, p.at-m.lag[r.leg])
	}
	known := s.known()
	if s.legs != 0 {
		r.ptFrom, r.ptTo = p.PayloadType(), s.pt
		m.mixedPT = m.mixedPT || r.ptFrom != r.ptTo
		m.noteLag(leg, s, p)
	}
	if s.legs, s.at = s.legs|1<<leg, min(s.at, p.at); known {
		return
	}

	s.describe(p, m.cfg.FEC)
	if s.pt = r.payloadType(p.Packet); advances || ext == m.high {
		s.origin = inOrder
	}
	if ext == m.high {
		m.pt = s.pt
	}
	untouched := p.SSRC() == m.ssrc && p.PayloadType() == s.pt
	if ext == m.next && untouched && !m.cfg.FEC && !m.starting && m.cfg.Delay == 0 {
		m.send(p.Packet)
	} else if ext >= m.kept {
		s.buf = m.pool.put(p.Packet)
		stored := rtp.Packet(m.pool.get(s.buf))
		stored.SetSSRC(m.ssrc)
		stored.SetPayloadType(s.pt)
	}
	m.drain(p.at)
}

// noteLag compares the arrival of p with that of its copy on the other leg.
func (m *Merger) noteLag(leg int, s *slot, p *arrival) {
	if s.origin != inOrder || s.legs == 0 {
		return
	}
	skew := p.at - s.at
	if leg == 0 {
		skew = -skew
	}
	if !m.cfg.OnePath {
		m.lag = [2]time.Duration{max(-skew, 0), max(skew, 0)}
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

func abs[T ~int64 | ~float64](v T) T { return max(v, -v) }

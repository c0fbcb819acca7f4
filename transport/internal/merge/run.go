package merge

import (
	"cmp"
	"math"
	"net/netip"
	"slices"
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/rtp"
)

const (
	maxRuns = 8
	// noPacket is below every extended sequence number.
	noPacket = math.MinInt64 / 2
)

// source is where packets come from. The address tells apart two senders with one SSRC (RFC 3550 8.2).
type source struct {
	leg  int
	ssrc uint32
	from netip.AddrPort
}

// run is what one source sends without restarting. Each run extends its own sequence numbers,
// which is what lets the legs lie more than half the sequence space apart.
type run struct {
	source
	window      *window
	onProbation bool // the window is its own
	mark             // its highest packet
	began       time.Duration
	heard       time.Duration
	grew        time.Duration // when it last brought a packet that it had not brought before
	sent        time.Duration // the time of its mark, less its leg's lag then

	ptFrom, ptTo uint8
	flows        [2]flow // by fec.Dimension

	// These are of its probation.
	parity           []parity
	late             bool  // it may be a leg that is too late
	packets, repeats int64 // all that it has brought, and those that repeat the stream's
}

func (r *run) payloadType(p rtp.Packet) uint8 {
	if pt := p.PayloadType(); pt != r.ptFrom {
		return pt
	}
	return r.ptTo
}

// place finds the run that p belongs to, and its place in that run's window.
func (m *Merger) place(src source, p *arrival) (*run, int64) {
	// Nearly every packet is the stream's next, or the other leg's copy of one.
	if r := m.find(src, m.window); r != nil && m.queued == 0 && p.Sequence() == uint16(r.ext+1) {
		step := ticks(r.ts, p.ts)
		if s := m.get(r.ext + 1); s != nil && s.holds(p.identity) && !m.delivered(s, src.leg) || r.ext == m.high && step >= 0 && step <= m.pace.forward {
			return r, r.ext + 1
		}
	}
	w, ext := m.seen(p)
	// No network repeats a packet on its own leg a second later. That is a sender that has begun again.
	repeat := w != nil && m.delivered(w.slot(ext), src.leg) && p.at-w.slot(ext).at > maxQuiet+max(m.cfg.MaxSkew, m.lag[src.leg])
	if w != nil && !repeat {
		return m.placeCopy(src, p, w, ext), ext
	}
	r, ext := m.placeNew(src, p)
	if r == nil && !repeat {
		r, ext = m.placeMoved(src, p)
	}
	if r == nil {
		if r := m.find(src, m.window); r != nil && !repeat {
			m.contradict(r, p)
		}
		r = m.runOf(src, newWindow(p), p.at)
		r.onProbation, ext = true, r.window.low
	}
	if repeat && ext > r.ext {
		r.repeats++
	}
	return r, ext
}

// delivered reports whether a slot's packet has come on a leg as often as it should.
func (m *Merger) delivered(s *slot, leg int) bool {
	if m.cfg.OnePath {
		leg = 1
	}
	return s.legs&(1<<leg) != 0
}

// placeMoved places the next packet of a sender that has moved to another port, as an activation can make it.
func (m *Merger) placeMoved(src source, p *arrival) (*run, int64) {
	if slices.ContainsFunc(m.past, func(w *window) bool { return m.find(src, w) != nil }) {
		return nil, 0 // that port was another stream's
	}
	for _, r := range m.runs {
		if r.window == m.window && r.leg == src.leg && r.ssrc == src.ssrc && r.from.Addr() == src.from.Addr() {
			if ext, ok := m.follow(r.mark, p); ok && ext == r.ext+1 && m.pace.fits(m.window, ext, p.ts) {
				moved := m.runOf(src, m.window, p.at)
				moved.flows, moved.ptFrom, moved.ptTo = r.flows, r.ptFrom, r.ptTo
				return moved, ext
			}
		}
	}
	return nil, 0
}

// contradict notes that a run of the stream has brought a packet which does not belong in it.
func (m *Merger) contradict(r *run, p *arrival) {
	ext := rtp.Extend(r.ext, p.Sequence())
	if ext >= m.kept && ext <= m.high { // the parity around that number may be of either packet
		m.dispute(m.high, p.at)
	}
	if abs(ticks(r.ts, p.ts)) > m.pace.within(ext-r.ext)+m.pace.ticksIn(p.at-r.at) {
		return // its sender has restarted
	}
	// If another run supplied that number, they are two programmes, and the one that joined later leaves.
	m.runs = slices.DeleteFunc(m.runs, func(other *run) bool {
		return other.window == m.window && other.began > r.began && ext > r.ext && ext <= other.ext
	})
}

// placeCopy returns the run for a copy of the packet at ext in w. The copy admits a run on probation that
// it continues, unless it is a duplicate or was overtaken: it may then be of the source's run before.
func (m *Merger) placeCopy(src source, p *arrival, w *window, ext int64) *run {
	for i := 0; m.queued > 0 && i < len(m.runs) && !m.delivered(w.slot(ext), src.leg); i++ {
		if r := m.runs[i]; r.onProbation && r.source == src && !m.superseded(r, p) {
			if own, ok := m.follow(r.mark, p); ok && m.pace.fits(r.window, own, p.ts) && (own > r.window.low || m.find(src, w) == nil) {
				m.admit(r, w, own, ext)
				break
			}
		}
	}
	return m.runOf(src, w, p.at)
}

// seen finds a copy of p in the stream, or in one that has ended.
func (m *Merger) seen(p *arrival) (*window, int64) {
	if ext, ok := m.copyOf(p.Sequence(), p.identity); ok {
		return m.window, ext
	}
	for _, w := range m.past {
		if ext, ok := w.copyOf(p.Sequence(), p.identity); ok {
			return w, ext
		}
	}
	return nil, 0
}

// placeNew places a packet in the run of its source that it continues. Of several, it takes the stream if
// that fills a gap. Otherwise it takes the one whose timestamps are nearest, then whose numbers are, then the
// youngest; but not the stream by a jump, where a run on probation needs none.
func (m *Merger) placeNew(src source, p *arrival) (best *run, place int64) {
	nearest := int64(math.MaxInt64)
	var steady *run // on probation, and continued without a jump
	var steadyPlace int64
	for _, r := range m.runs {
		if r.source != src || m.superseded(r, p) {
			continue
		}
		w := r.window
		if r.onProbation {
			if ext, ok := w.copyOf(p.Sequence(), p.identity); ok {
				return r, ext
			}
		}
		ext, ok := m.follow(r.mark, p)
		// Before a window, only a run that is working its way up to it has a place, or a stream's very start.
		if ok = ok && m.pace.fits(w, ext, p.ts) && (ext >= w.low || ext > r.ext || w.low-ext <= maxDropout && m.nearStart(w, ext, p.ts)); !ok {
			ext, ok = m.pace.gap(w, p)
		}
		distance := w.distance(ext, p.ts)<<16 + min(max(ext-w.high-1, w.low-ext, 0), turn-1)
		switch {
		case ok && w == m.window && ext > w.low && ext < w.high && abs(ext-r.ext) <= maxStray:
			distance = -1
		case ok && r.onProbation && abs(ext-r.ext) <= maxStray && ext <= m.room(r):
			steady, steadyPlace = r, ext
		case !ok:
			// The very next number may carry any timestamp: a discontinuity is the sender's business.
			ext, distance = r.ext+1, 1<<48-(w.high-w.first)
			ok = p.Sequence() == uint16(ext) && ext >= w.low && (ext > w.high || !w.slot(ext).known())
		}
		if ok && distance <= nearest && ext <= m.room(r) {
			best, place, nearest = r, ext, distance
		}
	}
	if steady != nil && best.window == m.window && place > best.ext+maxStray {
		return steady, steadyPlace
	}
	return best, place
}

// room is the highest place that a run's window can give. What goes beyond must start again.
func (m *Merger) room(r *run) int64 {
	switch w := r.window; {
	case r.onProbation: // a few packets far apart must not claim much memory
		return w.first + 2*maxDropout + 16*r.packets
	case w == m.window:
		return w.high + maxSlots/4
	default:
		return w.high
	}
}

// superseded reports whether r's source has moved on to another run, whose timestamps are nearer to p's,
// or has left r as one stray packet.
func (m *Merger) superseded(r *run, p *arrival) bool {
	if r.onProbation && r.ext == r.window.first && r.at < m.lastNew && p.at-r.at > maxQuiet {
		return true
	}
	return m.queued > 1 && slices.ContainsFunc(m.runs, func(next *run) bool {
		return next.onProbation && next.source == r.source && next.began > r.at && next.ext > next.window.first &&
			abs(ticks(next.ts, p.ts)) < abs(ticks(r.ts, p.ts)) && p.at > next.began+m.cfg.MaxSkew
	})
}

// follow allows for the reordering that repair has promised to take.
func (m *Merger) follow(from mark, p *arrival) (int64, bool) {
	return m.pace.follow(from, p, int64(max(maxDropout, m.blockSize()+1)))
}

func (m *Merger) find(src source, w *window) *run {
	for _, r := range m.runs {
		if r.window == w && r.source == src {
			return r
		}
	}
	return nil
}

// runOf returns the run by which a source delivers to w. To make one, it may drop the one silent for longest.
func (m *Merger) runOf(src source, w *window, began time.Duration) *run {
	if r := m.find(src, w); r != nil {
		return r
	}
	if len(m.runs) == maxRuns {
		worth := func(r *run) time.Duration {
			if r.window == m.window {
				return r.heard + memory // other sources cannot push the stream's runs out
			}
			return r.heard
		}
		m.remove(slices.MinFunc(m.runs, func(a, b *run) int { return cmp.Compare(worth(a), worth(b)) }))
	}
	r := &run{source: src, window: w, began: began, mark: mark{ext: noPacket}}
	m.runs = append(m.runs, r)
	return r
}

// remove forgets a run, and rejects what it holds on probation.
func (m *Merger) remove(r *run) {
	m.runs = slices.DeleteFunc(m.runs, func(other *run) bool { return other == r })
	for r.onProbation && r.window.low <= r.window.high {
		m.reject(r)
	}
}

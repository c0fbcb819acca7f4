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
	late        bool // on probation, it may be a leg that is too late
	began       time.Duration
	heard       time.Duration
	sent        time.Duration // the time of its mark, less its leg's lag then

	ptFrom, ptTo uint8
	flows        [2]flow  // by fec.Dimension
	parity       []parity // held on probation
}

func (r *run) payloadType(p rtp.Packet) uint8 {
	if pt := p.PayloadType(); pt != r.ptFrom {
		return pt
	}
	return r.ptTo
}

// place finds the run that p belongs to, and its place in that run's window.
func (m *Merger) place(src source, p *arrival) (*run, int64) {
	if r, ext := m.placeCopy(src, p); r != nil {
		return r, ext
	}
	if r, ext := m.placeNew(src, p); r != nil {
		return r, ext
	}
	for _, r := range m.runs {
		// A sender may move to another port between two packets, as an activation can make it.
		if r.window == m.window && r.leg == src.leg && r.ssrc == src.ssrc && r.from.Addr() == src.from.Addr() {
			if ext, ok := m.follow(r.mark, p); ok && ext == r.ext+1 && m.pace.fits(m.window, ext, p.ts) {
				moved := m.runOf(src, m.window, p.at)
				moved.flows, moved.ptFrom, moved.ptTo = r.flows, r.ptFrom, r.ptTo
				return moved, ext
			}
		}
	}
	if r := m.find(src, m.window); r != nil {
		m.contradict(r, p)
	}
	r := m.runOf(src, newWindow(p), p.at)
	r.onProbation = true
	return r, r.window.low
}

// contradict notes that a run of the stream has brought a packet which does not belong in it.
func (m *Merger) contradict(r *run, p *arrival) {
	ext := rtp.Extend(r.ext, p.Sequence())
	if ext >= m.kept && ext <= m.high { // the parity around that number may be of either packet
		m.dispute(m.high, p.at)
	}
	// Two programmes can agree for a while, as in silence. When they part, the one that joined later leaves.
	m.runs = slices.DeleteFunc(m.runs, func(other *run) bool {
		leaves := other.window == m.window && other.began > r.began && ext > r.ext && ext <= other.ext && (other.ssrc != r.ssrc || other.leg == r.leg)
		if leaves && other.leg != r.leg {
			m.legs[other.leg].placed = false
		}
		return leaves
	})
}

// placeCopy places a packet that has been seen before. It shows which stream its source carries.
func (m *Merger) placeCopy(src source, p *arrival) (*run, int64) {
	w, ext := m.seen(p)
	for i := 0; m.queued > 0 && i < len(m.runs); i++ {
		r := m.runs[i]
		if !r.onProbation || r.source != src {
			continue
		}
		if w == nil {
			if ext, ok := r.window.copyOf(p.Sequence(), p.identity); ok {
				return r, ext
			}
		} else if own, follows := m.follow(r.mark, p); follows && m.pace.fits(r.window, own, p.ts) &&
			w.slot(ext).legs&(1<<src.leg) == 0 && (own > r.window.low || m.find(src, w) == nil) {
			// It continues a run on probation. A repeat or an overtaken packet of the run before does not count.
			m.admit(r, w, own, ext)
			break
		}
	}
	if w == nil {
		return nil, 0
	}
	return m.runOf(src, w, p.at), ext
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

// placeNew places a packet in the run of its source that it continues. Of several, it takes the one whose
// timestamps are nearest, then whose numbers are, then the youngest.
func (m *Merger) placeNew(src source, p *arrival) (best *run, place int64) {
	nearest := int64(math.MaxInt64)
	for _, r := range m.runs {
		if r.source != src || m.superseded(r, p) {
			continue
		}
		w := r.window
		ext, ok := m.follow(r.mark, p)
		// Before a window, only a run that is working its way up to it has a place, or a stream's very start.
		if ok = ok && m.pace.fits(w, ext, p.ts) && (ext >= w.low || ext > r.ext || w.low == w.first); !ok {
			ext, ok = m.pace.gap(w, p)
		}
		distance := w.distance(ext, p.ts)<<16 + min(max(ext-w.high-1, w.low-ext, 0), turn-1)
		if !ok {
			// The very next number may carry any timestamp: a discontinuity is the sender's business.
			ext, distance = r.ext+1, 1<<48-(w.high-w.first)
			ok = p.Sequence() == uint16(ext) && ext >= w.low && (ext > w.high || !w.slot(ext).known())
		}
		// What goes beyond an ended stream, or beyond the room in a window, must start again.
		if ok && distance <= nearest && (ext <= w.high || ext-w.high < maxSlots/4 && (r.onProbation || w == m.window)) {
			best, place, nearest = r, ext, distance
		}
	}
	return best, place
}

// superseded reports whether r's source has moved on to another run, whose timestamps are nearer to p's.
func (m *Merger) superseded(r *run, p *arrival) bool {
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
				return r.heard + memory // strangers cannot push the stream's runs out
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

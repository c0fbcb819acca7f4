package merge

import (
	"slices"
	"time"
)

const (
	// minQuiet and maxQuiet bound the silence after which another stream may take over.
	minQuiet = 100 * time.Millisecond
	maxQuiet = time.Second
	maxPast  = 4
	minLoop  = 16 // packets
)

// quiet is how long the stream must be silent to count as stopped.
func (m *Merger) quiet() time.Duration {
	return max(m.cfg.MaxSkew, min(max(minQuiet, 2*m.pace.pause), maxQuiet))
}

// review decides what can be decided of the runs on probation without a copy.
func (m *Merger) review(now time.Duration) time.Duration {
	deadline, due := Never, Never
	var next *run
	for i := len(m.runs) - 1; i >= 0; i-- {
		r := m.runs[i]
		if !r.onProbation {
			continue
		}
		own, ext, needed := m.needed(r)
		if needed <= now {
			m.admit(r, m.window, own, ext)
			return m.review(now)
		}
		if at := m.takeover(r); at != Never && (next == nil || m.rank(r) < m.rank(next)) {
			next, due = r, at
		}
		deadline = min(deadline, needed)
	}
	if due <= now {
		m.restart(next)
		return m.review(now)
	}
	for i := len(m.runs) - 1; i >= 0; i-- {
		deadline = min(deadline, m.expire(m.runs[i], now))
	}
	return min(deadline, due)
}

// needed is when a leg that has not been heard yet is taken for the stream's without a copy, and where.
// It must have the stream's SSRC, and packets that the stream lacks but none that it has. The wait gives a
// second programme with that SSRC the time to show itself.
func (m *Merger) needed(r *run) (own, ext int64, due time.Duration) {
	from := m.low
	if m.find(r.source, m.window) != nil {
		from = m.next // a source of the stream may have restarted on numbers that have left
	} else if m.hasSources(r.leg) {
		return 0, 0, Never
	}
	if !m.usesSSRC(r) || r.repeats > 0 {
		return 0, 0, Never
	}
	own, due = r.window.low, Never
	p, patience := m.held(r, own), 2*m.pace.pause
	if ext, ok := m.follow(m.mark(m.high), p); ok || ext < m.low && m.starting && m.missed(m.window, p) {
		for e := max(ext, from); e <= min(ext+r.ext-own, m.high); e++ {
			if s := r.window.slot(e - ext + own); s.known() && !m.pace.fits(m.window, e, s.ts) {
				return 0, 0, Never
			} else if s.known() && e >= m.next {
				due = min(due, m.slot(e).at+min(patience, m.cfg.MaxSkew))
			}
		}
		if ext < m.low && m.low-ext < maxSlots/4 && m.starting && r.heard > m.began-maxQuiet {
			due = min(due, m.began+m.cfg.MaxSkew)
		} else if ext == m.high+1 && !m.concurrent(r) {
			due = max(p.at, m.lastNew) + patience
		}
		return own, ext, due
	}
	return 0, 0, Never
}

// hasSources reports whether the stream has its source on a leg, or both its sources on one path.
func (m *Merger) hasSources(leg int) bool {
	n := 0
	for _, r := range m.runs {
		if r.window == m.window {
			n++
		}
	}
	return m.legs[leg].placed && (!m.cfg.OnePath || n > 1)
}

// concurrent reports whether a run was sent beside the stream, and so is no restart of it.
func (m *Merger) concurrent(r *run) bool {
	return r.began-m.lag[r.leg]+m.cfg.MaxSkew+minQuiet < m.lastSent
}

// takeover is when a run replaces the stream, if that stays silent. The run must have been sent since the
// stream stopped, on its own leg and on the other. One stray packet is not enough, unless it ends a long silence.
func (m *Merger) takeover(r *run) time.Duration {
	sent, quiet := min(r.sent, r.at-m.lag[r.leg]), m.quiet()
	if m.concurrent(r) {
		quiet = max(quiet, maxQuiet)
		sent -= quiet / 2
	} else if ext, follows := m.follow(m.mark(m.high), m.held(r, r.window.low)); follows && ext > m.high && m.usesSSRC(r) || m.lag[r.leg] <= m.cfg.MaxSkew {
		sent += m.cfg.MaxSkew
	}
	stray := r.window.high == r.window.first && r.began < m.lastNew+memory
	if r.repeats > 0 { // a looped capture repeats all its packets, and only after the last
		stray = m.concurrent(r) || r.repeats < max(minLoop, (r.ext-r.window.first)/2)
	}
	r.late = r.late || m.late(r, m.held(r, r.ext))
	if r.late || stray || sent < m.lastSent || m.outlasted(r) {
		return Never
	}
	return max(m.lastNew+quiet, r.began+max(m.cfg.MaxSkew, m.cfg.Delay))
}

// outlasted reports whether the stream went on after a run on the run's own leg. Its last packets may
// have overtaken those of a restart, unless it came to that leg after the run.
func (m *Merger) outlasted(r *run) bool {
	after := m.legs[r.leg].heard - r.grew
	cameAfter := func(s *run) bool { return s.window == m.window && s.leg == r.leg && s.began > r.began }
	return !m.cfg.OnePath && after > 0 && (after > min(m.cfg.MaxSkew, DefaultMaxSkew) || slices.ContainsFunc(m.runs, cameAfter))
}

// rank orders the runs that could take over, lowest first. A restart goes before a second programme,
// the stream's SSRC before another, and then the oldest.
func (m *Merger) rank(r *run) time.Duration {
	rank := r.began - m.lag[r.leg]
	if m.concurrent(r) {
		rank += Never / 2
	}
	if !m.usesSSRC(r) {
		rank += Never / 4
	}
	return rank
}

// usesSSRC reports whether a run has the stream's SSRC, or the one that the stream has on its leg.
func (m *Merger) usesSSRC(r *run) bool {
	return r.ssrc == m.ssrc || m.legs[r.leg].placed && r.ssrc == m.stats.Legs[r.leg].SSRC
}

// late reports whether a packet that a run holds may be from a leg that is late. Such a leg runs beside the
// stream and behind it. Until it is heard, it may also bring what a stream lacked, or what came just before its start.
func (m *Merger) late(r *run, p *arrival) bool {
	if ext, ok := m.follow(m.mark(m.low), p); ok && ext < m.low && m.usesSSRC(r) {
		// The network's late duplicates are sparse, or of the very start.
		duplicate := 4*r.packets < r.ext-r.window.first || m.low-ext <= maxDropout && m.nearStart(m.window, ext, p.ts)
		if duplicate || m.concurrent(r) {
			return true
		}
	}
	return !m.hasSources(r.leg) && m.missed(m.window, p) || m.missedBefore(p)
}

// missedBefore is missed, for the streams that have ended.
func (m *Merger) missedBefore(p *arrival) bool {
	return slices.ContainsFunc(m.past, func(w *window) bool { return m.missed(w, p) })
}

// missed reports whether p may be a packet that a stream lacked, or that came just before its start.
func (m *Merger) missed(w *window, p *arrival) bool {
	_, inGap := m.pace.gap(w, p)
	ext, follows := m.follow(w.mark(w.low), p)
	follows = follows || w.low-ext <= maxDropout && m.pace.precedes(p.ts, w.slot(w.low).ts) // across a pause
	return inGap || follows && ext < w.low && m.nearStart(w, ext, p.ts)
}

// nearStart reports whether a packet before w was sent just before the first that w ever had.
func (m *Merger) nearStart(w *window, ext int64, ts uint32) bool {
	return w.low == w.first && w.distance(ext, ts) <= m.pace.slack()+m.pace.ticksIn(memory)
}

// continues reports whether a run is the stream after an outage, and how many packets lie between them.
func (m *Merger) continues(r *run) (missing int64, ok bool) {
	ext, ok := m.follow(m.mark(m.high), m.held(r, r.window.low))
	ok = ok || ext-m.high <= maxDropout && !m.concurrent(r) // its timestamps have jumped
	return ext - m.high - 1, ok && ext > m.high && m.usesSSRC(r)
}

// restart replaces the stream with a run, from the first packet that is not of the stream's past.
func (m *Merger) restart(r *run) {
	m.decode(Never)
	for r.late = true; r.window.low < r.ext; m.reject(r) {
		p := m.held(r, r.window.low)
		if w, _ := m.seen(p); (w == nil || r.repeats > 0) && !m.late(r, p) {
			break
		}
	}
	missing, continues := m.continues(r)
	if continues { // so its leg has passed all that it did not bring
		m.legs[r.leg].pos = m.high
	}
	ended := m.stream
	m.end()
	m.past = append(m.past[max(0, len(m.past)+1-maxPast):], ended.window)
	if m.begin(r.leg, m.held(r, r.window.low)); continues {
		m.ssrc, m.pt, m.pace, m.resumed = ended.ssrc, ended.pt, ended.pace, m.low-missing
		for leg := range m.legs {
			m.legs[leg].counted, m.legs[leg].first = ended.legs[leg].counted, m.resumed
		}
		m.runs = slices.DeleteFunc(m.runs, func(old *run) bool { return old.window == ended.window }) // they are no rivals for parity
	} else {
		m.stats.Restarts++
	}
	m.admit(r, m.window, r.window.low, m.low)
}

package merge

import "time"

// A run that has not been seen to carry the stream is on probation. It may be a leg that is ahead, and
// the stream will reach it; or a sender that restarted, and the stream will fall silent. Until one of
// these happens or its time is up, its packets are held.

// hold keeps p on probation. Such packets never push the stream's own out of memory.
func (m *Merger) hold(r *run, ext int64, p *arrival) {
	w := r.window
	w.reach(ext, p.at, p.ts)
	s := w.slot(ext)
	if s.legs == 0 {
		s.describe(p, false)
		s.at, s.buf = p.at, m.pool.put(p.Packet)
		m.queued++
		r.grew = max(r.grew, p.at)
	}
	r.packets++
	if r.late = m.late(r, m.held(r, r.ext)); s.legs < 255 {
		s.legs++
	}
	for w.high-w.low > 1 && (m.pool.used > m.cfg.MaxBuffer/2 || w.high-w.low > maxSlots/2) {
		m.reject(r)
	}
}

// held returns a packet that a run holds on probation.
func (m *Merger) held(r *run, ext int64) *arrival {
	s := r.window.slot(ext)
	return &arrival{m.pool.get(s.buf), s.at, s.identity}
}

// pop removes the oldest packet that a run holds, with the gap after it and the parity that needs it.
func (m *Merger) pop(r *run) {
	w := r.window
	m.pool.free(w.slot(w.low).buf)
	m.queued--
	for w.low++; w.low <= w.high && !w.slot(w.low).known(); {
		w.low++
	}
	for len(r.parity) > 0 && (r.parity[0].base < w.low || w.low > w.high) {
		m.pool.free(r.parity[0].buf)
		r.parity = r.parity[1:]
	}
}

func (m *Merger) reject(r *run) {
	for range r.window.slot(r.window.low).legs {
		switch p := m.held(r, r.window.low).Packet; {
		case r.repeats > 0:
			m.count(r.leg, p).Duplicates++
		case r.late && m.usesSSRC(r):
			m.count(r.leg, p).Late++
		default:
			m.stats.Legs[r.leg].Foreign++
		}
	}
	m.pop(r)
}

// admit ends a run's probation. It delivers what the run holds to w, where its packet own has the place ext.
func (m *Merger) admit(r *run, w *window, own, ext int64) {
	held, parity, offset := r.window, r.parity, ext-own
	r.onProbation, r.parity = false, nil
	m.remove(r)
	target := m.runOf(r.source, w, r.began)
	if target.ext == noPacket {
		target.ptFrom, target.ptTo = m.held(r, held.low).PayloadType(), m.pt
	}
	// If the other leg hid a restart, w has another run's packets under some of these numbers. Stop at those.
	from, to := held.low, held.high
	for e := from; e <= to; e++ {
		if s := w.get(e + offset); s != nil && e != own && held.slot(e).known() &&
			!s.holds(held.slot(e).identity) && !m.pace.fits(w, e+offset, held.slot(e).ts) {
			if m.dispute(m.high, r.began); e < own {
				from = e + 1
			} else {
				to = e - 1
			}
		}
	}
	for held.low <= held.high {
		if held.low < from || held.low > to {
			m.reject(r)
			continue
		}
		ext, p := held.low+offset, m.held(r, held.low)
		for range held.slot(held.low).legs {
			m.deliver(target, ext, p)
		}
		m.pop(r)
	}
	for _, p := range parity {
		p.base += offset
		m.file(target, p, m.pool.get(p.buf))
		m.pool.free(p.buf)
	}
	for e := from; e <= to && w == m.window && m.queued > 0; e++ {
		m.admitCopies(e + offset)
	}
}

// admitCopies admits the runs that hold a copy of the stream's packet at ext.
func (m *Merger) admitCopies(ext int64) {
	for i := 0; i < len(m.runs); i++ {
		if r, s := m.runs[i], m.get(ext); r.onProbation && r.repeats == 0 && s != nil && s.known() {
			if own, ok := r.window.copyOf(uint16(ext), s.identity); ok {
				m.admit(r, m.window, own, ext)
				i = -1
			}
		}
	}
}

// expire rejects the packets that a run has held too long, and returns when to look again.
func (m *Merger) expire(r *run, now time.Duration) time.Duration {
	if !r.onProbation {
		return Never
	}
	patience := maxQuiet + 2*m.cfg.MaxSkew + minQuiet + m.cfg.Delay
	if _, ahead := m.continues(r); ahead || !m.concurrent(r) && !r.late {
		patience += memory
	}
	for w := r.window; w.low <= w.high; m.reject(r) {
		if due := w.slot(w.low).at + patience; due > now {
			return max(due, now+housekeeping)
		}
	}
	m.remove(r)
	return Never
}

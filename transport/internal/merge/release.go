package merge

import (
	"slices"
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/rtp"
)

const (
	// housekeeping is the shortest deadline asked for work that delays no packet.
	housekeeping = 20 * time.Millisecond
	// A packet that has left is recognised for memory past MaxSkew. On a fast stream, where that
	// would cost much cache, it is for a second, or while it is among the last minHistory.
	memory     = 4 * time.Second
	minHistory = 30000
	maxHistory = 250000
	// startTime is how long past MaxSkew a stream's first packet waits for parity.
	startTime = 100 * time.Millisecond
	// A stream heard within joinTime of Join is taken to have been running, and a switch to it must not
	// freeze the output. It may also have begun in the same salvo, so it gets joinGrace for the other
	// leg to bring its first packets.
	joinTime  = 10 * time.Millisecond
	joinGrace = time.Millisecond
)

// Advance repairs what it can, gives up the gaps that are overdue and releases what follows
// them. Every packet that arrived before now must have been handed in. It returns the time by
// which it must be called again.
func (m *Merger) Advance(now time.Duration) time.Duration {
	if m.window == nil {
		return Never
	}
	deadline := Never
	if m.queued > 0 {
		deadline = m.review(now)
	}
	if len(m.repair.pending) > 0 {
		deadline = min(deadline, m.decode(now))
	}
	if m.starting {
		deadline = min(deadline, m.tryStart(now))
	}
	for !m.starting {
		m.drain(now)
		if m.next > m.high {
			break
		}
		if due := m.due(m.next, m.slot(m.next).at); due > now {
			deadline = min(deadline, due)
			break
		}
		m.force()
	}
	return min(deadline, m.tidy(now))
}

// due is the deadline of the slot at ext, whose packet or gap was seen at since.
func (m *Merger) due(ext int64, since time.Duration) time.Duration {
	if m.cfg.Delay > 0 {
		return since + m.cfg.Delay
	}
	return m.repairEnd(ext, since) + m.cfg.MaxSkew
}

// tryStart ends the hold on the first packet once no earlier one can come: the other leg has
// been heard, and the first column of parity has shown where its matrix begins.
func (m *Merger) tryStart(now time.Duration) time.Duration {
	due := m.began
	for leg, on := range m.cfg.Legs {
		if on && !m.legs[leg].placed {
			due = m.began + m.cfg.MaxSkew
		}
	}
	switch {
	case m.began <= m.joinedAt+joinTime:
		due = min(due, m.began+joinGrace)
	case m.cfg.Delay > 0:
		due = m.began + m.cfg.Delay
	case m.cfg.FEC && (m.repair.columns == 0 || m.repair.reaches(m.low) || m.unbroken() > m.low):
		if due = m.due(m.low, m.began); m.cfg.MaxBlockSize == 0 && m.cfg.MaxBlockSizeTime == 0 {
			due = min(due, m.began+m.cfg.MaxSkew+startTime)
		}
	}
	if now < due {
		return due
	}
	m.start()
	return Never
}

// start ends the hold. Only now is it known how many packets an outage before it took.
func (m *Merger) start() {
	if m.starting && m.resumed != noPacket {
		missing := uint64(m.low - m.resumed)
		m.stats.Lost += missing
		for leg, on := range m.cfg.Legs {
			if on {
				m.stats.Legs[leg].Lost += missing
			}
		}
	} else if m.starting {
		for from := m.unbroken(); m.next < from; m.next++ {
			m.slot(m.next).skipped = true
		}
		m.closed = m.next
	}
	m.starting = false
}

// unbroken is the slot after the last gap that precedes the first packet received. After a join in
// mid-matrix, parity rebuilds some of the packets that had passed, and the others were never lost.
func (m *Merger) unbroken() int64 {
	from := m.low
	for ext := m.low; ext < m.high && m.slot(ext).legs == 0; ext++ {
		if m.slot(ext).buf == 0 {
			from = ext + 1
		}
	}
	return from
}

// drain releases the packets that are next in order and due.
func (m *Merger) drain(now time.Duration) {
	for m.next <= m.high && !m.starting {
		s := m.slot(m.next)
		if s.buf == 0 || m.cfg.Delay > 0 && now < s.at+m.cfg.Delay {
			return
		}
		m.send(m.pool.get(s.buf))
	}
}

func (m *Merger) send(p rtp.Packet) {
	m.next++
	m.stats.Packets++
	m.stats.Bytes += uint64(len(p))
	m.stats.SSRC, m.stats.PayloadType = m.ssrc, p.PayloadType()
	m.emit(p)
}

// force moves the output on by one packet, due or not.
func (m *Merger) force() {
	m.start()
	s := m.slot(m.next)
	if s.buf != 0 {
		m.send(m.pool.get(s.buf))
		return
	}
	s.skipped = true
	m.next++
	m.stats.Lost++
}

// close counts the oldest open slot, whose window has passed.
func (m *Merger) close() {
	s := m.slot(m.closed)
	if s.origin == repaired && s.legs == 0 && !s.skipped {
		m.stats.Repaired++
	}
	for leg, on := range m.cfg.Legs {
		if state := &m.legs[leg]; on && s.legs&(1<<leg) == 0 && state.counted && m.closed >= state.first {
			m.stats.Legs[leg].Lost++
		}
	}
	m.closed++
}

// releaseTo frees the buffers of the packets before ext.
func (m *Merger) releaseTo(ext int64) {
	for ; m.kept < ext; m.kept++ {
		if s := m.slot(m.kept); s.buf != 0 {
			m.pool.free(s.buf)
			s.buf = 0
		}
	}
}

// widen makes the stream's window hold ext. If it is full, the oldest slots go, whatever they wait for.
func (m *Merger) widen(ext int64, at time.Duration, ts uint32) {
	for ; ext-m.low >= maxSlots; m.low++ {
		if m.next == m.low {
			m.force()
		}
		if m.closed == m.low {
			m.close()
		}
		m.releaseTo(m.low + 1)
	}
	m.reach(ext, at, ts)
}

// trim gives up the oldest things held, to stay within MaxBuffer.
func (m *Merger) trim() {
	for m.pool.used > m.cfg.MaxBuffer && m.kept <= m.high {
		if m.kept == m.next {
			m.force()
		}
		m.releaseTo(m.kept + 1)
	}
}

// tidy counts and forgets what is old enough. Of an idle stream it keeps only the last slot.
func (m *Merger) tidy(now time.Duration) time.Duration {
	for m.closed < m.next && now >= m.slot(m.closed).at+m.cfg.MaxSkew {
		m.close()
	}
	m.releaseTo(m.neededFrom(now))
	forgotten := now - m.cfg.MaxSkew - memory
	for ; m.low < min(m.kept, m.closed, m.high); m.low++ {
		at, behind := m.slot(m.low).at, m.high-m.low
		if at >= forgotten && (at >= now-m.cfg.MaxSkew-time.Second || behind <= minHistory) && behind <= maxHistory {
			break
		}
	}
	m.past = slices.DeleteFunc(m.past, func(w *window) bool { return w.slot(w.high).at < forgotten })
	m.runs = slices.DeleteFunc(m.runs, func(r *run) bool {
		return !r.onProbation && r.window != m.window && !slices.Contains(m.past, r.window)
	})

	if m.closed < m.next {
		return max(m.slot(m.closed).at+m.cfg.MaxSkew, now+housekeeping)
	}
	if idle := max(m.lastNew, m.repair.heard) + maxRepairTime + m.cfg.MaxSkew; now < idle {
		return idle
	}
	if m.next > m.high && m.queued == 0 {
		m.repair.clear(&m.pool)
		m.releaseTo(m.next)
		m.low, m.pool, m.stats.Skew, m.stats.FECFormat = m.high, pool{}, 0, 0
		m.resize(1)
	}
	return Never
}

// end releases all that the stream holds, in order.
func (m *Merger) end() {
	if m.window == nil {
		return
	}
	m.decode(Never)
	m.repair.clear(&m.pool)
	for m.next <= m.high {
		m.force()
	}
	m.releaseTo(m.next)
	for m.closed < m.next {
		// A window that is cut short says nothing about the leg that had yet to deliver.
		for leg := range m.legs {
			if state := &m.legs[leg]; m.closed > state.pos {
				state.counted = false
			}
		}
		m.close()
	}
	m.stream, m.stats.Skew, m.stats.FECFormat = stream{}, 0, 0
}

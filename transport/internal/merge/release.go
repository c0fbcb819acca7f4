package merge

import (
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/rtp"
)

const (
	// housekeeping is the shortest deadline asked for work that delays no packet.
	housekeeping = 20 * time.Millisecond
	// memory is how long past MaxSkew a packet is still recognised, as late.
	memory = 500 * time.Millisecond
	// idleTime is the silence after which a stream's buffers are given back.
	idleTime = 5 * time.Second
)

// Advance repairs what it can, gives up the gaps that are overdue and releases what follows
// them. Every packet that arrived before now must have been handed in. It returns the time by
// which it must be called again.
func (m *Merger) Advance(now time.Duration) time.Duration {
	if !m.running {
		return Never
	}
	m.measurePace()
	deadline := Never
	if m.queued > 0 {
		deadline = m.review(now)
	}
	m.unpark(now)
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
		if due := m.due(now); due > now {
			deadline = min(deadline, due)
			break
		}
		m.skip()
	}
	deadline = min(deadline, m.tidy(now))

	idle := m.lastNew + idleTime + m.cfg.MaxSkew + m.cfg.Delay + m.cfg.MaxBlockSizeTime
	if now >= idle && m.queued == 0 {
		m.Flush()
		return Never
	}
	if idle > now {
		deadline = min(deadline, idle)
	}
	return deadline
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
	m.stats.PayloadType = p.PayloadType()
	m.emit(p)
}

func (m *Merger) skip() {
	m.slot(m.next).skipped = true
	m.next++
	m.stats.Lost++
}

// force moves the output on by one packet, due or not.
func (m *Merger) force() {
	m.starting = false
	if s := m.slot(m.next); s.buf != 0 {
		m.send(m.pool.get(s.buf))
	} else {
		m.skip()
	}
}

// due is when the output stops waiting for its next packet.
func (m *Merger) due(now time.Duration) time.Duration {
	since := m.slot(m.next).at
	if m.cfg.Delay > 0 {
		return since + m.cfg.Delay
	}
	return m.repairDue(now, m.next, since)
}

// tryStart ends the hold on the first packet once no earlier one can come: the other leg has
// been heard, and the first column of parity has shown where its matrix begins.
func (m *Merger) tryStart(now time.Duration) time.Duration {
	if !m.starting {
		return Never
	}
	due := m.began
	for leg, on := range m.cfg.Legs {
		if on && !m.legs[leg].placed {
			due = m.began + m.cfg.MaxSkew
		}
	}
	switch {
	case m.began <= m.joinedUntil:
		due = min(due, m.began+joinGrace)
	case m.cfg.Delay > 0:
		due = m.began + m.cfg.Delay
	case !m.cfg.FEC:
	case m.repair.reaches(m.low):
		due = m.repairDue(now, m.low, m.began)
	case !m.repair.seen:
		// A slow stream gets longer to fill its first matrix: enough for 400 packets at 200 a second.
		due = m.began + m.cfg.MaxSkew + stallTime
		if m.high-m.low <= smallMatrix {
			due += min(m.lastNew-m.began, stallTime)
		}
	}
	if now < due {
		return due
	}
	m.starting = false
	return Never
}

// close counts the oldest open slot, whose window has passed.
func (m *Merger) close() {
	s := m.slot(m.closed)
	if s.repaired && s.legs == 0 && !s.skipped {
		m.stats.Repaired++
	}
	for leg, on := range m.cfg.Legs {
		if state := &m.legs[leg]; on && s.legs&(1<<leg) == 0 && state.placed && m.closed >= state.first {
			m.stats.Legs[leg].Lost++
		}
	}
	m.closed++
}

// tidy counts and forgets what is old enough.
func (m *Merger) tidy(now time.Duration) time.Duration {
	for m.closed < m.next && now >= m.slot(m.closed).at+m.cfg.MaxSkew {
		m.close()
	}
	m.releaseTo(m.neededFrom(now))
	// A little always stays, to judge the pace of a slow stream by.
	oldest := min(m.kept, m.closed, m.high-maxNeighbour)
	for m.low < oldest && now > m.slot(m.low).at+m.cfg.MaxSkew+memory {
		m.low++
	}
	if m.closed == m.next {
		return Never
	}
	return max(m.slot(m.closed).at+m.cfg.MaxSkew, now+housekeeping)
}

// end releases all that the stream holds, in order, and leaves the lanes unlocked.
func (m *Merger) end() {
	if !m.running {
		return
	}
	m.decode(Never)
	m.repair.clear(&m.pool)
	m.previous = ending{valid: true, ssrc: m.ssrc, seq: uint16(m.high), at: m.lastNew, interval: m.interval()}
	for m.next <= m.high {
		m.force()
	}
	m.releaseTo(m.next)
	for m.closed < m.next {
		// A window that is cut short says nothing about the leg that had yet to deliver.
		for leg := range m.legs {
			if state := &m.legs[leg]; m.closed > state.pos {
				state.placed = false
			}
		}
		m.close()
	}
	m.stream = stream{}
	for i := range m.lanes {
		m.lanes[i].locked = false
	}
}

// Flush releases every packet that is waiting, gaps or not, and gives back all buffers.
// The next packet starts a stream.
func (m *Merger) Flush() {
	for i := range m.lanes {
		for l := &m.lanes[i]; l.queue.len() > 0; {
			m.reject(l)
		}
	}
	m.end()
	m.lanes, m.pool, m.repair, m.pace = [maxLanes]lane{}, pool{}, repairState{}, pace{}
	m.stats.Skew, m.stats.FECFormat = 0, 0
}

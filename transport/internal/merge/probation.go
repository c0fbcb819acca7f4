package merge

import (
	"sort"
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/rtp"
)

// A packet that has no place in the stream is not dropped at once. It may come from a leg
// that is far ahead, and the stream will reach it; or from a sender that restarted, and the
// stream will fall silent. Until one of these happens or its time is up, it is on probation.

const (
	// minQuiet and maxQuiet bound the silence after which another stream may take over.
	minQuiet = 100 * time.Millisecond
	maxQuiet = time.Second
	// maxNeighbour is how near in sequence two packets must be to count as a stream.
	maxNeighbour = 16
)

type waiting struct {
	at  time.Duration
	buf handle
	seq uint16
}

// probation is a lane's queue of waiting packets, oldest first.
type probation struct {
	items []waiting
	head  int
}

func (q *probation) len() int       { return len(q.items) - q.head }
func (q *probation) all() []waiting { return q.items[q.head:] }

// leadsTo reports whether seq closely follows the newest waiting packet.
func (q *probation) leadsTo(seq uint16) bool {
	return q.len() > 0 && seq-q.items[len(q.items)-1].seq-1 < maxNeighbour
}

func (q *probation) push(w waiting) {
	if q.head > len(q.items)/2 {
		q.items, q.head = q.items[:copy(q.items, q.all())], 0
	}
	q.items = append(q.items, w)
}

func (m *Merger) pop(l *lane) waiting {
	w := l.queue.items[l.queue.head]
	l.queue.head++
	m.queued--
	return w
}

// hold puts p on probation. Such packets never push the stream's own out of memory.
func (m *Merger) hold(at time.Duration, l *lane, p rtp.Packet) {
	m.legs[l.leg].unplaced = true
	m.dispute(l, p)
	l.queue.push(waiting{at: at, buf: m.pool.put(p), seq: p.Sequence()})
	m.queued++
	for l.queue.len() > 2 && m.pool.used > m.cfg.MaxBuffer/2 {
		m.reject(l)
	}
}

// overtakes reports whether the packet at ext continues its lane's waiting packets past the end
// of the stream. A sender that restarts a little behind its old numbers soon does, and taking
// that packet for the old stream's next would lose those that wait.
func (m *Merger) overtakes(l *lane, ext int64) bool {
	if ext <= m.high || !l.locked || !m.legs[l.leg].unplaced || l.queue.len() < 2 {
		return false
	}
	first := rtp.Extend(m.high, l.queue.all()[0].seq)
	return l.queue.leadsTo(uint16(ext)) && first <= m.high && m.high-first <= maxJump
}

// reject drops the oldest waiting packet of a lane.
func (m *Merger) reject(l *lane) {
	m.pool.free(m.pop(l).buf)
	if l.ssrc == m.ssrc || l.locked {
		m.stats.Legs[l.leg].Late++
	} else {
		m.stats.Legs[l.leg].Foreign++
	}
}

// admit locks the lanes whose waiting packets the stream has reached.
func (m *Merger) admit() {
	for i := range m.lanes {
		l := &m.lanes[i]
		queue := l.queue.all()
		if len(queue) == 0 {
			continue
		}
		queue = queue[:min(len(queue), 1<<15)]
		newest := uint16(m.high) - queue[0].seq
		near := sort.Search(len(queue), func(i int) bool { return queue[i].seq-queue[0].seq > newest })
		for _, w := range [...]waiting{queue[0], queue[near-1]} {
			p := rtp.Packet(m.pool.get(w.buf))
			if ext, ok := m.locate(w.at, l, p); ok {
				m.lock(w.at, l, ext, p)
				m.replay(l)
				break
			}
		}
	}
}

// replay files the waiting packets of a lane that has just been locked.
func (m *Merger) replay(l *lane) {
	joining := !m.legs[l.leg].placed
	for l.queue.len() > 0 {
		w := l.queue.all()[0]
		p := rtp.Packet(m.pool.get(w.buf))
		ext, ok := m.follow(w.at, l, p)
		if !ok {
			ext, ok = m.locate(w.at, l, p)
		}
		switch {
		case ok:
			m.accept(w.at, l, ext, p)
		case !joining:
			m.reject(l)
			continue
		}
		// What a lagging leg brought from before the stream's start is no fault.
		m.pool.free(m.pop(l).buf)
	}
}

// quiet is how long the stream must be silent to count as stopped.
func (m *Merger) quiet() time.Duration {
	return max(m.cfg.MaxSkew, min(max(minQuiet, 2*m.maxPause), maxQuiet))
}

// review lets a waiting stream replace a silent one, and drops what has waited too long.
func (m *Merger) review(now time.Duration) time.Duration {
	takeover := m.lastNew + m.quiet()
	if now >= takeover {
		m.takeOver()
		takeover = m.lastNew + m.quiet()
	}
	deadline := Never
	patience := m.cfg.MaxSkew + 2*m.quiet()
	for i := range m.lanes {
		l := &m.lanes[i]
		// The newest stays, so that two packets of a slow stream can meet.
		for l.queue.len() > 0 {
			due := l.queue.all()[0].at + patience
			if l.queue.len() == 1 && now >= takeover {
				due += idleTime
			}
			if due > now {
				deadline = min(deadline, max(due, now+housekeeping))
				break
			}
			m.reject(l)
		}
	}
	if m.queued > 0 && takeover > now {
		deadline = min(deadline, takeover)
	}
	return deadline
}

// takeOver starts afresh from a lane that has sent two neighbouring packets, the later one
// since the stream stopped. One stray packet is never enough.
func (m *Merger) takeOver() {
	var heir *lane
	var from int
	for i := range m.lanes {
		l := &m.lanes[i]
		if l.heard < m.lastNew || m.trailing(l) {
			continue
		}
		for l.queue.len() > 0 && m.stale(l, l.queue.all()[0]) {
			m.reject(l)
		}
		queue := l.queue.all()
		for j := 1; j < len(queue); j++ {
			if step := abs(int64(int16(queue[j].seq - queue[j-1].seq))); step == 0 || step > maxNeighbour {
				continue
			}
			if heir == nil || queue[j-1].at < heir.queue.all()[from].at {
				heir, from = l, j-1
			}
			break
		}
	}
	if heir == nil {
		return
	}
	for range from {
		m.reject(heir)
	}
	m.end()
	first := m.pop(heir)
	m.begin(first.at, heir, m.pool.get(first.buf))
	m.pool.free(first.buf)
	m.replay(heir)
	m.admit()
}

// stale reports whether a waiting packet is of the stream's past, from a socket that was read late.
func (m *Merger) stale(l *lane, w waiting) bool {
	return (l.locked || l.ssrc == m.ssrc) && w.at < max(m.began, m.lastNew-m.cfg.MaxSkew) &&
		int32(rtp.Packet(m.pool.get(w.buf)).Timestamp()-m.slot(m.high).ts) <= 0
}

// trailing reports whether a lane is a leg so late that it still brings what has left already.
// Unlike a sender that restarted, it was running on its present numbers beside the stream.
func (m *Merger) trailing(l *lane) bool {
	return (l.locked || l.ssrc == m.ssrc) && int16(l.seq-uint16(m.high)) <= 0 &&
		l.steady < m.lastNew-m.cfg.MaxSkew && l.heard < m.lastNew+idleTime
}

// ending is the last that was seen of a stream.
type ending struct {
	valid        bool
	ssrc         uint32
	seq          uint16
	at, interval time.Duration
}

// countBreak decides whether p, the first packet after a break, resumes the previous stream.
// If so the break is loss; if not it is a restart.
func (m *Merger) countBreak(at time.Duration, p rtp.Packet) (missing int64, resumed bool) {
	prev := m.previous
	if !prev.valid {
		return 0, false
	}
	missing = int64(p.Sequence() - prev.seq - 1)
	resumed = missing <= maxJump
	// The very next number means a pause, not an outage of exactly a whole wrap.
	if prev.interval > 0 && missing != 0 {
		expected := int64((at - prev.at) / prev.interval)
		if n := missing + max(0, expected-missing+1<<15)&^0xffff; abs(n-expected) <= expected/4 {
			missing, resumed = n, true
		}
	}
	if !resumed || p.SSRC() != prev.ssrc {
		m.stats.Restarts++
		return 0, false
	}
	m.stats.Lost += uint64(missing)
	for leg, on := range m.cfg.Legs {
		if on {
			m.stats.Legs[leg].Lost += uint64(missing)
		}
	}
	return missing, true
}

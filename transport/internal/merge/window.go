package merge

import "time"

const (
	minSlots = 64
	maxSlots = 1 << 20
)

// slot is what is known of one sequence number.
type slot struct {
	// at is the first arrival. For a packet that left a gap, it is when the gap was seen.
	at time.Duration
	// ts is the packet's timestamp. While it is missing, ts and after are those around the gap.
	ts, after uint32
	buf       handle
	pt        uint8
	legs      uint8 // a bit for each leg that delivered it
	timed     bool  // at is a true arrival time
	repaired  bool
	skipped   bool // the output went on without it
}

func (s *slot) known() bool { return s.legs != 0 || s.repaired }

// window is a ring of slots, indexed by extended sequence number.
// low <= kept, closed <= next <= high+1.
type window struct {
	slots  []slot
	low    int64 // the oldest slot
	kept   int64 // the oldest that may hold a buffer
	closed int64 // the oldest whose loss is not yet counted
	next   int64 // the next to leave
	high   int64 // the newest
}

func (w *window) slot(ext int64) *slot { return &w.slots[int(ext)&(len(w.slots)-1)] }

func (w *window) open(ext int64, at time.Duration, ts uint32) {
	*w = window{slots: make([]slot, minSlots), low: ext, kept: ext, closed: ext, next: ext, high: ext}
	*w.slot(ext) = slot{at: at, ts: ts, after: ts}
}

func (w *window) grow(n int64) {
	old := *w
	size := len(w.slots)
	for int64(size) < n {
		size *= 2
	}
	w.slots = make([]slot, size)
	for ext := w.low; ext <= w.high; ext++ {
		*w.slot(ext) = *old.slot(ext)
	}
}

// reach widens the window to hold ext, whose timestamp is ts. The new slots are gaps.
// It reaches backwards only while the stream is starting.
func (m *Merger) reach(ext int64, at time.Duration, ts uint32) {
	for ext-m.low >= maxSlots {
		m.forget()
	}
	if n := max(ext, m.high) - min(ext, m.low) + 1; n > int64(len(m.slots)) {
		m.grow(n)
	}
	if ext > m.high {
		gap := slot{at: at, ts: m.slot(m.high).ts, after: ts}
		for m.high < ext {
			m.high++
			*m.slot(m.high) = gap
		}
		return
	}
	gap := slot{at: at, ts: ts, after: m.slot(m.low).ts}
	for m.low > ext {
		m.low--
		*m.slot(m.low) = gap
	}
	m.kept, m.closed, m.next = ext, ext, ext
}

// forget drops the oldest slot, whatever it still waits for.
func (m *Merger) forget() {
	if m.next == m.low {
		m.force()
	}
	if m.closed == m.low {
		m.close()
	}
	m.releaseTo(m.low + 1)
	m.low++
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

// shed gives up the oldest things held, to stay within MaxBuffer.
func (m *Merger) shed() {
	for m.pool.used > m.cfg.MaxBuffer && m.kept <= m.high {
		if m.kept == m.next {
			m.force()
		}
		m.releaseTo(m.kept + 1)
	}
}

// interval is the mean time between packets over the window.
func (w *window) interval() time.Duration {
	if w.high == w.low {
		return 0
	}
	return max(0, w.slot(w.high).at-w.slot(w.low).at) / time.Duration(w.high-w.low)
}

// pace is the time between packets that a fast stream has kept up. It outlasts an outage, and
// the first moments after one, when the window is too short to tell.
type pace struct {
	interval time.Duration // zero if there is none
	at       time.Duration
}

func (m *Merger) measurePace() {
	const steady = 2000 // packets; fewer may be one burst of a slow stream
	if m.high-m.low >= steady {
		m.pace = pace{max(m.interval(), shortestInterval), m.lastNew}
	} else if m.lastNew-max(m.pace.at, m.began) > memory {
		m.pace = pace{}
	}
}

// mayHaveWrapped reports whether the stream sends half its sequence space in a time. Numbers that
// far apart in time cannot be compared: at HD rates it is an eighth of a second.
func (m *Merger) mayHaveWrapped(d time.Duration) bool {
	return m.pace.interval > 0 && d > m.pace.interval<<15
}

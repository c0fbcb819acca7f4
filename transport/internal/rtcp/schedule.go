package rtcp

import (
	"math"
	"math/rand/v2"
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/mono"
)

const (
	// minInterval is RFC 3550's Tmin, and also the shortest period of TR-02 status.
	minInterval = 5 * time.Second
	// longestInterval keeps the arithmetic in range whatever group size a packet claims.
	longestInterval = 30 * 24 * time.Hour
	// compensation offsets the bias of timer reconsideration (RFC 3550 6.3.1).
	compensation = math.E - 1.5
	// minSessionBandwidth is the session bandwidth assumed before, and below, a measured one.
	minSessionBandwidth = 64_000
)

// load holds the inputs of the interval calculation (RFC 3550 6.3).
type load struct {
	members, senders int
	weSent           bool
	// size is avg_rtcp_size, in bytes.
	size float64
	// forSenders and forReceivers are S and R, in bytes a second.
	forSenders, forReceivers float64
}

// rawInterval is n times C of RFC 3550 6.3.1: the time in which the share lets each report once.
// It is Never where the share is zero.
func (l load) rawInterval() time.Duration {
	n, rate := l.members, l.forSenders+l.forReceivers
	if float64(l.senders)*rate <= float64(l.members)*l.forSenders {
		n, rate = l.members-l.senders, l.forReceivers
		if l.weSent {
			n, rate = l.senders, l.forSenders
		}
	}
	if rate <= 0 {
		return mono.Never
	}
	seconds := float64(max(n, 1)) * l.size / rate
	return time.Duration(min(seconds, longestInterval.Seconds()) * float64(time.Second))
}

// interval is the deterministic interval, Td.
func (l load) interval() time.Duration { return max(l.rawInterval(), minInterval) }

// timeoutUnit is the Td of a receiver, by which members time out (RFC 3550 6.3.5).
// Where receivers may not report, those that do are still timed out.
func (l load) timeoutUnit() time.Duration {
	l.weSent = false
	if td := l.interval(); td != mono.Never {
		return td
	}
	return minInterval
}

// schedule is the transmission timer of RFC 3550 6.3, with both kinds of reconsideration.
type schedule struct {
	rand *rand.Rand
	// paced keeps reports at least minInterval apart, as TR-02 asks of its status.
	paced bool

	initial        bool
	previous, next time.Duration // tp and tn
	td             time.Duration // when next was last computed; it stands for pmembers
}

func (s *schedule) start(now time.Duration, l load) {
	s.initial, s.previous = true, now
	s.draw(l)
}

// draw sets next to a random interval after previous.
func (s *schedule) draw(l load) {
	s.td = l.interval()
	if s.td == mono.Never {
		s.next = mono.Never
		return
	}
	td := s.td
	if s.initial {
		td = max(l.rawInterval(), minInterval/2)
	}
	t := time.Duration(float64(td) * (s.rand.Float64() + 0.5) / compensation)
	if s.paced && !s.initial && t < minInterval {
		t = minInterval + t/32 // still random, so that participants do not fall into step
	}
	s.next = s.previous + t
}

// due reports whether a report should leave now. The caller then calls sent.
func (s *schedule) due(now time.Duration, l load) bool {
	if td := l.interval(); s.td == mono.Never && td != mono.Never {
		s.start(now, l)
	} else if td < s.td && s.next > now {
		// Reverse reconsideration (6.3.4). Scaling by Td covers a rise in bandwidth too.
		scale := float64(td) / float64(s.td)
		s.next = now + time.Duration(scale*float64(s.next-now))
		s.previous = now - time.Duration(scale*float64(now-s.previous))
		s.td = td
	}
	if now < s.next {
		return false
	}
	s.draw(l) // timer reconsideration (6.3.6)
	return s.next <= now
}

func (s *schedule) sent(now time.Duration, l load) {
	s.initial, s.previous = false, now
	s.draw(l)
}

// meter measures the session bandwidth where none is stated. It holds its value through silence.
type meter struct {
	bytes uint64
	since time.Duration
	busy  bool    // the window that is open began with the stream already running
	rate  float64 // bits a second
}

// update takes the count of bytes so far, lower-layer headers included.
func (m *meter) update(now time.Duration, bytes uint64) {
	if m.busy && now-m.since < time.Second {
		return
	}
	if m.busy && bytes > m.bytes {
		rate := 8 * float64(bytes-m.bytes) / (now - m.since).Seconds()
		if rate > 2*m.rate {
			m.rate = rate
		}
		m.rate += (rate - m.rate) / 16
	}
	m.busy, m.bytes, m.since = bytes > m.bytes, bytes, now
}

// shares returns S and R in bytes a second: 1.25 % and 3.75 % of the session unless stated.
func (b Bandwidth) shares(measured float64) (senders, receivers float64) {
	session := float64(b.Session)
	if session <= 0 {
		session = max(measured, minSessionBandwidth)
	}
	senders, receivers = session*0.0125, session*0.0375
	// RFC 3556 section 3: the one that is not stated takes what the other leaves of 5 %.
	switch {
	case b.Senders != nil && b.Receivers != nil:
		senders, receivers = float64(*b.Senders), float64(*b.Receivers)
	case b.Senders != nil:
		senders, receivers = float64(*b.Senders), max(session*0.05-float64(*b.Senders), 0)
	case b.Receivers != nil:
		senders, receivers = max(session*0.05-float64(*b.Receivers), 0), float64(*b.Receivers)
	}
	return senders / 8, receivers / 8
}

// average is avg_rtcp_size.
type average float64

// add takes a datagram's size. TR-02 status that travels alone is part of a report that came
// before it, so it adds to the average without counting as a packet.
func (a *average) add(size int, isReport bool) {
	if isReport {
		*a -= *a / 16
	}
	*a = min(*a+average(size)/16, 2*maxDatagram)
}

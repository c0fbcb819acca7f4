package h701

import (
	"bytes"
	"time"
)

// maxMisorder is the largest step in sequence numbers that is taken at once (RFC 3550 A.1).
const maxMisorder = 100

const reordered = "it comes after number %d; if the network reordered them, capture nearer to the sender"

// arrival is a media packet as captured.
type arrival struct {
	place
	time    time.Time
	packet  rtp
	partial bool
}

// order follows the media's sequence numbers. A gap alone is no fault, since the capture may have missed packets.
type order struct {
	// packets counts distinct packets, missing those absent, gaps the runs of those, consecutive the steps of one.
	packets, missing, gaps, consecutive, copies int
	// newest is the highest extended number. It never goes back.
	newest        int64
	started, last time.Time
	// probation holds a packet whose number jumped, until the next shows whether the stream goes on from it (RFC 3550 A.1).
	probation *arrival
	// jumped is the count of packets at the last jump.
	jumped int
}

func (s *stream) sequence(a arrival) {
	o := &s.order
	if o.packets == 0 {
		o.newest, o.started = int64(a.seq), a.time
		s.accept(o.newest, a)
		return
	}
	step := distance(uint16(o.newest), a.seq)
	if probation := o.probation; probation != nil {
		if bytes.Equal(probation.packet, a.packet) {
			o.copies++
			return
		}
		o.probation = nil
		if abs(step) < abs(distance(probation.seq, a.seq)) {
			s.stray(*probation)
		} else {
			s.jump(*probation)
			step = distance(uint16(o.newest), a.seq)
		}
	}
	n := o.newest + int64(step)
	held := s.window.find(n)
	switch {
	case held != nil && bytes.Equal(held.packet, a.packet):
		o.copies++
	case abs(step) > maxMisorder:
		probation := a
		probation.packet = bytes.Clone(a.packet)
		o.probation = &probation
	case held != nil:
		held.unsure = true
		s.fail(mediaSequence, a.place, "frame %d has the same number and other contents", held.frame)
	case step < 0:
		s.late(n, a)
	default:
		o.consecutive += count(s.holds(mediaSequence, step == 1))
		o.missing += step - 1
		s.accept(n, a)
	}
}

func abs(n int) int { return max(n, -n) }

func (s *stream) accept(n int64, a arrival) {
	o := &s.order
	o.packets++
	o.gaps += count(n > o.newest+1)
	o.newest, o.last = max(o.newest, n), a.time
	s.window.store(n, a)
}

func (s *stream) late(n int64, a arrival) {
	s.report(s.strict(), mediaSequence, a.place, reordered, uint16(s.order.newest))
	s.order.missing = max(s.order.missing-1, 0)
	s.accept(n, a)
}

// stray takes a packet whose jump the stream did not follow.
func (s *stream) stray(a arrival) {
	n := extend(s.order.newest, a.seq)
	if n < s.order.newest && s.window.find(n) == nil && s.window.find(n-1) != nil && s.window.find(n+1) != nil {
		s.late(n, a)
		return
	}
	s.fail(mediaSequence, a.place, "it follows number %d, and the stream goes on from there", uint16(s.order.newest))
}

// jump takes a packet whose jump the stream followed. It is a gap if the numbers went forward, or if
// enough time passed for them to come round.
func (s *stream) jump(a arrival) {
	o := &s.order
	step := a.seq - uint16(o.newest)
	interval := o.last.Sub(o.started) / time.Duration(o.packets+o.missing)
	if int16(step) > 0 || interval > 0 && a.time.Sub(o.last) >= interval*time.Duration(step)/2 {
		o.missing += int(step) - 1
	} else {
		s.fail(mediaSequence, a.place, "the numbers go back from %d", uint16(o.newest))
	}
	o.jumped = o.packets
	s.accept(o.newest+int64(step), a)
}

func (s *stream) finishSequence() {
	const enough = 8
	o := &s.order
	if o.probation != nil {
		s.jump(*o.probation)
	}
	if o.packets >= enough && o.consecutive == 0 {
		s.fail(mediaSequence, s.media.first, "no packet's number is one higher than that of the one before")
	}
}

// Package pace decides when a paced sender wakes. It owns no clock.
package pace

import "time"

// Schedule trades wake-ups against evenness for one stream.
type Schedule struct {
	// Burst bounds the packets sent on one wake-up.
	Burst int
	// BatchTime bounds how long a packet waits for others.
	BatchTime time.Duration

	interval time.Duration // between packets, smoothed
}

// Next returns when to wake, after n packets were sent at now. The first of them was due at
// first, and the one that follows them is due at next.
func (s *Schedule) Next(now time.Duration, n int, first, next time.Duration) time.Duration {
	if n == 0 {
		return next
	}
	// One long pause must not make a fast stream look slow.
	if interval := (next - first) / time.Duration(n); s.interval == 0 || interval < s.interval {
		s.interval = interval
	} else {
		s.interval += min(interval-s.interval, s.interval) / 4
	}
	if next <= now {
		// Behind: catch up at twice the stream's rate, not all at once.
		return now + time.Duration(n)*s.interval/2
	}
	// A quarter of the burst is left for waking late.
	period := min(s.BatchTime, time.Duration(s.Burst)*s.interval*3/4)
	if period < 2*s.interval || period == 0 {
		return next
	}
	// Streams of one rate wake together, because the times are multiples of the period.
	return (next + period - 1) / period * period
}

// Package pace decides when a paced sender wakes. It owns no clock.
package pace

import "time"

// ST 2110-21's model of a wide sender: its packets fill a bucket of 16, which drains at 1.1 times
// their rate, and a receiver's buffer covers 1/300 s of lateness.
const (
	wideBucket   = 16
	drainRate    = 1.1
	wideLateness = time.Second / 300
)

// Schedule trades wake-ups against evenness for one stream.
//
// After a short stall it catches up within the model. A longer one has broken the model already,
// and is made up at twice the stream's rate.
type Schedule struct {
	// Burst bounds the packets sent on one wake-up.
	Burst int
	// BatchTime bounds how long a packet waits for others.
	BatchTime time.Duration

	interval   time.Duration // between packets, smoothed
	level      float64       // of the bucket, at sent
	sent       time.Duration
	catchingUp bool
}

// Room is how many packets may leave at now.
func (s *Schedule) Room(now time.Duration) int {
	return min(s.Burst, int(s.depth()-s.levelAt(now)))
}

func (s *Schedule) depth() float64 { return float64(max(s.Burst, wideBucket)) }

func (s *Schedule) levelAt(now time.Duration) float64 {
	if s.catchingUp || s.interval == 0 {
		return 0
	}
	return max(0, s.level-drainRate*float64(now-s.sent)/float64(s.interval))
}

// Next returns when to wake, after n packets were sent at now. The first of them was due at
// first, and the one that follows them is due at next.
func (s *Schedule) Next(now time.Duration, n int, first, next time.Duration) time.Duration {
	s.level, s.sent = s.levelAt(now)+float64(n), now
	if n > 0 {
		// One long pause must not make a fast stream look slow.
		if interval := (next - first) / time.Duration(n); s.interval == 0 || interval < s.interval {
			s.interval = interval
		} else {
			s.interval += min(interval-s.interval, s.interval) / 4
		}
	}
	s.catchingUp = now-next > wideLateness || s.catchingUp && next <= now
	if next <= now {
		wake := now + time.Duration(n)*s.interval/2
		if s.catchingUp {
			return wake
		}
		// Half the bucket is left for waking late.
		return max(wake, now+time.Duration((s.level-s.depth()/2)*float64(s.interval)/drainRate))
	}
	// A quarter of the burst is left for waking late.
	period := min(s.BatchTime, time.Duration(s.Burst)*s.interval*3/4)
	if period < 2*s.interval || period == 0 || n == 0 {
		return next
	}
	// Streams of one rate wake together, because the times are multiples of the period.
	return (next + period - 1) / period * period
}

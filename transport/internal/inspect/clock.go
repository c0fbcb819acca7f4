package inspect

import (
	"math"
	"time"
)

// clock relates a stream's timestamps to the time of their arrival. A burst or a stall only ever delays
// a packet, so the earliest packet of each second is the best witness.
type clock struct {
	ends time.Duration // of the present second
	// earliest holds that packet of the present second, and then of those before it.
	earliest [6]sighting
	known    int
}

type sighting struct {
	at        time.Duration
	timestamp uint32
}

func (c *clock) add(now time.Duration, timestamp, rate uint32) {
	best := &c.earliest[0]
	if c.known == 0 || now >= c.ends {
		copy(c.earliest[1:], c.earliest[:])
		c.ends, c.known = now+time.Second, min(c.known+1, len(c.earliest))
	} else if int64(int32(timestamp-best.timestamp))*int64(time.Second) <= int64(now-best.at)*int64(rate) {
		return
	}
	*best = sighting{now, timestamp}
}

// lag is how long after its timestamp the earliest recent packet came. offset makes a time TAI.
func (c *clock) lag(offset time.Duration, rate uint32) time.Duration {
	least := int32(math.MaxInt32)
	for _, s := range c.earliest[:min(c.known, 2)] {
		tai := s.at + offset
		due := int64(tai/time.Second)*int64(rate) + int64(tai%time.Second)*int64(rate)/int64(time.Second)
		least = min(least, int32(uint32(due)-s.timestamp))
	}
	return time.Duration(least) * time.Second / time.Duration(rate)
}

// rate returns, of the rates from each whole second to the next, the one nearest to described.
// It returns zero unless they agree, or all are far too fast.
func (c *clock) rate(described uint32) float64 {
	if c.known < len(c.earliest) {
		return 0
	}
	slowest, fastest := math.Inf(1), math.Inf(-1)
	for i := 2; i < len(c.earliest); i++ {
		from, to := c.earliest[i], c.earliest[i-1]
		rate := float64(int32(to.timestamp-from.timestamp)) / (to.at - from.at).Seconds()
		slowest, fastest = min(slowest, rate), max(fastest, rate)
	}
	if fastest-slowest > float64(described)/10 && slowest < 4*float64(described) {
		return 0
	}
	// Timestamps that stand still or run back are known to be wrong, so they are not zero.
	return max(min(max(float64(described), slowest), fastest), math.SmallestNonzeroFloat32)
}

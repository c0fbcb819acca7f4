package failover

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/rtp"
)

const (
	// clockWindow is the time from which a clock keeps one reading, and clockWindows how many it keeps.
	clockWindow  = 500 * time.Millisecond
	clockWindows = 12
	// minSpan is the least time over which a rate is measured.
	minSpan = 50 * time.Millisecond
)

// usualRates are the RTP clocks of audio, video and ST 2022-6.
var usualRates = [...]float64{8000, 16_000, 22_050, 24_000, 32_000, 44_100, 48_000, 88_200, rtp.VideoClockRate, 96_000, 176_400, 192_000, 27_000_000}

// reading is a timestamp, and when it was first seen.
type reading struct {
	at        time.Duration
	timestamp uint32
}

// ticksTo returns how far the clock has run from r to a later reading.
func (r reading) ticksTo(later reading) float64 { return float64(int32(later.timestamp - r.timestamp)) }

// trails reports whether r met at least as much delay as a later reading.
func (r reading) trails(later reading, rate float64) bool {
	return r.ticksTo(later) >= rate*(later.at-r.at).Seconds()
}

// clock follows the RTP clock of a flow against ours. Bursts, long frames and waits for repair only
// ever delay a packet, so it goes by the least delayed one of each window.
type clock struct {
	// readings holds one for each window, the open one first.
	readings      [clockWindows]reading
	count         int
	opened        time.Duration
	first, latest reading
	// measured is the rate in Hz when a window last closed, or zero.
	measured float64
}

// observe takes a packet's timestamp. stated is the rate in Hz, or zero if none is known.
func (c *clock) observe(now time.Duration, timestamp uint32, stated float64) {
	if timestamp == c.latest.timestamp && c.count > 0 {
		return
	}
	r := reading{now, timestamp}
	switch {
	case c.count == 0:
		c.readings[0], c.first, c.count, c.opened = r, r, 1, now
	case now-c.opened >= clockWindow:
		if stated == 0 {
			c.measured = c.measure()
		}
		copy(c.readings[1:], c.readings[:])
		c.readings[0], c.count, c.opened = r, min(c.count+1, clockWindows), now
	case c.readings[0].trails(r, cmp.Or(stated, c.measured, rtp.VideoClockRate)):
		c.readings[0] = r
	}
	c.latest = r
}

// measure returns the rate in Hz, or zero if too little has been seen. It is the median over the
// windows, so that a leap in the timestamps is not taken for speed.
func (c *clock) measure() float64 {
	slope := func(from, to reading) float64 { return from.ticksTo(to) / (to.at - from.at).Seconds() }
	slopes := make([]float64, 0, clockWindows)
	for i := 2; i < c.count; i++ {
		slopes = append(slopes, slope(c.readings[i], c.readings[i-2]))
	}
	if len(slopes) == 0 {
		if c.latest.at-c.first.at < minSpan {
			return 0
		}
		slopes = append(slopes, slope(c.first, c.latest))
	}
	slices.Sort(slopes)
	rate := slopes[len(slopes)/2]
	for _, usual := range usualRates {
		if math.Abs(rate-usual) < usual/100 {
			return usual
		}
	}
	return max(rate, 0)
}

// read returns what the flow's clock shows now.
func (c *clock) read(now time.Duration, rate float64) uint32 {
	best := c.readings[0]
	// The open window may so far hold only delayed packets.
	if before := c.readings[1]; c.count > 1 && c.opened-before.at < 2*clockWindow && !before.trails(best, rate) {
		best = before
	}
	return best.timestamp + uint32(ticks(now-best.at, rate))
}

func ticks(d time.Duration, rate float64) int64 { return int64(math.Round(d.Seconds() * rate)) }

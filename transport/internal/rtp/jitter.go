package rtp

import (
	"math"
	"time"
)

// TransitChange is |D| of RFC 3550 6.4.1, in timestamp units, for two packets that arrived elapsed apart with
// timestamps step apart. ticks is the RTP clock rate for each nanosecond. step is an integer, so the wrap is no leap.
func TransitChange(elapsed time.Duration, step uint32, ticks float64) float64 {
	return math.Abs(float64(elapsed)*ticks - float64(int32(step)))
}

// NextJitter returns the interarrival jitter after one more TransitChange, in any one unit.
func NextJitter(jitter, change float64) float64 { return jitter + (change-jitter)/16 }

package resolve

import (
	"testing"
	"time"

	"github.com/nmosnode/nmosnode/sdp"
)

func TestClockErrorAllowsForTheOffset(t *testing.T) {
	for _, c := range []struct {
		offset    uint32
		lag, want time.Duration
	}{
		{0, -3 * time.Second, 3 * time.Second},
		{48000 * 3600, -time.Hour + 5*time.Millisecond, 5 * time.Millisecond},
		{1<<32 - 48000*3600, time.Hour, 0},
		{48000 * 3600, 0, time.Hour},
	} {
		if got := ClockError(sdp.Media{ClockRate: 48000, Clock: sdp.MediaClock{Offset: c.offset}}, c.lag); got != c.want {
			t.Errorf("offset %d, lag %v: got %v, want %v", c.offset, c.lag, got, c.want)
		}
	}
}

func TestTimingIgnoresAStallAndAStreamAtTheLimit(t *testing.T) {
	const ms = time.Millisecond
	var timing timing
	for second, c := range []struct {
		clockError time.Duration
		follows    bool
	}{
		{900 * ms, true}, {3000 * ms, true}, {2000 * ms, true}, {0, true},
		{1100 * ms, true}, {1100 * ms, true}, {1100 * ms, false},
		{900 * ms, false}, {900 * ms, false}, {900 * ms, false},
		{0, false}, {0, false}, {0, true}, {37 * time.Second, false},
	} {
		if timing.observe(time.Unix(int64(second), 0), c.clockError); timing.follows != c.follows {
			t.Errorf("after %d s: follows is %v", second, timing.follows)
		}
	}
}

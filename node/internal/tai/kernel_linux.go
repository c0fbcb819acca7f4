package tai

import (
	"time"

	"golang.org/x/sys/unix"
)

// kernelOffset compares two clocks, because hardened services may not call adjtimex.
func kernelOffset() time.Duration {
	for range 3 {
		var before, tai, after unix.Timespec
		if unix.ClockGettime(unix.CLOCK_REALTIME, &before) != nil ||
			unix.ClockGettime(unix.CLOCK_TAI, &tai) != nil ||
			unix.ClockGettime(unix.CLOCK_REALTIME, &after) != nil {
			break
		}
		// A step of the clock between the readings would pass for an offset.
		if time.Duration(after.Nano()-before.Nano()).Abs() < 100*time.Millisecond {
			return time.Duration(tai.Nano() - before.Nano()).Round(time.Second)
		}
	}
	return 0
}

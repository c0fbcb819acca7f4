package schedule

import (
	"time"

	"golang.org/x/sys/unix"
)

// Sleep asks the kernel, since Go's timers on Linux count whole milliseconds. A signal may cut it short.
func Sleep(d time.Duration) {
	_ = unix.Nanosleep(new(unix.NsecToTimespec(int64(d))), nil)
}

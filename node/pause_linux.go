package node

import (
	"time"

	"golang.org/x/sys/unix"
)

// pause asks the kernel, since Go's timers on Linux count whole milliseconds. A signal may cut it short.
func (realEngine) pause(d time.Duration) {
	_ = unix.Nanosleep(new(unix.NsecToTimespec(int64(d))), nil)
}

//go:build unix

package spool

import (
	"os"
	"time"

	"golang.org/x/sys/unix"
)

const canPoll = true

// readable waits up to timeout for a read of f to have something to return, be it an error.
func readable(f *os.File, timeout time.Duration) bool {
	ready := true
	withDescriptor(f, func(fd uintptr) {
		n, err := unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN}}, int(timeout.Milliseconds()))
		ready = n > 0 || err != nil && err != unix.EINTR
	})
	return ready
}

// withDescriptor calls use unless f is closed. File.Fd could make the descriptor blocking.
func withDescriptor(f *os.File, use func(fd uintptr)) {
	if raw, err := f.SyscallConn(); err == nil {
		_ = raw.Control(use) // it fails only for a closed file
	}
}

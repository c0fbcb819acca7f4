//go:build unix

package spool

import (
	"fmt"
	"os"
	"runtime"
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

// reopenPipe opens the pipe that f writes to once more, or returns nil. The new file has flags of its own,
// so it can be non-blocking and take a deadline. Nor does Go end the process when it finds the pipe broken.
func reopenPipe(f *os.File) (pipe *os.File) {
	// Other systems' /dev/fd gives a duplicate, which shares its flags.
	if info, err := f.Stat(); runtime.GOOS != "linux" || err != nil || info.Mode()&os.ModeNamedPipe == 0 {
		return nil
	}
	withDescriptor(f, func(fd uintptr) {
		again, err := unix.Open(fmt.Sprint("/proc/self/fd/", fd), unix.O_WRONLY|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
		if err == nil {
			pipe = os.NewFile(uintptr(again), f.Name())
		}
	})
	return pipe
}

// withDescriptor calls use unless f is closed. File.Fd could make the descriptor blocking.
func withDescriptor(f *os.File, use func(fd uintptr)) {
	if raw, err := f.SyscallConn(); err == nil {
		_ = raw.Control(use) // it fails only for a closed file
	}
}

package spool

import "golang.org/x/sys/unix"

// growPipe lets a pipe hold size bytes, if the system allows it.
func growPipe(fd uintptr, size int) {
	_, _ = unix.FcntlInt(fd, unix.F_SETPIPE_SZ, size) // A small one works too.
}

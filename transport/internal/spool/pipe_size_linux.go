package spool

import (
	"os"

	"golang.org/x/sys/unix"
)

// growPipe lets a pipe hold size bytes, if the system allows it.
func growPipe(f *os.File, size int) {
	withDescriptor(f, func(fd uintptr) { _, _ = unix.FcntlInt(fd, unix.F_SETPIPE_SZ, size) }) // A small one works too.
}

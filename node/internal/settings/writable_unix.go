//go:build unix

package settings

import (
	"io/fs"

	"golang.org/x/sys/unix"
)

// Writable reports why this process may not write to a file or make one in a directory. It writes nothing.
func Writable(path string) error {
	if err := unix.Faccessat(unix.AT_FDCWD, path, unix.W_OK, unix.AT_EACCESS); err != nil {
		return &fs.PathError{Op: "cannot write to", Path: path, Err: err}
	}
	return nil
}

//go:build !unix

package spool

import (
	"io/fs"
	"os"
)

const pipeReadFlags = os.O_RDWR

func wouldBlock(error) bool { return false }

// pipeWriter is never made here: a pipe of Windows has one reader for life, and is written as a device is.
type pipeWriter struct{}

func (*pipeWriter) check() error { return nil }
func (*pipeWriter) grow(int)     {}
func (*pipeWriter) interrupt()   {}
func (*pipeWriter) close() error { return nil }

func openPipeOutlet(path string, _ fs.FileInfo) (*outlet, error) {
	return openFileOutlet(path, os.O_RDWR)
}

func reopenPipe(*os.File, fs.FileInfo) *outlet { return nil }

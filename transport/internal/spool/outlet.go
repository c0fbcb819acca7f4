package spool

import (
	"io"
	"io/fs"
	"os"
	"time"
)

// outlet is what a Target has open: a pipe, or else a file or a device.
type outlet struct {
	io.Writer
	pipe *pipeWriter
	file *os.File
	info fs.FileInfo
	// borrowed says that file is the process's own, and stays open.
	borrowed bool
}

func isPipe(info fs.FileInfo) bool { return info.Mode()&fs.ModeNamedPipe != 0 }

func openOutlet(path string) (*outlet, error) {
	if info, err := os.Stat(path); err == nil && isPipe(info) {
		return openPipeOutlet(path, info)
	}
	return openFileOutlet(path, os.O_WRONLY|os.O_CREATE)
}

func openFileOutlet(path string, flag int) (*outlet, error) {
	file, err := os.OpenFile(path, flag, 0o644)
	if err != nil {
		return nil, err
	}
	info, err := file.Stat()
	if err != nil {
		file.Close()
		return nil, err
	}
	return &outlet{Writer: file, file: file, info: info}, nil
}

func stdoutOutlet() *outlet {
	info, err := os.Stdout.Stat()
	if err == nil && isPipe(info) {
		if out := reopenPipe(os.Stdout, info); out != nil {
			return out
		}
	}
	return &outlet{Writer: os.Stdout, file: os.Stdout, info: info, borrowed: true}
}

func (o *outlet) regular() bool { return o.info != nil && o.info.Mode().IsRegular() }

// truncated reports whether someone has cut the file short of what was written. To write on would leave a hole.
func (o *outlet) truncated() bool {
	if !o.regular() {
		return false
	}
	at, err := o.file.Seek(0, io.SeekCurrent)
	end, endErr := o.file.Seek(0, io.SeekEnd) // Stat would allocate.
	return err == nil && endErr == nil && end < at
}

// unwrite takes back the last n bytes of a regular file.
func (o *outlet) unwrite(n int) error {
	if n == 0 || !o.regular() {
		return nil
	}
	end, err := o.file.Seek(-int64(n), io.SeekCurrent)
	if err != nil {
		return err
	}
	return o.file.Truncate(end)
}

// interrupt reports whether a blocked write will now return.
func (o *outlet) interrupt() bool {
	switch {
	case o.pipe != nil:
		o.pipe.interrupt()
		return true
	case o.borrowed || o.regular():
		return false
	case o.file.SetWriteDeadline(time.Now()) == nil:
		return true
	}
	o.file.Close() // On Windows this cancels the write.
	return false
}

func (o *outlet) close() error {
	switch {
	case o.pipe != nil:
		return o.pipe.close()
	case o.borrowed:
		return nil
	}
	return o.file.Close()
}

package capture

import (
	"fmt"
	"io"
	"os"
)

// File is a capture that can be read more than once.
type File struct {
	*os.File
	temporary bool
}

// Open opens the capture at path, or stdin for "-". A pipe is first copied to a temporary file.
func Open(path string, stdin io.Reader) (*File, error) {
	if path == "-" {
		return spool(stdin)
	}
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	info, err := f.Stat()
	if err == nil && info.Mode().IsRegular() {
		return &File{File: f}, nil
	}
	defer f.Close()
	if err == nil && info.IsDir() {
		return nil, fmt.Errorf("%s is a directory, not a capture", path)
	}
	return spool(f)
}

func spool(r io.Reader) (*File, error) {
	temporary, err := os.CreateTemp("", "nmosnode-capture-")
	if err != nil {
		return nil, err
	}
	f := &File{File: temporary, temporary: true}
	if _, err := io.Copy(f, r); err != nil {
		f.Close()
		return nil, err
	}
	return f, nil
}

// Close closes the file, and removes it if it was a copy. It was only read, so nothing can be lost.
func (f *File) Close() {
	f.File.Close()
	if f.temporary {
		_ = os.Remove(f.Name())
	}
}

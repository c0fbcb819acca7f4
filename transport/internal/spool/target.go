package spool

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/essence"
)

// Target is a file, a named pipe or standard output. A recording is never overwritten:
// at the first write, a file that holds one is renamed from out.ts to out.1.ts, and so on.
type Target struct {
	path     string // of a regular file
	file     *os.File
	pipe     *os.File // file again, if it is not a regular one
	borrowed bool     // file is the process's own, and stays open
	isWAV    bool
	started  bool
	wav      *essence.WAVWriter
	audio    essence.Audio
}

// Open creates the file at path if need be, and changes nothing in it yet.
func Open(path string, isWAV bool) (*Target, error) {
	t := &Target{isWAV: isWAV}
	flag := os.O_WRONLY | os.O_CREATE
	info, err := os.Stat(path)
	regular := err != nil || info.Mode().IsRegular()
	if !regular && info.Mode()&os.ModeNamedPipe != 0 {
		flag = os.O_RDWR // does not wait for a reader, nor fail when one leaves
	}
	if t.file, err = os.OpenFile(path, flag, 0o644); err != nil {
		return nil, err
	}
	if !regular {
		t.pipe = t.file
	} else if t.path, err = filepath.EvalSymlinks(path); err != nil {
		t.file.Close()
		return nil, err
	}
	return t, nil
}

func (t *Target) write(data []byte, audio essence.Audio) error {
	// A WAV file has one format, so another format starts another file.
	if !t.started || t.isWAV && audio != t.audio {
		if err := t.start(audio); err != nil {
			return err
		}
	}
	var err error
	if t.wav != nil {
		_, err = t.wav.Write(data)
	} else {
		_, err = t.file.Write(data)
	}
	return err
}

func (t *Target) start(audio essence.Audio) error {
	if err := t.finishWAV(); err != nil {
		return err
	}
	if info, err := os.Stat(t.path); err == nil && info.Size() > 0 {
		t.file.Close() // Windows cannot rename an open file
		if err := setAside(t.path); err != nil {
			return err
		}
		t.file = nil
	}
	if t.file == nil {
		file, err := os.OpenFile(t.path, os.O_WRONLY|os.O_CREATE, 0o644)
		if err != nil {
			return err
		}
		t.file = file
	}
	t.started, t.audio = true, audio
	if t.isWAV {
		t.wav = essence.NewWAVWriter(t.file, audio)
	}
	return nil
}

func setAside(path string) error {
	ext := filepath.Ext(path)
	for n := 1; ; n++ {
		name := fmt.Sprintf("%s.%d%s", strings.TrimSuffix(path, ext), n, ext)
		if _, err := os.Lstat(name); errors.Is(err, fs.ErrNotExist) {
			return os.Rename(path, name)
		} else if err != nil {
			return err
		}
	}
}

func (t *Target) finishWAV() error {
	wav := t.wav
	if wav == nil {
		return nil
	}
	t.wav = nil
	return wav.Close()
}

func (t *Target) close() error {
	err := t.finishWAV()
	if t.file == nil || t.borrowed {
		return err
	}
	return errors.Join(err, t.file.Close())
}

// closeTimeout is longer for a disk, which ends its writes in time, than for a pipe, which may not.
func (t *Target) closeTimeout() time.Duration {
	if t.path != "" {
		return 5 * pipeCloseTimeout
	}
	return pipeCloseTimeout
}

func (t *Target) interrupt() bool {
	if t.pipe == nil {
		return false
	}
	if t.pipe.SetWriteDeadline(time.Now()) == nil {
		return true
	}
	t.pipe.Close() // on Windows this cancels the write
	return false
}

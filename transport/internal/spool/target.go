package spool

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/essence"
)

const (
	// checkInterval is how often a path is compared with what was opened there.
	checkInterval = 200 * time.Millisecond
	// How long Close waits for a call that does not return. A disk most often ends its writes in time, and a pipe may not.
	pipeCloseTimeout = 2 * time.Second
	diskCloseTimeout = 5 * time.Second
)

var errNoReader = errors.New("the pipe has no reader")

// Target is a file, a named pipe or standard output. It follows its path: if the file is removed, replaced or
// emptied, or the pipe's reader leaves, a new recording begins. A recording is never overwritten: at the first
// write, a file that holds one is renamed from out.ts to out.1.ts, and so on. Nor does it end in part of a payload.
type Target struct {
	path  string // empty for standard output
	isWAV bool

	// out is nil while the path cannot be opened.
	out atomic.Pointer[outlet]
	// wasPipe keeps a file from being made where a pipe is about to be made anew.
	wasPipe bool
	// stranger is another file, as it was last seen at the path.
	stranger fs.FileInfo
	// missing is what the last check found amiss, and failed why the last write failed.
	missing, failed error

	started bool
	wav     *essence.WAVWriter
	audio   essence.Audio
}

// Open creates the file at path if need be, and changes nothing in it yet.
func Open(path string, isWAV bool) (*Target, error) {
	t := &Target{path: path, isWAV: isWAV}
	if err := t.open(); err != nil {
		return nil, err
	}
	return t, nil
}

// Stdout returns standard output as a Target.
func Stdout() *Target {
	t := new(Target)
	t.out.Store(stdoutOutlet())
	return t
}

func (t *Target) open() error {
	if _, err := os.Stat(t.path); err != nil && t.wasPipe {
		return err
	}
	out, err := openOutlet(t.path)
	if err != nil {
		return err
	}
	t.out.Store(out)
	t.wasPipe = out.pipe != nil
	return nil
}

func (t *Target) check() {
	if t.missing = t.followPath(); t.missing != nil {
		return
	}
	if pipe := t.out.Load().pipe; pipe != nil {
		t.failed = nil
		t.note(pipe.check())
	}
}

// followPath opens what is at the path, unless that is open.
func (t *Target) followPath() error {
	out := t.out.Load()
	if out == nil {
		return t.open()
	}
	// Windows connects to a pipe in order to describe it.
	if t.path == "" || !canPoll && !out.regular() {
		return nil
	}
	now, err := os.Stat(t.path)
	seen := t.stranger
	switch t.stranger = nil; {
	case err != nil && !errors.Is(err, fs.ErrNotExist):
		return err // What is open may well work.
	case err != nil:
	case os.SameFile(now, out.info):
		return nil
	case t.started && now.Size() > 0 && (seen == nil || seen.Size() != now.Size()):
		// Two that record to one path must not keep setting aside each other's file.
		t.stranger = now
		return fmt.Errorf("another program is writing to %s", t.path)
	}
	_ = t.close() // That file is no longer the output.
	t.failed = nil
	return t.open()
}

func (t *Target) err() error { return cmp.Or(t.missing, t.failed) }

// note keeps the outcome of a write. A pipe's next reader gets a recording of its own, with its header.
func (t *Target) note(err error) {
	if t.failed = err; errors.Is(err, errNoReader) {
		t.started, t.wav = false, nil
	}
}

func (t *Target) write(r run) (written int, err error) {
	defer func() { t.note(err) }()
	out := t.out.Load()
	if out == nil {
		return 0, cmp.Or(t.missing, t.failed)
	}
	if t.started && t.path != "" && out.truncated() {
		t.started, t.wav = false, nil
	}
	// A WAV file has one format, so another format starts another file.
	if !t.started || t.isWAV && r.audio != t.audio {
		if out, err = t.start(r.audio); err != nil {
			return 0, err
		}
	}
	var n int
	if t.wav != nil {
		n, err = t.wav.Write(r.data)
	} else {
		n, err = out.Write(r.data)
	}
	written, excess := r.whole(n)
	if t.wav != nil {
		excess = t.wav.Excess()
	}
	if out.unwrite(excess) != nil {
		t.started = false // What followed in this file would be out of step.
	}
	return written, err
}

func (t *Target) start(audio essence.Audio) (*outlet, error) {
	if err := t.finishWAV(); err != nil {
		return nil, err
	}
	if out := t.out.Load(); t.path != "" && out.regular() {
		_ = t.close() // Windows cannot rename an open file.
		if err := setAside(t.path); err != nil {
			return nil, err
		}
		if err := t.open(); err != nil {
			return nil, err
		}
	}
	out := t.out.Load()
	t.started, t.audio = true, audio
	if t.isWAV {
		t.wav = essence.NewWAVWriter(out.Writer, audio)
	}
	return out, nil
}

// setAside renames the file at path, if it holds anything.
func setAside(path string) error {
	if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() || info.Size() == 0 {
		return nil // Opening it tells of any error.
	}
	path, err := filepath.EvalSymlinks(path)
	if err != nil {
		return err
	}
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
	wav, out := t.wav, t.out.Load()
	if t.wav = nil; wav == nil || out.truncated() {
		return nil
	}
	return errors.Join(wav.Close(), out.unwrite(wav.Excess()))
}

func (t *Target) close() error {
	err := t.finishWAV()
	t.started = false
	if out := t.out.Swap(nil); out != nil {
		return errors.Join(err, out.close())
	}
	return err
}

func (t *Target) closeTimeout() time.Duration {
	if out := t.out.Load(); out == nil || out.regular() {
		return diskCloseTimeout
	}
	return pipeCloseTimeout
}

func (t *Target) interrupt() bool {
	out := t.out.Load()
	return out != nil && out.interrupt()
}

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
// write, a file that holds one is renamed from out.ts to out.1.ts, and so on. Nor does it end in part of a payload or a frame.
type Target struct {
	path string // empty for standard output

	// out is nil while the path cannot be opened.
	out atomic.Pointer[outlet]
	// wasPipe keeps a file from being made where a pipe is about to be made anew.
	wasPipe bool
	// stranger is another file, as it was last seen at the path.
	stranger fs.FileInfo
	// missing is what the last check found amiss, and failed why the last write failed.
	missing, failed error

	// recording is nil until the first write of each.
	recording *recording
	filled    atomic.Uint64
}

// Open creates the file at path if need be, and changes nothing in it yet.
func Open(path string) (*Target, error) {
	t := &Target{path: path}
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
		// A refusal stands until the next write, or until the reader leaves.
		if err := pipe.check(); err != nil || t.recording == nil {
			t.note(err)
		}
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
	case t.recording != nil && now.Size() > 0 && (seen == nil || seen.Size() != now.Size()):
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
		t.recording = nil
	}
}

func (t *Target) write(r run) (written int, err error) {
	defer func() { t.note(err) }()
	out := t.out.Load()
	if out == nil {
		return 0, cmp.Or(t.missing, t.failed)
	}
	if t.recording != nil && t.path != "" && out.truncated() {
		t.recording = nil
	}
	if out.pipe != nil && r.format.hasFrames() {
		if err := out.pipe.check(); err != nil {
			return 0, err // before a frame is converted for no one
		}
	}
	gap, err := t.prepare(r)
	if err != nil {
		return 0, err
	}
	out = t.out.Load()
	var n int
	encoder := t.recording.encoder
	if encoder == nil {
		n, err = out.Write(r.data)
	} else if err = t.fill(gap); err == nil {
		t.recording.origin = r.span.At - encoder.Length()
		n, err = encoder.Write(r.data)
	}
	written, excess := r.whole(n)
	if encoder != nil {
		excess = encoder.Excess()
	}
	if out.unwrite(excess) != nil {
		t.recording = nil // What followed in this file would be out of step.
	}
	return written, err
}

// prepare starts a recording, unless the run belongs to the present one. It returns the gap to fill before the run.
func (t *Target) prepare(r run) (gap int64, err error) {
	inFile := t.out.Load().regular()
	canRename := inFile && t.path != ""
	switch {
	case t.recording == nil:
	case r.format == t.recording.format:
		if gap, ok := t.recording.gap(r.span, inFile); ok || !canRename {
			return gap, nil
		}
	case !canRename && t.path != os.DevNull:
		if err := t.recording.refuses(r.format); err != nil {
			return 0, err
		}
	}
	return 0, t.start(r.format)
}

func (t *Target) fill(n int64) error {
	encoder := t.recording.encoder
	before := encoder.Length()
	err := encoder.Fill(n)
	t.filled.Add(uint64(encoder.Length() - before))
	return err
}

// Filled returns how many samples or frames have been written in place of missing ones. Any goroutine may call it.
func (t *Target) Filled() uint64 { return t.filled.Load() }

func (t *Target) start(f Format) error {
	if err := t.finish(); err != nil {
		return err
	}
	if out := t.out.Load(); t.path != "" && out.regular() {
		_ = t.close() // Windows cannot rename an open file.
		if err := setAside(t.path); err != nil {
			return err
		}
		if err := t.open(); err != nil {
			return err
		}
	}
	out := t.out.Load()
	if out.pipe != nil {
		out.pipe.grow(f.Frames.Size())
	}
	t.recording = newRecording(out.Writer, f)
	return nil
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

// finish completes the recording.
func (t *Target) finish() error {
	r, out := t.recording, t.out.Load()
	if t.recording = nil; r == nil || r.encoder == nil || out.truncated() {
		return nil
	}
	return errors.Join(r.encoder.Close(), out.unwrite(r.encoder.Excess()))
}

func (t *Target) close() error {
	err := t.finish()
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

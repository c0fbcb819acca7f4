package spool

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/nmosnode/nmosnode/transport/internal/essence"
	"github.com/nmosnode/nmosnode/transport/internal/record"
)

func newPipe(t *testing.T) string {
	t.Parallel()
	path := filepath.Join(t.TempDir(), "pipe")
	check(unix.Mkfifo(path, 0o600))
	return path
}

func openReader(t *testing.T, path string) *os.File {
	f := must(os.OpenFile(path, os.O_RDONLY|unix.O_NONBLOCK, 0))
	t.Cleanup(func() { f.Close() })
	check(f.SetReadDeadline(time.Now().Add(30 * time.Second)))
	return f
}

func readText(f *os.File, n int) string {
	b := make([]byte, n)
	must(io.ReadFull(f, b))
	return string(b)
}

func awaitStatus(t *testing.T, r *Recorder, want error) {
	t.Helper()
	eventually(t, "the output's status", func() bool { _, err := r.Status(); return errors.Is(err, want) })
}

func TestAPipesNextReaderStartsLiveWithAHeader(t *testing.T) {
	path, audio := newPipe(t), essence.Audio{Rate: 48000, Channels: 1, Bits: 16}
	r := Record(must(Open(path)))
	defer func() { check(r.Close()) }()
	r.WriteSamples([]byte("unheard!"), &Format{Audio: audio}, record.Span{})
	eventually(t, "a drop", func() bool { dropped, _ := r.Status(); return dropped == 1 })
	// The second leaves more unread than the pipe holds.
	for _, unread := range []int{10, 1 << 20, 0} {
		reader := openReader(t, path)
		awaitStatus(t, r, nil)
		r.WriteSamples([]byte("ilev"+strings.Repeat("x", unread)), &Format{Audio: audio}, record.Span{})
		if got := readText(reader, 48); !strings.HasPrefix(got, "RIFF") || !strings.HasSuffix(got, "live") {
			t.Fatalf("the reader starts with %q", got)
		}
		r.WriteSamples([]byte("late"), &Format{Audio: audio}, record.Span{})
		reader.Close()
		awaitStatus(t, r, errNoReader)
		// The writer may not yet have come to the last payload.
		eventually(t, "an empty backlog", func() bool {
			r.mu.Lock()
			defer r.mu.Unlock()
			return len(r.waiting.ends) == 0 && r.working.IsZero()
		})
	}
}

func TestAnEarlierWritersBytesDoNotReachTheNextReader(t *testing.T) {
	path := newPipe(t)
	stalled := openReader(t, path)
	check(os.WriteFile(path, []byte("old"), 0o600))
	target := must(Open(path))
	defer func() { check(target.close()) }()
	stalled.Close()
	eventually(t, "the reader's leaving", func() bool { target.check(); return errors.Is(target.err(), errNoReader) })
	reader := openReader(t, path)
	must(target.write(payloads(essence.Audio{}, "new")))
	if got := readText(reader, 3); got != "new" {
		t.Errorf("the next reader starts with %q", got)
	}
}

func TestAnOutputWaitsForItsPipeToBeMadeAnew(t *testing.T) {
	path := newPipe(t)
	target := must(Open(path))
	defer func() { check(target.close()) }()
	check(os.Remove(path))
	if target.check(); !errors.Is(target.err(), fs.ErrNotExist) {
		t.Errorf("without the pipe: %v", target.err())
	}
	check(unix.Mkfifo(path, 0o600))
	reader := openReader(t, path)
	target.check()
	must(target.write(payloads(essence.Audio{}, "new")))
	if got := readText(reader, 3); got != "new" || target.err() != nil {
		t.Errorf("read %q, error %v", got, target.err())
	}
}

func TestAnInputPipeOutlastsWrongWritersAndItsOwnRemoval(t *testing.T) {
	if testing.Short() {
		t.Skip("too slow for -short")
	}
	path := newPipe(t)
	p := PlayPipe(path, parseLetters, func() {})
	defer p.Close()
	plays := func(text, want string) {
		t.Helper()
		check(os.WriteFile(path, []byte(text), 0o600))
		var got string
		eventually(t, want, func() bool { got += drain(p); return len(got) >= len(want) })
		if got != want {
			t.Fatalf("%q played as %q, want %q", text, got, want)
		}
	}
	plays("000", "!")
	if !errors.Is(p.Err(), errWrong) {
		t.Errorf("after a wrong writer: %v", p.Err())
	}
	plays("abc", "abc.")
	check(p.Err())
	check(os.Remove(path))
	eventually(t, "the cause", func() bool { return errors.Is(p.Err(), fs.ErrNotExist) })
	check(unix.Mkfifo(path, 0o600))
	eventually(t, "the new pipe", func() bool { return p.Err() == nil })
	plays("def", "def.")
}

func TestAWriterThatWasUnderWayGetsABrokenPipe(t *testing.T) {
	if testing.Short() {
		t.Skip("too slow for -short")
	}
	path := newPipe(t)
	before := openReader(t, path)
	writer := must(os.OpenFile(path, os.O_WRONLY, 0))
	defer writer.Close()
	p := PlayPipe(path, parseLetters, func() {})
	defer p.Close()
	must(writer.WriteString("0"))
	eventually(t, "the cause", func() bool { return errors.Is(p.Err(), errWrong) })
	before.Close()
	eventually(t, "a broken pipe", func() bool { drain(p); _, err := writer.WriteString("0"); return errors.Is(err, unix.EPIPE) })
	writer.Close()
	check(os.WriteFile(path, []byte("abc"), 0o600))
	var got string
	eventually(t, "the next writer", func() bool { got += drain(p); return strings.Contains(got, "abc") })
}

func TestCloseEndsABlockedRead(t *testing.T) {
	path := newPipe(t)
	p := PlayPipe(path, parseLetters, func() {})
	writer := must(os.OpenFile(path, os.O_WRONLY, 0))
	defer writer.Close()
	p.Close()
	<-p.done
	if _, err := writer.Write([]byte{1}); !errors.Is(err, unix.EPIPE) {
		t.Errorf("the input is still open: %v", err)
	}
}

func TestAPipesNextReaderStartsAtAWholeFrame(t *testing.T) {
	path := newPipe(t)
	target := must(Open(path))
	defer func() { check(target.close()) }()
	for i, letter := range []string{"a", "b"} {
		if _, err := target.write(frameAt(y4m, "x", int64(4*i), 0)); !errors.Is(err, errNoReader) {
			t.Fatalf("with no reader: %v", err)
		}
		reader := openReader(t, path)
		must(target.write(frameAt(y4m, letter, int64(4*i+2), 1)))
		if want := y4mOf(letter); readText(reader, len(want)-1) != want[:len(want)-1] {
			t.Errorf("reader %d does not start with its header and frame", i)
		}
		reader.Close()
		eventually(t, "the reader's leaving", func() bool { target.check(); return errors.Is(target.err(), errNoReader) })
	}
}

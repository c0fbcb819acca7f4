package spool

import (
	"encoding/binary"
	"errors"
	"io"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/essence"
)

func record(t *testing.T, path string, write func(*Recorder)) {
	t.Helper()
	target, err := Open(path, filepath.Ext(path) == ".wav")
	if err != nil {
		t.Fatal(err)
	}
	r := Record(target)
	write(r)
	if err := r.Close(); err != nil {
		t.Fatal(err)
	}
}

func read(t *testing.T, path string) []byte {
	t.Helper()
	b, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return b
}

func TestARecordingIsNeverOverwritten(t *testing.T) {
	dir := t.TempDir()
	for _, text := range []string{"first", "second", "", "third"} {
		record(t, filepath.Join(dir, "out.ts"), func(r *Recorder) {
			if text != "" {
				r.Write([]byte(text), essence.Audio{})
			}
		})
	}
	for name, want := range map[string]string{"out.1.ts": "first", "out.2.ts": "second", "out.ts": "third"} {
		if got := read(t, filepath.Join(dir, name)); string(got) != want {
			t.Errorf("%s holds %q, want %q", name, got, want)
		}
	}
}

func TestAnotherFormatStartsAnotherWAV(t *testing.T) {
	dir := t.TempDir()
	record(t, filepath.Join(dir, "a.wav"), func(r *Recorder) {
		r.Write(make([]byte, 12), essence.Audio{Rate: 48000, Channels: 2, Bits: 16})
		r.Write(make([]byte, 24), essence.Audio{Rate: 96000, Channels: 1, Bits: 16})
	})
	for name, rate := range map[string]uint32{"a.1.wav": 48000, "a.wav": 96000} {
		b := read(t, filepath.Join(dir, name))
		if binary.LittleEndian.Uint32(b[24:]) != rate || int(binary.LittleEndian.Uint32(b[4:])) != len(b)-8 {
			t.Errorf("%s has the header %x", name, b[:28])
		}
	}
}

func TestABlockedOutputDropsAndCounts(t *testing.T) {
	pr, pw, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	r := Record(&Target{file: pw, pipe: pw})
	payload := make([]byte, 1<<20)
	const written = 2*maxBacklog>>20 + 5
	for range written {
		r.Write(payload, essence.Audio{})
	}
	dropped, err := r.Status()
	if dropped < 5 || !errors.Is(err, ErrBlocked) {
		t.Fatalf("%d dropped, error %v", dropped, err)
	}
	want := int64(written-dropped) << 20
	if n, err := io.CopyN(io.Discard, pr, want); err != nil {
		t.Errorf("read %d of %d bytes: %v", n, want, err)
	}
	if err := errors.Join(r.Close(), pr.Close()); err != nil {
		t.Error(err)
	}
}

// lines reads one byte as one packet, a millisecond after the last.
type lines struct {
	r  io.Reader
	at time.Duration
}

func (l *lines) Next(dst []byte) (essence.Packet, error) {
	dst = append(dst, 0)
	_, err := io.ReadFull(l.r, dst)
	l.at += time.Millisecond
	return essence.Packet{Payload: dst, At: l.at}, err
}

func TestPlayerKeepsOrderAndEnds(t *testing.T) {
	pr, pw := io.Pipe()
	const n = 5000 // several times what it reads ahead
	go func() {
		for i := range n {
			_, _ = pw.Write([]byte{byte(i)})
		}
		_ = pw.Close()
	}()
	onRead := make(chan struct{}, n)
	p := Play(func() (io.ReadCloser, error) { return pr, nil }, true,
		func(r io.Reader) essence.Reader { return &lines{r: r} }, func() { onRead <- struct{}{} })
	defer p.Close()
	for i := 0; ; {
		switch packet, err := p.Next(); {
		case err != nil:
			if i != n || !errors.Is(err, io.EOF) {
				t.Fatalf("ended after %d packets: %v", i, err)
			}
			return
		case packet == nil:
			<-onRead
		case packet.Payload[0] != byte(i):
			t.Fatalf("packet %d is %d", i, packet.Payload[0])
		default:
			i++
		}
	}
}

func TestCloseEndsABlockedRead(t *testing.T) {
	pr, pw := io.Pipe()
	Play(func() (io.ReadCloser, error) { return pr, nil }, true, func(r io.Reader) essence.Reader { return &lines{r: r} }, func() {}).Close()
	if _, err := pw.Write([]byte{1}); !errors.Is(err, io.ErrClosedPipe) {
		t.Errorf("the input is still open: %v", err)
	}
}

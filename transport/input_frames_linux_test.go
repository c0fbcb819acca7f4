package transport

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
)

func bareSender(e *Engine, path string) *Sender {
	video := Video{Width: 16, Height: 2, RateNum: 100, RateDen: 1}
	return must(e.NewSender(SenderConfig{PayloadType: 96, Input: Input{Kind: InputFrames, Path: path, Layout: LayoutUYVP, Video: video}}))
}

// awaitBareFrame writes a frame until it has been sent, since a stall may make any one late.
func awaitBareFrame(t *testing.T, w *os.File, out *tap, frame []byte) {
	t.Helper()
	var sent int
	until(t, "a frame to be sent", func() bool {
		got := out.datagrams()
		if len(got) > 0 && bytes.HasSuffix(got[len(got)-1], frame) {
			return true
		}
		if sent++; sent%10 == 1 {
			must(w.Write(frame))
		}
		return false
	})
}

func TestTheNextSenderOfAPipeStartsWithAWholeFrame(t *testing.T) {
	e, out, path := startEngine(t, Options{}), newTap(t, nil), filepath.Join(t.TempDir(), "pipe")
	if err := syscall.Mkfifo(path, 0o600); err != nil {
		t.Fatal(err)
	}
	w := must(os.OpenFile(path, os.O_RDWR, 0)) // It outlasts both senders.
	defer w.Close()
	first, frame := bareSender(e, path), []byte(strings.Repeat("0123456789", 8))
	activate(first.Prepare(sendTo(out.addr)))
	awaitBareFrame(t, w, out, frame)
	// The sender reads a buffer of these, which ends within a frame, and leaves the rest in the pipe.
	must(w.Write(bytes.Repeat(frame, 500)))
	packets := first.Stats().Packets
	until(t, "more frames", func() bool { return first.Stats().Packets > packets+10 })
	if err := first.Close(); err != nil {
		t.Fatal(err)
	}

	out = newTap(t, nil)
	activate(bareSender(e, path).Prepare(sendTo(out.addr)))
	awaitBareFrame(t, w, out, frame)
}

func TestStandardInputGivesBareFramesToOneSender(t *testing.T) {
	r, w, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	defer r.Close()
	defer w.Close()
	defer func(was *os.File) { os.Stdin = was }(os.Stdin)
	os.Stdin = r
	e, out := startEngine(t, Options{}), newTap(t, nil)
	first, second := bareSender(e, stdio), bareSender(e, stdio)
	activate(first.Prepare(sendTo(out.addr)))
	awaitBareFrame(t, w, out, make([]byte, 80))
	if err := first.Close(); err != nil {
		t.Fatal(err)
	}
	activate(second.Prepare(sendTo(out.addr)))
	until(t, "the second sender to refuse", func() bool { return strings.Contains(second.Stats().Input.Error, "restart the node") })
}

package transport

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"go.uber.org/goleak"
	"golang.org/x/sys/unix"
)

// inheritedPipe returns a pipe that blocks in the kernel, as one from a shell does.
func inheritedPipe(t *testing.T) (r, w *os.File) {
	var fds [2]int
	if err := unix.Pipe2(fds[:], unix.O_CLOEXEC); err != nil {
		t.Fatal(err)
	}
	r, w = os.NewFile(uintptr(fds[0]), "reader"), os.NewFile(uintptr(fds[1]), "writer")
	t.Cleanup(func() {
		r.Close()
		w.Close()
	})
	return r, w
}

func newFIFO(t *testing.T) string {
	path := filepath.Join(t.TempDir(), "fifo")
	if err := unix.Mkfifo(path, 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestNoGoroutineOutlivesCloseWithBlockedPipes(t *testing.T) {
	if testing.Short() {
		t.Skip("too slow for -short")
	}
	defer func(in, out *os.File) { os.Stdin, os.Stdout = in, out }(os.Stdin, os.Stdout)
	stdin, toStdin := inheritedPipe(t)
	_, stdout := inheritedPipe(t)
	os.Stdin, os.Stdout = stdin, stdout
	before := goleak.IgnoreCurrent()

	e := must(NewEngine(Options{}))
	for _, path := range []string{stdio, newFIFO(t)} {
		s := must(e.NewSender(SenderConfig{Input: Input{Kind: InputFile, Path: path}}))
		activate(s.Prepare(sendTo(unusedAddr())))
	}
	unread := newFIFO(t)
	defer must(os.OpenFile(unread, os.O_RDONLY|unix.O_NONBLOCK, 0)).Close()
	for _, path := range []string{stdio, unread} {
		r := must(e.NewReceiver(ReceiverConfig{Output: Output{Kind: OutputFile, Path: path}}))
		emitNumbered(r, 0, 2000, 1000) // more than a pipe holds
	}
	if err := e.Close(); err == nil || strings.Count(err.Error(), "blocked") != 2 {
		t.Errorf("two blocked outputs gave %v", err)
	}
	goleak.VerifyNone(t, before)

	for _, f := range []*os.File{stdin, stdout} {
		if flags, err := unix.FcntlInt(f.Fd(), unix.F_GETFL, 0); err != nil || flags&unix.O_NONBLOCK != 0 {
			t.Errorf("the %s was left with flags %#x, error %v", f.Name(), flags, err)
		}
	}
	must(toStdin.WriteString("x"))
	if n := must(stdin.Read(make([]byte, 2))); n != 1 {
		t.Errorf("the program read %d bytes of its standard input", n)
	}
}

//go:build linux

package integration

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"io"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/e2e"
	"github.com/nmosnode/nmosnode/node"
)

func makePipe(t *testing.T, name string) string {
	path := filepath.Join(t.TempDir(), name)
	if err := syscall.Mkfifo(path, 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestALogThatIsNotReadHoldsUpNothing(t *testing.T) {
	t.Parallel()
	e2e.Slow(t)
	h, pipe := e2e.Local(t), makePipe(t, "log")
	log := surely(os.OpenFile(pipe, os.O_RDWR, 0))
	defer log.Close()
	// The pipe is full from the start, so even the first line blocks.
	surely(log.Write(make([]byte, surely(unix.FcntlInt(log.Fd(), unix.F_GETPIPE_SZ, 0)))))
	sink := h.Sink()
	n := h.NodeWith(toneTo(sink), e2e.NodeOptions{Wrapper: []string{"sh", "-c", `exec "$@" 2>"$0"`, pipe}})
	n.Sender("tx").Enable()
	sink.Wait(10)
	e2e.Eventually(t, "the problem", func() bool { return strings.Contains(n.Must("GET", "/healthz", ""), "the log cannot be written") })
	if code := n.Stop(); code != 0 {
		t.Errorf("exit code %d", code)
	}
}

// What a receiver gives each reader of its pipe is played by a sender, after a writer of something else.
func TestAPipePlaysAfterAWrongWriter(t *testing.T) {
	t.Parallel()
	e2e.Slow(t)
	h, in, out := e2e.Local(t), makePipe(t, "in.wav"), makePipe(t, "out.wav")
	sink := h.Sink()
	n := h.Node(fmt.Sprintf(`
senders:
- {label: tone, input: tone}
- {label: piped, format: audio, input: "file:%s", legs: 1, enabled: true, transport_params: [{destination_ip: 127.0.0.1, destination_port: %d}]}
receivers: [{label: rx, format: audio, output: "file:%s"}]`, in, sink.Addr.Port(), out))
	rx, piped := n.Receiver("rx"), n.Sender("piped")
	connectOnLoopback(n.Sender("tone"), rx)
	for range 2 {
		awaitReceiver(t, rx, "the lack of a reader", func(s node.ReceiverStatus) bool { return strings.Contains(s.Output.Error, "no reader") })
		reader, wav := surely(os.Open(out)), make([]byte, 44+100*288)
		surely(io.ReadFull(reader, wav))
		reader.Close()

		if err := os.WriteFile(in, bytes.Repeat([]byte("not audio "), 10_000), 0o600); err != nil {
			t.Fatal(err)
		}
		e2e.Eventually(t, "the cause", func() bool { return strings.Contains(senderStatusOf(piped).Input.Error, "not a WAV") })
		before := sink.Len()
		if err := os.WriteFile(in, wav, 0o600); err != nil {
			t.Fatal(err)
		}
		// Each reader got a file of its own, or it would not play.
		got := sink.Wait(before + 100)[before].Data[12:]
		if want := wav[44:]; got[0] != want[2] || got[4] != want[4] || senderStatusOf(piped).Input.Error != "" {
			t.Fatalf("%x was sent as %x; %+v", want[:6], got[:6], senderStatusOf(piped).Input)
		}
		// Until then, a header without a length would take the next writer's bytes for samples.
		e2e.Eventually(t, "the end of the stream", func() bool {
			_, since, _ := strings.Cut(n.Output()[strings.LastIndex(n.Output(), "cannot be played")+1:], "input file has ended")
			return since != ""
		})
	}
}

func TestARecordingThatEndsOnAFullDiskIsWhole(t *testing.T) {
	t.Parallel()
	e2e.NeedNamespaces(t)
	e2e.NeedTools(t, "unshare", "nsenter", "mount")
	h, dir := e2e.Local(t), t.TempDir()
	keeper := h.Start("unshare", "--mount", "sh", "-c", `mount -t tmpfs -o size=64k none "$0" && echo mounted && exec sleep 600`, dir)
	keeper.WaitOutput("mounted")
	n := h.NodeWith(fmt.Sprintf("senders: [{label: tone, input: tone}]\nreceivers: [{label: rx, format: audio, output: 'file:%s/a.wav'}]", dir),
		e2e.NodeOptions{Wrapper: []string{"nsenter", "--mount", "--target", fmt.Sprint(keeper.Pid())}})
	connectOnLoopback(n.Sender("tone"), n.Receiver("rx"))
	awaitReceiver(t, n.Receiver("rx"), "the cause", func(s node.ReceiverStatus) bool { return strings.Contains(s.Output.Error, "no space") })
	n.Stop()
	wav := e2e.ReadFile(t, fmt.Sprintf("/proc/%d/root%s/a.wav", keeper.Pid(), dir))
	if size := len(wav) - 44; size != (64<<10-44)/6*6 || int(binary.LittleEndian.Uint32(wav[40:])) != size {
		t.Errorf("the file has %d bytes and the header %q", len(wav), wav[:min(44, len(wav))])
	}
}

func TestALoopThroughAPipeIsRefused(t *testing.T) {
	t.Parallel()
	h, pipe := e2e.Local(t), makePipe(t, "pipe")
	port := h.FreePort()
	n := h.Node(fmt.Sprintf(`
senders: [{label: tx, input: "file:%[1]s", legs: 1}]
receivers: [{label: rx, output: "file:%[1]s", legs: 1, enabled: true, transport_params: [{destination_port: %[2]d}]}]`, pipe, port))
	body := e2e.EnableBody(fmt.Sprintf(`{"destination_ip":"127.0.0.1","destination_port":%d}`, port))
	if code, answer := n.Request("PATCH", n.Sender("tx").Path+"/staged", body); code != 400 || !strings.Contains(answer, "writes to the pipe "+pipe) {
		t.Errorf("%d %s", code, answer)
	}
}

// A sender with RTCP joins its own group, which an input on every address must not hear for that.
func TestAnInputOnEveryAddressHearsNoGroup(t *testing.T) {
	t.Parallel()
	h := e2e.NewPlant(t).Host("a")
	n := h.Node("interfaces: [red]\nsenders: [{label: v4, input: 'rtp://:5004', legs: 1}, {label: both, input: 'rtp://[::]:5006', legs: 1}]")
	for label, port := range map[string]uint16{"v4": 5004, "both": 5006} {
		tx, conn := n.Sender(label), h.UDP(h.FreeAddr())
		tx.Enable(fmt.Sprintf(`{"destination_ip":"239.5.5.5","destination_port":%d,"rtcp_enabled":true}`, port))
		// Each packet waits for the one before, so a copy of that would have come by then.
		for seq := range byte(3) {
			surely(conn.WriteToUDPAddrPort([]byte{0x80, 33, 0, seq, 0, 0, 0, 0, 0, 0, 0, 1, 0x47}, netip.AddrPortFrom(e2e.Loopback, port)))
			e2e.Eventually(t, "a packet", func() bool { return senderStatusOf(tx).Legs[0].Packets > uint64(seq) })
		}
		if in := senderStatusOf(tx).Input; in.Packets != 3 || in.Malformed != 0 {
			t.Errorf("%s: %+v", label, in)
		}
	}
}

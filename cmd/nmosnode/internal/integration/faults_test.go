//go:build linux

package integration

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/e2e"
	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/pattern"
	"github.com/nmosnode/nmosnode/node"
)

// linkFaults are the ways in which a link goes, each with its way back.
var linkFaults = []struct {
	name       string
	start, end func(*e2e.Link)
}{
	{"carrier lost", (*e2e.Link).Cut, (*e2e.Link).Mend},
	{"interface down", (*e2e.Link).Down, (*e2e.Link).Up},
	{"address removed", (*e2e.Link).RemoveAddresses, (*e2e.Link).AddAddresses},
	{"interface removed", (*e2e.Link).Unplug, (*e2e.Link).Plug},
}

func TestFaultLinkGoesAndReturns(t *testing.T) {
	t.Parallel()
	for name, to := range map[string][2]string{
		"multicast IPv4": {"232.1.1.1", "232.1.1.2"},
		"multicast IPv6": {"ff3e::8000:1", "ff3e::8000:2"},
		"unicast IPv4":   {"198.51.100.2", "203.0.113.2"},
		"unicast IPv6":   {"2001:db8:a::2", "2001:db8:b::2"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			// The APIs stay on loopback, since the red address goes too.
			r := newRoute(t, routeSetup{node: "listen: 127.0.0.1:8080"})
			r.connect(`{"destination_ip":"`+to[0]+`"}`, `{"destination_ip":"`+to[1]+`"}`)
			for i, fault := range linkFaults {
				for j, host := range []*e2e.Host{r.a, r.b} {
					leg := (i + j) % 2
					t.Logf("%s: %s on %s", fault.name, host.Links()[leg].Name, host.Name)
					fault.start(host.Links()[leg])
					if fault.name == "address removed" {
						r.out.WaitMore(3 * routeRate / 2) // a multicast leg may well run on without one
					} else {
						r.awaitLeg(leg, false)
					}
					fault.end(host.Links()[leg])
					r.awaitLeg(leg, true)
				}
			}
			r.out.Whole(r.feed)
		})
	}
}

// A congested link fills the sender's socket, and then delivers packets that are seconds old.
func TestFaultLegIsCongested(t *testing.T) {
	t.Parallel()
	for _, sockets := range []string{"offload", "plain"} {
		t.Run(sockets, func(t *testing.T) {
			t.Parallel()
			e2e.NeedTools(t, "tc")
			r := newRoute(t, routeSetup{node: "sockets: " + sockets})
			r.connect("{"+routeFEC+"}", "{"+routeFEC+"}")
			shaper := r.a.Start("tc", "qdisc", "add", "dev", "red", "root", "tbf", "rate", "1mbit", "burst", "10k", "limit", "100m")
			if shaper.Wait() != 0 {
				e2e.Missing(t, "needs the kernel's tbf: %s", shaper.Output())
			}
			awaitSender(t, r.sender, "the socket to fill", func(s node.SenderStatus) bool { return s.Legs[0].Dropped > routeRate })
			if s := senderStatusOf(r.sender); s.Legs[1].Dropped > 0 {
				t.Errorf("the other leg suffered: %+v", s)
			}
			// In a pause, the old packets are all that arrives.
			r.out.Whole(r.feed)
			awaitHealth(t, r.receiver, node.HealthDown)
			r.feed.Resume()
			r.a.Run("tc", "qdisc", "change", "dev", "red", "root", "tbf", "rate", "100mbit", "burst", "100k", "limit", "100m")
			r.awaitLeg(0, true)
			awaitLegPackets(t, r.receiver, 0, 2*routeRate)
			r.a.Blue.Cut()
			r.awaitLeg(1, false)
			r.out.Whole(r.feed)
		})
	}
}

// With a loss in every matrix, each freeze falls between a gap and its parity.
func TestFaultProcessIsFrozen(t *testing.T) {
	t.Parallel()
	r := newRoute(t, routeSetup{})
	r.connect("{"+routeFEC+"}", "{"+routeFEC+"}")
	loss := r.b.Drop("udp dport 5004 " + e2e.RTPSequence + " & 63 < 2")
	for _, n := range []*e2e.Node{r.sender.Node, r.receiver.Node, r.sender.Node} {
		r.out.WaitMore(333)
		n.Signal(syscall.SIGSTOP)
		r.feed.Pause()
		time.Sleep(2 * time.Second)
		r.feed.Resume()
		n.Signal(syscall.SIGCONT)
	}
	loss.Remove()
	awaitSent(t, r.sender, 300)
	r.out.Whole(r.feed)
}

func TestFaultSenderRestarts(t *testing.T) {
	t.Parallel()
	for name, step := range map[string]uint32{"same SSRC": 0, "new SSRC": 1} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := newRoute(t, routeSetup{sender: ", ssrc: 1234", state: true})
			r.connect("{"+routeFEC+"}", "{"+routeFEC+"}")
			for range 3 {
				// With the input paused, any gap is the receiver's doing.
				r.out.Whole(r.feed)
				n, before := r.sender.Node, senderStatusOf(r.sender).SSRC
				after := before + step
				n.Kill()
				n.WriteConfig(strings.Replace(string(e2e.ReadFile(t, n.ConfigPath)), fmt.Sprint("ssrc: ", before), fmt.Sprint("ssrc: ", after), 1))
				n.Start()
				r.feed.Resume()
				r.out.WaitMore(500)
				awaitReceiver(t, r.receiver, "the new stream", func(s node.ReceiverStatus) bool { return s.SSRC == after && s.Health == node.HealthOK })
			}
			r.out.Whole(r.feed)
		})
	}
}

func TestFaultSecondSenderOnTheGroup(t *testing.T) {
	t.Parallel()
	for name, filtered := range map[string]bool{"any source": false, "source-specific": true} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := newRoute(t, routeSetup{})
			legs := []string{`{"destination_ip":"239.1.1.1",` + routeFEC + `}`, `{"destination_ip":"239.1.1.2",` + routeFEC + `}`}
			r.sender.Enable(legs...)
			sdp := r.sender.SDP()
			if !filtered {
				sdp = anySource(sdp)
			}
			r.receiver.Patch(e2e.ConnectBody(r.sender.ID, sdp))
			r.play()

			// It sends the same kind of stream, with parity of its own.
			c := r.plant.Host("c")
			input := c.FreeAddr()
			second := c.Node(fmt.Sprintf("interfaces: [red, blue]\nsenders: [{label: second, input: 'udp://%v'}]", input)).Sender("second")
			second.Enable(legs...)
			c.Feed(input, routeRate)
			awaitSender(t, second, "the second sender", func(s node.SenderStatus) bool { return s.Packets > 500 })
			loss := r.b.Drop(routeLoss)
			r.out.WaitMore(2 * routeRate)
			s := awaitReceiver(t, r.receiver, "repairs", func(s node.ReceiverStatus) bool { return s.Repaired > 0 && (filtered || s.Legs[0].Foreign > 0) })
			if filtered && s.Legs[0].Foreign+s.Legs[1].Foreign > 0 || s.Restarts > 0 {
				t.Errorf("status %+v", s)
			}
			loss.Remove()
			second.Disable()
			awaitSent(t, r.sender, 200)
			r.out.WaitMore(routeRate)
			r.out.Whole(r.feed)
		})
	}
}

// bystanderRate is slow enough for the small socket buffers that an untuned host grants.
const bystanderRate = 500

// bystander is a stream through a node on loopback, which a fault elsewhere must not touch.
// With one packet loop, it shares all that can be shared with the endpoints under test.
type bystander struct {
	*e2e.Node
	config string
	feed   *pattern.Source
	out    *e2e.Checker
}

// newBystander starts a node that also has the given senders and receivers, as lines of YAML.
func newBystander(t *testing.T, h *e2e.Host, senders, receivers string) *bystander {
	t.Helper()
	b, input := &bystander{out: h.Checker()}, h.FreeAddr()
	b.config = fmt.Sprintf("workers: 1\nsenders:\n- {label: bystander, input: 'udp://%v'}\n%s\nreceivers:\n- {label: bystander, format: mux, output: 'udp://%v', %s}\n%s\n",
		input, senders, b.out.Addr(), routeWaits, receivers)
	b.Node = h.Node(b.config)
	connectOnLoopback(b.Sender("bystander"), b.Receiver("bystander"))
	b.feed = h.Feed(input, bystanderRate)
	b.out.WaitMore(100)
	return b
}

func (b *bystander) requireUntouched() {
	b.out.WaitMore(100)
	b.out.Whole(b.feed)
}

func TestFaultBlockedOutput(t *testing.T) {
	t.Parallel()
	e2e.Slow(t)
	pipe := filepath.Join(t.TempDir(), "pipe")
	if err := syscall.Mkfifo(pipe, 0o600); err != nil {
		t.Fatal(err)
	}
	reader, err := os.OpenFile(pipe, os.O_RDONLY|syscall.O_NONBLOCK, 0)
	if err != nil {
		t.Fatal(err)
	}
	defer reader.Close()
	h := e2e.Local(t)
	input := h.FreeAddr()
	n := newBystander(t, h, fmt.Sprintf("- {label: fast, input: 'udp://%v'}", input), fmt.Sprintf("- {label: blocked, format: mux, output: 'file:%s'}", pipe))
	blocked := n.Receiver("blocked")
	connectOnLoopback(n.Sender("fast"), blocked)
	h.Feed(input, 8000)
	// The wait is bounded in packets, since a busy machine slows the feed.
	var s node.ReceiverStatus
	for ; s.Output.Dropped == 0; s = receiverStatusOf(blocked) {
		if s.Packets > 100_000 {
			t.Fatalf("the output does not overflow: %+v", s)
		}
		awaitLegPackets(t, blocked, 0, 1000)
	}
	if s.Output.Error == "" {
		t.Errorf("the status gives no cause: %+v", s.Output)
	}

	// Once it is read again it has lost whole packets only, and runs on.
	var tally pattern.Tally
	payload := make([]byte, pattern.Size)
	for target := uint64(0); target == 0 || tally.Good < target; {
		_ = reader.SetReadDeadline(time.Now().Add(e2e.Patience))
		if _, err := io.ReadFull(reader, payload); err != nil {
			t.Fatalf("after %+v: %v", tally, err)
		}
		if tally.Add(payload); tally.Corrupt+tally.Misplaced > 0 {
			t.Fatalf("the output is damaged: %+v", tally)
		}
		if tally.Missing > 0 && target == 0 {
			target = tally.Good + 1000
		}
	}
	n.requireUntouched()
	// Blocked again, it must not keep the node from stopping.
	awaitLegPackets(t, blocked, 0, 500)
	if code := n.Stop(); code < 0 {
		t.Errorf("the node was ended by a signal")
	}
}

func TestFaultOutputFails(t *testing.T) {
	t.Parallel()
	h := e2e.Local(t)
	nobody := h.FreeAddr()
	n := newBystander(t, h, "- {label: a, input: tone}\n- {label: b, input: tone}",
		fmt.Sprintf("- {label: full, format: audio, output: 'file:/dev/full'}\n- {label: unheard, format: audio, output: 'rtp://%v'}", nobody))
	connectOnLoopback(n.Sender("a"), n.Receiver("full"))
	connectOnLoopback(n.Sender("b"), n.Receiver("unheard"))
	awaitReceiver(t, n.Receiver("full"), "the cause", func(s node.ReceiverStatus) bool { return strings.Contains(s.Output.Error, "no space") })
	awaitLegPackets(t, n.Receiver("unheard"), 0, 200)
	e2e.Collect(t, h.UDP(nobody)).Wait(100)
	n.requireUntouched()
}

func TestFaultInputStopsAndResumes(t *testing.T) {
	t.Parallel()
	e2e.Slow(t)
	h := e2e.Local(t)
	input, out := h.FreeAddr(), h.Checker()
	n := newBystander(t, h, fmt.Sprintf("- {label: programme, input: 'udp://%v'}", input),
		fmt.Sprintf("- {label: monitor, format: mux, output: 'udp://%v'}", out.Addr()))
	sender, receiver := n.Sender("programme"), n.Receiver("monitor")
	connectOnLoopback(sender, receiver, routeFEC)
	feed := h.Feed(input, bystanderRate)
	// The second pause is long enough for the receiver to give its buffers back.
	for _, idle := range []bool{false, true} {
		out.WaitMore(250)
		awaitHealth(t, receiver, node.HealthOK)
		out.Whole(feed)
		awaitHealth(t, sender, node.HealthDown)
		awaitReceiver(t, receiver, "the stream to stop", func(s node.ReceiverStatus) bool {
			return s.Health == node.HealthDown && (!idle || s.BufferedBytes == 0)
		})
		feed.Resume()
	}
	out.WaitMore(250)
	out.Whole(feed)
	if s := receiverStatusOf(receiver); s.Lost+s.Restarts > 0 {
		t.Errorf("a pause was taken for a fault: %+v", s)
	}
	n.WaitOutput("input has stopped")
	n.requireUntouched()
}

// The node reads TAI as the system clock plus an offset. A test may not step the machine's
// clock, so this steps the offset.
func TestFaultClockSteps(t *testing.T) {
	t.Parallel()
	h := e2e.Local(t)
	out := h.Sink()
	n := newBystander(t, h, "- {label: tone, input: tone}\n- {label: later, input: tone}",
		fmt.Sprintf("- {label: monitor, format: audio, output: 'rtp://%v', %s}", out.Addr, routeWaits))
	if taiOffset(n.Node) != 37 || kernelKnowsTAI() {
		t.Skip("the kernel has a TAI offset of its own, which the node prefers")
	}
	connectOnLoopback(n.Sender("tone"), n.Receiver("monitor"))
	later := n.Sender("later")
	later.Patch(fmt.Sprintf(`{"master_enable":true,"transport_params":[%s,{"rtp_enabled":false}],`+
		`"activation":{"mode":"activate_scheduled_absolute","requested_time":"%d:0"}}`, loopbackLeg(h, ""), time.Now().Unix()+600))

	for _, offset := range []int64{0, 1, 300, 299, 900, 37} {
		n.WriteConfig(fmt.Sprintf("tai_offset: %d\n%s", offset, n.config))
		n.Signal(syscall.SIGHUP)
		e2e.Eventually(t, "the step", func() bool { return taiOffset(n.Node) == offset })
		e2e.Wait(t, "timestamps to follow the clock", func() error {
			got := out.WaitMore(1)
			last := got[len(got)-1]
			now := uint32((last.At.UnixMilli() + offset*1000) * 48)
			if behind := int32(now - wireRTP(last.Data).timestamp()); behind < -48 || behind > 48000/4 {
				return fmt.Errorf("with an offset of %d s they are %d samples behind", offset, behind)
			}
			return nil
		})
		if offset == 900 {
			awaitHealth(t, later, node.HealthOK) // the step passed its time
		} else if offset != 37 && senderStatusOf(later).Enabled {
			t.Fatalf("with an offset of %d s the activation came early", offset)
		}
	}
	got := out.WaitMore(100)
	for i := 1; i < len(got); i++ {
		if before, after := wireRTP(got[i-1].Data), wireRTP(got[i].Data); after.sequence() != before.sequence()+1 {
			t.Fatalf("sequence %d follows %d", after.sequence(), before.sequence())
		}
	}
	if elapsed := got[len(got)-1].At.Sub(got[0].At); len(got) > int(elapsed.Milliseconds())+10_000 {
		t.Errorf("%d packets in %v: the sender made up for the time that was skipped", len(got), elapsed)
	}
	n.requireUntouched()
}

func kernelKnowsTAI() bool {
	var state unix.Timex // with no mode set, this only reads
	_, err := unix.Adjtimex(&state)
	return err == nil && state.Tai != 0
}

func TestFaultDescriptorsRunOut(t *testing.T) {
	t.Parallel()
	e2e.Slow(t)
	h := e2e.Local(t)
	n := newBystander(t, h, "- {label: tone, input: tone}", "- {label: monitor, format: audio, output: discard}")
	tone, monitor, running := n.Sender("tone"), n.Receiver("monitor"), n.Receiver("bystander")
	before := openDescriptors(t, n.Process)
	var limit unix.Rlimit
	if err := unix.Prlimit(n.Pid(), unix.RLIMIT_NOFILE, nil, &limit); err != nil {
		t.Fatal(err)
	}
	setLimit := func(files uint64) {
		if err := unix.Prlimit(n.Pid(), unix.RLIMIT_NOFILE, &unix.Rlimit{Cur: files, Max: limit.Max}, nil); err != nil {
			t.Fatal(err)
		}
	}
	// Requests go on over the connection that is already open.
	setLimit(3)
	waiting, err := net.Dial("tcp", strings.TrimPrefix(n.URL, "http://"))
	if err != nil {
		t.Fatal(err)
	}
	elsewhere := fmt.Sprintf(`{"destination_port":%d}`, h.FreePort())
	for e, legs := range map[*e2e.Endpoint][]string{
		tone: {loopbackLeg(h, ""), loopbackLeg(h, "")}, monitor: {elsewhere, elsewhere}, running: {elsewhere, `{}`},
	} {
		code, answer := n.Request(http.MethodPatch, e.Path+"/staged", e2e.EnableBody(legs...))
		if code < 500 || !strings.Contains(answer, "too many open files") {
			t.Errorf("an activation gave %d %s", code, answer)
		}
	}
	// Long enough for every periodic job of the node to fail as well.
	n.out.WaitMore(3 * bystanderRate)
	waiting.Close()

	setLimit(limit.Cur)
	h.Client.CloseIdleConnections()
	connectOnLoopback(tone, monitor)
	awaitHealth(t, monitor, node.HealthOK)
	tone.Disable()
	monitor.Disable()
	e2e.Eventually(t, "the descriptors to be given back", func() bool { return openDescriptors(t, n.Process) <= before })
	n.requireUntouched()
}

func openDescriptors(t *testing.T, p *e2e.Process) int {
	t.Helper()
	entries, err := os.ReadDir(fmt.Sprintf("/proc/%d/fd", p.Pid()))
	if err != nil {
		t.Fatal(err)
	}
	return len(entries)
}

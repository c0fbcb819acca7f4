package integration

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"net/http"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/pion/rtcp"

	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/e2e"
	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/pattern"
	"github.com/nmosnode/nmosnode/node"
	"github.com/nmosnode/nmosnode/transport/tr02"
)

const (
	tr02Main, tr02Standby = 0, 1
	// tr02Tag is where a packet says which source it came from: after the RTP and TS headers.
	tr02Tag = 12 + 4
)

// tr02Chain is a main and a standby, a relay that selects between them, and a receiver of the
// relay: four processes on four hosts, joined by source-specific multicast.
type tr02Chain struct {
	t       testing.TB
	sources [2]*e2e.Endpoint
	paused  [2]atomic.Bool
	relayIn *e2e.Endpoint
	// relayOut feeds last, whose rtp:// output is sink.
	relayOut, last *e2e.Endpoint
	sink           *e2e.Sink
}

func tr02Group(n int) netip.AddrPort {
	return netip.AddrPortFrom(netip.AddrFrom4([4]byte{232, 1, 1, byte(1 + n)}), 5004)
}

func newTR02Chain(t testing.TB, settings string) *tr02Chain {
	plant, c := e2e.NewPlant(t), &tr02Chain{t: t}
	var legs [2]string
	for i, role := range []string{"preferred", "optional"} {
		h := plant.Host([]string{"main", "standby"}[i])
		input := h.FreeAddr()
		c.sources[i] = h.Node(fmt.Sprintf(`
interfaces: [red]
state_dir: %s
senders:
  - label: source
    input: udp://%s
    legs: 1
    enabled: true
    transport_params: [{destination_ip: %s, rtcp_enabled: true, ext_tr02_redundancy: %s}]
`, t.TempDir(), input, tr02Group(i).Addr(), role)).Sender("source")
		c.feed(h, i, input)
		legs[i] = fmt.Sprintf("{multicast_ip: %s, source_ip: %s}", tr02Group(i).Addr(), h.Red.IPv4)
	}
	relay := plant.Host("relay").Node(fmt.Sprintf(`
interfaces: [red]
receivers:
  - label: in
    redundancy: select
    tr02: {alarm_switch: lowest, revert: no-alarm, pass_through: true, %s}
    enabled: true
    transport_params: [%s, %s]
senders:
  - label: out
    input: receiver:in
    legs: 1
    enabled: true
    transport_params: [{destination_ip: %s, rtcp_enabled: true}]
`, settings, legs[0], legs[1], tr02Group(2).Addr()))
	c.relayIn, c.relayOut = relay.Receiver("in"), relay.Sender("out")
	h := plant.Host("receiver")
	c.sink = h.Sink()
	c.last = h.Node(fmt.Sprintf("interfaces: [red]\nreceivers: [{label: last, legs: 1, output: 'rtp://%s'}]", c.sink.Addr)).Receiver("last")
	return c
}

// feed sends a source a thousand tagged transport stream payloads a second.
func (c *tr02Chain) feed(h *e2e.Host, source int, to netip.AddrPort) {
	conn, stop := h.UDP(netip.AddrPortFrom(e2e.Loopback, 0)), make(chan struct{})
	payload, sent := bytes.Repeat([]byte{byte(source)}, pattern.Size), uint64(0)
	var feeder sync.WaitGroup
	feeder.Go(func() {
		ticker := time.NewTicker(time.Millisecond)
		defer ticker.Stop()
		for {
			select {
			case <-ticker.C:
				if !c.paused[source].Load() {
					pattern.Frame(payload, sent)
					sent++
					_, _ = conn.WriteToUDPAddrPort(payload, to) // nobody listens while the node is dead
				}
			case <-stop:
				return
			}
		}
	})
	c.t.Cleanup(func() {
		close(stop)
		feeder.Wait()
	})
}

func (c *tr02Chain) setRole(source int, role string) {
	c.sources[source].Patch(fmt.Sprintf(`{"transport_params":[{"ext_tr02_redundancy":%q}],%s}`, role, e2e.Immediately))
}

func (c *tr02Chain) override(source int, body string) {
	c.sources[source].Node.Must(http.MethodPut, c.sources[source].StatusPath+"/override", body)
}

// selects waits until the relay has chosen a source for a reason.
func (c *tr02Chain) selects(source int, reason string) {
	c.t.Helper()
	e2e.Wait(c.t, "the relay's choice", func() error {
		if got := receiverStatusOf(c.relayIn).Selection; got.Leg != source+1 || got.Reason != reason {
			return fmt.Errorf("%+v, want leg %d as %s", *got, source+1, reason)
		}
		return nil
	})
}

// onAir waits until a source is chosen, its media reaches the end, and it alone knows itself On Line.
func (c *tr02Chain) onAir(source int, reason string) {
	c.t.Helper()
	c.selects(source, reason)
	e2e.Eventually(c.t, "its media at the last output", func() bool {
		got := c.sink.WaitMore(20)
		return got[len(got)-1].Data[tr02Tag] == byte(source)
	})
	c.onLine(source, 1)
	if c.sources[1-source].Node.Running() {
		c.onLine(1-source, 0)
	}
}

func (c *tr02Chain) onLine(source, want int) {
	c.t.Helper()
	e2e.Wait(c.t, "On Line at a source", func() error {
		if got := senderStatusOf(c.sources[source]).Legs[0].RTCP.Audience; got.OnLine != want || got.Receivers == 0 {
			return fmt.Errorf("source %d has %+v, want %d On Line", source, got, want)
		}
		return nil
	})
}

func TestTR02Chain(t *testing.T) {
	t.Parallel()
	e2e.NeedBuffers(t, 4)
	// Each stall of a busy machine would double the usual hold-off.
	c := newTR02Chain(t, "hold_off: 10ms")
	c.selects(tr02Main, "preferred")
	c.onLine(tr02Main, 0) // selected, but nobody downstream uses the relay yet
	c.last.Connect(c.relayOut)
	c.onAir(tr02Main, "preferred")
	awaitSender(t, c.sources[tr02Main], "the main to list the relay", func(s node.SenderStatus) bool {
		listed := s.Legs[0].RTCP.Audience.Listed
		return len(listed) == 1 && listed[0].CNAME == c.relayIn.ID && listed[0].TR02.Selection == tr02.OnLine
	})

	t.Log("the roles are swapped")
	c.setRole(tr02Standby, "preferred")
	c.setRole(tr02Main, "optional")
	c.onAir(tr02Standby, "preferred")
	c.setRole(tr02Standby, "optional")
	c.setRole(tr02Main, "preferred")
	c.onAir(tr02Main, "preferred")
	for i, leg := range receiverStatusOf(c.relayIn).Legs {
		if leg.Lost+leg.Foreign+leg.Duplicates != 0 || leg.RTCP.Invalid+leg.RTCP.Rejected+leg.RTCP.Collisions != 0 {
			t.Errorf("a change of role disturbed leg %d: %+v, %+v", i+1, leg, *leg.RTCP)
		}
	}

	t.Log("an alarm comes and goes")
	c.override(tr02Main, `{"alarm":"major"}`)
	c.onAir(tr02Standby, "alarm")
	c.override(tr02Main, `{"alarm":"auto"}`)
	c.onAir(tr02Main, "preferred")

	t.Log("the main's input stops and resumes")
	c.paused[tr02Main].Store(true)
	c.onAir(tr02Standby, "optional")
	want := node.PartAStatus{Redundancy: tr02.Preferred, Activity: tr02.Inactive, Alarm: tr02.AlarmCritical}
	awaitReceiver(t, c.relayIn, "the main to announce it", func(s node.ReceiverStatus) bool {
		got := s.Legs[0].RTCP.SenderTR02
		return got != nil && *got == want
	})
	c.paused[tr02Main].Store(false)
	c.onAir(tr02Main, "preferred")

	t.Log("the main is killed, and comes back")
	main := c.sources[tr02Main].Node
	main.Kill()
	c.onAir(tr02Standby, "only-flow")
	main.Start()
	c.onAir(tr02Main, "preferred")

	t.Log("an operator takes it out of service, which outlasts a crash")
	c.override(tr02Main, `{"activity":"inactive"}`)
	c.onAir(tr02Standby, "optional")
	main.Kill()
	main.Start()
	e2e.Eventually(t, "the main's media", func() bool { return senderStatusOf(c.sources[tr02Main]).Packets > 500 })
	if got := senderStatusOf(c.sources[tr02Main]).Legs[0].RTCP.TR02; got.Activity != tr02.Inactive {
		t.Errorf("after the restart it announces %+v", *got)
	}
	c.onAir(tr02Standby, "optional")

	out := c.sink.Datagrams()
	for i := 1; i < len(out); i++ {
		a, b := out[i-1].Data, out[i].Data
		step := int32(binary.BigEndian.Uint32(b[4:]) - binary.BigEndian.Uint32(a[4:]))
		if binary.BigEndian.Uint16(b[2:]) != binary.BigEndian.Uint16(a[2:])+1 || !bytes.Equal(a[8:12], b[8:12]) || a[tr02Tag] != b[tr02Tag] && step < 0 {
			t.Fatalf("packet %d of the output breaks the stream: %x, then %x", i, a[:12], b[:12])
		}
	}
	if got := senderStatusOf(c.relayOut).Input; got.Restarts+got.Lost != 0 {
		t.Errorf("the selecting receiver's own output was broken: %+v", got)
	}
	t.Logf("%d packets in one sequence across %d switches", len(out), receiverStatusOf(c.relayIn).Selection.Switches)

	t.Log("the last receiver leaves")
	c.last.Disable()
	c.onLine(tr02Standby, 0)
}

// BenchmarkTR02Switch times switches by the kernel's clock on the relay's link: from the cause
// arriving, to the relay's first packet from the other source. Run it with -benchtime 20x.
func BenchmarkTR02Switch(b *testing.B) {
	// status finds the first TR-02 packet in which the main says something.
	status := func(says func(tr02.PartA) bool) func([]e2e.Frame) time.Time {
		return func(frames []e2e.Frame) time.Time {
			for _, f := range frames {
				parts, _ := rtcp.UnmarshalRaw(f.Payload)
				var a tr02.PartA
				if f.To == netip.AddrPortFrom(tr02Group(tr02Main).Addr(), 5005) && len(parts) > 0 && a.Unmarshal(parts[len(parts)-1]) == nil && says(a) {
					return f.At
				}
			}
			return time.Time{}
		}
	}
	lastMedia := func(frames []e2e.Frame) time.Time {
		for _, f := range slices.Backward(frames) {
			if f.To == tr02Group(tr02Main) {
				return f.At
			}
		}
		return time.Time{}
	}
	for _, cause := range []struct {
		name     string
		do, undo func(*tr02Chain)
		find     func([]e2e.Frame) time.Time
	}{
		{
			"role",
			func(c *tr02Chain) { c.setRole(tr02Standby, "preferred"); c.setRole(tr02Main, "optional") },
			func(c *tr02Chain) { c.setRole(tr02Standby, "optional"); c.setRole(tr02Main, "preferred") },
			status(func(a tr02.PartA) bool { return a.Redundancy == tr02.Optional }),
		},
		{
			"alarm",
			// Alarms that come faster than this are paced on purpose.
			func(c *tr02Chain) { time.Sleep(1500 * time.Millisecond); c.override(tr02Main, `{"alarm":"major"}`) },
			func(c *tr02Chain) { c.override(tr02Main, `{}`) },
			status(func(a tr02.PartA) bool { return a.Alarm == tr02.AlarmMajor }),
		},
		{
			"killed",
			// A flow takes 2 s to show that it is steady.
			func(c *tr02Chain) { time.Sleep(3 * time.Second); c.sources[tr02Main].Node.Kill() },
			func(c *tr02Chain) { c.sources[tr02Main].Node.Start() },
			lastMedia,
		},
	} {
		b.Run(cause.name, func(b *testing.B) {
			c := newTR02Chain(b, "hold_off: 10ms")
			c.last.Connect(c.relayOut)
			tap := c.relayIn.Node.Host.Red.Tap()
			var times []time.Duration
			for b.Loop() {
				c.onAir(tr02Main, "preferred")
				start := len(tap.Frames())
				cause.do(c)
				e2e.Eventually(b, "the switch on the wire", func() bool {
					frames := tap.Frames()[start:]
					at := cause.find(frames)
					i := slices.IndexFunc(frames, func(f e2e.Frame) bool {
						return f.To == tr02Group(2) && f.Payload[tr02Tag] == tr02Standby && f.At.After(at)
					})
					if i < 0 || at.IsZero() {
						return false
					}
					times = append(times, frames[i].At.Sub(at))
					return true
				})
				cause.undo(c)
			}
			slices.Sort(times)
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(times[len(times)/2].Seconds()*1000, "median-ms")
			b.ReportMetric(times[len(times)-1].Seconds()*1000, "worst-ms")
		})
	}
}

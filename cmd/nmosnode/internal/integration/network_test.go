package integration

import (
	"bytes"
	"fmt"
	"net/http"
	"net/netip"
	"regexp"
	"strings"
	"testing"

	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/e2e"
	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/pattern"
	"github.com/nmosnode/nmosnode/node"
)

var sourceFilterLine = regexp.MustCompile(`a=source-filter:.*\n`)

// anySource takes the source filters out of an SDP.
func anySource(sdp string) string { return sourceFilterLine.ReplaceAllString(sdp, "") }

func linkAddr(l *e2e.Link, ipv6 bool) netip.Addr {
	if ipv6 {
		return l.IPv6
	}
	return l.IPv4
}

// Each way of addressing, in each sockets mode: what is on each wire, how the receiver joined,
// and whether the output is whole when each leg loses what the other does not, and both the same.
func TestAddressing(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		name, group     string // both legs use the one group, so only their interfaces part them
		ipv6, anySource bool
	}{
		{name: "unicast IPv4"},
		{name: "unicast IPv6", ipv6: true},
		{name: "ASM IPv4", group: "239.1.1.1", anySource: true},
		{name: "ASM IPv6", group: "ff15::101", ipv6: true, anySource: true},
		{name: "SSM IPv4", group: "232.1.1.1"},
		{name: "SSM IPv6", group: "ff3e::8000:1", ipv6: true},
	} {
		for _, sockets := range []string{"offload", "batch", "plain"} {
			t.Run(c.name+" "+sockets, func(t *testing.T) {
				t.Parallel()
				r := newRoute(t, routeSetup{node: "sockets: " + sockets, sender: ", ttl: 7, dscp: 34"})
				var to [2]netip.Addr
				var legs [2]string
				var taps [2]*e2e.Tap
				for i, link := range r.b.Links() {
					if to[i] = linkAddr(link, c.ipv6); c.group != "" {
						to[i] = netip.MustParseAddr(c.group)
					}
					legs[i], taps[i] = fmt.Sprintf(`{"destination_ip":"%v",%s}`, to[i], routeFEC), link.Tap()
				}
				r.sender.Enable(legs[:]...)
				sdp := r.sender.SDP()
				if c.anySource {
					sdp = anySource(sdp)
				}
				r.receiver.Patch(e2e.ConnectBody(r.sender.ID, sdp))
				r.play()

				common := r.b.Drop(routeLoss)
				r.b.Drop(`iifname "red" udp dport 5004 ` + e2e.RTPSequence + " & 63 == 20")
				r.b.Drop(`iifname "blue" udp dport 5004 ` + e2e.RTPSequence + " & 63 == 40")
				r.out.WaitMore(700)
				e2e.Eventually(t, "loss on both legs", func() bool { return common.Count() > 0 })
				common.Remove()
				awaitSent(t, r.sender, 200)
				r.out.Whole(r.feed)

				for i, link := range r.a.Links() {
					requireLegOnWire(t, taps[i], linkAddr(link, c.ipv6), to[i])
					if c.group != "" {
						requireJoin(t, r.b, link.Name, to[i], linkAddr(link, c.ipv6), c.anySource)
					}
				}
				first, second := taps[0].To(netip.AddrPortFrom(to[0], 5004)), taps[1].To(netip.AddrPortFrom(to[1], 5004))
				for i := range 200 {
					if !bytes.Equal(first[i].Payload, second[i].Payload) {
						t.Fatalf("packet %d differs between the legs", i)
					}
				}
				for i, leg := range receiverStatusOf(r.receiver).Legs {
					if leg.Source.Addr() != linkAddr(r.a.Links()[i], c.ipv6) || leg.Duplicates+leg.Foreign+leg.Malformed != 0 {
						t.Errorf("leg %d heard more than its own network: %+v", i+1, leg)
					}
				}
			})
		}
	}
}

// requireLegOnWire requires that a network carried one leg, with its parity, and nothing else.
func requireLegOnWire(t *testing.T, tap *e2e.Tap, from, to netip.Addr) {
	t.Helper()
	for _, port := range []uint16{5004, 5006, 5008} {
		tap.WaitTo(netip.AddrPortFrom(to, port), 20)
	}
	tap.WaitTo(netip.AddrPortFrom(to, 5004), 200)
	for _, f := range tap.Frames() {
		if f.From.Addr() != from || f.To.Addr() != to || f.DSCP != 34 || to.IsMulticast() && f.TTL != 7 {
			t.Fatalf("a packet from %v to %v with TTL %d and DSCP %d", f.From, f.To, f.TTL, f.DSCP)
		}
		if p := wireRTP(f.Payload); f.To.Port() == 5004 && (p[0] != 0x80 || p[1] != 33 || len(p.payload()) != pattern.Size) {
			t.Fatalf("a media packet of %d bytes with the header % x", len(p), p[:12])
		}
	}
}

// requireJoin asks the kernel, which is what tells the switches.
func requireJoin(t *testing.T, h *e2e.Host, link string, group, source netip.Addr, anySource bool) {
	t.Helper()
	if joined := h.Run("ip", "maddr", "show", "dev", link); !strings.Contains(joined, " "+group.String()) {
		t.Errorf("%s has not joined %v:\n%s", link, group, joined)
	}
	filters := h.Run("cat", "/proc/net/mcfilter", "/proc/net/mcfilter6")
	filter := regexp.MustCompile(fmt.Sprintf(`%s +(0x)?%x +(0x)?%x `, link, group.AsSlice(), source.AsSlice()))
	if filter.MatchString(filters) == anySource {
		t.Errorf("any source %v, but the filters are:\n%s", anySource, filters)
	}
}

func TestTwoLegsOnOneAddress(t *testing.T) {
	t.Parallel()
	for name, to := range map[string]string{"multicast": "239.1.1.1:5004", "unicast": "198.51.100.2:5004"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := newRoute(t, routeSetup{interfaces: "red"})
			leg := legTo(netip.MustParseAddrPort(to))
			r.connect(leg, leg)
			// Copies of a packet are at most a batch apart, so this never takes both.
			loss := r.b.Drop("udp dport 5004 numgen inc mod 131 == 0")
			r.out.WaitMore(1000)
			r.out.Whole(r.feed)
			if loss.Count() == 0 {
				t.Error("nothing was lost")
			}
		})
	}
}

func TestReceiversHearOnlyTheirOwnGroup(t *testing.T) {
	t.Parallel()
	// More groups on one port than the 20 that one socket may join. The receivers share the
	// senders' host, and must hear them there too.
	const streams = 25
	h := e2e.NewPlant(t).Host("a")
	senders, receivers := "interfaces: [red, blue]\nsenders:\n", "interfaces: [red, blue]\nreceivers:\n"
	for i := range streams {
		senders += fmt.Sprintf("- {label: s%d, input: tone, audio: {packet_time: 4ms}, enabled: true}\n", i)
		receivers += fmt.Sprintf("- {label: r%d, format: audio, output: discard}\n", i)
	}
	from, to := h.Node(senders), h.Node(receivers)
	for i := range streams {
		to.Receiver(fmt.Sprint("r", i)).Patch(e2e.ConnectBody("", anySource(from.Sender(fmt.Sprint("s", i)).SDP())))
	}
	for i := range streams {
		s := awaitReceiver(t, to.Receiver(fmt.Sprint("r", i)), "both legs", func(s node.ReceiverStatus) bool {
			return s.Legs[0].Packets > 50 && s.Legs[1].Packets > 50
		})
		if s.SSRC != senderStatusOf(from.Sender(fmt.Sprint("s", i))).SSRC || s.Legs[0].Foreign+s.Legs[1].Foreign != 0 {
			t.Errorf("receiver %d heard another group: %+v", i, s)
		}
	}
}

func TestMalformedDatagramsAreCountedAndDropped(t *testing.T) {
	t.Parallel()
	r := newRoute(t, routeSetup{})
	r.connect(fmt.Sprintf(`{"destination_ip":"%v",%s}`, r.b.Red.IPv4, routeFEC), `{}`)
	junk := [][]byte{
		{}, {0x80}, []byte("neither RTP nor a transport stream")[:11], make([]byte, 1328),
		{0x8F, 33, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0},             // CSRCs that are not there
		{0x90, 33, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 9, 9}, // nor is this extension
	}
	local, remote := r.a.UDP(netip.AddrPortFrom(e2e.Loopback, 0)), r.a.UDP(netip.AddrPortFrom(r.a.Red.IPv4, 0))
	for _, datagram := range junk {
		_, _ = local.WriteToUDPAddrPort(datagram, r.input) // the counters tell
		for _, port := range []uint16{5004, 5006, 5008} {
			_, _ = remote.WriteToUDPAddrPort(datagram, netip.AddrPortFrom(r.b.Red.IPv4, port))
		}
	}
	awaitSender(t, r.sender, "the input's count", func(s node.SenderStatus) bool { return s.Input.Malformed == uint64(len(junk)) })
	awaitReceiver(t, r.receiver, "the leg's count", func(s node.ReceiverStatus) bool { return s.Legs[0].Malformed == uint64(3*len(junk)) })
	r.out.WaitMore(200)
	r.out.Whole(r.feed)
}

func TestActivationsLeaveTheStreamWhole(t *testing.T) {
	t.Parallel()
	r := newRoute(t, routeSetup{})
	r.connect()
	taken := r.a.UDP(netip.AddrPortFrom(r.a.Blue.IPv4, 7000))
	r.b.UDP(netip.AddrPortFrom(r.b.Blue.IPv4, 7000))
	for e, leg := range map[*e2e.Endpoint]string{
		r.sender:   `{"source_port":7000}`,
		r.receiver: `{"multicast_ip":null,"destination_port":7000}`,
	} {
		active := e.Node.Must(http.MethodGet, e.Path+"/active", "")
		code, answer := e.Node.Request(http.MethodPatch, e.Path+"/staged", e2e.EnableBody(`{"destination_port":6000}`, leg))
		if code < 400 || !strings.Contains(answer, "7000") || e.Node.Must(http.MethodGet, e.Path+"/active", "") != active {
			t.Errorf("an activation on a port in use gave %d %s", code, answer)
		}
		r.out.WaitMore(100)
	}
	taken.Close()

	// Each leg moves in turn while the other carries the stream, and parity comes and goes.
	for step := range 8 {
		legs := []string{`{"destination_port":5004}`, `{"destination_port":5004}`}
		legs[step%2] = fmt.Sprintf(`{"destination_ip":"239.2.0.%d","destination_port":5004,"fec_enabled":%v}`, step+1, step%3 == 0)
		r.sender.Enable(legs...)
		r.receiver.Connect(r.sender)
		r.awaitLeg(step%2, true)
	}
	r.out.Whole(r.feed)
}

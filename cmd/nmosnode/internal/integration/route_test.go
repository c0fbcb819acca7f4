package integration

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/e2e"
	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/pattern"
	"github.com/nmosnode/nmosnode/node"
)

const (
	// routeRate is the pattern's packets a second.
	routeRate = 2000
	// routeSkew covers a sender that a busy machine stops between its two legs, and routeWaits
	// also one that it stops between a loss and its parity.
	routeSkew  = "max_skew: 500ms"
	routeWaits = routeSkew + ", max_block_size_time: 5s"
	// routeFEC is the transport_params of a 10 x 10 matrix with rows and columns.
	routeFEC = `"fec_enabled":true,"fec_mode":"2D","fec_block_width":10,"fec_block_height":10`
	// routeLoss takes the same 1 % from every leg, in bursts that the columns repair.
	routeLoss = "udp dport 5004 " + e2e.RTPSequence + " & 511 < 5"
)

// route is a sender on host a and a receiver on host b, which carry the pattern.
type route struct {
	t                *testing.T
	plant            *e2e.Plant
	a, b             *e2e.Host
	sender, receiver *e2e.Endpoint
	input            netip.AddrPort
	feed             *pattern.Source
	out              *e2e.Checker
}

// routeSetup is YAML to add to a route's configuration.
type routeSetup struct {
	interfaces       string // red and blue by default
	node             string // lines for both nodes
	sender, receiver string // more keys, each after a comma
	state            bool   // both nodes keep their state
}

// newRoute starts the nodes. Nothing is connected yet.
func newRoute(t *testing.T, s routeSetup) *route {
	t.Helper()
	e2e.NeedBuffers(t, 4)
	r := &route{t: t, plant: e2e.NewPlant(t)}
	r.a, r.b = r.plant.Host("a"), r.plant.Host("b")
	r.input, r.out = r.a.FreeAddr(), r.b.Checker()
	common := func() string {
		config := fmt.Sprintf("interfaces: [%s]\n%s\n", cmp.Or(s.interfaces, "red, blue"), s.node)
		if s.state {
			config += "state_dir: " + t.TempDir() + "\n"
		}
		return config
	}
	r.sender = r.a.Node(common() + fmt.Sprintf(`senders: [{label: programme, input: "udp://%v" %s}]`, r.input, s.sender)).Sender("programme")
	r.receiver = r.b.Node(common() + fmt.Sprintf(`receivers: [{label: monitor, format: mux, output: "udp://%v", %s %s}]`,
		r.out.Addr(), routeWaits, s.receiver)).Receiver("monitor")
	return r
}

// connect enables the sender with legs, gives its SDP to the receiver, and starts the pattern.
func (r *route) connect(legs ...string) {
	r.t.Helper()
	r.sender.Enable(legs...)
	r.receiver.Connect(r.sender)
	r.play()
}

// play starts the pattern and waits until every leg carries it.
func (r *route) play() {
	r.t.Helper()
	e2e.AwaitListening()
	r.feed = r.a.Feed(r.input, routeRate)
	r.out.WaitMore(200)
	awaitHealth(r.t, r.receiver, node.HealthOK)
}

// awaitLeg waits until the receiver reports a leg as up or down, and the output has moved on.
func (r *route) awaitLeg(leg int, up bool) {
	r.t.Helper()
	awaitReceiver(r.t, r.receiver, fmt.Sprintf("leg %d to have up=%v", leg+1, up), func(s node.ReceiverStatus) bool { return s.Legs[leg].Up == up })
	if up {
		awaitLegPackets(r.t, r.receiver, leg, 200)
	}
	r.out.WaitMore(200)
}

func receiverStatusOf(e *e2e.Endpoint) (s node.ReceiverStatus) { e.Status(&s); return s }
func senderStatusOf(e *e2e.Endpoint) (s node.SenderStatus)     { e.Status(&s); return s }

func awaitStatus[S any](t *testing.T, e *e2e.Endpoint, what string, done func(S) bool) (s S) {
	t.Helper()
	e2e.Wait(t, what, func() error {
		s = *new(S)
		if e.Status(&s); !done(s) {
			return fmt.Errorf("the status is %+v", s)
		}
		return nil
	})
	return s
}

func awaitReceiver(t *testing.T, e *e2e.Endpoint, what string, done func(node.ReceiverStatus) bool) node.ReceiverStatus {
	t.Helper()
	return awaitStatus(t, e, what, done)
}

func awaitSender(t *testing.T, e *e2e.Endpoint, what string, done func(node.SenderStatus) bool) node.SenderStatus {
	t.Helper()
	return awaitStatus(t, e, what, done)
}

func awaitHealth(t *testing.T, e *e2e.Endpoint, want node.Health) {
	t.Helper()
	awaitStatus(t, e, "the health "+string(want), func(s node.EndpointStatus) bool { return s.Health == want })
}

// awaitLegPackets waits until a receiver's leg has delivered n more packets.
func awaitLegPackets(t *testing.T, e *e2e.Endpoint, leg int, n uint64) {
	t.Helper()
	want := receiverStatusOf(e).Legs[leg].Packets + n
	awaitReceiver(t, e, fmt.Sprint("packets on leg ", leg+1), func(s node.ReceiverStatus) bool { return s.Legs[leg].Packets >= want })
}

// awaitSent waits until a sender has sent n more packets. After a loss, its matrix needs them to be complete.
func awaitSent(t *testing.T, e *e2e.Endpoint, n uint64) {
	t.Helper()
	want := senderStatusOf(e).Packets + n
	awaitSender(t, e, "packets to be sent", func(s node.SenderStatus) bool { return s.Packets >= want })
}

// legTo returns the transport_params of a sender's leg to an address.
func legTo(to netip.AddrPort) string {
	return fmt.Sprintf(`{"destination_ip":"%v","destination_port":%d}`, to.Addr(), to.Port())
}

// wireRTP reads the fixed header of RFC 3550, apart from the code under test.
type wireRTP []byte

func (p wireRTP) sequence() uint16  { return binary.BigEndian.Uint16(p[2:]) }
func (p wireRTP) timestamp() uint32 { return binary.BigEndian.Uint32(p[4:]) }
func (p wireRTP) ssrc() uint32      { return binary.BigEndian.Uint32(p[8:]) }
func (p wireRTP) payload() []byte   { return p[12:] }

// loopbackLeg returns the transport_params of a sender's leg between free ports, and any more.
func loopbackLeg(h *e2e.Host, more string) string {
	if more != "" {
		more = "," + more
	}
	return fmt.Sprintf(`{"destination_ip":"127.0.0.1","destination_port":%d,"source_port":%d%s}`, h.FreePort(), h.FreePort(), more)
}

// connectOnLoopback connects two legs by unicast. The receiver listens before the first packet leaves.
func connectOnLoopback(sender, receiver *e2e.Endpoint, params ...string) {
	h, more := sender.Node.Host, strings.Join(params, ",")
	sender.Patch(`{"master_enable":false,` + e2e.Immediately + `,"transport_params":[` + loopbackLeg(h, more) + "," + loopbackLeg(h, more) + "]}")
	receiver.Connect(sender)
	sender.Enable()
}

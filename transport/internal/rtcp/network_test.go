package rtcp

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	pion "github.com/pion/rtcp"

	"github.com/nmosnode/nmosnode/transport/internal/rtp"
	"github.com/nmosnode/nmosnode/transport/rsi"
	"github.com/nmosnode/nmosnode/transport/tr02"
)

const (
	ms        = time.Millisecond
	mediaSSRC = 0x5e4de4
)

var (
	group      = netip.MustParseAddrPort("232.0.0.1:5005")
	sourceAddr = netip.MustParseAddrPort("192.0.2.1:5005")
	targetAddr = netip.MustParseAddrPort("192.0.2.9:6000")
	stranger   = netip.MustParseAddrPort("203.0.113.66:7")

	onAir  = tr02.PartA{SSRC: mediaSSRC, Redundancy: tr02.Preferred, Activity: tr02.Active}
	onLine = tr02.PartB{Selection: tr02.OnLine, Availability: tr02.Available}
)

func wall(now time.Duration) time.Time { return time.Unix(1_800_000_000, 0).Add(now) }

func host(n int) netip.AddrPort {
	return netip.AddrPortFrom(netip.AddrFrom4([4]byte{10, byte(n >> 16), byte(n >> 8), byte(n)}), 5005)
}

// steadyFlow is a thousand packets a second of 1,000 payload bytes.
func steadyFlow(now time.Duration) Flow {
	n := uint64(now / ms)
	return Flow{Packets: n, Octets: 1000 * n, Bytes: 1012 * n, Timestamp: uint32(90 * n), Sequence: uint16(n), PayloadType: 33}
}

type datagram struct {
	at       time.Duration
	from, to netip.AddrPort
	data     []byte
}

// decoded reads a datagram with pion's parser, not ours.
func (d datagram) decoded(t *testing.T) []pion.Packet {
	t.Helper()
	packets, err := pion.Unmarshal(d.data)
	if err != nil {
		t.Fatalf("%x: %v", d.data, err)
	}
	return packets
}

// shape lists the packet types of a datagram, such as "200 202 204".
func (d datagram) shape() string {
	parts, _ := pion.UnmarshalRaw(d.data)
	var kinds []string
	for _, part := range parts {
		kinds = append(kinds, fmt.Sprint(part[1]))
	}
	return strings.Join(kinds, " ")
}

func (d datagram) parsed() *compound {
	c := new(compound)
	if err := c.parse(d.data); err != nil {
		panic(err)
	}
	return c
}

// station is a machine on the network.
type station struct {
	addr     netip.AddrPort
	joined   netip.AddrPort
	down     bool
	deadline time.Duration
	receive  func(now time.Duration, data []byte, from netip.AddrPort)
	advance  func(now time.Duration) time.Duration
}

// network joins a few machines in virtual time. It calls Advance only as the contract asks.
type network struct {
	now, delay time.Duration
	rand       *rand.Rand
	stations   []*station
	flight     []datagram
	log        []datagram
	// tick, if set, runs every 20 ms, as media would.
	tick func()
}

func newNetwork() *network { return &network{rand: rand.New(rand.NewPCG(1, 2)), delay: 5 * ms} }

func (n *network) config(addr netip.AddrPort) Config {
	return Config{
		Rand: n.rand, CNAME: addr.Addr().String(), Bandwidth: Bandwidth{Session: 8_000_000},
		Send: func(data []byte, to netip.AddrPort) { n.send(addr, to, data) },
	}
}

func (n *network) send(from, to netip.AddrPort, data []byte) {
	if s := n.station(from); s == nil || !s.down {
		d := datagram{n.now, from, to, bytes.Clone(data)}
		n.flight, n.log = append(n.flight, d), append(n.log, d)
	}
}

// inject sends packets made by the test, and lets them arrive.
func (n *network) inject(from, to netip.AddrPort, packets ...pion.Packet) {
	n.send(from, to, appendPackets(nil, packets...))
	n.run(n.delay)
}

func (n *network) station(addr netip.AddrPort) *station {
	if i := slices.IndexFunc(n.stations, func(s *station) bool { return s.addr == addr }); i >= 0 {
		return n.stations[i]
	}
	return nil
}

func (n *network) sender(change func(*SenderConfig)) *Sender {
	return n.senderAt(sourceAddr, change)
}

func (n *network) senderAt(addr netip.AddrPort, change func(*SenderConfig)) *Sender {
	var s *Sender
	cfg := SenderConfig{
		Config: n.config(addr), SSRC: mediaSSRC, Destination: group, Flow: steadyFlow, Wall: wall,
		Collided: func(now time.Duration) { s.SetSSRC(now, n.rand.Uint32()) },
	}
	if change != nil {
		change(&cfg)
	}
	s = NewSender(n.now, cfg)
	s.SetStatus(n.now, onAir)
	st := &station{addr: addr, advance: s.Advance}
	st.receive = func(now time.Duration, data []byte, from netip.AddrPort) { s.Receive(now, data, from, false) }
	if cfg.Model == Direct && cfg.Destination.Addr().IsMulticast() {
		st.joined = cfg.Destination
	}
	n.stations = append(n.stations, st)
	return s
}

// receiver adds one that listens to the group, and reports to it unless told otherwise.
func (n *network) receiver(change func(*ReceiverConfig)) *Receiver {
	addr := host(len(n.stations))
	cfg := ReceiverConfig{Config: n.config(addr), Destination: group}
	if change != nil {
		change(&cfg)
	}
	r := NewReceiver(n.now, cfg)
	r.status = onLine // not a change, which would be reported early
	n.stations = append(n.stations, &station{addr: addr, joined: group, receive: r.Receive, advance: r.Advance})
	return r
}

func (n *network) target(addr netip.AddrPort, change func(*TargetConfig)) *Target {
	cfg := TargetConfig{Config: n.config(addr), Source: sourceAddr, Wall: wall}
	cfg.Bandwidth = Bandwidth{}
	change(&cfg)
	t := NewTarget(n.now, cfg)
	n.stations = append(n.stations, &station{addr: addr, receive: t.Receive, advance: t.Advance})
	return t
}

// feed gives receivers 50 packets a second; receiver i loses i in every 16.
func (n *network) feed(receivers ...*Receiver) {
	var seq uint16
	n.tick = func() {
		seq++
		for i, r := range receivers {
			if int(seq%16) >= i%16 {
				r.Media(n.now, media(seq, uint32(n.now/ms*90), mediaSSRC), sourceAddr.Addr())
			}
		}
	}
}

func media(seq uint16, ts, ssrc uint32) rtp.Packet {
	p := rtp.Packet(make([]byte, rtp.HeaderSize))
	p.SetHeader(33, false, seq, ts, ssrc)
	return p
}

func (n *network) run(d time.Duration) {
	for _, s := range n.stations {
		s.deadline = s.advance(n.now) // the test may have set a status
	}
	for end := n.now + d; ; {
		next := end + 1
		if n.tick != nil {
			next = min(next, (n.now/(20*ms)+1)*20*ms)
		}
		if len(n.flight) > 0 {
			next = min(next, n.flight[0].at+n.delay)
		}
		for _, s := range n.stations {
			if s.deadline <= n.now {
				panic("a deadline is not in the future")
			}
			next = min(next, s.deadline)
		}
		if n.now = min(next, end); next > end {
			return
		}
		if n.tick != nil && n.now%(20*ms) == 0 {
			n.tick()
		}
		for len(n.flight) > 0 && n.flight[0].at+n.delay <= n.now {
			d := n.flight[0]
			n.flight = n.flight[1:]
			for _, s := range n.stations {
				if (s.addr == d.to || s.joined == d.to) && !s.down {
					s.receive(n.now, d.data, d.from)
					s.deadline = n.now
				}
			}
		}
		for _, s := range n.stations {
			if s.deadline <= n.now {
				s.deadline = s.advance(n.now)
			}
		}
	}
}

// sent returns what an address has sent since a time.
func (n *network) sent(from netip.AddrPort, since time.Duration) (out []datagram) {
	for _, d := range n.log {
		if d.from == from && d.at >= since {
			out = append(out, d)
		}
	}
	return out
}

// summaries returns the RSI packets that have gone to an address since a time.
func (n *network) summaries(to netip.AddrPort, since time.Duration) (out []rsi.Packet) {
	for _, d := range n.log {
		if d.to == to && d.at >= since && d.from != stranger {
			out = append(out, d.parsed().summaries...)
		}
	}
	return out
}

// last returns the blocks of one type in the last of some summaries.
func last[T rsi.Block](t *testing.T, summaries []rsi.Packet) (out []T) {
	t.Helper()
	if len(summaries) == 0 {
		t.Fatal("no summary was sent")
	}
	for _, block := range summaries[len(summaries)-1].Blocks {
		if b, ok := block.(T); ok {
			out = append(out, b)
		}
	}
	return out
}

// rr returns a receiver's report about the flow, with its name.
func rr(ssrc uint32, block pion.ReceptionReport, more ...pion.Packet) []pion.Packet {
	block.SSRC = mediaSSRC
	return append([]pion.Packet{
		&pion.ReceiverReport{SSRC: ssrc, Reports: []pion.ReceptionReport{block}},
		pion.NewCNAMESourceDescription(ssrc, fmt.Sprintf("receiver-%07d", ssrc)),
	}, more...)
}

func model(m Model) func(*SenderConfig) { return func(c *SenderConfig) { c.Model = m } }

func reportsTo(to netip.AddrPort, m Model) func(*ReceiverConfig) {
	return func(c *ReceiverConfig) { c.Destination, c.Model, c.Source = to, m, sourceAddr.Addr() }
}

func equal[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("%s: got %v, want %v", what, got, want)
	}
}

func within[T ~int | ~int64 | ~uint32 | ~uint64 | ~float64](t *testing.T, what string, got, low, high T) {
	t.Helper()
	if got < low || got > high {
		t.Fatalf("%s: got %v, want %v to %v", what, got, low, high)
	}
}

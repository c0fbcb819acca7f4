//go:build linux

package integration

import (
	"bytes"
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"golang.org/x/net/ipv6"
	"golang.org/x/sys/unix"

	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/e2e"
	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/pattern"
)

const (
	// tickPeriod is how often every source sends and every flow is read.
	tickPeriod = 20 * time.Millisecond
	apiPort    = 8080
	// unattendedHeader leaves the id, the APIs' addresses and the state directory to their defaults
	// and the environment. Its receiver takes the requests that only have to be answered.
	unattendedHeader = "label: unattended\ninterfaces: [red, blue]\nregistry: off\nreceivers:\n- {label: idle}\n"
	gatewayGroup     = "239.5.5.5"
)

var bothLegs = []int{0, 1}

// askedRoute is an endpoint of the node, what was asked of it, and the flows that prove it.
type askedRoute struct {
	kind, label string
	// keys are those of its configuration, and patch activates it unless they do.
	keys, patch string
	id          string
	ipv6        bool
	// viaRed is for one whose input arrives on red, and pinned for one that names red's address.
	viaRed, pinned bool
	// feeds is the route that it relays.
	feeds *askedRoute
	// port is the first that it listens on.
	port uint16
	// sent counts what its source has sent. It is nil for a file.
	sent  *uint64
	flows []*flow

	// held says that a fault may keep it off air, and touched that one may have made it lose packets.
	held, touched bool
}

func (r *askedRoute) path() string { return "/x-nmos/connection/v1.1/single/" + r.kind + "s/" + r.id }

// unattendedPlant is one node with a route of every kind. The test plays all their far ends: the
// networks' from a second host. One goroutine does that, so that its ticks also measure how long
// the machine has let the test run.
type unattendedPlant struct {
	t            *testing.T
	host, peer   *e2e.Host
	dir          string
	state, media *e2e.Disk
	routes       []*askedRoute
	nextPort     uint16

	// mu guards what follows, the flows and the links' addresses.
	mu sync.Mutex
	// tick is also the number of the next payload of the pattern.
	tick, samples uint64
	stalled       time.Duration
	payload       []byte
	buf           []byte
	sources       []func()
	probes        []func()
	pipeIn        pipeWriter
	pipeOut       pipeReader
	recording     recordingReader
	log           pipeEnd
	logged        []byte
	crashed       bool
}

func newUnattendedPlant(t *testing.T) *unattendedPlant {
	e2e.NeedBuffers(t, 4)
	plant := e2e.NewPlant(t)
	p := &unattendedPlant{t: t, host: plant.Host("unattended"), peer: plant.Host("peer"), dir: t.TempDir(), nextPort: 6000, buf: make([]byte, 1<<16)}
	p.must(os.Chmod(p.dir, 0o755))
	p.state, p.media = e2e.NewDisk(t, p.file("state")), e2e.NewDisk(t, p.file("media"))
	p.pipeIn.pipeEnd = pipeEnd{path: p.file("in.pipe"), mode: unix.O_WRONLY}
	p.pipeOut.pipeEnd = pipeEnd{path: p.file("out.pipe"), mode: unix.O_RDONLY}
	p.log = pipeEnd{path: p.file("log.pipe"), mode: unix.O_RDONLY}
	for _, end := range []*pipeEnd{&p.pipeIn.pipeEnd, &p.pipeOut.pipeEnd, &p.log} {
		p.makePipe(end.path)
		t.Cleanup(end.close)
	}
	p.log.open()
	p.replaceFile("clip.wav", clipFile())
	p.replaceFile("spare.wav", clipFile())
	// The peer's packets do not queue for a neighbour that is away, and then arrive late.
	for _, link := range p.host.Links() {
		ipv4, ipv6 := otherLease(link)
		for _, addr := range []netip.Addr{link.IPv4, link.IPv6, ipv4, ipv6} {
			p.peer.Run("ip", "neigh", "replace", addr.String(), "lladdr", link.MAC.String(), "dev", link.Name)
		}
	}
	p.addReceivers()
	p.addSenders()
	p.probes = append(p.probes, p.readLog)

	stop, rtnl := make(chan struct{}), p.peer.UDP(netip.AddrPortFrom(e2e.Loopback, 0))
	var running sync.WaitGroup
	running.Go(func() { p.run(stop, rtnl) })
	t.Cleanup(func() {
		close(stop)
		running.Wait()
		p.recording.file.Close()
	})
	return p
}

// otherLease returns the addresses that a link is changed to.
func otherLease(l *e2e.Link) (ipv4, ipv6 netip.Addr) {
	a, b := l.IPv4.As4(), l.IPv6.As16()
	a[3], b[15] = a[3]+100, b[15]+100
	return netip.AddrFrom4(a), netip.AddrFrom16(b)
}

func (p *unattendedPlant) addReceivers() {
	// Of every three payloads one goes on red alone and one on blue alone, so the output proves each leg.
	split := [][]int{bothLegs, {0}, {1}}
	for _, c := range []struct {
		label, group   string
		ipv6, filtered bool
	}{
		{label: "asm4", group: "239.1.1.1"}, {label: "ssm4", group: "232.1.1.1", filtered: true}, {label: "unicast4"},
		{label: "asm6", group: "ff15::101", ipv6: true}, {label: "ssm6", group: "ff3e::8000:1", ipv6: true, filtered: true}, {label: "unicast6", ipv6: true},
	} {
		r := p.addRoute("receiver", c.label, &p.tick)
		r.ipv6 = c.ipv6
		p.addSocketOutput(r, split)
		p.feedPattern(r, c.group, split)
		r.patch = p.enable(func(leg int) string {
			params := fmt.Sprintf(`"destination_port":%d`, r.port)
			if c.group != "" {
				params += fmt.Sprintf(`,"multicast_ip":%q`, c.group)
			}
			if c.filtered || c.ipv6 && c.group == "" { // which is all that tells the family of unicast6
				params += fmt.Sprintf(`,"source_ip":"%v"`, linkAddr(p.peer.Links()[leg], c.ipv6))
			}
			return params
		})
	}

	joined := func(label, group, keys string, sent *uint64) *askedRoute {
		r := p.addRoute("receiver", label, sent)
		r.keys, r.patch = keys+", max_skew: 200ms", p.enable(func(int) string { return fmt.Sprintf(`"multicast_ip":%q,"destination_port":%d`, group, r.port) })
		return r
	}
	upstream := joined("upstream", "239.1.1.2", "format: mux", &p.tick)
	p.addSocketOutput(upstream, split[:1])
	p.feedPattern(upstream, "239.1.1.2", split[:1])

	pipe := joined("pipe-out", "239.1.1.3", "format: mux, output: 'file:out.pipe'", &p.tick)
	p.feedPattern(pipe, "239.1.1.3", split[:1])
	p.pipeOut.flow = p.addFlow(pipe, "the pipe", bothLegs, 1)
	p.probes = append(p.probes, func() { p.pipeOut.read(p.buf, p.tick) })

	recording := joined("recording", "239.1.1.4", "format: audio, output: 'file:media/take.wav'", &p.samples)
	sdp := fmt.Sprintf("v=0\r\no=- 1 1 IN IP4 %v\r\ns=x\r\nt=0 0\r\na=group:DUP 1 2\r\n", p.peer.Red.IPv4)
	for leg := range 2 {
		sdp += fmt.Sprintf("m=audio %d RTP/AVP 97\r\nc=IN IP4 239.1.1.4/32\r\na=rtpmap:97 L24/48000/1\r\na=mid:%d\r\n", recording.port, leg+1)
		send := p.sendTo(leg, "239.1.1.4", recording)
		p.sources = append(p.sources, func() {
			const size = samplesInTick / 2
			for first := p.samples; first < p.samples+samplesInTick; first += size {
				send(countedRTP(97, first/size, uint32(first), appendSamples(nil, first, size, true)))
			}
		})
	}
	recording.patch = e2e.ConnectBody("", sdp)
	p.recording = recordingReader{path: p.file("media/take.wav"), flow: p.addFlow(recording, "the file", bothLegs, 1)}
	p.probes = append(p.probes, func() { p.recording.read(p.buf, p.tick) })

	pinned := p.addRoute("receiver", "pinned-rx", &p.tick)
	p.addSocketOutput(pinned, [][]int{{0}})
	p.feedPattern(pinned, "", [][]int{{0}})
	pinned.pinned, pinned.keys = true, pinned.keys+", legs: 1"
	pinned.patch = e2e.EnableBody(fmt.Sprintf(`{"interface_ip":"%v","destination_port":%d}`, p.host.Red.IPv4, pinned.port))
}

func (p *unattendedPlant) addSenders() {
	local := p.host.UDP(netip.AddrPortFrom(e2e.Loopback, 0))
	fed := func(label string) *askedRoute {
		r := p.addRoute("sender", label, &p.tick)
		input := netip.AddrPortFrom(e2e.Loopback, r.port)
		r.keys = fmt.Sprintf("input: 'udp://%v'", input)
		p.sources = append(p.sources, func() { _, _ = local.WriteToUDPAddrPort(p.payload, input) }) // the flows tell
		return r
	}
	for _, c := range []struct {
		label, group string
		ipv6         bool
	}{{"to-group4", "232.2.2.2", false}, {"to-group6", "ff3e::8000:2", true}, {"to-host4", "", false}, {"to-host6", "", true}} {
		r := fed(c.label)
		r.ipv6 = c.ipv6
		r.patch = p.addWires(r, c.group, false)
	}

	// This one has two destinations, of which one is asked for at a time.
	switched := fed("switched")
	switched.patch = p.addWires(switched, "232.2.2.3", false)
	p.addWires(switched, "232.2.2.3", false)
	switched.flows[2].offFrom, switched.flows[3].offFrom = 0, 0

	gateway := p.addRoute("sender", "gateway", &p.tick)
	gateway.viaRed, gateway.keys = true, fmt.Sprintf("input: 'rtp://%s:%d'", gatewayGroup, gateway.port)
	gateway.patch = p.addWires(gateway, "232.2.2.4", false)
	p.feedPattern(gateway, gatewayGroup, [][]int{{0}})

	pinned := p.addRoute("sender", "pinned-tx", &p.tick)
	pinned.viaRed, pinned.pinned, pinned.keys = true, true, fmt.Sprintf("input: 'rtp://%v:%d'", p.host.Red.IPv4, pinned.port)
	pinned.patch = p.addWires(pinned, "232.2.2.5", false)
	p.feedPattern(pinned, "", [][]int{{0}})

	relay := p.addRoute("sender", "relay", &p.tick)
	relay.feeds, relay.keys = p.route("upstream"), "input: 'receiver:upstream'"
	relay.patch = p.addWires(relay, "239.2.2.6", false)

	pipe := p.addRoute("sender", "pipe-in", &p.pipeIn.sent)
	pipe.keys = "format: audio, input: 'file:in.pipe', audio: {channels: 1, packet_time: 4ms}"
	pipe.patch = p.addWires(pipe, "232.2.2.7", true)
	p.sources = append(p.sources, p.pipeIn.write)

	// These two are routed by the configuration, and the second is off.
	for _, label := range []string{"clip", "spare"} {
		r := p.addRoute("sender", label, nil)
		p.addWires(r, "232.2.2.8", true)
		r.keys = fmt.Sprintf("input: 'file:%s.wav', loop: true, audio: {packet_time: 4ms}, enabled: %v, transport_params: [%s, %s]",
			label, label == "clip", legTo(r.flows[0].to), legTo(r.flows[1].to))
	}
	for _, f := range p.route("spare").flows {
		f.offFrom = 0
	}
}

func clipFile() []byte {
	return appendSamples(monoWAVHeader(24, clipSamples*sampleSize), 0, clipSamples, false)
}

func (p *unattendedPlant) port() uint16 { p.nextPort += 10; return p.nextPort }

func (p *unattendedPlant) addRoute(kind, label string, sent *uint64) *askedRoute {
	r := &askedRoute{kind: kind, label: label, sent: sent, port: p.port()}
	p.routes = append(p.routes, r)
	return r
}

func (p *unattendedPlant) route(label string) *askedRoute {
	for _, r := range p.routes {
		if r.label == label {
			return r
		}
	}
	panic("no route is called " + label)
}

func (p *unattendedPlant) addFlow(r *askedRoute, name string, legs []int, step int) *flow {
	f := &flow{name: r.label + ", " + name, route: r, legs: legs, step: uint64(step), offFrom: forever, excusedUntil: forever}
	r.flows = append(r.flows, f)
	return f
}

func (p *unattendedPlant) enable(params func(leg int) string) string {
	return e2e.EnableBody("{"+params(0)+"}", "{"+params(1)+"}")
}

// addSocketOutput gives a receiver a udp:// output, with a flow for each turn of feedPattern.
func (p *unattendedPlant) addSocketOutput(r *askedRoute, turns [][]int) {
	addr := netip.AddrPortFrom(e2e.Loopback, p.port())
	conn := p.host.UDP(addr)
	r.keys = fmt.Sprintf("format: mux, output: 'udp://%v', max_skew: 200ms", addr)
	for _, legs := range turns {
		var names []string
		for _, leg := range legs {
			names = append(names, p.host.Links()[leg].Name)
		}
		p.addFlow(r, "what came on "+strings.Join(names, " and "), legs, len(turns))
	}
	p.probes = append(p.probes, func() {
		drainSocket(conn, p.buf, func(_ netip.Addr, datagram []byte) { addPayload(r.flows, datagram, p.tick) })
	})
}

// feedPattern sends the pattern as RTP to a route's port, each payload on the legs whose turn it is.
func (p *unattendedPlant) feedPattern(r *askedRoute, group string, turns [][]int) {
	send := [2]func([]byte){p.sendTo(0, group, r), p.sendTo(1, group, r)}
	p.sources = append(p.sources, func() {
		packet := countedRTP(33, p.tick, uint32(p.tick*1800), p.payload)
		for _, leg := range turns[p.tick%uint64(len(turns))] {
			send[leg](packet)
		}
	})
}

// sendTo sends from the peer to a group or, if that is empty, to the node's address of the moment.
func (p *unattendedPlant) sendTo(leg int, group string, r *askedRoute) func([]byte) {
	link := p.peer.Links()[leg]
	conn := p.peer.UDP(netip.AddrPortFrom(linkAddr(link, r.ipv6), 0))
	if r.ipv6 { // IPv4 takes the interface of the socket's address
		p.must(ipv6.NewPacketConn(conn).SetMulticastInterface(link.Interface()))
	}
	to, _ := netip.ParseAddr(group)
	return func(datagram []byte) {
		if group == "" {
			to = linkAddr(p.host.Links()[leg], r.ipv6)
		}
		_, _ = conn.WriteToUDPAddrPort(datagram, netip.AddrPortFrom(to, r.port)) // the flows tell
	}
}

// addWires listens at the peer for both legs of a sender, and returns the PATCH that sends them there.
func (p *unattendedPlant) addWires(r *askedRoute, group string, audio bool) string {
	var legs []string
	for leg, link := range p.peer.Links() {
		to := netip.AddrPortFrom(linkAddr(link, r.ipv6), p.port())
		var conn *net.UDPConn
		if group == "" {
			conn = p.peer.UDP(to)
		} else {
			to = netip.AddrPortFrom(netip.MustParseAddr(group), to.Port())
			conn = link.Join(to)
		}
		f := p.addFlow(r, fmt.Sprintf("to %v on %s", to, link.Name), []int{leg}, 1)
		f.to, f.link = to, p.host.Links()[leg]
		legs = append(legs, legTo(to))
		p.probes = append(p.probes, func() {
			drainSocket(conn, p.buf, func(from netip.Addr, datagram []byte) {
				if f.source = from; audio {
					f.addSamples(wireRTP(datagram).payload(), true, p.tick)
				} else {
					addPayload([]*flow{f}, wireRTP(datagram).payload(), p.tick)
				}
			})
		})
	}
	return e2e.EnableBody(legs...)
}

// run makes no tick up that it has missed. It counts the time as a stall of the machine.
func (p *unattendedPlant) run(stop <-chan struct{}, rtnl *net.UDPConn) {
	raw, _ := rtnl.SyscallConn()      // it is open
	request, _ := unix.NewIfreq("lo") // the name is short
	ticker := time.NewTicker(tickPeriod)
	defer ticker.Stop()
	for last := time.Now(); ; {
		select {
		case <-stop:
			return
		case <-ticker.C:
		}
		// This waits, as the node would, while other tests hold the kernel's one lock on all interfaces.
		_ = raw.Control(func(fd uintptr) { _ = unix.IoctlIfreq(int(fd), unix.SIOCGIFADDR, request) })
		p.mu.Lock()
		if late := time.Since(last) - tickPeriod; late > tickPeriod {
			p.stalled += late
		}
		last = time.Now()
		p.payload = pattern.Append(p.payload[:0], p.tick)
		for _, send := range p.sources {
			send()
		}
		p.tick++
		p.samples += samplesInTick
		for _, probe := range p.probes {
			probe()
		}
		p.mu.Unlock()
	}
}

// readLog keeps the end of the node's log.
func (p *unattendedPlant) readLog() {
	for !p.log.paused {
		n, _ := unix.Read(p.log.fd, p.buf) // the pipe is empty, or has no writer
		if n <= 0 {
			return
		}
		p.logged = append(p.logged[max(0, len(p.logged)-16<<10):], bytes.ReplaceAll(p.buf[:n], []byte{0}, nil)...)
		p.crashed = p.crashed || bytes.Contains(p.logged, []byte("WARNING: DATA RACE")) || bytes.Contains(p.logged, []byte(" [running]:\n"))
	}
}

func (p *unattendedPlant) locked(f func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	f()
}

// config returns the file with the given routes, one to a line.
func (p *unattendedPlant) config(routes []*askedRoute) string {
	config, kind := unattendedHeader, "receiver"
	for _, r := range routes {
		if r.kind != kind {
			config, kind = config+"senders:\n", r.kind
		}
		config += fmt.Sprintf("- {label: %s, %s}\n", r.label, r.keys)
	}
	return config
}

func (p *unattendedPlant) file(name string) string { return filepath.Join(p.dir, name) }

// replaceFile is atomic, so that the node reads only what a fault means it to.
func (p *unattendedPlant) replaceFile(name string, content []byte) {
	p.t.Helper()
	p.must(os.WriteFile(p.file("new"), content, 0o600))
	p.must(os.Chmod(p.file("new"), 0o644))
	p.must(os.Rename(p.file("new"), p.file(name)))
}

func (p *unattendedPlant) makePipe(path string) {
	p.t.Helper()
	p.must(syscall.Mkfifo(p.file("new"), 0o600))
	p.must(os.Chmod(p.file("new"), 0o666))
	p.must(os.Rename(p.file("new"), path))
}

func (p *unattendedPlant) must(err error) {
	p.t.Helper()
	if err != nil {
		p.t.Fatal(err)
	}
}

package dnssd

import (
	"context"
	"errors"
	"net"
	"os"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/miekg/dns"
	"go.uber.org/goleak"
	"golang.org/x/net/ipv4"
	"golang.org/x/sys/unix"
)

const patience = 30 * time.Second

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// inNamespace runs the test again in a new process whose network is loopback alone, and reports
// whether this is that process. A thread would not do, since goroutines open the sockets.
func inNamespace(t *testing.T) bool {
	const variable = "DNSSD_TEST_NAMESPACE"
	if os.Getenv(variable) == t.Name() {
		fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM, 0)
		check(t, err)
		request, err := unix.NewIfreq("lo")
		check(t, err)
		request.SetUint16(unix.IFF_UP | unix.IFF_MULTICAST)
		check(t, unix.IoctlIfreq(fd, unix.SIOCSIFFLAGS, request))
		check(t, unix.Close(fd))
		return true
	}
	t.Parallel()
	cmd := exec.CommandContext(t.Context(), os.Args[0], "-test.v", "-test.timeout=2m", "-test.run=^"+t.Name()+"$")
	cmd.Env = append(os.Environ(), variable+"="+t.Name())
	cmd.SysProcAttr = &syscall.SysProcAttr{Cloneflags: unix.CLONE_NEWNET}
	if os.Geteuid() != 0 {
		cmd.SysProcAttr.Cloneflags |= unix.CLONE_NEWUSER
		cmd.SysProcAttr.UidMappings = []syscall.SysProcIDMap{{HostID: os.Geteuid(), Size: 1}}
	}
	out, err := cmd.CombinedOutput()
	denied := cmd.Process == nil || err != nil && strings.Contains(string(out), unix.EPERM.Error())
	if denied && os.Getenv("CI") != "true" {
		t.Skipf("needs root or a user namespace: %v", err)
	}
	if err != nil || !strings.Contains(string(out), "--- PASS: "+t.Name()) {
		t.Fatalf("%v\n%s", err, out)
	}
	return false
}

// peer stands for the other programs on the link.
type peer struct {
	t *testing.T
	// mdns has port 5353, and other has another.
	mdns, other *net.UDPConn
}

var otherGroup = &net.UDPAddr{IP: net.IPv4(239, 1, 2, 3), Port: mdnsPort}

func newPeer(t *testing.T) *peer {
	lo, err := net.InterfaceByName("lo")
	check(t, err)
	p := &peer{t: t}
	p.mdns, err = net.ListenMulticastUDP("udp4", lo, group4)
	check(t, err)
	t.Cleanup(func() { p.mdns.Close() })
	p.other, err = net.ListenUDP("udp4", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	check(t, err)
	t.Cleanup(func() { p.other.Close() })
	check(t, errors.Join(ipv4.NewPacketConn(p.mdns).JoinGroup(lo, otherGroup), ipv4.NewPacketConn(p.other).SetMulticastInterface(lo)))
	return p
}

// awaitQuery returns once the service type has been asked for.
func (p *peer) awaitQuery() {
	p.t.Helper()
	check(p.t, p.mdns.SetReadDeadline(time.Now().Add(patience)))
	for buf := make([]byte, maxMessage); ; {
		n, err := p.mdns.Read(buf)
		check(p.t, err)
		var m dns.Msg
		if m.Unpack(buf[:n]) == nil && !m.Response && slices.Contains(m.Question, question("_svc._tcp.local.", dns.TypePTR)) {
			return
		}
	}
}

// answer sends all the records of an instance in one datagram, which is what zeroconf's Resolver takes.
func (p *peer) answer(name string, from *net.UDPConn, to *net.UDPAddr) {
	p.t.Helper()
	name += "._svc._tcp.local."
	packet, err := response(records(p.t, "_svc._tcp.local. 120 PTR "+name, name+" 120 SRV 0 0 80 host.local.",
		name+` 120 TXT "pri=0"`, "host.local. 120 A 127.0.0.1")).Pack()
	check(p.t, err)
	_, err = from.WriteToUDP(packet, to)
	check(p.t, err)
}

// startWatch watches loopback. stop ends it as discovery's Close does.
func startWatch(t *testing.T) (w *Watch, stop func()) {
	m := NewMulticast([]string{"lo"})
	w = NewWatch(nil, m, "_svc._tcp")
	ctx, cancel := context.WithCancel(t.Context())
	var wg sync.WaitGroup
	wg.Go(func() { m.Run(ctx) })
	wg.Go(func() { w.Run(ctx) })
	return w, func() {
		cancel()
		wg.Wait()
	}
}

func names(w *Watch) (list []string) {
	for _, instance := range w.Instances() {
		list = append(list, strings.TrimSuffix(instance.Name, "._svc._tcp.local"))
	}
	return list
}

func awaitInstance(t *testing.T, w *Watch, name string) {
	t.Helper()
	for deadline := time.After(patience); !slices.Contains(names(w), name); {
		select {
		case <-w.Changed():
		case <-deadline:
			t.Fatalf("found %q, want %q (%s)", names(w), name, w.Describe())
		}
	}
}

// Nothing but zeroconf asks for a service type here, and the peer never announces.
func TestZeroconfsQueryFindsAnInstance(t *testing.T) {
	if !inNamespace(t) {
		return
	}
	p := newPeer(t)
	w, stop := startWatch(t)
	defer stop()
	p.awaitQuery()
	p.answer("genuine", p.mdns, group4)
	awaitInstance(t, w, "genuine")
}

func TestForgedAnswersAreNotBelieved(t *testing.T) {
	if !inNamespace(t) {
		return
	}
	p := newPeer(t)
	w, stop := startWatch(t)
	defer stop()
	p.awaitQuery()
	// Unicast goes to the socket that was bound last: zeroconf's while it is open, and then Multicast's.
	host := &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1), Port: mdnsPort}
	for range 10 {
		p.answer("unicast-from-another-port", p.other, host)
		p.answer("multicast-from-another-port", p.other, group4)
		p.answer("unicast-not-asked-for", p.mdns, host)
		p.answer("to-another-group", p.mdns, otherGroup)
		time.Sleep(10 * time.Millisecond)
	}
	p.answer("genuine", p.mdns, group4)
	awaitInstance(t, w, "genuine")
	if got := names(w); len(got) != 1 {
		t.Errorf("believed %q", got)
	}
}

func TestNoGoroutineOutlivesAWatch(t *testing.T) {
	if !inNamespace(t) {
		return
	}
	defer goleak.VerifyNone(t)
	p := newPeer(t)
	// An answer that arrives while a Resolver is open blocks it until the entry is read.
	for range 50 {
		_, stop := startWatch(t)
		p.awaitQuery()
		for i := range 40 {
			p.answer(strings.Repeat("a", i+1), p.mdns, group4)
		}
		stop()
	}
}

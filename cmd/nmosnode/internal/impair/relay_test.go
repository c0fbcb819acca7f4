package impair

import (
	"net"
	"net/netip"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"
)

var anyLoopbackPort = netip.MustParseAddrPort("127.0.0.1:0")

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// expect reads one datagram, and returns where it came from.
func expect(t *testing.T, conn *net.UDPConn, want string) netip.AddrPort {
	t.Helper()
	must(t, conn.SetReadDeadline(time.Now().Add(30*time.Second)))
	buffer := make([]byte, 100)
	n, from, err := conn.ReadFromUDPAddrPort(buffer)
	if err != nil || string(buffer[:n]) != want {
		t.Fatalf("got %q, %v; want %q", buffer[:n], err, want)
	}
	return from
}

// bench is a relay with a sender before it and a receiver's four ports after it.
type bench struct {
	*Relay
	t        *testing.T
	sender   *net.UDPConn
	receiver [streams]*streamSocket
}

func newBench(t *testing.T, c Config) *bench {
	b := &bench{t: t}
	var err error
	b.receiver, err = listenLeg(anyLoopbackPort, nil)
	must(t, err)
	t.Cleanup(func() { closeAll(b.receiver[:]) })
	b.Relay, err = Listen(RelayConfig{Listen: anyLoopbackPort, Forward: b.receiver[Media].addr, Config: c})
	must(t, err)
	t.Cleanup(func() { must(t, b.Close()) })
	b.sender, err = net.ListenUDP("udp4", net.UDPAddrFromAddrPort(anyLoopbackPort))
	must(t, err)
	t.Cleanup(func() { b.sender.Close() })
	return b
}

// push sends a datagram, and waits until the relay has it.
func (b *bench) push(s Stream, text string) {
	b.t.Helper()
	before := b.Stats().Streams[s].Received
	_, err := b.sender.WriteToUDPAddrPort([]byte(text), withOffset(b.Addr(), s))
	must(b.t, err)
	for deadline := time.Now().Add(30 * time.Second); b.Stats().Streams[s].Received == before; time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			b.t.Fatalf("the relay did not get %q", text)
		}
	}
}

func (b *bench) setOutage(o Outage) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.emulator.config.Outage = o
}

func TestRelayCarriesAWholeLeg(t *testing.T) {
	b := newBench(t, Config{Delay: 5 * time.Millisecond})
	var from [streams]netip.AddrPort
	for s := range streams {
		b.setOutage(Outage{Length: time.Hour})
		b.push(s, "lost")
		b.setOutage(Outage{})
		b.push(s, s.String())
		from[s] = expect(t, b.receiver[s].UDPConn, s.String())
	}
	if from[Column] != from[Media] || from[Row] != from[Media] {
		t.Errorf("media and parity come from %v", from)
	}
	_, err := b.receiver[RTCP].WriteToUDPAddrPort([]byte("report"), from[RTCP])
	must(t, err)
	if got := expect(t, b.sender, "report"); got != withOffset(b.Addr(), RTCP) {
		t.Errorf("the report comes from %v", got)
	}
}

func TestCloseDeliversWhatIsHeld(t *testing.T) {
	b := newBench(t, Config{Delay: time.Hour})
	b.push(Media, "held")
	must(t, b.Close())
	expect(t, b.receiver[Media].UDPConn, "held")
}

func TestAddressesThatCannotWork(t *testing.T) {
	taken := newBench(t, Config{}).Addr().String()
	for _, c := range [][3]string{
		{"127.0.0.1:5000", "127.0.0.1:5004", "forward to itself on port 5004"},
		{"0.0.0.0:5000", "127.0.0.1:5000", "forward to itself"},
		{"127.0.0.1:65534", "127.0.0.1:5000", "cannot listen"},
		{"127.0.0.1:5000", "127.0.0.1:0", "cannot forward"},
		{taken, "127.0.0.1:5000", "media port: "},
	} {
		_, err := Listen(RelayConfig{Listen: netip.MustParseAddrPort(c[0]), Forward: netip.MustParseAddrPort(c[1])})
		if err == nil || !strings.Contains(err.Error(), c[2]) {
			t.Errorf("%v: got %v", c, err)
		}
	}
}

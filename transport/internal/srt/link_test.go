package srt

import (
	"errors"
	"net"
	"net/netip"
	"runtime"
	"testing"
	"time"

	"go.uber.org/goleak"
)

func await(t *testing.T, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !done(); time.Sleep(2 * ms) {
		if time.Now().After(deadline) {
			t.Fatalf("no %s", what)
		}
	}
}

func TestLinksAwaitThePortAndThePeer(t *testing.T) {
	if testing.Short() {
		t.Skip("it waits in real time")
	}
	defer goleak.VerifyNone(t)
	holder, err := net.ListenUDP("udp4", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		t.Fatal(err)
	}
	addr, epoch := holder.LocalAddr().(*net.UDPAddr).AddrPort(), time.Now()
	clock := func() time.Duration { return time.Since(epoch) }
	open := func(cfg Config, ready func()) *Link {
		l, err := Open(cfg, clock, ready)
		if err != nil {
			t.Fatal(err)
		}
		return l
	}
	in := open(Config{Listen: true, Addr: addr}, func() {})
	await(t, "error", func() bool {
		_, _, err := in.Stats()
		_, isOfSocket := errors.AsType[*net.OpError](err)
		return isOfSocket
	})
	out := open(Config{Addr: addr}, nil)
	defer out.Close()
	out.Write(clock(), []byte("early"))
	if _, discarded, _ := out.Stats(); discarded != 1 {
		t.Errorf("%d were discarded without a peer", discarded)
	}
	holder.Close()
	carry := func(text string) {
		t.Helper()
		await(t, "payload "+text, func() (got bool) {
			out.Write(clock(), []byte(text))
			out.Flush()
			in.Take(clock(), 1000, func(p Payload) { got = got || string(p.Data()) == text })
			return got
		})
	}
	carry("first")
	next := open(Config{Listen: true, Addr: addr}, func() {})
	defer next.Close()
	in.Close()
	in = next
	carry("second")
	if stats, _, err := in.Stats(); err != nil || !stats.Peer.IsValid() {
		t.Errorf("%+v, %v", stats, err)
	}
}

func TestAWildcardAnswersFromTheAddressCalled(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("it needs a second loopback address")
	}
	for _, wildcard := range []netip.Addr{netip.IPv4Unspecified(), netip.IPv6Unspecified()} {
		s, err := openSocket(t.Context(), netip.AddrPortFrom(wildcard, 0))
		if err != nil {
			t.Fatal(err)
		}
		defer s.close()
		// A connected socket hears only the address that it has called.
		caller, err := net.DialUDP("udp4", nil, &net.UDPAddr{IP: net.IPv4(127, 0, 0, 2), Port: s.conn.LocalAddr().(*net.UDPAddr).Port})
		if err != nil {
			t.Fatal(err)
		}
		defer caller.Close()
		handshake := append([]byte{0x80}, make([]byte, headerSize)...)
		_, _ = caller.Write(handshake)
		s.send((<-s.arrivals).from, handshake)
		_ = caller.SetReadDeadline(time.Now().Add(time.Minute))
		if _, err := caller.Read(handshake); err != nil {
			t.Errorf("%v: %v", wildcard, err)
		}
	}
}

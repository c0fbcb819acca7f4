package e2e

import (
	"fmt"
	"net/http"
	"net/netip"
	"os"
	"testing"
)

func TestMain(m *testing.M) { os.Exit(Main(m)) }

// passes reports whether a datagram gets from one link to another.
func passes(t *testing.T, from, to *Link, family func(*Link) netip.Addr) bool {
	t.Helper()
	sink := Collect(t, to.host.UDP(netip.AddrPortFrom(netip.IPv6Unspecified(), to.host.FreePort())))
	conn := from.host.UDP(netip.AddrPortFrom(family(from), 0))
	if _, err := conn.WriteToUDPAddrPort([]byte("x"), netip.AddrPortFrom(family(to), sink.Addr.Port())); err != nil {
		return false
	}
	sink.Wait(1)
	return true
}

func TestPlantCarriesBothFamiliesAfterEveryFault(t *testing.T) {
	t.Parallel()
	plant := NewPlant(t)
	a, b := plant.Host("a"), plant.Host("b")
	for _, fault := range []func(*Link){
		func(*Link) {},
		func(l *Link) { l.Cut(); l.Mend() },
		func(l *Link) { l.Down(); l.Up() },
		func(l *Link) { l.RemoveAddresses(); l.AddAddresses() },
		func(l *Link) { l.Unplug(); l.Plug() },
	} {
		for i, link := range a.Links() {
			fault(link)
			if !passes(t, link, b.Links()[i], func(l *Link) netip.Addr { return l.IPv4 }) ||
				!passes(t, link, b.Links()[i], func(l *Link) netip.Addr { return l.IPv6 }) {
				t.Fatalf("%s does not pass packets", link.Name)
			}
		}
	}
}

func TestDropBySequenceNumber(t *testing.T) {
	t.Parallel()
	plant := NewPlant(t)
	a, b := plant.Host("a"), plant.Host("b")
	group := netip.MustParseAddrPort("239.1.1.1:5000")
	sink := Collect(t, b.Blue.Join(group))
	loss := b.Drop("udp dport 5000 " + RTPSequence + " & 7 < 2")
	conn := a.UDP(netip.AddrPortFrom(a.Blue.IPv4, 0))
	for seq := range byte(16) {
		if _, err := conn.WriteToUDPAddrPort([]byte{0x80, 33, 0, seq}, group); err != nil {
			t.Fatal(err)
		}
	}
	for _, d := range sink.Wait(12) {
		if d.Data[3]&7 < 2 {
			t.Errorf("packet %d passed", d.Data[3])
		}
	}
	if n := loss.Count(); n != 4 {
		t.Errorf("dropped %d, want 4", n)
	}
	loss.Remove()
}

func TestCurlCrossesThePlant(t *testing.T) {
	t.Parallel()
	plant := NewPlant(t)
	a, b := plant.Host("a"), plant.Host("b")
	l := b.Listen(fmt.Sprint(b.Red.IPv4, ":80"))
	go func() { _ = http.Serve(l, http.NotFoundHandler()) }()
	if code, body := a.Curl("http://" + l.Addr().String()); code != http.StatusNotFound || body != "404 page not found\n" {
		t.Errorf("got %d %q", code, body)
	}
}

func TestTapAndFeed(t *testing.T) {
	t.Parallel()
	plant := NewPlant(t)
	a, b := plant.Host("a"), plant.Host("b")
	tap, to := b.Red.Tap(), netip.AddrPortFrom(b.Red.IPv6, 5000)
	if _, err := a.UDP(netip.AddrPortFrom(a.Red.IPv6, 6000)).WriteToUDPAddrPort([]byte("x"), to); err != nil {
		t.Fatal(err)
	}
	if f := tap.WaitTo(to, 1)[0]; f.From != netip.AddrPortFrom(a.Red.IPv6, 6000) || f.TTL != 64 || string(f.Payload) != "x" {
		t.Errorf("got %+v", f)
	}
	checker := a.Checker()
	feed := a.Feed(checker.Addr(), 2000)
	checker.WaitMore(100)
	checker.Whole(feed)
}

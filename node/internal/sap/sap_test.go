package sap

import (
	"bytes"
	"compress/zlib"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"
)

var epoch = time.Unix(1e9, 0)

func host(n int) netip.Addr { return netip.AddrFrom4([4]byte{192, 0, 2, byte(n)}) }

func session(name string, id, version, port int) string {
	return fmt.Sprintf("v=0\r\no=- %d %d IN IP4 127.0.0.1\r\ns=%s\r\nc=IN IP4 239.69.0.1/32\r\nt=0 0\r\nm=audio %d RTP/AVP 97\r\na=rtpmap:97 L24/48000/2\r\n", id, version, name, port)
}

func deflate(text string) string {
	var b bytes.Buffer
	w := zlib.NewWriter(&b)
	_, _ = w.Write([]byte(text))
	_ = w.Close()
	return b.String()
}

const hashAndOrigin = "\x12\x34\xc0\x00\x02\x01"

var wire = []struct {
	name, datagram string
	want           packet
	err            error
}{
	{"announcement", "\x20\x00" + hashAndOrigin + "application/sdp\x00v=0", packet{false, 0x1234, host(1), "v=0"}, nil},
	{"deletion", "\x24\x00" + hashAndOrigin + "application/sdp\x00o=-", packet{true, 0x1234, host(1), "o=-"}, nil},
	{"no payload type, and a C string", "\x20\x00" + hashAndOrigin + "v=0\x00", packet{false, 0x1234, host(1), "v=0"}, nil},
	{"authenticated", "\x20\x01" + hashAndOrigin + "\x20\x00\x00\x00v=0", packet{false, 0x1234, host(1), "v=0"}, nil},
	{"IPv6 origin", "\x30\x00\x12\x34" + strings.Repeat("\x00", 15) + "\x01v=0", packet{false, 0x1234, netip.IPv6Loopback(), "v=0"}, nil},
	{"compressed", "\x21\x00" + hashAndOrigin + deflate("Application/SDP\x00v=0"), packet{false, 0x1234, host(1), "v=0"}, nil},
	{"compressed and huge", "\x21\x00" + hashAndOrigin + deflate(strings.Repeat("v", 1<<16)), packet{}, errTooLarge},
	{"encrypted", "\x22\x00" + hashAndOrigin + "v=0", packet{}, errEncrypted},
	{"another payload", "\x20\x00" + hashAndOrigin + "text/plain\x00v=0", packet{}, errNotSDP},
	{"authentication beyond the end", "\x20\x02" + hashAndOrigin + "v=0", packet{}, errHeader},
	{"RTP", "\x80\x60" + hashAndOrigin, packet{}, errHeader},
	{"empty", "", packet{}, errHeader},
}

func TestPacketsOnTheWire(t *testing.T) {
	for i, c := range wire {
		if got, err := parsePacket([]byte(c.datagram)); got != c.want || !errors.Is(err, c.err) {
			t.Errorf("%s: got %+v, %v", c.name, got, err)
		}
		if got := string(c.want.marshal()); i < 2 && got != c.datagram {
			t.Errorf("%s is written as %q", c.name, got)
		}
	}
}

func FuzzDatagram(f *testing.F) {
	for _, c := range wire {
		f.Add([]byte(c.datagram))
	}
	f.Add(packet{hash: 1, origin: host(1), sdp: session("a", 1, 1, 5004)}.marshal())
	f.Fuzz(func(t *testing.T, datagram []byte) {
		p, err := parsePacket(datagram)
		if err != nil {
			return
		}
		if again, err := parsePacket(p.marshal()); again != p || err != nil {
			t.Fatalf("%+v became %+v, %v", p, again, err)
		}
		heard := table{}
		if _, err := heard.hear(epoch, host(1), datagram); (err == nil && !p.deletion) != (len(heard.list(epoch)) == 1) {
			t.Fatalf("listed %v after %v", heard.list(epoch), err)
		}
		p.deletion = true
		if _, err := heard.hear(epoch, host(1), p.marshal()); err != nil || len(heard) > 0 {
			t.Fatalf("its deletion left %v, %v", heard, err)
		}
	})
}

// audience is a table with a clock.
type audience struct {
	*testing.T
	table
	now time.Time
}

func newAudience(t *testing.T) *audience { return &audience{t, table{}, epoch} }

func (a *audience) take(from int, p packet) {
	a.Helper()
	p.origin = host(from)
	if _, err := a.hear(a.now, host(from), p.marshal()); err != nil {
		a.Fatal(err)
	}
}

func (a *audience) lists(want ...string) {
	a.Helper()
	var got []string
	for _, s := range a.list(a.now) {
		got = append(got, s.Name)
	}
	if !slices.Equal(got, want) {
		a.Fatalf("lists %q, want %q", got, want)
	}
}

func TestAHostChangesAndDeletesOnlyItsOwnSessions(t *testing.T) {
	a := newAudience(t)
	a.take(1, packet{hash: 1, sdp: session("desk", 7, 1, 5004)})
	a.take(1, packet{hash: 2, sdp: session("mixer", 7, 2, 6000)})
	a.take(1, packet{hash: 2, sdp: session("same hash", 8, 1, 5004)})
	a.lists("mixer", "same hash")
	a.take(2, packet{hash: 2, sdp: session("impostor", 7, 3, 6000)})
	a.take(2, packet{deletion: true, hash: 2, sdp: session("mixer", 7, 2, 6000)})
	a.lists("mixer", "same hash")
	a.take(1, packet{deletion: true, sdp: "o=- 8 1 IN IP4 127.0.0.1\r\n"})
	a.lists("mixer")
	a.take(1, packet{deletion: true, hash: 2})
	a.lists()
}

func TestFFmpegsSessionsShareAnOriginLine(t *testing.T) {
	a := newAudience(t)
	a.take(1, packet{hash: 1, sdp: session("one", 0, 0, 5004)})
	a.take(1, packet{hash: 2, sdp: session("two", 0, 0, 5006)})
	a.take(1, packet{hash: 3, sdp: session("two", 0, 0, 5006)}) // It was killed, and started again.
	a.take(1, packet{hash: 4, sdp: session("renamed", 0, 0, 5004)})
	a.lists("renamed", "two")
	a.take(1, packet{deletion: true, hash: 3, sdp: session("two", 0, 0, 5006)})
	a.lists("renamed")
}

func TestOneSessionOnTwoNetworks(t *testing.T) {
	a, p := newAudience(t), packet{hash: 1, sdp: session("caf\xe9", 1, 1, 5004)}
	a.take(2, p)
	a.now = a.now.Add(time.Second)
	a.take(1, p)
	got := a.list(a.now.Add(time.Second))
	if s := got[0]; len(got) != 1 || !slices.Equal(s.Sources, []netip.Addr{host(1), host(2)}) || s.AgeSeconds != 1 ||
		s.Format != "audio" || s.MediaType != "audio/L24" || s.SDP != session("café", 1, 1, 5004) {
		t.Fatalf("got %+v", got)
	}
	p.deletion = true
	a.take(1, p)
	a.lists("café")
}

func TestSessionsExpireAfterTenPeriods(t *testing.T) {
	for gap, lifetime := range map[time.Duration]time.Duration{
		0: 5 * time.Minute, 5 * time.Second: 5 * time.Minute, time.Minute: 10 * time.Minute, 400 * time.Second: time.Hour,
	} {
		a, p := newAudience(t), packet{sdp: session("a", 1, 1, 5004)}
		a.take(1, p)
		a.now = a.now.Add(gap)
		a.take(1, p)
		a.now = a.now.Add(lifetime - 1)
		a.lists("a")
		a.now = a.now.Add(1)
		a.lists()
	}
}

func TestNoisyHostsDisplaceOnlyThemselves(t *testing.T) {
	a := newAudience(t)
	a.take(1, packet{sdp: session("early", 1, 1, 5004)})
	for noisy := 10; noisy < 15; noisy++ {
		for id := range maxHostSessions + 5 {
			a.now = a.now.Add(time.Millisecond)
			a.take(noisy, packet{sdp: session("noise", 1000*noisy+id, 1, 5004)})
		}
		if n := len(a.table[host(noisy)]); n > maxHostSessions {
			t.Fatalf("one host has %d sessions", n)
		}
	}
	a.take(2, packet{sdp: session("late", 1, 1, 5004)})
	if got := a.list(a.now); len(got) != maxSessions || got[0].Name != "early" || got[1].Name != "late" {
		t.Fatalf("%d sessions, from %+v", len(got), got[:2])
	}
	a.now = a.now.Add(minLifetime)
	if crowded, err := a.hear(a.now, host(3), packet{origin: host(3), sdp: session("new", 1, 1, 5004)}.marshal()); crowded || err != nil || len(a.table) != 1 {
		t.Fatalf("after the others expired: crowded %v, %v, %d hosts", crowded, err, len(a.table))
	}
}

// recorder is a Sender.
type recorder []packet

func (*recorder) Rest() {}

func (r *recorder) Send(_ Session, datagram []byte) error {
	p, err := parsePacket(datagram)
	*r = append(*r, p)
	return err
}

func TestEachVersionOfEachSessionHasAHashOfItsOwn(t *testing.T) {
	const n = 1000 // Enough for their checksums to collide.
	var sent recorder
	a := Announcer{Sender: &sent}
	for version := range 2 {
		var wanted []Session
		for id := range n {
			wanted = append(wanted, Session{Origin: host(1), SDP: session(fmt.Sprint(id*id), id, version, 5004)})
		}
		if err := a.Update(epoch, wanted); err != nil {
			t.Fatal(err)
		}
	}
	a.Close()
	if err := a.Update(epoch, []Session{{Origin: host(1)}}); err != nil || len(sent) != 4*n {
		t.Fatalf("%d datagrams, %v", len(sent), err)
	}
	owners := map[uint16]string{0: "reserved"}
	for i, p := range sent {
		// The old versions are withdrawn before the new are announced.
		if owner := owners[p.hash]; p.deletion != (i/n%2 == 1) || p.deletion && owner != p.sdp || !p.deletion && owner != "" {
			t.Fatalf("datagram %d is %+v, and its hash was that of %q", i, p, owner)
		}
		owners[p.hash] = p.sdp
	}
}

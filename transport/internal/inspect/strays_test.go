package inspect

import (
	"bytes"
	"net/netip"
	"testing"
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/rtp"
)

var (
	peer = netip.MustParseAddr("192.0.2.1")
	// A receiver report with no blocks (RFC 3550 6.4.2).
	report = []byte{0x80, 201, 0, 1, 0, 0, 0, 7}
)

func inRTP(i int, payload []byte) rtp.Packet {
	return append([]byte{0x80, 33, byte(i >> 8), byte(i), 0, 0, 0, 0, 0, 0, 0, 7}, payload...)
}

func TestWhatStraysLookLike(t *testing.T) {
	ts, handshake := transportStream(1000, 188), make([]byte, 64)
	handshake[0], handshake[19] = 0x80, 4
	for name, c := range map[string]struct {
		datagram func(i int) []byte
		want     Stray
	}{
		"whole TS packets":   {func(int) []byte { return ts[:1316] }, Stray{Kind: TS}},
		"one TS packet":      {func(int) []byte { return ts[:188] }, Stray{Kind: TS}},
		"TS cut anywhere":    {func(i int) []byte { return ts[1472*i+1:][:1472] }, Stray{Kind: TS}},
		"TS in RTP":          {func(i int) []byte { return inRTP(i, ts[:1316]) }, Stray{Kind: RTP, PayloadType: 33}},
		"RTCP":               {func(int) []byte { return report }, Stray{Kind: RTCP}},
		"SRT":                {func(int) []byte { return handshake }, Stray{Kind: SRT}},
		"text":               {func(int) []byte { return []byte("Good morning, all of you") }, Stray{}},
		"empty":              {func(int) []byte { return nil }, Stray{}},
		"the version of RTP": {func(int) []byte { return bytes.Repeat([]byte{0x80}, 100) }, Stray{}},
	} {
		var s Strays
		for i := range 101 {
			s.Datagram(time.Duration(i)*10*ms, peer, c.datagram(i))
		}
		c.want.Seen, c.want.From, c.want.For, c.want.Age = true, peer, time.Second, 2*time.Second
		want(t, name, s.Stray(3*time.Second), c.want)
		want(t, name+", long after", s.Stray(12*time.Second), Stray{})
	}
}

func TestRTCPDoesNotHideTheStreamBesideIt(t *testing.T) {
	var s Strays
	for i := range 1000 {
		now := time.Duration(i) * 30 * ms
		if s.Datagram(now, peer, transportStream(7, 188)); i%100 == 50 {
			s.Datagram(now+25*ms, peer, report)
		}
		want(t, "kind", s.Stray(now+25*ms).Kind, TS)
	}
}

func TestAShortPieceAmongBareTSIsNotTakenForRTP(t *testing.T) {
	var s Strays
	short := []byte{0x80, 33, 0, 7, 40: 0}
	if s.IsBareTS(0, short) {
		t.Error("it is suspected with no transport stream about")
	}
	s.Datagram(0, netip.Addr{}, []byte{0: 0x47, 188: 0x47, 376: 0x47, 563: 0})
	if !s.IsBareTS(time.Second, short) || s.IsBareTS(time.Minute, short) {
		t.Error("it must be suspected only while the transport stream comes")
	}
	if s.Datagram(time.Second, netip.Addr{}, short); s.IsBareTS(time.Second, []byte{0x80, 33, 0, 8, 40: 0}) {
		t.Error("RTP that follows on is suspected")
	}
}

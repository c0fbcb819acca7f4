package transport

import (
	"bytes"
	"fmt"
	"net/netip"
	"testing"

	"github.com/nmosnode/nmosnode/transport/internal/udp"
)

func TestOnlyTheSourceIsHeard(t *testing.T) {
	hosts := map[byte]netip.Addr{'a': netip.MustParseAddr("192.0.2.1"), 'b': netip.MustParseAddr("192.0.2.2")}
	for batch, want := range map[string]string{"aa": "[0 1]", "bb": "[]", "abaab": "[0 2 3]", "ba": "[1]"} {
		var datagrams []udp.Datagram
		for i := range len(batch) {
			datagrams = append(datagrams, udp.Datagram{From: netip.AddrPortFrom(hosts[batch[i]], uint16(i))})
		}
		var heard []uint16
		onlyFrom(hosts['a'], func(run []udp.Datagram) {
			for _, d := range run {
				heard = append(heard, d.From.Port())
			}
		})(datagrams)
		if got := fmt.Sprint(heard); got != want {
			t.Errorf("of %s, heard %s, want %s", batch, got, want)
		}
	}
}

func TestAPieceOfABareTransportStreamIsNotSentAsRTP(t *testing.T) {
	s := must(startEngine(t, Options{}).NewSender(SenderConfig{Input: Input{Kind: InputRTP, Addr: unusedAddr()}, Encoding: "MP2T"}))
	source, packets := newTap(t, nil), bytes.Repeat(append([]byte{0x47}, make([]byte, 187)...), 7)
	piece := func(seq byte) []byte { return append([]byte{0x80, 0, 0, seq, 29: 0}, packets...) }
	for _, seq := range []byte{9, 200, 77} {
		source.send(piece(seq), s.cfg.Input.Addr)
	}
	until(t, "all to be refused", func() bool { return s.Stats().Input.Malformed == 3 })
	if in := s.Stats().Input; in.Packets != 0 || in.Stray.Kind != LooksLikeTS {
		t.Errorf("got %+v", in)
	}
	// RTP that cuts its packets anywhere is carried all the same.
	source.send(piece(78), s.cfg.Input.Addr)
	until(t, "one that follows on to pass", func() bool { return s.Stats().Input.Packets == 1 })
}

package transport

import (
	"bytes"
	"net"
	"net/netip"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/rtp"
	"github.com/nmosnode/nmosnode/transport/internal/srt"
)

// withoutMessage returns an address that leads to an SRT listener, and loses every copy of one message.
func withoutMessage(t *testing.T, listener netip.AddrPort, number byte) netip.AddrPort {
	conn := must(net.ListenUDP("udp4", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)}))
	var wg sync.WaitGroup
	wg.Go(func() {
		var caller netip.AddrPort
		for b := make([]byte, 1500); ; {
			n, from, err := conn.ReadFromUDPAddrPort(b)
			switch isData := b[0]&0x80 == 0; {
			case err != nil:
				return
			case from == listener:
				_, _ = conn.WriteToUDPAddrPort(b[:n], caller)
			case !isData || b[7] != number:
				caller = from
				_, _ = conn.WriteToUDPAddrPort(b[:n], listener)
			}
		}
	})
	t.Cleanup(func() {
		conn.Close()
		wg.Wait()
	})
	return conn.LocalAddr().(*net.UDPAddr).AddrPort()
}

// The lost bytes are those of seven packets, so the halves on either side of the gap would pass for one.
func TestSRTInputJoinsNoHalvesAcrossADrop(t *testing.T) {
	t.Parallel()
	const packets, lead = 38, 100
	var stream []byte
	for i := range byte(packets) {
		stream = append(append(stream, 0x47), bytes.Repeat([]byte{i}, 187)...)
	}
	listener, out := unusedAddr(), newTap(t, nil)
	s := must(startEngine(t, Options{}).NewSender(SenderConfig{Input: Input{Kind: InputSRT, SRT: SRT{Listen: true, Addr: listener}}}))
	activate(s.Prepare(sendTo(out.addr)))
	peer := must(srt.Open(srt.Config{Addr: withoutMessage(t, listener, 3)}, s.worker.Clock, nil))
	defer peer.Close()
	until(t, "a connection", func() bool {
		stats, _, _ := peer.Stats()
		return stats.Peer.IsValid()
	})
	began := time.Duration(time.Now().UnixNano()) + s.engine.opts.TAIOffset()
	for piece := range slices.Chunk(stream[lead:], 1316) {
		peer.Write(s.worker.Clock(), piece)
	}
	peer.Flush()
	var got []byte
	until(t, "the last packet", func() bool {
		got = nil
		for _, d := range out.datagrams() {
			got = append(got, rtp.Packet(d).Payload()...)
		}
		return bytes.HasSuffix(got, stream[len(stream)-188:])
	})
	if want := slices.Concat(stream[188:14*188], stream[22*188:]); !bytes.Equal(got, want) {
		t.Errorf("got %d packets, want %d", len(got)/188, len(want)/188)
	}
	if after := int32(rtp.Packet(out.datagrams()[0]).Timestamp() - ticks(began, 90000)); after < 0 || after > 60*90000 {
		t.Errorf("the first timestamp is %d ticks after the first write", after)
	}
	if in := s.Stats().Input; in.SRT.Dropped != 1 || in.Malformed != 0 {
		t.Errorf("%+v, %+v", in, in.SRT)
	}
}

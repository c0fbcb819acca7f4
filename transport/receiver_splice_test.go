package transport

import (
	"fmt"
	"testing"
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/rtp"
)

func TestSpliceJoinsRoutesForTheOutputAndRelays(t *testing.T) {
	for _, selects := range []bool{false, true} {
		t.Run(fmt.Sprint("TR-02 ", selects), func(t *testing.T) {
			t.Parallel()
			e, source, out, relayed := startEngine(t, Options{Workers: 1}), newTap(t, nil), newTap(t, nil), newTap(t, nil)
			r := must(e.NewReceiver(ReceiverConfig{Splice: true, Select: selects, MaxSkew: time.Millisecond, Output: Output{Kind: OutputRTP, Addr: out.addr}}))
			relay := must(e.NewSender(SenderConfig{Input: Input{Kind: InputReceiver, Receiver: r}, PayloadType: 96, SSRC: 7}))
			activate(relay.Prepare(sendTo(relayed.addr)))

			// Each source sends ten packets and loses its sixth. The fourth is a restart of the third, and the last has another format.
			var params ReceiverParams
			for i, channels := range []int{2, 2, 2, 2, 8} {
				if i == 2 {
					activate(r.Prepare(ReceiverParams{}))
				}
				if pt := uint8(96 + i); i != 3 {
					params = receiveAt(unusedAddr())
					params.ClockRate, params.PayloadTypes = 48_000, []uint8{pt}
					params.Description = Description{PayloadType: pt, Encoding: "L24", ClockRate: 48_000, Channels: channels}
					activate(r.Prepare(params))
				}
				for n := range 10 {
					p := numbered(10*i+n, 288)
					if p.SetHeader(params.PayloadTypes[0], false, uint16(50_000*i+n), uint32(i<<28+48*n), uint32(i+1)); n != 5 {
						source.send(p, params.Legs[0].RTP)
					}
				}
				out.wait(t, 9*(i+1))
			}
			got := out.datagrams()
			for i, datagram := range got[:36] {
				p := rtp.Packet(datagram)
				if p.SSRC() != 1 || p.PayloadType() != 96 || int(p.Sequence()) != numberOf(p) || i > 0 && p.Timestamp()-rtp.Packet(got[i-1]).Timestamp()-1 > 1<<26 {
					t.Errorf("packet %d has the header % x", numberOf(p), p[:rtp.HeaderSize])
				}
				if onward := rtp.Packet(relayed.wait(t, 36)[i]); onward.Sequence() != p.Sequence() || onward.Timestamp() != p.Timestamp() {
					t.Errorf("packet %d is relayed as % x", numberOf(p), onward[:rtp.HeaderSize])
				}
			}
			if p := rtp.Packet(got[36]); p.SSRC() != 5 || p.PayloadType() != 100 || p.Timestamp() != 4<<28 {
				t.Errorf("another format begins with % x", p[:rtp.HeaderSize])
			}
			if s := r.Stats(); s.Lost != 5 || s.Restarts != 1 || s.SSRC != 5 || s.OutputDescription != params.Description {
				t.Errorf("%d lost, %d restarts, SSRC %d, and the output is %+v", s.Lost, s.Restarts, s.SSRC, s.OutputDescription)
			}
		})
	}
}

func TestSplicedVideoLeavesWholeWhenTheReceiverIsDisabled(t *testing.T) {
	e, source, out := startEngine(t, Options{Workers: 1}), newTap(t, nil), newTap(t, nil)
	r := must(e.NewReceiver(ReceiverConfig{Splice: true, Output: Output{Kind: OutputRTP, Addr: out.addr}}))
	params := receiveAt(unusedAddr())
	params.Description = Description{PayloadType: 96, Encoding: "raw", ClockRate: 90_000}
	activate(r.Prepare(params))
	for n := 2; n < 14; n++ { // two frames of four lines, between two halves
		p := append(make(rtp.Packet, rtp.HeaderSize), 0, 0, 0, 5, 0, byte(n%4), 0, 0, 1, 2, 3, 4, 5)
		p.SetHeader(96, n%4 == 3, uint16(n), uint32(n/4*3600), 1)
		source.send(p, params.Legs[0].RTP)
		until(t, "the packet to be read", func() bool { return int(r.Stats().Packets) == n-1 })
	}
	activate(r.Prepare(ReceiverParams{}))
	if got, dropped := out.wait(t, 8), r.Stats().SpliceDropped; len(got) != 8 || rtp.Packet(got[0]).Sequence() != 4 || dropped != 4 {
		t.Errorf("%d packets were dropped, and these left: %x", dropped, got)
	}
}

func TestOtherColoursAreNoOtherFormatToASplice(t *testing.T) {
	one := Description{PayloadType: 96, Encoding: "raw", ClockRate: 90_000, Sampling: "YCbCr-4:2:2", Depth: 10, Width: 64, Height: 36, Colorimetry: "BT709"}
	other := one
	if other.PayloadType, other.Colorimetry, other.FullRange, other.FramePeriod = 97, "", true, 1; formatOf(other) != formatOf(one) {
		t.Error("a route whose SDP states other colours would break the stream")
	}
	if other.Interlaced = true; formatOf(other) == formatOf(one) {
		t.Error("interlaced video would be spliced to progressive")
	}
}

package transport

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/rtp"
)

var testSRTP = SRTP{Suite: "AEAD_AES_128_GCM", Key: []byte("twenty-eight bytes of secret")}

func srtpSender(e *Engine, input Input) *Sender {
	return must(e.NewSender(SenderConfig{Input: input, PayloadType: 96, SSRC: 0x1234, SRTP: testSRTP}))
}

func srtpReceiver(e *Engine, out *tap) *Receiver {
	return must(e.NewReceiver(ReceiverConfig{Output: Output{Kind: OutputRTP, Addr: out.addr}, MaxSkew: 3 * time.Second, SRTP: testSRTP}))
}

func TestSRTPIsMergedAndRepaired(t *testing.T) {
	if testing.Short() {
		t.Skip("too slow for -short")
	}
	const n = 2000
	e, out := startEngine(t, Options{}), newTap(t, nil)
	s, r := srtpSender(e, Input{Kind: InputRTP, Addr: unusedAddr()}), srtpReceiver(e, out)
	var sp SenderParams
	var rp ReceiverParams
	var media, columns [2]*tap
	for i := range 2 {
		leg := ReceiverLeg{Enabled: true, Interface: loopback, RTP: unusedAddr(), Column: unusedAddr()}
		media[i] = newTap(t, func(tp *tap, d []byte) {
			switch k := rtp.Packet(d).Sequence() - 65400; {
			case k%200 >= 50 && k%200 < 54: // Both legs damage these.
				tp.send(append(bytes.Clone(d[:len(d)-1]), ^d[len(d)-1]), leg.RTP)
			case k%10 != uint16(5+i):
				tp.send(d, leg.RTP)
			}
		})
		columns[i] = newTap(t, func(tp *tap, d []byte) {
			media[i].follow(s, i)
			tp.send(d, leg.Column)
			tp.send(d, leg.Column)
		})
		rp.Legs = append(rp.Legs, leg)
		sp.Legs = append(sp.Legs, SenderLeg{
			Enabled: true, Interface: loopback, Columns: 5, Rows: 4, RTP: Flow{Destination: media[i].addr}, Column: Flow{Destination: columns[i].addr},
		})
	}
	activate(r.Prepare(rp))
	activate(s.Prepare(sp))
	feed(t, s, 0, 1, nil)
	until(t, "the first packet", func() bool { return r.Stats().Legs[0].Up && r.Stats().Legs[1].Up })
	// The taps keep in step, or a busy machine would part the parity from its media by many matrices.
	feed(t, s, 1, n, func() {
		for i, leg := range s.Stats().Legs {
			media[i].wait(t, int(leg.Packets))
			columns[i].wait(t, int(leg.FECPackets))
		}
	})

	for i, got := range out.wait(t, n) {
		want := numbered(i, 100+i%50)
		if want.SetSSRC(s.Stats().SSRC); !bytes.Equal(got, want) {
			t.Fatalf("output %d is packet %d, header %x", i, numberOf(got), got[:rtp.HeaderSize])
		}
	}
	until(t, "the counts", func() bool {
		got := r.Stats()
		return got.Repaired == 40 && got.Lost == 0 && got.Legs[1].Unauthenticated == 40 && got.Legs[1].Replayed == n/4
	})
	if !slices.EqualFunc(media[0].wait(t, n), media[1].wait(t, n), bytes.Equal) || !slices.EqualFunc(columns[0].wait(t, n/4), columns[1].wait(t, n/4), bytes.Equal) {
		t.Error("the legs differ")
	}
}

func TestSRTPTakesTwoCopiesOnOneAddress(t *testing.T) {
	e, out, addr := startEngine(t, Options{}), newTap(t, nil), unusedAddr()
	s, r := srtpSender(e, Input{Kind: InputRTP, Addr: unusedAddr()}), srtpReceiver(e, out)
	activate(r.Prepare(receiveAt(addr, addr)))
	activate(s.Prepare(sendTo(addr, addr)))
	feed(t, s, 0, 200, nil)
	until(t, "both copies", func() bool { return r.Stats().Legs[1].Packets == 200 })
	feed(t, s, 180, 200, nil) // The input repeats itself.
	if sent, got := s.Stats(), r.Stats(); sent.Input.Unsealed != 20 || sent.Legs[0].Packets != 200 || got.Legs[0].Replayed != 0 {
		t.Errorf("%+v\n%+v", sent, got)
	}
}

func TestSRTPCountsTowardsTheMTU(t *testing.T) {
	e, wire := startEngine(t, Options{}), newTap(t, nil)
	params := sendTo(unusedAddr())
	params.Legs[0].Column.Destination, params.Legs[0].Columns, params.Legs[0].Rows = wire.addr, 4, 4

	bars := srtpSender(e, Input{Kind: InputBars, Video: Video{Width: 640, Height: 36, RateNum: 25, RateDen: 1}})
	activate(bars.Prepare(params))
	largest := len(slices.MaxFunc(wire.wait(t, 50), func(a, b []byte) int { return len(a) - len(b) }))
	if largest < 1200 || largest+rtp.LowerHeaders(true) > defaultMTU || bars.Stats().Input.Oversize != 0 {
		t.Errorf("parity of %d bytes", largest)
	}

	// 1,440 bytes of audio fit the MTU in the clear, and 1,416 with parity.
	tone := Input{Kind: InputTone, Audio: Audio{Rate: 48000, Channels: 10, Bits: 24, PacketTime: time.Millisecond}}
	if _, err := e.NewSender(SenderConfig{Input: tone, SRTP: testSRTP}); err == nil {
		t.Error("a tone beyond the MTU was accepted")
	}
	s := srtpSender(e, Input{Kind: InputRTP, Addr: unusedAddr()})
	wire.send(numbered(0, 1416), s.cfg.Input.Addr)
	until(t, "the input", func() bool { return s.Stats().Input.Packets == 1 })
	if err := s.Check(params); err == nil || !strings.Contains(err.Error(), "needs 1512 bytes") {
		t.Error(err)
	}
}

func TestNoAllocationPerSRTPPacket(t *testing.T) {
	e := startEngine(t, Options{})
	s := srtpSender(e, Input{Kind: InputBars, Video: Video{Width: 480, Height: 270, RateNum: 40, RateDen: 1}})
	r := must(e.NewReceiver(ReceiverConfig{SRTP: testSRTP}))
	sp, rp := sendTo(unusedAddr()), receiveAt(unusedAddr())
	sp.Legs[0].Column.Destination, sp.Legs[0].Columns, sp.Legs[0].Rows = unusedAddr(), 10, 10
	rp.Legs[0].RTP, rp.Legs[0].Column = sp.Legs[0].RTP.Destination, sp.Legs[0].Column.Destination
	activate(r.Prepare(rp))
	activate(s.Prepare(sp))
	wantFewAllocations(t, func() uint64 { return r.Stats().Packets }, nil)
}

func TestSRTPConfiguration(t *testing.T) {
	e := startEngine(t, Options{})
	if _, err := e.NewReceiver(ReceiverConfig{SRTP: SRTP{Suite: testSRTP.Suite}}); err == nil {
		t.Error("a suite without a key runs in the clear")
	}
	upstream := SenderConfig{
		Input: Input{Kind: InputReceiver, Receiver: must(e.NewReceiver(ReceiverConfig{}))},
		RTCP:  SenderRTCP{Feedback: FeedbackRSI, Upstream: true}, SRTP: testSRTP,
	}
	if _, err := e.NewSender(upstream); err == nil || !strings.Contains(err.Error(), "keystream") {
		t.Error(err)
	}
	if text := fmt.Sprintf("%+v", upstream); strings.Contains(text, "secret") || strings.Contains(text, fmt.Sprintf("%d", testSRTP.Key)) {
		t.Error(text)
	}
}

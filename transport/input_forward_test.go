package transport

import (
	"bytes"
	"encoding/binary"
	"slices"
	"testing"

	"github.com/nmosnode/nmosnode/transport/fec"
	"github.com/nmosnode/nmosnode/transport/internal/rtp"
)

func TestAllThirtyTwoBitsRunOnAfterARestart(t *testing.T) {
	// Each is a payload from its third byte on.
	var (
		// RFC 4175 4.2: 5 bytes of line 1 from pixel 0, with no further header, and a pixel group.
		video = []byte{0, 5, 0, 1, 0, 0, 0x80, 0x04, 0x08, 0x00, 0x40}
		// RFC 8331 2.1: 12 bytes and one ANC packet: line 9, DID 0x61, SDID 0x02, no user words, checksum 0x263.
		data = []byte{0, 12, 1, 0, 0, 0, 0x00, 0x90, 0, 0, 0x58, 0x50, 0x28, 0x02, 0x63, 0, 0, 0}
		junk = []byte{0, 9, 0, 1, 0, 0, 1, 2, 3, 4, 5}
	)
	// span is n packets that come numbered from in, and must leave numbered from out.
	type span struct{ ssrc, in, out, n uint32 }
	for _, c := range []struct {
		name     string
		upstream bool
		spans    []span
	}{
		{name: "no restart", spans: []span{{1, 0x0007_fff0, 0x0007_fff0, 40}}},
		{name: "no restart and no upper half", spans: []span{{1, 0xfff0, 0xfff0, 16}, {1, 0, 0, 24}}},
		{name: "the wire wraps, then the input", spans: []span{{1, 0x0007_ffe0, 0x0007_ffe0, 20}, {2, 0x0002_ffe0, 0x0007_fff4, 60}}},
		{name: "a wrap and then a restart", spans: []span{{1, 0x0007_fff0, 0x0007_fff0, 30}, {1, 0x9000, 0x0008_000e, 30}}},
		{name: "a lost wrap and then a restart", spans: []span{
			{1, 0x0007_ffd0, 0x0007_ffd0, 40}, {1, 0x0008_0002, 0x0008_0002, 8}, {1, 0x9000, 0x0008_000a, 30}}},
		{name: "no upper half", spans: []span{
			{1, 0xfff0, 0xfff0, 16}, {1, 0, 0, 4}, {2, 0xfff0, 4, 16}, {2, 0, 20, 20}}},
		{name: "the lower half runs on by chance", spans: []span{{1, 0x0007_0000, 0x0007_0000, 20}, {2, 20, 0x0007_0014, 20}}},
		{name: "all 32 bits wrap", spans: []span{{1, 0xffff_ffec, 0xffff_ffec, 20}, {2, 0x0001_0500, 0, 20}, {3, 9, 20, 20}}},
		{name: "late packets and duplicates about the wrap", spans: []span{
			{1, 0x0007_ffd0, 0x0007_ffd0, 40}, {2, 100, 0x0007_fff8, 6}, {2, 107, 0x0007_ffff, 4},
			{2, 106, 0x0007_fffe, 1}, {2, 100, 0x0007_fff8, 10}, {2, 111, 0x0008_0003, 40}}},
		{name: "upstream steps back, then changes", upstream: true, spans: []span{
			{1, 0x0007_ffe0, 0x0007_ffe0, 20}, {1, 0xf000, 0x0007_fff4, 20}, {2, 0x0003_8000, 0x0003_8000, 20}, {2, 0x7000, 0x0003_8014, 20}}},
	} {
		for _, f := range []struct {
			name, encoding string
			rest           []byte
			extended       bool
		}{
			{"RFC 4175", "raw", video, true},
			{"RFC 8331", "SMPTE291", data, true},
			{"audio with the shape of video", "L24", video, false},
			{"an unknown format with the shape of data", "", data, false},
			{"not the video declared", "raw", junk, false},
			{"not the data declared", "smpte291", video, false},
		} {
			t.Run(c.name+"/"+f.name, func(t *testing.T) {
				e, media, columns := startEngine(t, Options{}), newTap(t, nil), newTap(t, nil)
				cfg := SenderConfig{Input: Input{Kind: InputRTP, Addr: unusedAddr()}, PayloadType: 96, Encoding: f.encoding, SSRC: 9}
				offer := func(p rtp.Packet) { media.send(p, cfg.Input.Addr) }
				if c.upstream {
					r := must(e.NewReceiver(ReceiverConfig{}))
					cfg.Input, cfg.RTCP = Input{Kind: InputReceiver, Receiver: r}, SenderRTCP{Feedback: FeedbackRSI, Upstream: true}
					offer = func(p rtp.Packet) { r.worker.Do(func() { r.emit(p); r.flush() }) }
				}
				s, params := must(e.NewSender(cfg)), sendTo(media.addr)
				params.Legs[0].Column.Destination, params.Legs[0].Columns, params.Legs[0].Rows = columns.addr, 4, 4
				activate(s.Prepare(params))

				packet := func(upper, lower, timestamp, ssrc uint32) rtp.Packet {
					p := binary.BigEndian.AppendUint16([]byte{0x80, 96}, uint16(lower))
					p = binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(p, timestamp), ssrc)
					return slices.Concat(p, []byte{byte(upper >> 24), byte(upper >> 16)}, f.rest)
				}
				var want []rtp.Packet
				for _, sp := range c.spans {
					for i := range sp.n {
						in, out, upper, ssrc := sp.in+i, sp.out+i, sp.in+i, cfg.SSRC
						if f.extended {
							upper = out
						}
						if c.upstream {
							ssrc = sp.ssrc
						}
						offer(packet(in, in, in/4, sp.ssrc))
						want = append(want, packet(upper, out, in/4, ssrc))
					}
					media.wait(t, len(want))
				}
				judge := &wireJudge{t: t}
				for i, p := range media.datagrams() {
					if judge.media(p); !bytes.Equal(p, want[i]) {
						t.Fatalf("output %d is %x, want %x", i, p, want[i])
					}
				}
				// Closing sends the parity that is owed.
				_ = s.Close()
				for _, p := range columns.wait(t, int(s.Stats().Legs[0].FECPackets)) {
					judge.check(fec.Column, p)
				}
				if judge.parity < 8 {
					t.Errorf("%d parity packets prove little", judge.parity)
				}
			})
		}
	}
}

func TestARelayFollowsItsReceiverFromOnePacketToTheNext(t *testing.T) {
	ts, audio := Description{Encoding: "MP2T", ClockRate: 90000}, Description{Encoding: "L16", ClockRate: 48000, Channels: 2}
	e, out := startEngine(t, Options{}), newTap(t, nil)
	r := must(e.NewReceiver(ReceiverConfig{}))
	route := func(d Description) {
		params := receiveAt(unusedAddr())
		params.Description = d
		activate(r.Prepare(params))
	}
	route(audio) // before there is a relay
	s := must(e.NewSender(SenderConfig{
		Input: Input{Kind: InputReceiver, Receiver: r}, PayloadType: 33, Encoding: ts.Encoding, ClockRate: ts.ClockRate, Description: ts,
	}))
	activate(s.Prepare(sendTo(out.addr)))
	for i, c := range []struct {
		routed      Description
		payloadType uint8
		clockRate   uint32
	}{{audio, 96, 48000}, {audio, 96, 48000}, {ts, 33, 90000}, {audio, 96, 48000}, {Description{}, 33, 90000}} {
		if i > 0 {
			route(c.routed)
		}
		if s.Stats().Stream.Timed {
			t.Errorf("route %d: the relay still reports the timestamps of the last", i)
		}
		var clockRate uint32
		r.worker.Do(func() {
			r.emit(numbered(i, 192))
			r.flush()
			clockRate = s.cfg.ClockRate
		})
		if got := rtp.Packet(out.wait(t, i+1)[i]).PayloadType(); got != c.payloadType || clockRate != c.clockRate {
			t.Errorf("routed to %q: payload type %d at %d Hz, want %d at %d Hz", c.routed.Encoding, got, clockRate, c.payloadType, c.clockRate)
		}
	}
}

func TestARelayDoesNotTakeItsRoutesForTwoSources(t *testing.T) {
	e := startEngine(t, Options{})
	r := must(e.NewReceiver(ReceiverConfig{}))
	s := must(e.NewSender(SenderConfig{Input: Input{Kind: InputReceiver, Receiver: r}, PayloadType: 96}))
	activate(s.Prepare(sendTo(newTap(t, nil).addr)))
	for i, ssrc := range []uint32{1, 2, 1} {
		activate(r.Prepare(receiveAt(unusedAddr())))
		r.worker.Do(func() { r.emit(typed(i, 96, ssrc)) })
	}
	if got := s.Stats(); got.Packets != 3 || got.Stream.Mixed {
		t.Errorf("%d packets, mixed: %v", got.Packets, got.Stream.Mixed)
	}
}

func TestARelayKeepsAStaticTypeThatItsReceiverHasToo(t *testing.T) {
	c := SenderConfig{PayloadType: 14, Encoding: "MP2T", ClockRate: 90000}
	if got := c.RelayedPayloadType(Description{PayloadType: 14, Encoding: "MPA", ClockRate: 90000}); got != 14 {
		t.Errorf("payload type %d", got)
	}
}

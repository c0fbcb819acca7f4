package transport

import (
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/nmosnode/nmosnode/transport/fec"
	"github.com/nmosnode/nmosnode/transport/internal/rtp"
)

func rtpReceiver(e *Engine, out *tap) *Receiver {
	// The long skew keeps a busy machine from turning into loss.
	return must(e.NewReceiver(ReceiverConfig{Output: Output{Kind: OutputRTP, Addr: out.addr}, MaxSkew: 3 * time.Second}))
}

func TestTwoLossyLegsGiveTheInputBack(t *testing.T) {
	if testing.Short() {
		t.Skip("too slow for -short")
	}
	for mode := SocketsOffload; mode <= SocketsPlain; mode++ {
		t.Run(fmt.Sprint("socket mode ", mode), func(t *testing.T) {
			t.Parallel()
			const n = 2000
			e, out := startEngine(t, Options{Sockets: mode}), newTap(t, nil)
			s, r := rtpSender(e), rtpReceiver(e, out)
			var sp SenderParams
			var rp ReceiverParams
			var media [2]*tap
			for i := range 2 {
				leg := ReceiverLeg{Enabled: true, Interface: loopback, RTP: unusedAddr(), Column: unusedAddr(), Row: unusedAddr()}
				media[i] = newTap(t, func(tp *tap, d []byte) {
					if k := numberOf(d); k%10 != 3+i && (k%200 < 50 || k%200 >= 54) {
						tp.send(d, leg.RTP)
					}
				})
				parity := func(to netip.AddrPort) Flow {
					return Flow{Destination: newTap(t, func(tp *tap, d []byte) {
						media[i].follow(s, i)
						tp.send(d, to)
					}).addr}
				}
				rp.Legs = append(rp.Legs, leg)
				sp.Legs = append(sp.Legs, SenderLeg{
					Enabled: true, Interface: loopback, Columns: 5, Rows: 4,
					RTP: Flow{Destination: media[i].addr}, Column: parity(leg.Column), Row: parity(leg.Row),
				})
			}
			activate(r.Prepare(rp))
			activate(s.Prepare(sp))
			feed(t, s, 0, 1, nil)
			until(t, "the first packet", func() bool { return r.Stats().Legs[0].Up && r.Stats().Legs[1].Up })
			feed(t, s, 1, n, func() {
				for i, leg := range s.Stats().Legs {
					media[i].wait(t, int(leg.Packets))
				}
			})
			wantNumbered(t, out, n)
			until(t, "the repairs to be counted", func() bool { return r.Stats().Repaired == 40 })
			if got := r.Stats(); got.Lost != 0 || got.FEC.Columns != 5 || got.FEC.Rows != 4 || got.FEC.Format != fec.ST20221 {
				t.Errorf("%+v", got)
			}
			if got := s.Stats().Legs[1]; got.Packets != n || got.FECPackets != n/5+n/4 || got.Dropped != 0 {
				t.Errorf("%+v", got)
			}
		})
	}
}

func TestReactivationLosesNoPacket(t *testing.T) {
	e, out, a, b := startEngine(t, Options{Workers: 2}), newTap(t, nil), unusedAddr(), unusedAddr()
	// Another receiver reads the first port, so that ours gets it from the other loop.
	activate(must(e.NewReceiver(ReceiverConfig{})).Prepare(receiveAt(a)))
	r, s := rtpReceiver(e, out), rtpSender(e)
	activate(r.Prepare(receiveAt(a, b)))
	activate(s.Prepare(sendTo(a, b)))
	turn := 0
	feed(t, s, 0, 2000, func() {
		turn++
		activate(s.Prepare(sendTo(a, b)))
		activate(r.Prepare(receiveAt([]netip.AddrPort{a, b}[:1+turn%2]...)))
	})
	wantNumbered(t, out, 2000)
}

func TestAFailedPrepareLeavesTheStreamRunning(t *testing.T) {
	e, out, addr, taken := startEngine(t, Options{}), newTap(t, nil), unusedAddr(), newTap(t, nil).addr
	s, r := rtpSender(e), rtpReceiver(e, out)
	activate(r.Prepare(receiveAt(addr)))
	activate(s.Prepare(sendTo(addr)))
	fresh := unusedAddr()
	feed(t, s, 0, 100, func() {
		if _, err := r.Prepare(receiveAt(fresh, taken)); err == nil || !strings.Contains(err.Error(), "leg 2: open "+taken.String()) {
			t.Errorf("a port in use gave %v", err)
		}
		must(r.Prepare(receiveAt(fresh))).Release() // never committed
	})
	wantNumbered(t, out, 100)
	// Nothing holds the port that was opened on the way.
	activate(must(startEngine(t, Options{}).NewReceiver(ReceiverConfig{})).Prepare(receiveAt(fresh)))
}

func TestTwoLegsOnOneAddress(t *testing.T) {
	e, out, addr := startEngine(t, Options{}), newTap(t, nil), unusedAddr()
	s, r := rtpSender(e), rtpReceiver(e, out)
	activate(r.Prepare(receiveAt(addr, addr)))
	activate(s.Prepare(sendTo(addr, addr)))
	feed(t, s, 0, 200, nil)
	wantNumbered(t, out, 200)
	until(t, "each copy to count for a leg", func() bool {
		legs := r.Stats().Legs
		return legs[0].Packets == 200 && legs[1].Packets == 200 && legs[0].Duplicates == 0
	})
}

func TestASourceFilterHoldsOnUnicast(t *testing.T) {
	e, out, params := startEngine(t, Options{}), newTap(t, nil), receiveAt(unusedAddr())
	deaf, r := must(e.NewReceiver(ReceiverConfig{})), rtpReceiver(e, out)
	params.Legs[0].Source = netip.MustParseAddr("127.0.0.2")
	activate(deaf.Prepare(params))
	params.Legs[0].Source = loopback.Addr
	activate(r.Prepare(params))
	out.send(numbered(0, 100), params.Legs[0].RTP)
	wantNumbered(t, out, 1)
	if n := deaf.Stats().Packets; n != 0 {
		t.Errorf("took %d packets from another source", n)
	}
}

func TestARelayHidesItsInputsRestart(t *testing.T) {
	e, out, addr := startEngine(t, Options{}), newTap(t, nil), unusedAddr()
	r := must(e.NewReceiver(ReceiverConfig{}))
	relay := must(e.NewSender(SenderConfig{Input: Input{Kind: InputReceiver, Receiver: r}, PayloadType: 98, SSRC: 5}))
	activate(r.Prepare(receiveAt(addr)))
	activate(relay.Prepare(sendTo(out.addr)))
	for i := range 40 {
		p := numbered(i, 100)
		if i >= 20 {
			p.SetSSRC(99)
			p.SetSequence(uint16(30000 + i))
		}
		out.send(p, addr)
	}
	for i, d := range out.wait(t, 40) {
		if p := rtp.Packet(d); numberOf(d) != i || p.Sequence() != uint16(65400+i) || p.SSRC() != 5 || p.PayloadType() != 98 {
			t.Fatalf("packet %d has the header %x", i, d[:rtp.HeaderSize])
		}
	}
}

func TestAnRTPInputTellsAStrayPacketFromARestart(t *testing.T) {
	e, out := startEngine(t, Options{}), newTap(t, nil)
	s := rtpSender(e)
	activate(s.Prepare(sendTo(out.addr)))
	for i := range 40 {
		p, stray := numbered(i, 100+i%50), numbered(i, 10)
		switch i {
		case 5:
			stray.SetSSRC(7)
			out.send(stray, s.cfg.Input.Addr)
		case 10:
			stray.SetSequence(p.Sequence() - 200)
			out.send(stray, s.cfg.Input.Addr)
		}
		if i >= 20 {
			p.SetSequence(uint16(30000 + i))
		}
		if i >= 30 {
			p.SetSSRC(99)
		}
		out.send(p, s.cfg.Input.Addr)
	}
	wantNumbered(t, out, 40)
	if in := s.Stats().Input; in.Malformed != 2 || in.Restarts != 2 || in.Lost != 0 {
		t.Errorf("%+v", in)
	}
}

func TestAGeneratorKeepsItsSequenceAndFollowsTAI(t *testing.T) {
	e, first, second := startEngine(t, Options{}), newTap(t, nil), newTap(t, nil)
	s := must(e.NewSender(SenderConfig{
		Input:       Input{Kind: InputTone, Audio: Audio{Rate: 48000, Channels: 2, Bits: 24, PacketTime: time.Millisecond}},
		PayloadType: 97, ClockRate: 48000,
	}))
	stamp := func() uint32 { return ticks(time.Duration(time.Now().UnixNano())+37*time.Second, 48000) }
	before := stamp()
	activate(s.Prepare(sendTo(first.addr)))
	first.wait(t, 10)
	activate(s.Prepare(sendTo(second.addr)))
	second.wait(t, 10)
	activate(s.Prepare(SenderParams{}))
	after, sent := stamp(), int(s.Stats().Packets)

	until(t, "every packet", func() bool { return len(first.datagrams())+len(second.datagrams()) == sent })
	all := append(first.datagrams(), second.datagrams()...)
	start := rtp.Packet(all[0])
	for i, d := range all {
		p := rtp.Packet(d)
		if p.Sequence() != start.Sequence()+uint16(i) || p.Timestamp() != start.Timestamp()+uint32(48*i) {
			t.Fatalf("packet %d has the header %x after %x", i, d[:rtp.HeaderSize], start[:rtp.HeaderSize])
		}
		if p.Timestamp()+48-before > after+48-before {
			t.Fatalf("timestamp %d is not between %d and %d", p.Timestamp(), before, after)
		}
	}
	if stats := s.Stats(); stats.Enabled || int(stats.Packets) != sent {
		t.Errorf("a disabled sender went on: %+v", stats)
	}
}

func TestALegsJitterCountsPacketsInSequence(t *testing.T) {
	// Packets 1 ms apart are alternately on time and 160 µs late. The one after a gap is far later.
	var j jitter
	for _, c := range []struct {
		packet     int
		late, want time.Duration
	}{{1, 0, 0}, {2, 160_000, 10_000}, {3, 0, 19_375}, {5, time.Second, 19_375}} {
		j.add(time.Duration(c.packet)*time.Millisecond+c.late, numbered(c.packet, 4), 90_000/float64(time.Second))
		if got := time.Duration(j.nanoseconds); (got - c.want).Abs() > 1 {
			t.Errorf("after packet %d: %v, want %v", c.packet, got, c.want)
		}
	}
}

func TestTicksAreExact(t *testing.T) {
	if got := ticks(1356998400*time.Second, 90000); got != 2460938240 {
		t.Errorf("got %d", got)
	}
}

func TestCheckNamesTheCause(t *testing.T) {
	e, addr := startEngine(t, Options{}), unusedAddr()
	s := rtpSender(e)
	newTap(t, nil).send(numbered(0, 1460), s.cfg.Input.Addr)
	until(t, "the packet", func() bool { return s.Stats().Input.Packets == 1 })
	column := Flow{Destination: unusedAddr()}
	for want, change := range map[string]func(*SenderLeg){
		"different IP versions":       func(l *SenderLeg) { l.RTP.Destination = netip.MustParseAddrPort("[::1]:5004") },
		"RTP and column FEC both use": func(l *SenderLeg) { l.Column, l.Columns, l.Rows = l.RTP, 5, 5 },
		"at most 400":                 func(l *SenderLeg) { l.Column, l.Columns, l.Rows = column, 40, 20 },
		"1516 bytes, beyond the MTU":  func(l *SenderLeg) { l.Column, l.Columns, l.Rows = column, 5, 5 },
	} {
		params := sendTo(addr)
		change(&params.Legs[0])
		if err := s.Check(params); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestUseAfterCloseIsHarmless(t *testing.T) {
	e := startEngine(t, Options{})
	s, r := rtpSender(e), must(e.NewReceiver(ReceiverConfig{}))
	pending := must(s.Prepare(sendTo(unusedAddr())))
	if err := errors.Join(s.Close(), s.Close()); err != nil {
		t.Fatal(err)
	}
	activate(pending, nil)
	if s.Stats().Enabled {
		t.Error("a closed sender was enabled")
	}
	if err := errors.Join(e.Close(), r.Close()); err != nil {
		t.Fatal(err)
	}
	if _, err := e.NewReceiver(ReceiverConfig{}); !errors.Is(err, ErrClosed) {
		t.Errorf("a closed engine gave %v", err)
	}
}

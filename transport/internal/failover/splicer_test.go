package failover

import (
	"bytes"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/rtp"
)

func packet(pt uint8, seq uint16, ts, ssrc uint32) rtp.Packet {
	p := rtp.Packet(make([]byte, 16))
	p.SetHeader(pt, true, seq, ts, ssrc)
	p[15] = byte(seq)
	return p
}

func TestSplicedStreamIsOne(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	s := Splicer{ClockRate: 48_000}
	leg := 0
	for i := range 100_000 {
		if i > 0 && random.IntN(500) == 0 {
			leg = 1 - leg
		}
		in := packet(uint8(96+leg), uint16(65_000+i+leg*30_000), uint32(1<<32-4800+48*i+leg*1<<30), uint32(7+leg))
		before := bytes.Clone(in)
		out := s.Packet(time.Duration(i)*ms, leg, in)
		want := packet(96, uint16(65_000+i), uint32(1<<32-4800+48*i), 7)
		if want[15] = in[15]; !bytes.Equal(out, want) || !bytes.Equal(in, before) {
			t.Fatalf("packet %d: got %x, want %x", i, out, want)
		}
	}
}

func TestSplicerShowsLossWithinAFlow(t *testing.T) {
	s := Splicer{ClockRate: 90_000}
	s.Packet(0, 0, packet(33, 10, 0, 1))
	s.Packet(ms, 1, packet(33, 500, 90, 2))
	if got := s.Packet(2*ms, 1, packet(33, 503, 180, 2)).Sequence(); got != 14 {
		t.Fatalf("after two lost packets: %d", got)
	}
	s.Break()
	if got := s.Packet(3*ms, 1, packet(33, 9000, 270, 2)).Sequence(); got != 15 {
		t.Fatalf("after a restart: %d", got)
	}
}

func TestSplicerKeepsTheTimestampsOfACommonClock(t *testing.T) {
	s := Splicer{ClockRate: 48_000}
	s.Packet(0, 0, packet(97, 1, 4800, 1))
	if out := s.Packet(ms, 1, packet(97, 70, 4752, 2)); out != nil {
		t.Fatalf("time ran backwards: %x", out)
	}
	if out := s.Packet(3*ms, 1, packet(97, 72, 4848, 2)); out.Timestamp() != 4848 || out.Sequence() != 2 {
		t.Fatalf("got %x", out)
	}
}

func TestMediaPathAllocatesNothing(t *testing.T) {
	selector, s := NewSelector(Config{}), Splicer{ClockRate: 90_000}
	s.Packet(0, 0, packet(33, 1, 0, 1))
	p, now := packet(33, 9, 90, 2), time.Duration(0)
	if n := testing.AllocsPerRun(1000, func() {
		now += ms
		selector.Media(now, 1)
		s.Packet(now, 1, p)
	}); n != 0 {
		t.Fatalf("%v allocations for each packet", n)
	}
}

func TestSplicerRepeatsNothingOfAFlowThatLags(t *testing.T) {
	// Each packet is its timestamp and whether it is marked. Only the last of the second flow is new.
	type unit struct {
		ts     uint32
		marker bool
	}
	for name, flows := range map[string][2][]unit{
		"audio":            {{{0, false}, {48, false}}, {{0, false}, {48, false}, {96, false}}},
		"a finished frame": {{{1500, false}, {1500, true}}, {{1500, false}, {1500, true}, {3000, false}}},
		"part of a frame":  {{{1500, false}, {1500, false}}, {{0, true}, {1500, false}}},
	} {
		s := Splicer{ClockRate: 90_000}
		for leg, flow := range flows {
			for i, u := range flow {
				p := make(rtp.Packet, rtp.HeaderSize)
				p.SetHeader(96, u.marker, uint16(i), u.ts, uint32(leg))
				if passed := s.Packet(0, leg, p) != nil; passed != (leg == 0 || i == len(flow)-1) {
					t.Errorf("%s: packet %d of flow %d passed: %v", name, i, leg, passed)
				}
			}
		}
	}
}

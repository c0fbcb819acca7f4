package failover

import (
	"bytes"
	"encoding/binary"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/essence"
	"github.com/nmosnode/nmosnode/transport/internal/rtp"
)

func packet(pt uint8, seq uint16, ts, ssrc uint32) rtp.Packet {
	p := rtp.Packet(make([]byte, 16))
	p.SetHeader(pt, true, seq, ts, ssrc)
	p[15] = byte(seq)
	return p
}

// output records what a Splicer emits.
type output struct {
	Splicer
	got []rtp.Packet
}

func newOutput(clockRate uint32) *output {
	o := new(output)
	o.Emit = func(_ time.Duration, p rtp.Packet) { o.got = append(o.got, bytes.Clone(p)) }
	o.Describe(0, "", clockRate)
	return o
}

// send gives a packet of the chosen flow, and returns the last that it brings out, or nil.
func (o *output) send(now time.Duration, leg int, p rtp.Packet) rtp.Packet {
	o.got = o.got[:0]
	if o.Packet(now, leg, p, true); len(o.got) == 0 {
		return nil
	}
	return o.got[len(o.got)-1]
}

func TestSplicedStreamIsOne(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	s := newOutput(48_000)
	leg := 0
	for i := range 100_000 {
		if i > 0 && random.IntN(500) == 0 {
			leg = 1 - leg
		}
		in := packet(uint8(96+leg), uint16(65_000+i+leg*30_000), uint32(1<<32-4800+48*i+leg*1<<30), uint32(7+leg))
		before := bytes.Clone(in)
		out := s.send(time.Duration(i)*ms, leg, in)
		want := packet(96, uint16(65_000+i), uint32(1<<32-4800+48*i), 7)
		if want[15] = in[15]; !bytes.Equal(out, want) || !bytes.Equal(in, before) {
			t.Fatalf("packet %d: got %x, want %x", i, out, want)
		}
	}
}

func TestSplicerShowsLossWithinAFlow(t *testing.T) {
	s := newOutput(90_000)
	s.send(0, 0, packet(33, 10, 0, 1))
	s.send(ms, 1, packet(33, 500, 90, 2))
	if got := s.send(2*ms, 1, packet(33, 503, 180, 2)).Sequence(); got != 14 {
		t.Fatalf("after two lost packets: %d", got)
	}
	s.Break()
	if got := s.send(3*ms, 1, packet(33, 9000, 270, 2)).Sequence(); got != 15 {
		t.Fatalf("after a restart: %d", got)
	}
}

func TestSplicerKeepsTheTimestampsOfACommonClock(t *testing.T) {
	s := newOutput(48_000)
	s.send(0, 0, packet(97, 1, 4800, 1))
	if out := s.send(ms, 1, packet(97, 70, 4752, 2)); out != nil {
		t.Fatalf("time ran backwards: %x", out)
	}
	if out := s.send(3*ms, 1, packet(97, 72, 4848, 2)); out.Timestamp() != 4848 || out.Sequence() != 2 {
		t.Fatalf("got %x", out)
	}
}

func TestMediaPathAllocatesNothing(t *testing.T) {
	selector, s := NewSelector(Config{}), Splicer{Emit: func(time.Duration, rtp.Packet) {}}
	p, now := append(packet(33, 9, 90, 2)[:rtp.HeaderSize], tsPacket(essence.TSSize, 0x100, 0, false)...), time.Duration(0)
	s.Packet(0, 0, p, true)
	if n := testing.AllocsPerRun(3, func() {
		for range 2000 {
			now += ms
			p.SetTimestamp(p.Timestamp() + 90)
			selector.Media(now, 1)
			s.Packet(now, 1, p, true)
		}
	}); n != 0 {
		t.Fatalf("%v allocations for 2,000 packets", n)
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
		s := newOutput(90_000)
		for leg, flow := range flows {
			for i, u := range flow {
				p := make(rtp.Packet, rtp.HeaderSize)
				p.SetHeader(96, u.marker, uint16(i), u.ts, uint32(leg))
				if passed := s.send(0, leg, p) != nil; passed != (leg == 0 || i == len(flow)-1) {
					t.Errorf("%s: packet %d of flow %d passed: %v", name, i, leg, passed)
				}
			}
		}
	}
}

func TestExtendedSequenceRunsOn(t *testing.T) {
	video := []byte{0, 0, 0, 5, 0, 1, 0x80, 0, 0, 10, 0, 2, 0, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15}
	for name, c := range map[string]struct {
		payload []byte
		// upper says that the sources fill in the upper half.
		upper bool
	}{
		"RFC 4175":                {video, true},
		"RFC 4175 as FFmpeg does": {video, false},
		"RFC 8331":                {[]byte{0, 0, 0, 4, 1, 0x80, 0, 0, 9, 9, 9, 9}, true},
		"RFC 8331 with no data":   {make([]byte, 8), true},
	} {
		s, want := newOutput(0), uint32(0)
		numbers := [2]uint32{7, 0xfffe_8000}
		for i := range 300_000 {
			leg := min(i/1000, 1) - i/200_000
			step := uint32(1)
			if i == 100_000 && c.upper {
				step = 70_000 // an outage of more than one turn
			} else if i%5000 == 4999 {
				step = 3
			}
			numbers[leg] += step
			p := append(packet(96, uint16(numbers[leg]), uint32(i/100*9000), uint32(leg))[:rtp.HeaderSize], c.payload...)
			if p[1] = 96; c.upper {
				binary.BigEndian.PutUint16(p.Payload(), uint16(numbers[leg]>>16))
			}
			out := s.send(time.Duration(i)*ms, leg, p)
			if want += step; i == 0 {
				want = numbers[0]
			}
			if got := uint32(binary.BigEndian.Uint16(out.Payload()))<<16 | uint32(out.Sequence()); got != want || !bytes.Equal(out[14:], p[14:]) {
				t.Fatalf("%s: packet %d is number %#x, want %#x", name, i, got, want)
			}
		}
	}
}

func TestAudioIsNeverTakenForAnotherFormat(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	for name, fill := range map[string]func([]byte){
		"silence": func([]byte) {},
		"a level that reads as a line's length": func(b []byte) {
			copy(b, bytes.Repeat([]byte{0, byte(len(b) - 8)}, len(b)/2))
		},
		"noise with a stray sync byte": func(b []byte) {
			for i := range b {
				b[i] = byte(random.Uint32())
			}
			b[0] = essence.TSSync * byte(random.IntN(50)/49)
		},
	} {
		s := newOutput(48_000)
		for i := range 5000 {
			leg := i / 100 % 2
			p := append(packet(97, uint16(i+leg*40_000), uint32(48*i), uint32(leg))[:rtp.HeaderSize], make([]byte, essence.TSLongSize)...)
			fill(p.Payload())
			if out := s.send(time.Duration(i)*ms, leg, p); len(s.got) != 1 || !bytes.Equal(out.Payload(), p.Payload()) {
				t.Fatalf("%s: packet %d became %x", name, i, s.got)
			}
		}
	}
}

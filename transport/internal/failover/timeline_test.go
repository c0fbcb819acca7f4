package failover

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"testing"
	"time"
)

// mediaShape describes how a source stamps and sends.
type mediaShape struct {
	name string
	rate float64
	// unit is the time of a timestamp, whose packets are spread over it. With burst, so many units leave at once.
	unit           time.Duration
	packets, burst int
}

var essences = []mediaShape{
	{"48 kHz audio", 48_000, ms, 1, 1},
	{"44.1 kHz audio in bursts", 44_100, 10 * ms, 1, 30},
	{"96 kHz audio", 96_000, ms, 1, 1},
	{"8 kHz audio, five packets a second", 8000, 200 * ms, 1, 1},
	{"video", 90_000, 20 * ms, 20, 1},
	{"video at 4 Hz", 90_000, 250 * ms, 50, 1},
	{"ST 2022-6", 27_000_000, ms, 1, 1},
}

type arrival struct {
	at, sampled time.Duration
	leg         int
	last        bool
}

// arrivals interleaves two flows. The second begins a little later, and is 7 ms further away.
func (e mediaShape) arrivals(length time.Duration) (out []arrival) {
	for leg := range 2 {
		for n := 3 * leg; time.Duration(n)*e.unit < length; n++ {
			sent := time.Duration((n+leg*e.burst/2)/e.burst*e.burst+e.burst-1-leg*e.burst/2)*e.unit + time.Duration(leg)*7*ms
			for k := range e.packets {
				out = append(out, arrival{sent + e.unit*time.Duration(k)/time.Duration(e.packets), time.Duration(n) * e.unit, leg, k == e.packets-1})
			}
		}
	}
	slices.SortStableFunc(out, func(a, b arrival) int { return cmp.Compare(a.at, b.at) })
	return out
}

// The main stops or is left every 3 s, and is taken back 1.5 s later.
func TestTimestampsStayOnTheirClock(t *testing.T) {
	for _, e := range essences {
		for variant := range 8 {
			stated, shared, dies := uint32(variant&1)*uint32(e.rate), variant&2 != 0, variant&4 != 0
			name := fmt.Sprintf("%s, rate %d, one clock %v, dies %v", e.name, stated, shared, dies)
			stamp := func(d time.Duration) uint32 { return uint32(ticks(d, e.rate)) - 1<<16 }
			s, leg := newOutput(stated), 0
			var previous uint32
			var count int
			for i, a := range e.arrivals(20 * time.Second) {
				phase := (a.at + 1033*ms) % (3 * time.Second)
				if next := min(int(a.at/(3*time.Second)), int(phase/(1500*ms))); next != leg {
					leg = next
					s.Break()
				}
				if dies && a.leg == 0 && a.at > 3*time.Second && phase > 1100*ms && phase < 2*time.Second {
					continue
				}
				p := packet(96, uint16(i), stamp(a.sampled), uint32(a.leg))
				if !shared && a.leg == 1 {
					p.SetTimestamp(p.Timestamp() + 0x9876_5432)
				}
				if !a.last {
					p[1] &^= 0x80
				}
				s.got = s.got[:0]
				if s.Packet(a.at, a.leg, p, a.leg == leg); len(s.got) == 0 {
					continue
				}
				got := s.got[0].Timestamp()
				if step := int32(got - previous); count > 0 && (step < 0 || step == 0 && e.packets == 1) {
					t.Fatalf("%s: at %v the timestamp moves by %d", name, a.at, step)
				}
				previous, count = got, count+1
				// An unrelated clock is followed to within its path's delay and what a burst has run ahead.
				limit := 0.0
				if !shared && a.leg == 1 {
					limit = (8*ms + e.unit*time.Duration(e.burst)).Seconds()
				}
				if off := float64(int32(got-stamp(a.sampled))) / e.rate; math.Abs(off) > limit || e.packets > 1 && (got+1<<16)%uint32(ticks(e.unit, e.rate)) != 0 {
					t.Fatalf("%s: at %v leg %d is %.4f s off the clock", name, a.at, a.leg, off)
				}
			}
			if all := int(20*time.Second/e.unit) * e.packets; count < all*3/4 {
				t.Errorf("%s: %d packets of %d", name, count, all)
			}
		}
	}
}

func TestTimestampsKeepTheirClockAcrossALongSilence(t *testing.T) {
	s := newOutput(0)
	for i := range 4000 {
		at := time.Duration(i)*ms + time.Duration(i/2000)*100*time.Second // over half a turn at 27 MHz
		want := uint32(ticks(at, 27e6))
		if out := s.send(at, i/2000, packet(98, uint16(i), want, 1)); out == nil || out.Timestamp() != want {
			t.Fatalf("packet %d: %x, want timestamp %x", i, out, want)
		}
	}
}

func TestAFlowWhoseClockStandsStillIsNotAwaited(t *testing.T) {
	s := newOutput(90_000)
	s.send(0, 0, packet(96, 1, 900, 1))
	at := ms
	for s.send(at, 1, packet(96, uint16(at/ms), 0, 2)) == nil {
		if at += ms; at > time.Second {
			t.Fatal("nothing comes out")
		}
	}
}

func TestALeapIsNotTakenForSpeed(t *testing.T) {
	var c clock
	for i := range 6000 {
		c.observe(time.Duration(i)*ms, uint32(48*i+i/3000*1_000_000), 0)
	}
	if got := c.measure(); got != 48_000 {
		t.Fatalf("%v Hz", got)
	}
}

package retime

import (
	"bytes"
	"fmt"
	"math"
	"math/rand/v2"
	"runtime/debug"
	"slices"
	"testing"
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/essence"
	"github.com/nmosnode/nmosnode/transport/internal/mono"
	"github.com/nmosnode/nmosnode/transport/internal/rtp"
)

// bursts has the source send blocks of up to 300 ms, each up to 120 ms late.
func (r *rig) bursts() {
	r.jitter, r.block = 120*ms, func() int { return 1 + r.random.IntN(r.units(300*ms)) }
}

// brief reports whether hours take too long to simulate. The race detector has one goroutine to watch here.
func brief() bool {
	build, ok := debug.ReadBuildInfo()
	return testing.Short() || ok && slices.Contains(build.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
}

func TestWithoutDriftEverythingPassesUnchanged(t *testing.T) {
	for name, shape := range map[string]func(*rig){
		"even":                    func(*rig) {},
		"in bursts":               (*rig).bursts,
		"even and then in bursts": func(r *rig) { r.run(time.Minute); r.bursts() },
		"in bursts and then even": func(r *rig) {
			block := r.block
			r.bursts()
			r.run(time.Minute)
			r.block, r.jitter = block, 0
		},
		"half a second ahead, as FFmpeg 6.1 starts": func(r *rig) { r.due -= 500 * ms },
	} {
		t.Run(name, func(t *testing.T) {
			eachMedium(t, func(r *rig, _ time.Duration) {
				shape(r)
				if r.run(30 * time.Second); !brief() {
					r.run(10 * time.Minute)
				}
				r.counts(Stats{}, 0)
				if r.cuts > 0 || r.stops > 0 || r.sent-r.out > r.units(time.Second) {
					r.t.Errorf("%d of %d units came out, with %d cuts and %d stops", r.out, r.sent, r.cuts, r.stops)
				}
			})
		})
	}
}

func TestDriftIsFollowedForHours(t *testing.T) {
	if brief() {
		t.Skip("simulates hours")
	}
	for _, ppm := range []float64{-100, 100} {
		t.Run(fmt.Sprint(ppm), func(t *testing.T) {
			eachMedium(t, func(r *rig, _ time.Duration) {
				r.ppm = ppm
				r.bursts()
				r.run(time.Hour)
				filled, skipped := r.filled, r.skipped
				for range 3600 {
					before := r.filled + r.skipped
					r.run(time.Second)
					r.latency(20*ms, 650*ms)
					// 100 ppm are 4.8 samples a second.
					if n := r.filled + r.skipped - before; n > 30 {
						r.t.Fatalf("%d corrections in a second", n)
					}
				}
				if ppm < 0 {
					r.counts(Stats{DriftInserted: uint64(r.filled)}, 0)
					r.near("repeated in the second hour", r.filled-filled, 360*ms, 40*ms)
				} else {
					r.counts(Stats{DriftDropped: uint64(r.skipped)}, 0)
					r.near("left out in the second hour", r.skipped-skipped, 360*ms, 40*ms)
				}
				if r.cuts != r.skipped || r.filled > 0 && r.skipped > 0 || r.stops > 0 {
					r.t.Errorf("%d cuts took %d units, %d were repeated, and it stopped %d times", r.cuts, r.skipped, r.filled, r.stops)
				}
			})
		})
	}
}

// nowhere is a store that keeps nothing.
type nowhere struct{}

func (nowhere) partlySent() bool                    { return false }
func (nowhere) start(t time.Duration) time.Duration { return t }
func (nowhere) discard(from, to int64) int64        { return max(to-from, 0) }

func TestTheLatencyHoldsAtEveryDelay(t *testing.T) {
	for _, delay := range []time.Duration{10 * ms, 200 * ms, 2 * time.Second} {
		for _, ppm := range []float64{-1000, -100, 0, 100, 1000} {
			const n = 100 // units in a block, which lasts a fifth of the delay
			l, random := newTimeline(5*n/delay.Seconds(), delay), rand.New(rand.NewPCG(3, 4))
			l.store = nowhere{}
			for i := range 15_000 {
				now := epoch + l.duration(float64(i)*float64(n)/(1+ppm/1e6)) + time.Duration(random.Int64N(int64(delay/5)))
				for l.playing && l.readAt <= now {
					l.take(n, l.readAt+delay/5)
				}
				before := l.head
				if lead := l.lead(now, l.place(now, 0, n)); l.head != before+n || lead < delay/5 || lead > 2*delay {
					t.Fatalf("at %v ppm with a delay of %v, block %d waits %v", ppm, delay, i, lead)
				}
			}
			if l.Dropped > 0 || ppm <= 0 && l.DriftDropped > 0 || ppm >= 0 && l.DriftInserted > 0 {
				t.Errorf("at %v ppm with a delay of %v: %+v", ppm, delay, l.Stats)
			}
		}
	}
}

func TestACorrectionFallsWhereTheWaveIsFlattest(t *testing.T) {
	for correction, want := range map[float64][]byte{+1: {10, 50, 80, 50, 10, 0xF0}, -1: {10, 50, 80, 80, 81, 50}} {
		r, err := NewPCM(essence.Audio{Rate: 48000, Channels: 2, Bits: 24, PacketTime: 125 * time.Microsecond}, delay, 1460)
		if err != nil {
			t.Fatal(err)
		}
		samples := func(levels []byte) (b []byte) {
			for _, level := range levels {
				b = append(b, level, 1, 2, -level, 3, 4)
			}
			return b
		}
		r.Add(epoch, slices.Concat([]byte{0x80, 11: 0}, samples([]byte{10, 50, 80, 81, 50, 10, 0xF0, 0})))
		r.line.owed = correction
		if got, _, _ := r.Next(nil, 0); !bytes.Equal(got, samples(want)) {
			t.Errorf("owing %v, it sent %v", correction, got)
		}
	}
}

func TestReorderingAndDuplicatesLeaveNoTrace(t *testing.T) {
	eachMedium(t, func(r *rig, _ time.Duration) {
		r.run(time.Second)
		var late, old rtp.Packet
		r.network = func(p rtp.Packet) {
			switch p.Sequence() % 10 {
			case 0:
				late = slices.Clone(p)
				return
			case 2:
				r.Add(r.now, p)
				r.Add(r.now, late)
			case 5:
				if old == nil {
					old = slices.Clone(p)
				}
				r.Add(r.now, old)
			}
			r.Add(r.now, p)
		}
		for late == nil || r.sequence%10 < 3 {
			r.run(10 * ms)
		}
		r.run(20 * time.Second)
		if r.counts(Stats{}, 0); r.cuts > 0 {
			r.t.Errorf("%d cuts", r.cuts)
		}
	})
}

func TestLossKeepsTime(t *testing.T) {
	for _, outage := range []time.Duration{80 * ms, 600 * ms, 1000 * ms} {
		eachMedium(t, func(r *rig, _ time.Duration) {
			r.run(2 * time.Second)
			deliver, lost, first := r.network, uint64(0), r.sent
			r.network = func(rtp.Packet) { lost++ }
			r.run(outage)
			missing := r.sent - first
			r.network = deliver
			r.run(2 * time.Second)
			if r.counts(Stats{Inserted: uint64(missing)}, lost); r.last != 1+(r.out-1)%period {
				r.t.Errorf("after an outage of %v, unit %d out is the source's %d", outage, r.out, r.last)
			}
		})
	}
}

func TestALostLineIsConcealed(t *testing.T) {
	r := videoRig(t, tiny, tiny)
	r.run(time.Second)
	lost := uint64(0)
	r.network = func(p rtp.Packet) {
		if lost < 20 && p.Sequence()%8 == 3 { // the last line of every other frame
			lost++
		} else {
			r.Add(r.now, p)
		}
	}
	r.run(5 * time.Second)
	if r.counts(Stats{}, 20); r.cuts > 0 {
		t.Errorf("%d cuts", r.cuts)
	}
}

func TestASourceThatPausesLosesNothing(t *testing.T) {
	eachMedium(t, func(r *rig, unit time.Duration) {
		r.run(2 * time.Second)
		r.pause(700 * ms)
		r.run(time.Minute)
		r.counts(Stats{Inserted: uint64(r.filled)}, 0)
		r.near("filled", r.filled, 700*ms, unit)
		r.near("skipped", r.skipped, 0, 0)
		r.latency(delay, delay+unit)
	})
}

func TestASourceThatIsHeldUpGetsItsLatencyBack(t *testing.T) {
	eachMedium(t, func(r *rig, unit time.Duration) {
		r.run(2 * time.Second)
		r.holdUp(140 * ms)
		r.run(2 * time.Second)
		r.counts(Stats{}, 0)
		r.holdUp(700 * ms)
		r.run(time.Minute)
		r.counts(Stats{Inserted: uint64(r.filled), Dropped: uint64(r.filled)}, 0)
		r.near("filled", r.filled, 500*ms, unit)
		r.latency(delay, delay+unit)

		r.holdUp(5 * time.Second)
		r.run(time.Minute)
		r.latency(delay-unit, delay+unit)
	})
}

func TestASourceThatCatchesUpSlowlyGetsItsLatencyBack(t *testing.T) {
	for _, over := range []time.Duration{time.Second, 14 * time.Second} {
		eachMedium(t, func(r *rig, unit time.Duration) {
			r.run(2 * time.Second)
			r.pause(700 * ms)
			r.ppm = 1e6 * 0.7 / over.Seconds()
			r.run(over)
			r.ppm = 0
			r.run(40 * time.Second)
			r.latency(delay-unit, delay+2*unit)
			r.run(5 * time.Minute)
			if r.counts(Stats{Inserted: uint64(r.filled), Dropped: uint64(r.skipped)}, 0); r.cuts > 2 {
				r.t.Errorf("%d cuts", r.cuts)
			}
		})
	}
}

func TestASourceThatKeepsStallingKeepsTheLatencyThatItNeeds(t *testing.T) {
	eachMedium(t, func(r *rig, _ time.Duration) {
		r.run(2 * time.Second)
		r.pause(500 * ms)
		r.run(time.Second)
		filled := r.filled
		for r.due -= 400 * ms; r.now < epoch+2*time.Minute; r.holdUp(450 * ms) {
			r.run(3 * time.Second)
		}
		r.counts(Stats{Inserted: uint64(filled)}, 0)
	})
}

func TestASourceThatStopsIsFilledForASecond(t *testing.T) {
	eachMedium(t, func(r *rig, unit time.Duration) {
		r.run(2 * time.Second)
		r.pause(time.Hour)
		if s := r.Stats(); s.Playing || s.Latency != 0 || r.Due() != mono.Never || r.out-r.filled != r.sent {
			r.t.Errorf("%d of %d units came out, and it has %+v", r.out-r.filled, r.sent, s)
		}
		r.near("filled", r.filled, time.Second, 4*ms)
		filled := r.filled
		r.run(5 * time.Second)
		r.counts(Stats{Inserted: uint64(filled)}, 0)
		r.near("skipped", r.skipped, 0, 0)
		r.latency(delay, delay+unit)
	})
}

func TestASourceThatRestartsIsJoinedOn(t *testing.T) {
	for _, jump := range []uint32{1 << 30, 3 << 30, 45000, 1<<32 - 45000} {
		for _, down := range []time.Duration{0, 500 * ms} {
			eachMedium(t, func(r *rig, unit time.Duration) {
				r.run(2 * time.Second)
				r.pause(down)
				r.Restart(r.now)
				r.sequence, r.timestamp = 7, r.timestamp+jump
				r.run(3 * time.Second)
				r.counts(Stats{Inserted: uint64(r.filled)}, 0)
				r.near("filled", r.filled, down, 2*unit)
				r.near("skipped", r.skipped, 0, 0)
			})
		}
	}
}

func TestASourceFasterThanRealTimeIsCut(t *testing.T) {
	for _, speed := range []float64{1.1, 100} {
		eachMedium(t, func(r *rig, _ time.Duration) {
			r.ppm = (speed - 1) * 1e6
			for range int(400 / speed) {
				r.run(100 * ms)
				r.latency(0, delay+minHeadroom)
			}
			r.ppm = 0
			r.run(3 * time.Second)
			s := r.Stats()
			r.pause(time.Minute)
			if s.Dropped == 0 || s.Inserted > 0 || uint64(r.sent-r.out+r.filled) != s.Dropped+s.DriftDropped {
				r.t.Errorf("at %v times, %d of %d units came out, and it counted %+v", speed, r.out-r.filled, r.sent, s)
			}
		})
	}
}

func TestAStallOfTheSender(t *testing.T) {
	eachMedium(t, func(r *rig, unit time.Duration) {
		// It reads its socket first when it wakes.
		stall := func(d time.Duration) {
			r.stalled = true
			r.holdUp(d)
			r.run(0)
			r.stalled = false
			r.run(time.Minute)
		}
		r.run(2 * time.Second)
		stall(900 * ms)
		r.counts(Stats{}, 0)
		stall(3 * time.Second)
		r.near("dropped", int(r.Stats().Dropped), 3*time.Second+delay, 2*unit)
		r.latency(delay-unit, delay+unit)
	})
}

func TestAFrameThatAStallCutsShortIsCounted(t *testing.T) {
	r := videoRig(t, tiny, tiny)
	r.run(2 * time.Second)
	r.endFrame()
	r.play(r.Due())
	if r.Advance(r.now + 3*time.Second); r.Stats().Dropped != uint64(r.sent-r.out) {
		t.Errorf("%d of %d frames came out whole, and it counted %+v", r.out, r.sent, r.Stats())
	}
}

func TestAStepOfTheClock(t *testing.T) {
	for _, step := range []time.Duration{-37 * time.Second, 37 * time.Second} {
		eachMedium(t, func(r *rig, unit time.Duration) {
			r.run(2 * time.Second)
			r.endFrame()
			r.now, r.due, r.lastDue = r.now+step, r.due+step, 0
			r.Advance(r.now)
			out := r.out
			r.run(5 * time.Second)
			r.near("played", r.out-out, 5*time.Second-delay, 2*unit)
			r.near("dropped", int(r.Stats().Dropped), delay, 2*unit)
		})
	}
}

func TestStopForgetsWhatWaits(t *testing.T) {
	eachMedium(t, func(r *rig, unit time.Duration) {
		r.run(2 * time.Second)
		r.endFrame()
		r.Stop(r.now)
		r.sequence += 1000
		r.run(2 * time.Second)
		r.counts(Stats{}, 0)
		r.near("skipped", r.skipped, delay, 2*unit)
	})
}

func TestRoundedTimestampsAreNoGaps(t *testing.T) {
	eachMedium(t, func(r *rig, _ time.Duration) {
		block, base := r.block, r.timestamp
		r.block = func() int {
			r.timestamp = base + r.random.Uint32N(200)
			return block()
		}
		r.run(time.Minute)
		r.counts(Stats{}, 0)
		r.near("skipped", r.skipped, 0, 0)
	})
}

func TestSamplesOfAnotherSizeAreNotSent(t *testing.T) {
	for _, size := range []int{1, 3, 4, 6, 16} {
		for _, samples := range []int{6, 48, 77} {
			r := pcmRig(t)
			r.block = func() int { return samples }
			r.medium.send = func(first, n int) { r.packet(uint32(first), false, ramp[:n*size]) }
			r.run(3 * time.Second)
			if s := r.Stats(); r.out > 0 || s.Playing || s.Unfit == 0 || s.Dropped > 0 {
				t.Errorf("of packets of %d samples of %d bytes, %d samples came out: %+v", samples, size, r.out, s)
			}
		}
	}
}

func TestVideoFormats(t *testing.T) {
	for _, v := range []essence.Video{
		{Width: 16, Height: 4, RateNum: 60000, RateDen: 1001},
		{Width: 32, Height: 8, RateNum: 30000, RateDen: 1001, Interlaced: true},
		{Width: 16, Height: 4, RateNum: 1, RateDen: 1},
	} {
		r := videoRig(t, v, v)
		r.run(time.Minute)
		if r.counts(Stats{}, 0); r.cuts > 0 || r.out < r.units(57*time.Second) {
			t.Errorf("%+v: %d frames came out, with %d cuts", v, r.out, r.cuts)
		}
	}
}

func TestFramesOfAnotherFormatAreNotSent(t *testing.T) {
	described := essence.Video{Width: 32, Height: 8, RateNum: 25, RateDen: 1}
	for _, change := range []func(*essence.Video){
		func(v *essence.Video) { v.Width = 16 },
		func(v *essence.Video) { v.Width = 64 },
		func(v *essence.Video) { v.Height = 4 },
		func(v *essence.Video) { v.Height = 16 },
		func(v *essence.Video) { v.Interlaced = true },
	} {
		other := described
		change(&other)
		for _, pair := range [][2]essence.Video{{described, other}, {other, described}} {
			r := videoRig(t, pair[0], pair[1])
			if r.run(3 * time.Second); r.out > 0 || r.Stats().Playing {
				t.Errorf("%+v as %+v: %d frames came out", pair[1], pair[0], r.out)
			}
		}
	}
}

func TestNothingIsAllocatedOnceItRuns(t *testing.T) {
	eachMedium(t, func(r *rig, _ time.Duration) {
		r.run(2 * time.Second)
		if n := testing.AllocsPerRun(5, func() { r.run(time.Second) }); n > 0 {
			r.t.Errorf("%v allocations a second", n)
		}
	})
}

// FuzzAdd gives both formats packets with any numbers, timestamps and times.
func FuzzAdd(f *testing.F) {
	f.Add([]byte("\x01\x01\x01\x01\x80\x7f\x00\x01\x01\xff\xff\x01\x03\x10\x40\x02"))
	f.Fuzz(func(t *testing.T, steps []byte) {
		for _, r := range []*rig{pcmRig(t), videoRig(t, tiny, tiny)} {
			r.medium.read = func(time.Duration, []byte, uint32, bool) {}
			for s := range slices.Chunk(steps[:len(steps)&^3], 4) {
				r.sequence += uint16(int8(s[0]) / 2)
				r.timestamp += uint32(int32(math.Pow(float64(int8(s[1])), 3)))
				r.stalled = s[3]&0x80 != 0
				r.holdUp(time.Duration(s[2]) * 10 * ms)
				r.run(time.Duration(s[3]&7) * 20 * ms)
				if l := r.line; l.head-l.read > l.capacity {
					t.Fatalf("%d units wait in %d places", l.head-l.read, l.capacity)
				}
			}
		}
	})
}

package merge

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"testing"
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/rtp"
)

func TestHitlessInEveryClass(t *testing.T) {
	if testing.Short() {
		t.Skip("too slow for -short")
	}
	sbr := feed{ssrc: 7, pt: 33, seq: 60000, rate: 25000}
	small := feed{ssrc: 7, pt: 33, rate: 160000} // 450 ms of these is more than a whole wrap
	for _, c := range []struct {
		name string
		src  feed
		skew time.Duration
	}{
		{"A", sbr, 10 * ms}, {"B", sbr, 50 * ms}, {"C", sbr, 450 * ms}, {"D", sbr, 150 * time.Microsecond},
		{"A HBR", video, 10 * ms}, {"B HBR", video, 50 * ms}, {"C HBR", video, 150 * ms},
		{"C small packets", small, 450 * ms}, {"a whole wrap apart", video, video.time(65536 + 20)},
	} {
		for lead := range 2 {
			t.Run(fmt.Sprintf("%s leg %d leads", c.name, lead+1), func(t *testing.T) {
				// Each leg in turn loses packets at random, then is cut for longer than a wrap.
				part := max(70000, int(2*c.skew/c.src.time(1)))
				if c.src.rate < 100000 {
					part = 15000
				}
				n := 6 * part
				random := rand.New(rand.NewPCG(1, 2))
				s := newSim(Config{Legs: bothLegs, MaxSkew: c.skew + time.Microsecond})
				var dropped [2]uint64
				for leg := range 2 {
					delay := c.skew * time.Duration(leg^lead)
					s.send(leg, c.src, 0, n, delay, func(i int) bool {
						phase := i/part - 2*leg
						drop := phase == 1 && random.IntN(20) == 0 || phase == 2
						if drop {
							dropped[leg]++
						}
						return drop
					})
				}
				s.run()
				s.want(t, span{0, 0, n})
				stats := s.Stats(s.now)
				for leg, got := range stats.Legs {
					if got.Lost != dropped[leg] || got.Late+got.Foreign+got.Duplicates != 0 {
						t.Errorf("leg %d: %+v, want %d lost and nothing else", leg+1, got, dropped[leg])
					}
				}
				if want := c.skew * time.Duration(1-2*lead); abs(stats.Skew-want) > time.Microsecond {
					t.Errorf("skew is %v, want %v", stats.Skew, want)
				}
				if stats.Lost+stats.Restarts != 0 {
					t.Errorf("%d lost, %d restarts", stats.Lost, stats.Restarts)
				}
			})
		}
	}
}

func TestJoiningLegsThatAreFarApart(t *testing.T) {
	const apart = 40500
	for first := range 2 {
		s := newSim(Config{Legs: bothLegs, MaxSkew: 152 * ms})
		s.Join(0)
		// Leg 1 is 150 ms ahead, and fails once leg 2 has reached its first packet.
		s.send(0, video, apart, 150000, time.Duration(first)*ms-video.time(apart), nil)
		s.send(1, video, 0, 200000, time.Duration(1-first)*ms, nil)
		s.run()
		s.want(t, span{0, apart * (1 - first), 200000})
		if stats := s.Stats(s.now); stats.Legs[1].Lost+stats.Lost != 0 || stats.Legs[0].Lost != 50000 {
			t.Errorf("leg %d first: %+v", first+1, stats)
		}
	}
}

func TestStreamHeardRightAfterTheJoin(t *testing.T) {
	fast := feed{ssrc: 7, rate: 20000}
	t.Run("it began in the same salvo, and the first leg lost its start", func(t *testing.T) {
		s := newSim(Config{Legs: bothLegs, FEC: true})
		s.Join(0)
		s.send(0, fast, 0, 100, 2*ms, between(0, 3))
		s.send(1, fast, 0, 100, 2*ms+500*time.Microsecond, nil)
		s.run()
		s.want(t, span{0, 0, 100})
	})
	t.Run("a dead leg and parity do not hold up the switch", func(t *testing.T) {
		s := newSim(Config{Legs: bothLegs, FEC: true})
		s.Join(0)
		s.send(0, fast, 0, 100, 2*ms, nil)
		s.run()
		if s.want(t, span{0, 0, 100}); s.out[0].at != 3*ms {
			t.Errorf("the first packet left at %v, want 3ms", s.out[0].at)
		}
	})
}

func TestAnOutageOfAboutOneTurnOfTheSequence(t *testing.T) {
	if testing.Short() {
		t.Skip("too slow for -short")
	}
	const from, n = 50000, 400000
	for _, length := range []int{1<<16 - 2000, 1<<16 - 5, 1<<16 + 5, 1<<16 + 2000, 5<<16 + 100} {
		s := newSim(Config{Legs: bothLegs})
		// Leg 2 lasts a little longer, and comes back a little later.
		s.send(0, video, 0, n, 0, between(from-50, from+length))
		s.send(1, video, 0, n, ms, between(from, from+length+50))
		s.run()
		s.want(t, span{0, 0, from}, span{0, from + length, n})
		if stats := s.Stats(s.now); stats.Lost != uint64(length) || stats.Restarts != 0 {
			t.Errorf("an outage of %d: %d lost, %d restarts", length, stats.Lost, stats.Restarts)
		}
	}
}

// Under a backlog the clock stands still, so what follows a long outage stays on probation, and
// comes round to the number that its leg would have brought next.
func TestWaitingPacketsDoNotJoinTheLastTurnOfTheSequence(t *testing.T) {
	const from, to, n = 50000, 100000, 130000
	s := newSim(Config{Legs: oneLeg})
	for i := range n {
		if i < from || i >= to {
			s.Media(video.time(i), 0, netip.AddrPort{}, video.packet(nil, i))
		}
		s.Advance(video.time(min(i, from)))
	}
	s.Advance(video.time(n))
	s.want(t, span{0, 0, from}, span{0, to, n})
}

func TestOnlyAGapWaits(t *testing.T) {
	s := newSim(Config{Legs: bothLegs})
	s.send(0, audio, 0, 500, 0, func(i int) bool { return i == 100 || i == 300 })
	s.send(1, audio, 0, 500, 20*ms, between(300, 301))
	s.run()
	s.want(t, span{0, 0, 300}, span{0, 301, 500})
	for _, d := range s.out {
		want := audio.time(d.index)
		switch {
		case d.index < 20:
			want = 20*ms + 100*time.Microsecond // until the other leg is heard
		case d.index >= 100 && d.index < 120:
			want = 120 * ms
		case d.index > 300 && d.index < 351:
			want = 351 * ms
		}
		if abs(d.at-want) > 100*time.Microsecond {
			t.Fatalf("packet %d left at %v, want %v", d.index, d.at, want)
		}
	}
	if stats := s.Stats(s.now); stats.Lost != 1 || stats.Legs[0].Lost != 2 || stats.Legs[1].Lost != 1 {
		t.Errorf("%+v", stats)
	}
}

func TestFirstPacketComesFromTheLaggingLeg(t *testing.T) {
	s := newSim(Config{Legs: bothLegs})
	s.send(0, audio, 3, 200, 0, nil)
	s.send(1, audio, 0, 200, 40*ms, nil)
	s.run()
	s.want(t, span{0, 0, 200})
}

func TestFixedDelay(t *testing.T) {
	s := newSim(Config{Legs: bothLegs, Delay: 30 * ms})
	s.send(0, audio, 0, 300, 0, between(100, 101))
	s.send(1, audio, 0, 300, 20*ms, nil)
	s.run()
	s.want(t, span{0, 0, 300})
	for _, d := range s.out {
		// A packet that left a gap is timed by the one that showed the gap.
		if latency := d.at - audio.time(d.index); latency != 30*ms && d.index != 100 || latency > 31*ms {
			t.Fatalf("packet %d took %v", d.index, latency)
		}
	}
}

func TestALegBeyondMaxSkewIsLateNotNew(t *testing.T) {
	for _, lag := range []time.Duration{200 * ms, 3 * time.Second} {
		s := newSim(Config{Legs: bothLegs})
		s.send(0, audio, 0, 9000, 0, between(1000, 1001))
		s.send(1, audio, 0, 5000, lag, nil)
		s.run()
		s.want(t, span{0, 0, 1000}, span{0, 1001, 9000})
		if stats := s.Stats(s.now); stats.Legs[1].Late != 5000 || stats.Restarts != 0 {
			t.Errorf("lag %v: %+v", lag, stats)
		}
	}
}

// When the sender pauses or ends, such a leg is for a while the only one heard.
func TestALateLegDoesNotReplayTheStreamInAPause(t *testing.T) {
	for _, lag := range []time.Duration{700 * ms, 3 * time.Second} {
		s := newSim(Config{Legs: bothLegs})
		for leg := range 2 {
			s.send(leg, audio, 0, 5000, time.Duration(leg)*lag, nil)
			s.send(leg, audio, 5000, 9000, time.Duration(leg)*lag+500*ms, nil)
		}
		s.run()
		s.want(t, span{0, 0, 9000})
		if stats := s.Stats(s.now); stats.Restarts+stats.Lost != 0 {
			t.Errorf("lag %v: %+v", lag, stats)
		}
	}
}

func TestDuplicatesThatDifferInSSRCAndPayloadType(t *testing.T) {
	other := audio
	other.ssrc, other.pt = 1010, 101
	for _, onePath := range []bool{false, true} {
		for _, copyOf := range []feed{audio, other} {
			s := newSim(Config{Legs: bothLegs, OnePath: onePath, MaxSkew: 100 * ms})
			s.send(0, audio, 0, 3000, 0, func(i int) bool { return i%7 == 3 || i >= 1000 && i < 2000 })
			leg := 1
			if onePath {
				leg = 0
			}
			s.send(leg, copyOf, 0, 3000, 50*ms, func(i int) bool { return i%7 == 4 && (i < 1000 || i >= 2000) })
			s.run()
			s.want(t, span{0, 0, 3000})
			for _, d := range s.out {
				if d.ssrc != audio.ssrc || d.pt != audio.pt {
					t.Fatalf("one path %v: packet %d has SSRC %d and PT %d", onePath, d.index, d.ssrc, d.pt)
				}
			}
			if stats := s.Stats(s.now); stats.Legs[1].Packets < 1000 || stats.Legs[0].Duplicates != 0 {
				t.Errorf("one path %v: %+v", onePath, stats.Legs)
			}
		}
	}
}

func TestLegsThatNeverOverlap(t *testing.T) {
	fast := feed{ssrc: 7, rate: 20000}
	for name, onFirst := range map[string]func(int) bool{
		"alternate packets": func(i int) bool { return i%2 == 0 },
		"long turns":        func(i int) bool { return i/10000%2 == 0 },
	} {
		s := newSim(Config{Legs: bothLegs})
		s.Join(0)
		s.send(0, fast, 0, 50000, 0, func(i int) bool { return !onFirst(i) })
		s.send(1, fast, 0, 50000, 0, onFirst)
		s.run()
		s.want(t, span{0, 0, 50000})
		for _, d := range s.out {
			if late := d.at - fast.time(d.index); late > ms {
				t.Fatalf("%s: packet %d waited %v", name, d.index, late)
			}
		}
	}
}

func TestRestartLosesNothing(t *testing.T) {
	for name, change := range map[string]func(*feed){
		"new SSRC":            func(s *feed) { s.ssrc, s.seq, s.ts = 8, 12345, 999 },
		"new SSRC alone":      func(s *feed) { s.ssrc, s.seq, s.ts = 8, s.seq+1000, s.ts+90000 },
		"far back":            func(s *feed) { s.seq, s.ts = s.seq-20000, s.ts+200000 },
		"a little back":       func(s *feed) { s.seq, s.ts = s.seq+900, s.ts+200000 },
		"far ahead":           func(s *feed) { s.seq, s.ts = s.seq+20000, 1<<30 },
		"the very same again": func(*feed) {},
	} {
		for _, pause := range []time.Duration{0, 30 * ms, 2 * time.Second, 10 * time.Second} {
			t.Run(fmt.Sprint(name, " after ", pause), func(t *testing.T) {
				next := audio
				next.id = 1
				change(&next)
				s := newSim(Config{Legs: bothLegs})
				for leg := range 2 {
					lag := time.Duration(leg) * 40 * ms
					s.send(leg, audio, 0, 1000, lag, nil)
					s.send(leg, next, 0, 1000, time.Second+pause+lag, func(i int) bool { return i%10 == 5+leg })
				}
				s.run()
				s.want(t, span{0, 0, 1000}, span{1, 0, 1000})
				if stats := s.Stats(s.now); stats.Restarts != 1 || stats.Lost != 0 || stats.SSRC != next.ssrc {
					t.Errorf("%+v", stats)
				}
			})
		}
	}
}

func TestAnOutageOfBothLegsIsLoss(t *testing.T) {
	fast := feed{ssrc: 7, rate: 20000}
	for _, missing := range []int{10, 5000, 70000, 140000} {
		s := newSim(Config{Legs: bothLegs})
		for leg := range 2 {
			s.send(leg, fast, 0, 20000+missing, 0, between(10000, 10000+missing))
		}
		s.run()
		s.want(t, span{0, 0, 10000}, span{0, 10000 + missing, 20000 + missing})
		if stats := s.Stats(s.now); stats.Lost != uint64(missing) || stats.Restarts != 0 {
			t.Errorf("%d missing: %d lost, %d restarts", missing, stats.Lost, stats.Restarts)
		}
	}
}

func TestAStrayPacketChangesNothing(t *testing.T) {
	for _, ssrc := range []uint32{audio.ssrc, 99} {
		for _, jump := range []uint16{2, 40, 1000, 20000, 40000, 65000} {
			stray := feed{id: 1, ssrc: ssrc, seq: audio.seq + 500 + jump, ts: 1 << 30, rate: 1000}
			s := newSim(Config{Legs: oneLeg})
			s.send(0, audio, 0, 3000, 0, nil)
			s.send(0, stray, 0, 1, 500*ms+time.Microsecond, nil)
			s.run()
			s.want(t, span{0, 0, 3000})
		}
	}
}

func TestOneEarlyPacketOpensNoGap(t *testing.T) {
	s := newSim(Config{Legs: oneLeg})
	s.send(0, audio, 0, 2000, 0, between(1400, 1401))
	s.send(0, audio, 1400, 1401, -time.Second, nil)
	s.run()
	s.want(t, span{0, 0, 2000})
}

func TestASecondSenderIsIgnoredUntilTheFirstStops(t *testing.T) {
	// Both follow TAI, so their timestamps agree, and their sequence numbers are close.
	second := audio
	second.id, second.ssrc, second.seq = 1, 8, audio.seq+30
	s := newSim(Config{Legs: bothLegs})
	for leg := range 2 {
		s.send(leg, audio, 0, 3000, 0, nil)
		s.send(leg, second, 500, 5000, 0, nil)
	}
	s.run()
	got := s.spans()
	if len(got) != 2 || got[0] != (span{0, 0, 3000}) || got[1].id != 1 || got[1].from > 3000 || got[1].to != 5000 {
		t.Fatalf("output is %v", got)
	}
	if foreign := s.Stats(s.now).Legs[0].Foreign; foreign != uint64(got[1].from-500) {
		t.Errorf("%d foreign packets, want %d", foreign, got[1].from-500)
	}
}

func TestALegWiredToAnotherProgrammeIsNotMixedIn(t *testing.T) {
	wrong := feed{id: 1, ssrc: 8, seq: audio.seq + 5, ts: 12345678, rate: 1000}
	s := newSim(Config{Legs: bothLegs})
	s.send(0, audio, 0, 2000, 0, between(700, 710))
	s.send(1, wrong, 0, 1500, ms, nil)
	s.run()
	s.want(t, span{0, 0, 700}, span{0, 710, 2000})
}

func TestASparseStreamIsNotRestartedByItsPauses(t *testing.T) {
	s := newSim(Config{Legs: bothLegs})
	for i := range 5 {
		for leg := range 2 {
			s.send(leg, audio, i, i+1, time.Duration(i)*8*time.Second, nil)
		}
	}
	s.run()
	s.want(t, span{0, 0, 5})
	if stats := s.Stats(s.now); stats.Restarts+stats.Lost != 0 {
		t.Errorf("%+v", stats)
	}
}

func TestMemoryIsBoundedAndGivenBack(t *testing.T) {
	const limit = 64 << 10
	s := newSim(Config{Legs: bothLegs, MaxSkew: time.Second, MaxBuffer: limit})
	s.send(0, video, 0, 50000, 0, between(1000, 1001))
	for ssrc := range uint32(40) {
		s.send(int(ssrc%2), feed{id: 1, ssrc: 100 + ssrc, ts: 1 << 30, rate: 10000}, 0, 1000, ms, nil)
	}
	s.run()
	s.want(t, span{0, 0, 1000}, span{0, 1001, 50000})
	if s.maxHeld > limit+2*maxRuns*bufferGrain {
		t.Errorf("held %d bytes, limit %d", s.maxHeld, limit)
	}
	if deadline := s.Advance(s.now + time.Minute); deadline != Never || s.pool.bufs != nil || len(s.slots) > minSlots {
		t.Errorf("an idle merger keeps %d buffers and %d slots, deadline %v", len(s.pool.bufs), len(s.slots), deadline)
	}
}

func TestRandomLossAndReordering(t *testing.T) {
	for seed := range uint64(60) {
		random := rand.New(rand.NewPCG(seed, 0))
		src := feed{ssrc: 7, seq: uint16(random.Uint32()), ts: random.Uint32(), rate: 500 << random.IntN(8), perStamp: 1 + random.IntN(30)}
		const n = 4000
		s := newSim(Config{Legs: bothLegs})
		var delivered [n]bool
		for leg := range 2 {
			lag, loss := time.Duration(random.IntN(40))*ms, random.Float64()/3
			for i := range n {
				// The first packet is where both legs begin.
				if i == 0 {
					s.send(leg, src, 0, 1, lag, nil)
				} else if random.Float64() < loss {
					continue
				} else {
					s.send(leg, src, i, i+1, lag+time.Duration(random.IntN(5000))*time.Microsecond, nil)
				}
				delivered[i] = true
			}
		}
		s.run()
		next := 0
		for i, ok := range delivered {
			if ok && (next >= len(s.out) || s.out[next].index != i) {
				t.Fatalf("seed %d: packet %d was delivered but is not next in the output", seed, i)
			} else if ok {
				next++
			}
		}
		if next != len(s.out) {
			t.Fatalf("seed %d: %d packets out, want %d", seed, len(s.out), next)
		}
	}
}

func TestMalformedDatagramsAreCounted(t *testing.T) {
	m := New(Config{Legs: oneLeg}, func(p []byte) { t.Errorf("emitted %x", p) })
	bad := [][]byte{
		nil,
		{0x80, 96, 0, 1},
		{0x40, 96, 0, 1, 0, 0, 0, 0, 0, 0, 0, 0}, // version 1
		{0x82, 96, 0, 1, 0, 0, 0, 0, 0, 0, 0, 0, 1, 2, 3, 4}, // one of two CSRCs
		{0x90, 96, 0, 1, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1}, // an extension past the end
		{0xa0, 96, 0, 1, 0, 0, 0, 0, 0, 0, 0, 0, 2},          // padding into the header
		{0x80, 200, 0, 6, 0, 0, 0, 0, 0, 0, 0, 0},            // a sender report
	}
	for _, b := range bad {
		m.Media(0, 0, netip.AddrPort{}, b)
	}
	if got := m.Stats(0).Legs[0].Malformed; got != uint64(len(bad)) {
		t.Errorf("%d malformed, want %d", got, len(bad))
	}
}

// FuzzMerger plays arbitrary headers and times. Whatever they are, the output is valid RTP,
// deadlines move on, and every buffer is accounted for.
func FuzzMerger(f *testing.F) {
	f.Add([]byte{0, 1, 0, 1, 1, 1, 0, 1, 0, 3, 0, 9, 9, 200, 7, 200, 9, 1, 0, 1, 2, 0, 4, 4})
	f.Fuzz(func(t *testing.T, script []byte) {
		if len(script) == 0 {
			return
		}
		cfg := Config{Legs: bothLegs, FEC: script[0]&1 != 0, OnePath: script[0]&2 != 0, MaxBuffer: 2048 << (script[0] >> 5)}
		if script[0]&4 != 0 {
			cfg.Delay = 20 * ms
		}
		m := New(cfg, func(p []byte) {
			if !rtp.Packet(p).Valid() {
				t.Fatalf("emitted %x", p)
			}
		})
		var now time.Duration
		var seq uint16
		for s := script[1:]; len(s) >= 4; s = s[4:] {
			now += time.Duration(s[3]) * time.Duration(s[3]) * 30 * time.Microsecond
			seq += uint16(int8(s[1])) << (s[0] >> 6 * 3)
			p := rtp.Packet(make([]byte, 28))
			p.SetHeader(96, false, seq, uint32(seq)*10+uint32(s[2]>>6)<<28, uint32(s[0]>>2&15))
			if leg := int(s[0] & 1); s[0]&2 == 0 {
				m.Media(now, leg, netip.AddrPort{}, p[:12])
			} else {
				p[12], p[13], p[16], p[25], p[26] = p[2], p[3], 0x80, s[2]&7, s[2]>>3&7
				m.Parity(now, leg, netip.AddrPort{}, 0, 0, p)
			}
			if deadline := m.Advance(now); deadline <= now {
				t.Fatalf("deadline %v at %v", deadline, now)
			}
		}
		for len(m.runs) > 0 {
			m.remove(m.runs[0])
		}
		if m.end(); m.pool.used != 0 || m.queued != 0 {
			t.Fatalf("%d bytes and %d waiting packets are left", m.pool.used, m.queued)
		}
	})
}

func TestARestartThatOvertakesTheOldNumbersLosesNothing(t *testing.T) {
	for _, back := range []uint16{2, 30, 295} {
		next := audio
		next.id, next.seq, next.ts = 1, audio.seq+1000-back, audio.ts+90*1080
		s := newSim(Config{Legs: bothLegs, MaxSkew: 500 * ms})
		for leg := range 2 {
			s.send(leg, audio, 0, 1000, 0, nil)
			s.send(leg, next, 0, 2000, 1080*ms, nil)
		}
		s.run()
		s.want(t, span{0, 0, 1000}, span{1, 0, 2000})
	}
}

func TestPacketsFarApartClaimLittleMemoryOnProbation(t *testing.T) {
	s := newSim(Config{Legs: oneLeg})
	// The stream's own pace makes a small step in time a long one in numbers.
	for i := 0; i < 80000; i += 2000 {
		s.Media(time.Duration(i/2000)*ms, 0, netip.AddrPort{}, feed{ssrc: 7, rate: 2000000}.packet(nil, i))
	}
	for k := range 200 {
		p := feed{ssrc: 8, rate: 2000000, ts: 1 << 30}.packet(nil, 0)
		p.SetSequence(uint16(k * 2500))
		p.SetTimestamp(uint32(1<<30 + k*100 - k%2*270000))
		s.Media(40*ms, 0, netip.AddrPort{}, p)
		for _, r := range s.runs {
			if r.onProbation && len(r.window.slots) > 1<<14 {
				t.Fatalf("%d packets have claimed %d slots", k+1, len(r.window.slots))
			}
		}
	}
}

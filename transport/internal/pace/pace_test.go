package pace

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"
)

// play sends a second of a stream, waking late by what lateness says. It returns the time at
// which each packet left less the time that it was due, and the times and sizes of the bursts.
func play(s Schedule, rate int, lateness func(now time.Duration) time.Duration) (delays, wakes []time.Duration, sizes []int) {
	due := func(i int) time.Duration { return time.Duration(i) * time.Second / time.Duration(rate) }
	var now time.Duration
	for i := 0; i < rate; {
		first, n := due(i), 0
		for room := s.Room(now); n < room && due(i) <= now; i, n = i+1, n+1 {
			delays = append(delays, now-due(i))
		}
		wakes, sizes = append(wakes, now), append(sizes, n)
		now = s.Next(now, n, first, due(i))
		now += lateness(now)
	}
	return delays, wakes, sizes
}

func TestNoPacketIsEarlyOrLong(t *testing.T) {
	const batchTime = 900 * time.Microsecond
	for _, c := range []struct {
		rate, burst int
		within      time.Duration
		wakes       int
	}{
		{1000, 16, 0, 1000}, // 1 ms audio leaves on time, packet by packet
		{8000, 16, batchTime, 1120},
		{8000, 1, 0, 8000},
		{216000, 16, 56 * time.Microsecond, 18100},
	} {
		const jitter = 10 * time.Microsecond
		random := rand.New(rand.NewPCG(1, 1))
		delays, wakes, _ := play(Schedule{Burst: c.burst, BatchTime: batchTime}, c.rate,
			func(time.Duration) time.Duration { return time.Duration(random.Int64N(int64(jitter))) })
		for i, d := range delays {
			if d < 0 || d > c.within+jitter {
				t.Fatalf("%+v: packet %d left %v after its time", c, i, d)
			}
		}
		if len(wakes) > c.wakes {
			t.Errorf("%+v: woke %d times", c, len(wakes))
		}
	}
}

// The bucket is worked out here as ST 2110-21 gives it: a packet drains every 1/(1.1 rate) seconds.
func TestShortStallsStayWithinTheWideSenderModel(t *testing.T) {
	for _, rate := range []int{8000, 50000, 259000} {
		random, stall := rand.New(rand.NewPCG(2110, 21)), 50*time.Millisecond
		delays, wakes, sizes := play(Schedule{Burst: 16, BatchTime: 900 * time.Microsecond}, rate, func(now time.Duration) time.Duration {
			if now > stall && now < 900*time.Millisecond {
				stall += 50 * time.Millisecond
				return 2 * time.Millisecond
			}
			return time.Duration(random.Int64N(int64(10 * time.Microsecond)))
		})
		var level float64
		for i := 1; i < len(wakes); i++ {
			// The schedule's interval is in whole nanoseconds.
			if level = max(0, level-(wakes[i]-wakes[i-1]).Seconds()*float64(rate)*1.101) + float64(sizes[i]); level > 16 {
				t.Fatalf("%d packets/s: the bucket holds %.1f at %v", rate, level, wakes[i])
			}
		}
		if worst, last := slices.Max(delays), delays[len(delays)-1]; worst > time.Second/300 || last > time.Millisecond {
			t.Errorf("%d packets/s: %v late at worst, and %v at the end", rate, worst, last)
		}
	}
}

func TestALongStallIsMadeUpAtTwiceTheRate(t *testing.T) {
	stalled := false
	delays, wakes, sizes := play(Schedule{Burst: 16, BatchTime: time.Millisecond}, 100000, func(now time.Duration) time.Duration {
		if now > 100*time.Millisecond && !stalled {
			stalled = true
			return 50 * time.Millisecond
		}
		return 0
	})
	for i := 1; i < len(wakes); i++ {
		if gap := wakes[i] - wakes[i-1]; sizes[i-1] == 16 && sizes[i] == 16 && gap < 80*time.Microsecond {
			t.Fatalf("two full bursts %v apart at %v", gap, wakes[i])
		}
	}
	if d := delays[21000]; d > 200*time.Microsecond {
		t.Errorf("still %v behind, 60 ms after a stall of 50 ms", d)
	}
}

func TestPacketsThatShareOneTime(t *testing.T) {
	s := Schedule{Burst: 16, BatchTime: time.Millisecond}
	if got := s.Next(100, 16, 100, 105); got != 105 {
		t.Errorf("wakes at %d, want 105", got)
	}
}

package loop

import (
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/mono"
)

func start(t *testing.T, portable bool) *Loop {
	l, err := Start(Options{Epoch: time.Now(), BatchTime: time.Millisecond, Portable: portable})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(l.Close)
	return l
}

func TestTimersFireInOrderAtTheirTimes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := start(t, true)
		var fired []time.Duration
		l.Do(func() {
			timer := func(when time.Duration) *Timer {
				timer := l.NewTimer(func() { fired = append(fired, l.Now()) })
				timer.Set(when)
				return timer
			}
			timer(30 * time.Second).SetBy(time.Hour)
			timer(time.Hour).SetBy(10 * time.Second)
			timer(time.Second).Set(20 * time.Second)
			timer(5 * time.Second).Stop()
		})
		time.Sleep(2 * time.Hour)
		l.Do(func() {
			if want := []time.Duration{10 * time.Second, 20 * time.Second, 30 * time.Second}; !slices.Equal(fired, want) {
				t.Errorf("fired at %v, want %v", fired, want)
			}
		})
	})
}

func TestATaskRunsOnceAfterTheRound(t *testing.T) {
	l := start(t, false)
	var order []string
	task := l.NewTask(func() { order = append(order, "task") })
	done := make(chan struct{})
	l.Do(func() {
		task.Defer()
		task.Defer()
		order = append(order, "round")
		l.NewTimer(func() { close(done) }).Set(l.Now() + time.Millisecond)
	})
	<-done
	if !slices.Equal(order, []string{"round", "task"}) {
		t.Errorf("ran %v", order)
	}
}

func TestNoWakeUpIsMissed(t *testing.T) {
	for _, portable := range []bool{false, true} {
		l := start(t, portable)
		var last [4]int
		var wg sync.WaitGroup
		for g := range last {
			wg.Go(func() {
				for i := 1; i < 1000; i += 2 {
					l.Post(func() { last[g]++ })
					l.Do(func() {
						if last[g]++; last[g] != i+1 {
							t.Errorf("call %d ran as number %d", i+1, last[g])
						}
					})
				}
			})
		}
		wg.Wait()
	}
}

func TestDoReturnsOnceTheLoopIsClosed(t *testing.T) {
	l, err := Start(Options{Epoch: time.Now()})
	if err != nil {
		t.Fatal(err)
	}
	l.Close()
	l.Do(func() { t.Error("ran on a closed loop") })
}

func TestTheHoldFollowsTheRateAndTheNewestArrival(t *testing.T) {
	const ms = time.Millisecond
	for _, c := range []struct {
		name            string
		elapsed, age    time.Duration
		datagrams       int
		holdFromArrival time.Duration
	}{
		{"a sparse stream is not held", 5 * ms, 0, 1, 0},
		{"a modest one waits the batch time", ms, 0, 20, ms},
		{"a fast one waits for a batch", ms, 0, 4 * batchGoal, ms / 4},
		{"bursts set the phase", ms, ms / 2, 20, ms},
	} {
		l := &Loop{opts: Options{BatchTime: ms}, now: time.Second, lastRead: time.Second - c.elapsed}
		l.planHold(Reading{Datagrams: c.datagrams, Newest: l.now - c.age})
		if got := max(0, l.holdUntil-(l.now-c.age)); got != c.holdFromArrival {
			t.Errorf("%s: held for %v, want %v", c.name, got, c.holdFromArrival)
		}
	}
}

func TestTimersThatShareInstantsAgreeWithAModel(t *testing.T) {
	random, l := rand.New(rand.NewPCG(6, 1)), new(Loop)
	var timers [12]*Timer
	var want [len(timers)]time.Duration
	var lastFired time.Duration
	move := func() {
		i := random.IntN(len(timers))
		if want[i] = l.now + 1 + time.Duration(random.IntN(3)); random.IntN(5) == 0 {
			want[i] = mono.Never
		}
		timers[i].Set(want[i])
	}
	for i := range timers {
		want[i], timers[i] = mono.Never, l.NewTimer(func() {
			if want[i] > l.now || want[i] < lastFired {
				t.Fatalf("a timer for %d fired at %d, after one for %d", want[i], l.now, lastFired)
			}
			lastFired, want[i] = want[i], mono.Never
			move()
		})
	}
	for range 20000 {
		for range random.IntN(8) {
			move()
		}
		l.now += time.Duration(random.IntN(3))
		l.runTimers()
		if first := slices.Min(want[:]); first <= l.now || first != l.timers.earliest() {
			t.Fatalf("at %d the next timer is for %d, want %d", l.now, l.timers.earliest(), first)
		}
	}
}

func TestTimersSetTogetherShareAPlaceAndKeepTheirOrder(t *testing.T) {
	l := new(Loop)
	var fired []int
	for i := range 3 {
		var timer *Timer
		timer = l.NewTimer(func() {
			fired = append(fired, i)
			timer.Set(l.now + 1)
		})
		timer.Set(1)
	}
	for l.now = 1; l.now <= 2; l.now++ {
		l.runTimers()
	}
	if !slices.Equal(fired, []int{0, 1, 2, 0, 1, 2}) || len(l.timers.heap) != 1 {
		t.Errorf("fired %v, with %d places in the heap", fired, len(l.timers.heap))
	}
}

func TestAStallBetweenTheTwoClocksIsNotTakenForAStep(t *testing.T) {
	const offset, stall = time.Hour, 200 * time.Millisecond
	l := &Loop{now: time.Second, wall: time.Second + offset}
	now, stalled := 2*time.Second, false
	l.setClocks(func() (time.Duration, time.Duration) {
		wall := now + offset
		if !stalled {
			now, stalled = now+stall, true
		}
		return now, wall
	})
	if l.Wall()-l.Now() != offset {
		t.Errorf("the clocks are %v apart, want %v", l.Wall()-l.Now(), offset)
	}
	l.setClocks(func() (time.Duration, time.Duration) { return now, now + 2*offset })
	if l.Wall()-l.Now() != 2*offset {
		t.Error("a step of the system clock was not followed")
	}
}

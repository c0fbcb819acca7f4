package schedule

import (
	"fmt"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/nmosnode/nmosnode/node/is05"
)

type entry struct{ Due }

// bench is a running Scheduler that notes its calls, with the time since the start.
type bench struct {
	*Scheduler[*entry]
	start time.Time
	mu    sync.Mutex
	calls []string
}

func newBench(t *testing.T) *bench {
	b := &bench{start: time.Now()}
	note := func(what string) {
		b.mu.Lock()
		defer b.mu.Unlock()
		b.calls = slices.Compact(append(b.calls, fmt.Sprint(time.Since(b.start), " ", what)))
	}
	b.Scheduler = New(Options[*entry]{
		Now:   func() is05.Time { return is05.Time(time.Since(b.start)) },
		Sleep: time.Sleep,
		Prepare: func(*entry) bool {
			note("prepare")
			return true
		},
		Switch:           func(due []*entry) { note(fmt.Sprint("switch ", len(due))) },
		BeforeLargeSalvo: func() { note("large") },
	})
	go b.Run(t.Context().Done())
	return b
}

func (b *bench) add(count int, at time.Duration) (added []*entry) {
	for range count {
		added = append(added, &entry{Due{At: is05.Time(at)}})
	}
	b.Add(added)
	return added
}

func (b *bench) expect(t *testing.T, want ...string) {
	t.Helper()
	time.Sleep(time.Minute)
	b.mu.Lock()
	defer b.mu.Unlock()
	if !slices.Equal(b.calls, want) {
		t.Errorf("\n got %q\nwant %q", b.calls, want)
	}
}

func TestOneInstantIsPreparedAheadAndSwitchedTogether(t *testing.T) {
	for count, want := range map[int][]string{
		2:          {"896ms prepare", "1s switch 2"},
		largeSalvo: {"700ms prepare", "700ms large", "1s switch 100"},
	} {
		synctest.Test(t, func(t *testing.T) {
			b := newBench(t)
			b.add(count, time.Second)
			b.expect(t, want...)
		})
	}
}

func TestRemoveWorksBeforeAndAfterPreparing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := newBench(t)
		added := b.add(3, time.Second)
		b.Remove(added[0])
		time.Sleep(950 * time.Millisecond)
		b.Remove(added[1])
		b.expect(t, "896ms prepare", "1s switch 1")
	})
}

func TestOnlyAnAbsoluteTimeFollowsAStepOfTheClock(t *testing.T) {
	received := Moment{TAI: 100e9, steady: time.Now()}
	stepped := Moment{TAI: 104e9, steady: received.steady.Add(time.Second)}
	for a, want := range map[is05.Activation]time.Duration{
		{Mode: is05.ScheduledAbsolute, RequestedTime: "110:0"}: 6 * time.Second,
		{Mode: is05.ScheduledRelative, RequestedTime: "10:0"}:  9 * time.Second,
	} {
		if due, err := When(a, received); err != nil || due.At != 110e9 || due.remaining(stepped) != want {
			t.Errorf("%s: due at %s in %s (%v), want %s", a.Mode, due.At, due.remaining(stepped), err, want)
		}
	}
}

package resolve

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"
)

func TestAMeasuredRateSeldomChanges(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	step := func(before, after int) func(time.Duration) int {
		return func(at time.Duration) int { return map[bool]int{true: before, false: after}[at < time.Minute] }
	}
	for name, c := range map[string]struct {
		constant bool
		rate     func(at time.Duration) int
		want     []int
	}{
		"constant, with rounding": {true, func(at time.Duration) int { return 10000 + int(at/time.Second%3) }, []int{10000}},
		"a pause":                 {true, step(10000, 0), []int{10000}},
		"groups of pictures":      {false, func(at time.Duration) int { return 10000 - min(int(at), random.IntN(6000)) }, []int{10000}},
		"quiet scenes":            {false, func(at time.Duration) int { return 10000 - 9000*int(at/(4*time.Minute)%2) }, []int{10000}},
		"quiet for good":          {false, step(10000, 1000), []int{10000, 1100}},
		"busier":                  {false, step(1000, 10000), []int{1000, 11000}},
		"another constant rate":   {true, step(10000, 9000), []int{10000, 9000}},
	} {
		var m rateMeter
		var got []int
		for at := time.Duration(0); at < time.Hour; at += 200 * time.Millisecond {
			// A window that holds the step may give a figure of its own.
			if m.observe(time.Time{}.Add(at), c.rate(at), c.constant) && (at < time.Minute || at > time.Minute+2*rateWindow) || at == time.Minute+2*rateWindow {
				got = append(got, m.published)
			}
		}
		if got = slices.Compact(got); !slices.Equal(got, c.want) {
			t.Errorf("%s: published %v, want %v", name, got, c.want)
		}
	}
}

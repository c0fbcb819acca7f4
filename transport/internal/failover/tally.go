package failover

import "github.com/nmosnode/nmosnode/transport/internal/rtp"

// tally counts a flow's packets against its timestamps. That tells loss from a restart that has
// landed a little ahead under the same SSRC, whose gap has nothing to do with the time that passed.
type tally struct {
	packets, ticks int64
	// run is how many packets have had the latest timestamp, and burst the most that have shared one.
	run, burst int64
}

// add takes a packet that follows the last, so many ticks later.
func (t *tally) add(ticks int32) {
	if t.packets, t.ticks = t.packets+1, t.ticks+int64(ticks); ticks != 0 {
		t.run = 0
	}
	t.run++
	t.burst = max(t.burst, t.run)
}

// explains reports whether loss can have moved the numbers on by step while the timestamps moved by ticks.
// Unless it is strict, it allows for a flow whose rate varies.
func (t *tally) explains(step uint16, ticks int32, strict bool) bool {
	if t.ticks <= 0 || step > rtp.MaxDropout { // The merge has judged a longer gap.
		return true
	}
	got, burst := float64(step), float64(t.burst)
	expected := float64(max(ticks, 0)) * float64(t.packets) / float64(t.ticks)
	if strict {
		return max(got-expected, expected-got) <= burst+expected/8
	}
	return ticks == 0 || step <= rtp.MaxMisorder || got <= 8*(expected+burst)
}

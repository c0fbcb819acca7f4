package health

import (
	"slices"
	"testing"
	"time"

	"github.com/nmosnode/nmosnode/transport"
)

func TestSamplesCoverTwoMinutesOnAir(t *testing.T) {
	var s Samples
	add := func(from, to time.Duration, enabled bool) {
		for at := from; at < to; at += 200 * time.Millisecond {
			stats := &transport.ReceiverStats{Packets: uint64(at.Milliseconds())}
			stats.Legs[0].Up = true
			s.Add(&Facts{Enabled: enabled, Legs: []Leg{{Enabled: true}, {}}, Receiver: stats}, at)
		}
	}
	times := func(after float64) (all []float64) {
		for _, sample := range s.Since(after) {
			all = append(all, sample.UptimeSeconds)
		}
		return all
	}
	const ms = time.Millisecond
	add(0, 2500*ms, false)
	add(2500*ms, 5500*ms, true)
	add(5500*ms, 9000*ms, false)
	if got, want := times(0), []float64{2.5, 3.1, 4.1, 5.1, 5.5}; !slices.Equal(got, want) {
		t.Errorf("the samples are of %v, want %v", got, want)
	}
	last := s.Since(4.1)
	if len(last) != 2 || last[0].Packets != 5100 || !last[0].Legs[0].Up || last[0].Legs[1].Enabled || last[1].Legs[0].Enabled || last[1].Legs[0].Up {
		t.Errorf("after 4.1 s: %+v", last)
	}
	add(9000*ms, 500*time.Second, true)
	if got := times(0); len(got) != 121 || got[0] != 379 || got[120] != 499 {
		t.Errorf("%d samples, from %v", len(got), got[0])
	}
}

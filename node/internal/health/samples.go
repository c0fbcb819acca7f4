package health

import (
	"slices"
	"sort"
	"time"

	"github.com/nmosnode/nmosnode/node/status"
)

// keptSamples cover two minutes, at one a second.
const keptSamples = 121

// Samples is an endpoint's recent counters. One that has never been enabled has none.
type Samples struct {
	all    []status.Sample
	active bool
}

// Add takes the first facts of each second of the node's uptime while the endpoint is enabled, and those of its start and its end.
func (s *Samples) Add(f *Facts, uptime time.Duration) {
	seconds := uptime.Seconds()
	if f.Active() == s.active && (!s.active || int(seconds) == int(s.all[len(s.all)-1].UptimeSeconds)) {
		return
	}
	if s.active = f.Active(); len(s.all) == keptSamples {
		s.all = slices.Delete(s.all, 0, 1)
	}
	s.all = append(s.all, sampleOf(f, seconds))
}

// Since returns the samples that were taken after an uptime, the oldest first. It is never nil. Their legs must not be changed.
func (s *Samples) Since(seconds float64) []status.Sample {
	first := sort.Search(len(s.all), func(i int) bool { return s.all[i].UptimeSeconds > seconds })
	return append([]status.Sample{}, s.all[first:]...)
}

func sampleOf(f *Facts, seconds float64) status.Sample {
	out := status.Sample{UptimeSeconds: seconds, Legs: make([]status.LegSample, len(f.Legs))}
	if s := f.Sender; s != nil {
		out.Packets, out.Bytes, out.Dropped = s.Packets, s.Bytes, s.Input.Lost+s.Input.Overruns
	} else {
		r := f.Receiver
		out.Packets, out.Bytes, out.Repaired, out.Lost, out.Dropped = r.Packets, r.Bytes, r.Repaired, r.Lost, r.Output.Dropped
	}
	for i := range out.Legs {
		leg := &out.Legs[i]
		if leg.Enabled = f.Enabled && f.Legs[i].Enabled; f.Sender != nil {
			leg.Packets, leg.Lost = f.Sender.Legs[i].Packets, f.Sender.Legs[i].Dropped
		} else {
			leg.Packets, leg.Lost = f.Receiver.Legs[i].Packets, f.Receiver.Legs[i].Lost
		}
		leg.Up = f.Up(i)
	}
	return out
}

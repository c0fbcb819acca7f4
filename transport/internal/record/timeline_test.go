package record

import (
	"math"
	"testing"
	"time"
)

// source sends packets of 1 ms at 48 kHz to a Timeline, and adds up the gaps.
type source struct {
	Timeline
	now             time.Duration
	ssrc, timestamp uint32
	lost            bool
	gaps            int64
}

func (s *source) send(packets int) {
	for range packets {
		s.gaps += s.Place(s.now, Piece{SSRC: s.ssrc, Timestamp: s.timestamp, Length: 48, Follows: !s.lost}).Missing
		s.now, s.timestamp, s.lost = s.now+time.Millisecond, s.timestamp+48, false
	}
}

// skip lets time pass on the clock, and on the timestamps.
func (s *source) skip(clock, timestamps time.Duration) {
	s.now, s.timestamp = s.now+clock, s.timestamp+uint32(timestamps/time.Millisecond*48)
}

func TestGaps(t *testing.T) {
	const ms, second, hour = time.Millisecond, time.Second, time.Hour
	for name, c := range map[string]struct {
		event func(*source)
		want  time.Duration
	}{
		"nothing":                         {func(*source) {}, 0},
		"a lost packet":                   {func(s *source) { s.skip(0, ms); s.lost = true }, ms},
		"an outage":                       {func(s *source) { s.skip(90*second+30*ms, 90*second); s.lost = true }, 90 * second},
		"a packet from a late leg":        {func(s *source) { s.Skew = 3 * second; s.now += s.Skew; s.send(1); s.now -= 3 * second }, 0},
		"a sender's pause":                {func(s *source) { s.skip(103*ms, 100*ms) }, 100 * ms},
		"packets held up":                 {func(s *source) { s.skip(second, 0) }, 0},
		"a sender that stops its clock":   {func(s *source) { s.skip(5*second, 0) }, 5 * second},
		"a restart, far ahead":            {func(s *source) { s.skip(300*ms, 3*hour) }, 300 * ms},
		"a restart, far behind":           {func(s *source) { s.skip(300*ms, -3*hour) }, 300 * ms},
		"a restart, just behind":          {func(s *source) { s.skip(300*ms, -200*ms); s.ssrc++ }, 300 * ms},
		"a restart from where it stopped": {func(s *source) { s.skip(4*second, 0); s.ssrc++ }, 4 * second},
		"a route to the same SSRC":        {func(s *source) { s.skip(4*second, 0); s.Reroute() }, 4 * second},
		"a route on the same clock":       {func(s *source) { s.skip(160*ms, 12*ms); s.ssrc++ }, 12 * ms},
		"a jump with no pause":            {func(s *source) { s.skip(20*ms, 2*second) }, 0},
		"an outage of half a turn":        {func(s *source) { s.skip(13*hour, 13*hour); s.lost = true }, 13 * hour},
		"timestamps that waver":           {func(s *source) { s.timestamp += 9; s.send(1); s.timestamp -= 18; s.send(1); s.timestamp += 9 }, 0},
		"restarts that are each too short to measure": {func(s *source) {
			for range 20 {
				s.skip(30*ms, hour)
				s.send(10)
			}
		}, 600 * ms},
		"a loss after hours of a fast clock": {func(s *source) {
			for range 5000 {
				s.skip(-ms, 0)
				s.send(1)
			}
			s.skip(2*ms, 2*ms)
		}, 2 * ms},
	} {
		s := &source{Timeline: NewTimeline(48000, 48000), now: hour, timestamp: math.MaxUint32 - 48*500}
		s.send(500)
		c.event(s)
		s.send(500)
		if want := int64(c.want / ms * 48); s.gaps < want-1 || s.gaps > want {
			t.Errorf("%s: %d samples are missing, want %d", name, s.gaps, want)
		}
	}
}

func TestNoStreamMakesARecordingOutrunTheClock(t *testing.T) {
	for _, step := range []time.Duration{10 * time.Millisecond, tolerance / 2, tolerance, time.Minute} {
		s := &source{Timeline: NewTimeline(48000, 48000)}
		for range 10_000 {
			s.send(1)
			s.skip(0, step)
		}
		if limit := int64((s.now + tolerance).Seconds() * 48000); s.gaps > limit {
			t.Errorf("steps of %v made %d samples of silence in %v", step, s.gaps, s.now)
		}
	}
}

func TestFramesKeepTheirPlacesAtEveryRate(t *testing.T) {
	for _, rate := range []float64{24000.0 / 1001, 25, 60000.0 / 1001, 120} {
		line := NewTimeline(rate, 90000)
		for n := range int64(200_000) {
			if n%97 > 93 {
				continue
			}
			at := float64(n) / rate
			if s := line.Place(time.Duration(at*1e9), Piece{Timestamp: uint32(4e9 + uint64(at*90000)), Length: 1, Follows: true}); s.At != n {
				t.Fatalf("at %v a second, frame %d is placed at %d", rate, n, s.At)
			}
		}
	}
}

func TestFrameRate(t *testing.T) {
	for step, want := range map[int64][2]int{
		3600: {25, 1}, 3599: {25, 1}, 3750: {24, 1}, 3753: {24000, 1001}, 3754: {24000, 1001}, 3003: {30000, 1001}, 2999: {30, 1},
		1500: {60, 1}, 1501: {60000, 1001}, 1502: {60000, 1001}, 1800: {50, 1}, 7200: {25, 2}, 90000: {1, 1},
	} {
		if num, den := FrameRate(step, 90000); [2]int{num, den} != want {
			t.Errorf("%d ticks are %d/%d, want %v", step, num, den, want)
		}
	}
}

// Package record turns a receiver's stream into what a recording holds: samples, frames, and the place of each in time.
// It owns no socket, goroutine or clock, and allocates nothing for each packet.
package record

import (
	"math"
	"time"
)

const (
	// tolerance is how far timestamps may differ from the clock and be believed. Packets come in bursts, and by paths of different lengths.
	tolerance = time.Second
	// shortestGap is the least that the clock alone can measure, for the same reasons.
	shortestGap = 50 * time.Millisecond
)

// Piece is a packet of samples, or a frame.
type Piece struct {
	SSRC, Timestamp uint32
	// Length is how many samples of each channel it has, or 1 for a frame.
	Length int64
	// Follows says that no packet is missing since the piece before.
	Follows bool
}

// Span is the place of a Piece, in samples or frames.
type Span struct {
	// At counts from the start of the Timeline, and Missing is the gap between the piece before and this one.
	At, Length, Missing int64
}

// Timeline places the pieces of one format one after another, with gaps for the time in which none came.
//
// A gap is measured by the timestamps, which is exact, if the clock bears them out. Otherwise, as when a sender restarts
// or stops its own clock, the Timeline is brought up to the time since it began, so that the errors of many such gaps do not add up.
type Timeline struct {
	// Skew is how much later a piece may come for having come on the other leg.
	Skew time.Duration

	// rate is in samples or frames a second, and ticks is the length of one on the RTP clock.
	rate, ticks float64
	// end is where the last piece ended.
	end int64
	// began is when the first piece came, and last when the last one did.
	began, last time.Duration
	// credit is how long a gap may be. It grows with the clock, so no stream can make a recording outrun that.
	credit time.Duration

	// The last piece had this SSRC and timestamp, which is sinceAnchor ticks after that of the piece at anchor.
	ssrc, timestamp     uint32
	anchor, sinceAnchor int64
	// rerouted says that the next piece is another source's, whatever its SSRC.
	rerouted bool
}

// NewTimeline returns an empty Timeline of rate samples or frames a second.
func NewTimeline(rate float64, clockRate uint32) Timeline {
	return Timeline{rate: rate, ticks: float64(clockRate) / rate}
}

// Reroute says that the next piece is of another source.
func (t *Timeline) Reroute() { t.rerouted = true }

// Place takes the next piece, which came at now.
func (t *Timeline) Place(now time.Duration, p Piece) Span {
	var gap int64
	if t.end == 0 {
		t.began, t.credit = now, tolerance
	} else {
		now = max(now, t.last) // The piece before may have come late, on the other leg.
		gap = t.gap(now, p)
	}
	s := Span{At: t.end + gap, Length: p.Length, Missing: gap}
	t.end, t.last, t.ssrc, t.timestamp, t.rerouted = s.At+s.Length, now, p.SSRC, p.Timestamp, false
	return s
}

func (t *Timeline) gap(now time.Duration, p Piece) int64 {
	t.credit = min(t.credit, tolerance) + now - t.last
	t.sinceAnchor += int64(int32(p.Timestamp - t.timestamp))
	gap := t.anchor + int64(math.Round(float64(t.sinceAnchor)/t.ticks)) - t.end
	length := time.Duration(float64(gap) / t.rate * float64(time.Second))
	sameSource := p.SSRC == t.ssrc && !t.rerouted

	// The packets of one source may have been held up, or the piece before may be that long.
	held := tolerance
	if sameSource {
		held += t.Skew + time.Duration(float64(p.Length)/t.rate*float64(time.Second))
	}
	if gap < -p.Length || length > t.credit || length < now-t.last-held {
		if gap = int64((now-t.began).Seconds()*t.rate) - t.end; float64(gap) < shortestGap.Seconds()*t.rate {
			gap = 0
		}
		t.anchor, t.sinceAnchor, t.credit = t.end+gap, 0, min(t.credit, tolerance)
		return gap
	}
	// Timestamps that only waver leave no gap. What they owe stays owed.
	if gap <= 0 || gap < p.Length && p.Follows && sameSource {
		return 0
	}
	t.credit -= length
	return gap
}

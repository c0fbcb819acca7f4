package failover

import (
	"cmp"
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/rtp"
)

const (
	// sameClock is how far two flows' clocks may lie apart and still be taken for one.
	sameClock = 100 * time.Millisecond
	// maxCatchUp bounds the wait for a flow on the same clock to pass the last timestamp out.
	maxCatchUp = 500 * time.Millisecond
)

// timeline keeps the timestamps of a spliced stream on the clock of its first flow.
type timeline struct {
	// clock is that of the flow in use, as of its last packet out. exact is how far the stream's
	// clock is ahead of it, and offset what is added to its timestamps, which may be rounded.
	clock         clock
	exact, offset uint32
	// newest is the highest timestamp out, and steps are its last two advances.
	newest   uint32
	newestAt time.Duration
	steps    [2]uint32
	// Where fields are told apart, those are of first fields, and secondField is how far after newest the other came.
	secondField uint32
	// marker is that of the last packet out. framed says that packets have shared a timestamp,
	// as those of a video frame do.
	marker, framed bool
	// behind is when the next flow was first found to lag, if lagging.
	behind  time.Duration
	lagging bool
}

// splice turns to another flow at packet p. It refuses a packet from a time that the stream has passed.
func (t *timeline) splice(now time.Duration, to *clock, p rtp.Packet, stated float64) bool {
	longer := &t.clock
	if to.count > longer.count {
		longer = to
	}
	rate := cmp.Or(stated, longer.measure(), rtp.VideoClockRate)
	// After a long silence the timestamps may have wrapped.
	elapsed := ticks(now-t.newestAt, rate)
	advanceWith := func(offset uint32) int64 {
		return elapsed + int64(int32(p.Timestamp()+offset-t.newest-uint32(elapsed)))
	}
	near := func(a, b uint32) bool { d := int64(int32(a - b)); return max(d, -d) <= ticks(sameClock, rate) }
	exact, offset := t.clock.read(now, rate)+t.exact-to.read(now, rate), t.offset
	// Flows stamped from one clock, such as TAI, keep their timestamps.
	shared := true
	switch {
	case t.lagging && now-t.behind > maxCatchUp:
		shared = false
	case near(exact, 0):
		exact, offset = 0, 0
	case near(exact, t.exact):
		exact = t.exact
	default:
		shared = false
	}
	if !shared {
		// The stream moves on by whole frames or packets, and by one at least.
		step := int64(max(min(t.steps[0], t.steps[1]), 1))
		advance := max((advanceWith(exact)+step/2)/step, 1) * step
		offset = t.newest + uint32(advance) - p.Timestamp()
	} else if advance := advanceWith(offset); advance < int64(t.secondField) || advance == int64(t.secondField) && (!t.framed || t.marker || advance > 0) {
		// The last timestamp out has more to come only in the middle of a frame.
		if !t.lagging {
			t.behind, t.lagging = now, true
		}
		return false
	}
	t.clock, t.exact, t.offset, t.lagging = *to, exact, offset, false
	return true
}

// packet returns the stream's timestamp for a packet of the flow in use. first says that it starts a piece,
// and second that it is of a second field.
func (t *timeline) packet(now time.Duration, p rtp.Packet, stated float64, first, second bool) uint32 {
	t.clock.observe(now, p.Timestamp(), stated)
	timestamp := p.Timestamp() + t.offset
	switch advance := int32(timestamp - t.newest); {
	case first:
		t.newest, t.newestAt, t.secondField = timestamp, now, 0
	case second:
		t.secondField = uint32(max(advance, 0))
	case advance == 0:
		t.framed = true
	case advance > 0:
		t.newest, t.newestAt, t.steps = timestamp, now, [2]uint32{uint32(advance), t.steps[0]}
	case now-t.newestAt > maxCatchUp:
		t.newest, t.newestAt = timestamp, now // no B-frame: the flow's own clock has stepped back
	}
	t.marker = p.Marker()
	return timestamp
}

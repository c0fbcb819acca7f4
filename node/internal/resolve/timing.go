package resolve

import (
	"time"

	"github.com/nmosnode/nmosnode/sdp"
)

const (
	// MaxClockError is how far timestamps may be from the clock that they follow: more than the latency of
	// an encoder and a network, and far less than the 37 s between UTC and TAI.
	MaxClockError = time.Second
	// ClockErrorTime is how long a change must last to count, since a stall looks the same for a moment.
	ClockErrorTime = 2 * time.Second
	// longestStall is the error beyond which there is no such doubt.
	longestStall = 30 * time.Second
)

// ClockError returns how far a stream's timestamps are from its mediaclk:direct, which is taken for 0 if
// it is unstated. lag is how long after the TAI of its timestamp a packet came.
func ClockError(m sdp.Media, lag time.Duration) time.Duration {
	if m.ClockRate == 0 {
		return 0
	}
	rate := time.Duration(m.ClockRate)
	ticks := lag/time.Second*rate + lag%time.Second*rate/time.Second
	return (time.Duration(int32(uint32(ticks)+m.Clock.Offset)) * time.Second / rate).Abs()
}

// timing knows whether a sender's timestamps follow the node's clock.
type timing struct {
	measured, follows bool
	// doubted is since when the samples have said otherwise, or zero.
	doubted time.Time
}

// observe takes a sample of ClockError, and reports whether the answer has changed.
func (t *timing) observe(now time.Time, clockError time.Duration) bool {
	// The way back is narrower, so that a stream at the limit does not go to and fro.
	follows := clockError <= MaxClockError/2 || clockError <= MaxClockError && (t.follows || !t.measured)
	switch {
	case t.measured && follows == t.follows:
		t.doubted = time.Time{}
	case !t.measured || clockError > longestStall || !t.doubted.IsZero() && now.Sub(t.doubted) >= ClockErrorTime:
		*t = timing{measured: true, follows: follows}
		return true
	case t.doubted.IsZero():
		t.doubted = now
	}
	return false
}

// claim returns the mediaclk to announce. Until there are packets to go by, what is stated stands if it is trusted.
func (t *timing) claim(stated sdp.MediaClock, trusted bool) sdp.MediaClock {
	if t.follows && stated.Kind != sdp.MediaClockSender || !t.measured && trusted && stated.Kind == sdp.MediaClockDirect {
		return sdp.MediaClock{Kind: sdp.MediaClockDirect, Offset: stated.Offset}
	}
	return sdp.MediaClock{Kind: sdp.MediaClockSender}
}

package schedule

import (
	"errors"
	"time"

	"github.com/nmosnode/nmosnode/node/is05"
)

// Moment is one reading of both clocks.
type Moment struct {
	TAI is05.Time
	// steady has the monotonic reading, which no step of the system clock moves.
	steady time.Time
}

// Due is when a scheduled activation takes effect.
type Due struct {
	// At is the time that the response gave. An absolute activation follows it through any step of the clock.
	At is05.Time
	// deadline is set for a relative activation, whose delay is kept instead.
	deadline time.Time
}

// When returns the time of a scheduled activation that was received at a moment.
func When(a is05.Activation, received Moment) (Due, error) {
	var requested is05.Time
	switch err := requested.UnmarshalText([]byte(a.RequestedTime)); {
	case err != nil:
		return Due{}, err
	case a.Mode == is05.ScheduledAbsolute:
		return Due{At: max(requested, received.TAI)}, nil
	case requested > is05.MaxTime-received.TAI:
		return Due{}, errors.New("is too far ahead")
	}
	return Due{At: received.TAI + requested, deadline: received.steady.Add(time.Duration(requested))}, nil
}

func (d Due) remaining(now Moment) time.Duration {
	if d.deadline.IsZero() {
		return time.Duration(d.At - now.TAI)
	}
	return d.deadline.Sub(now.steady)
}

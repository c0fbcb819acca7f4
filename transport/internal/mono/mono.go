// Package mono has the two ends of the monotonic clock on which the engine's times are durations.
package mono

import (
	"math"
	"time"
)

const (
	// Never is a deadline that does not come.
	Never = time.Duration(math.MaxInt64)
	// LongAgo is before any event, yet safe to add to and subtract from.
	LongAgo = -Never / 4
)

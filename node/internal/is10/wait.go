package is10

import (
	"context"
	"math/rand/v2"
	"time"
)

const (
	// minPause lies between any two exchanges of one kind with an issuer, whatever requests ask for.
	minPause = time.Second
	// maxBackOff is short, since a node that has just started is of no use until the issuer answers.
	maxBackOff = 16 * time.Second
)

// bell lets requests cut short the pause of a goroutine that talks to an issuer.
type bell chan struct{}

func newBell() bell { return make(bell, 1) }

func (b bell) ring() {
	select {
	case b <- struct{}{}:
	default:
	}
}

// clear forgets a ring that the exchange just ended has answered.
func (b bell) clear() {
	select {
	case <-b:
	default:
	}
}

// await returns after pause or a ring, but not before minPause unless ctx ends.
func (b bell) await(ctx context.Context, pause time.Duration) {
	due := time.After(pause)
	select {
	case <-time.After(minPause):
	case <-ctx.Done():
	}
	select {
	case <-due:
	case <-b:
	case <-ctx.Done():
	}
}

// backOff is random, as IS-10 asks, so that a plant's nodes do not all return at once.
func backOff(failures int) time.Duration {
	half := min(minPause<<min(failures, 16), maxBackOff/2)
	return half + rand.N(half)
}

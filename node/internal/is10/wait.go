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

// wakeup lets requests cut short the pause of a goroutine that talks to an issuer.
type wakeup chan struct{}

func newWakeup() wakeup { return make(wakeup, 1) }

func (w wakeup) signal() {
	select {
	case w <- struct{}{}:
	default:
	}
}

// clear drops a signal that came during an exchange, which has served it.
func (w wakeup) clear() {
	select {
	case <-w:
	default:
	}
}

// await returns after pause or a signal, but not before minPause unless ctx ends.
func (w wakeup) await(ctx context.Context, pause time.Duration) {
	due := time.After(pause)
	select {
	case <-time.After(minPause):
	case <-ctx.Done():
	}
	select {
	case <-due:
	case <-w:
	case <-ctx.Done():
	}
}

// backOff is random, as IS-10 asks, so that a plant's nodes do not all return at once.
func backOff(failures int) time.Duration {
	half := min(minPause<<min(failures, 16), maxBackOff/2)
	return half + rand.N(half)
}

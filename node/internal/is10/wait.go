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

// repeat makes an exchange until ctx ends. It waits for the pause that the exchange asks for or, if that
// failed, it backs off. A signal ends the wait, but not before minPause.
func (w wakeup) repeat(ctx context.Context, exchange func() (pause time.Duration, ok bool)) {
	for failures := 0; ctx.Err() == nil; {
		pause, ok := exchange()
		if ok {
			failures = 0
		} else {
			pause = backOff(failures)
			failures++
		}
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
}

// backOff is random, as IS-10 asks, so that a plant's nodes do not all return at once.
func backOff(failures int) time.Duration {
	half := min(minPause<<min(failures, 16), maxBackOff/2)
	return half + rand.N(half)
}

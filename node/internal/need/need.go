// Package need holds the one rule by which a node gets, watches and gets again whatever it lacks: it
// compares what was asked for with what there is, whenever the network changes and at a steady tick.
package need

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// How often a need is looked at: while it is met, and while it is not.
const (
	MetInterval     = time.Second
	MissingInterval = 200 * time.Millisecond
)

// patience is how long the end of a need waits for a call that hangs, as one on a dead mount does.
const patience = 500 * time.Millisecond

// epoch lines up the ticks of all needs, so that an idle node wakes once for all of them.
var epoch = time.Unix(0, 0)

// ErrDone is returned by a function that need not be called again.
var ErrDone = errors.New("no longer needed")

// Keeper looks after needs, each on a goroutine of its own, so that one which blocks holds up no other.
// The zero value is ready for use.
type Keeper struct {
	mu     sync.Mutex
	needs  []*Need
	closed bool
}

// Need is something that a Keeper looks after.
type Need struct {
	wake    chan struct{}
	cancel  context.CancelFunc
	done    chan struct{}
	missing atomic.Pointer[error]
}

// Keep calls acquire once, and then again and again in the background. acquire mends what it finds
// amiss, leaves alone what works, and returns why something is still missing.
func (k *Keeper) Keep(acquire func(context.Context) error) *Need {
	ctx, n := k.add()
	go k.run(ctx, n, acquire, n.try(ctx, acquire))
	return n
}

// Seek is Keep for something that is known to be missing. Its first call is in the background too.
func (k *Keeper) Seek(reason error, acquire func(context.Context) error) {
	ctx, n := k.add()
	n.missing.Store(&reason)
	n.Wake()
	go k.run(ctx, n, acquire, true)
}

func (k *Keeper) add() (context.Context, *Need) {
	ctx, cancel := context.WithCancel(context.Background())
	n := &Need{wake: make(chan struct{}, 1), cancel: cancel, done: make(chan struct{})}
	k.mu.Lock()
	if k.closed {
		cancel()
	}
	k.needs = append(k.needs, n)
	k.mu.Unlock()
	return ctx, n
}

func (k *Keeper) run(ctx context.Context, n *Need, acquire func(context.Context) error, again bool) {
	defer close(n.done)
	for again && n.wait(ctx) {
		again = n.try(ctx, acquire)
	}
	n.cancel()
	k.mu.Lock()
	defer k.mu.Unlock()
	k.needs = slices.DeleteFunc(k.needs, func(other *Need) bool { return other == n })
}

func (n *Need) try(ctx context.Context, acquire func(context.Context) error) (again bool) {
	if ctx.Err() != nil {
		return false
	}
	err := acquire(ctx)
	if err == nil || errors.Is(err, ErrDone) {
		n.missing.Store(nil)
		return err == nil
	}
	n.missing.Store(&err)
	return true
}

func (n *Need) wait(ctx context.Context) bool {
	interval := MetInterval
	if n.Missing() != nil {
		interval = MissingInterval
	}
	select {
	case <-ctx.Done():
		return false
	case <-n.wake:
	case <-time.After(interval - time.Since(epoch)%interval):
	}
	return true
}

// Missing returns why the need was not met when it was last looked at, or nil.
func (n *Need) Missing() error { return *cmp.Or(n.missing.Load(), new(error)) }

// Wake has the need looked at soon. It never blocks.
func (n *Need) Wake() {
	select {
	case n.wake <- struct{}{}:
	default:
	}
}

// Stop ends the calls, and waits for one that is under way.
func (n *Need) Stop() { stop([]*Need{n}) }

// Wake has every need looked at soon.
func (k *Keeper) Wake() {
	k.mu.Lock()
	defer k.mu.Unlock()
	for _, n := range k.needs {
		n.Wake()
	}
}

// Missing returns the reasons of all the needs that are not met, the oldest need first.
func (k *Keeper) Missing() (reasons []error) {
	k.mu.Lock()
	defer k.mu.Unlock()
	for _, n := range k.needs {
		if err := n.Missing(); err != nil {
			reasons = append(reasons, err)
		}
	}
	return reasons
}

// Close stops every need, and any that comes later.
func (k *Keeper) Close() {
	k.mu.Lock()
	k.closed = true
	needs := slices.Clone(k.needs)
	k.mu.Unlock()
	stop(needs)
}

func stop(needs []*Need) {
	for _, n := range needs {
		n.cancel()
	}
	deadline := time.After(patience)
	for _, n := range needs {
		select {
		case <-n.done:
		case <-deadline:
			return
		}
	}
}

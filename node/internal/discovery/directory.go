package discovery

import (
	"context"
	"slices"
	"time"

	"github.com/nmosnode/nmosnode/node/internal/dnssd"
)

// finder is a live list of DNS-SD instances: a *dnssd.Watch.
type finder interface {
	Instances() []dnssd.Instance
	Changed() <-chan struct{}
	SetSatisfied(bool)
	Describe() string
}

// settleTime lets the answers to one mDNS query all arrive, so that the best is used and not the quickest.
const settleTime = 600 * time.Millisecond

// directory lists the servers of one API: a configured one, or those that a finder knows.
type directory struct {
	fixed  API
	finder finder // nil with a configured server
	need   need
}

func (d directory) list() []API {
	if d.finder == nil {
		return []API{d.fixed}
	}
	return d.need.choose(d.finder.Instances())
}

func (d directory) setSatisfied(satisfied bool) {
	if d.finder != nil {
		d.finder.SetSatisfied(satisfied)
	}
}

func (d directory) describe() string {
	if d.finder == nil {
		return "the configured URL"
	}
	return d.finder.Describe()
}

// acknowledge keeps the changes so far from cutting the next wait short.
func (d directory) acknowledge() {
	if d.finder != nil {
		select {
		case <-d.finder.Changed():
		default:
		}
	}
}

// wait returns after pause, or sooner if the list changes or ctx ends.
func (d directory) wait(ctx context.Context, pause time.Duration) {
	var changed <-chan struct{}
	if d.finder != nil {
		changed = d.finder.Changed()
	}
	select {
	case <-changed:
		d.settle(ctx)
	case <-time.After(pause):
	case <-ctx.Done():
	}
}

// settle waits for settleTime after a change. That change may have been no more than the start of
// a search, so the first new server starts the time again.
func (d directory) settle(ctx context.Context) {
	known := map[string]bool{}
	for _, api := range suitable(d.list()) {
		known[api.URL] = true
	}
	for over := time.After(settleTime); ; {
		select {
		case <-d.finder.Changed():
			if slices.ContainsFunc(suitable(d.list()), func(api API) bool { return !known[api.URL] }) {
				sleep(ctx, settleTime)
				return
			}
		case <-over:
			return
		case <-ctx.Done():
			return
		}
	}
}

func sleep(ctx context.Context, d time.Duration) {
	select {
	case <-after(d):
	case <-ctx.Done():
	}
}

// after is time.After, but makes no timer that is due already. In virtual time, two of those that fire
// at once crash Go 1.26's race detector (golang/go#78156).
func after(d time.Duration) <-chan time.Time {
	if d > 0 {
		return time.After(d)
	}
	due := make(chan time.Time)
	close(due)
	return due
}

// signal wakes the reader of a channel with room for one, without waiting.
func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

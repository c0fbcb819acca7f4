package discovery

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"sync"
	"time"
)

// maintain sends heartbeats and changes side by side, so that neither waits for the other, until
// one of them fails. The registry last heard from the node at beat.
func (r *registrar) maintain(ctx context.Context, beat time.Time) error {
	ctx, stop := context.WithCancelCause(ctx)
	suspect := make(chan struct{}, 1)
	var wg sync.WaitGroup
	wg.Go(func() { stop(r.heartbeats(ctx, beat, suspect)) })
	stop(r.publish(ctx, suspect))
	wg.Wait()
	return context.Cause(ctx)
}

// heartbeats keeps time from the start of one to the start of the next. A value on suspect brings
// the next one forward.
func (r *registrar) heartbeats(ctx context.Context, last time.Time, suspect <-chan struct{}) error {
	for early := false; ; {
		gap := r.interval.get()
		if early {
			gap = time.Second
		}
		select {
		case <-time.After(time.Until(last.Add(gap))):
			last, early = time.Now(), false
			if err := r.at.heartbeat(ctx, r.patience(), r.nodeID); err != nil {
				return err
			}
			r.report.heartbeat()
		case <-suspect:
			early = true
		case <-r.interval.changed:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// publish brings the registry up to date with the store, and keeps it so.
func (r *registrar) publish(ctx context.Context, suspect chan<- struct{}) error {
	feed := r.store.Follow()
	defer feed.Close()
	work := newBacklog(r.store, r.ledger)
	for {
		work.add(feed.Take()...)
		jobs := work.next()
		r.report.progress(len(work.queued)+len(jobs), len(r.ledger.refused))
		if len(jobs) == 0 {
			r.retry = firstRetry
			r.registries.setSatisfied(true)
			r.report.registered(r.at, len(r.ledger.held)-len(r.ledger.refused))
			select {
			case <-feed.Ready():
				continue
			case <-ctx.Done():
				return ctx.Err()
			}
		}
		refusal, err := r.send(ctx, jobs)
		if err != nil {
			return err
		}
		if refusal != nil {
			// A registry that has restarted refuses a resource for want of its parent.
			signal(suspect)
			r.report.refused(r.at.url, refusal)
		}
	}
}

// send runs jobs at the same time and enters the outcomes in the ledger. It returns one refusal
// of a resource, if there was any, and one failure of the registry.
func (r *registrar) send(ctx context.Context, jobs []job) (refusal, failure error) {
	answers, errs := make([]reply, len(jobs)), make([]error, len(jobs))
	var wg sync.WaitGroup
	for i, j := range jobs {
		wg.Go(func() {
			if j.entry != nil {
				answers[i], errs[i] = r.at.post(ctx, postTimeout, j.entry)
			} else {
				answers[i], errs[i] = r.at.delete(ctx, postTimeout, j.key)
			}
		})
	}
	wg.Wait()
	for i, j := range jobs {
		answer, what := answers[i], fmt.Sprintf("the %s %s", j.key.Kind, j.key.ID)
		delete(r.ledger.refused, j.key)
		switch {
		case errs[i] != nil || !answer.ok() && !isRefusal(answer.code):
			r.ledger.held[j.key] = 0
			failure = cmp.Or(failure, errs[i], answer.unexpected("a "+j.key.Kind.String()))
			continue
		case j.entry == nil:
			delete(r.ledger.held, j.key)
		default:
			r.ledger.held[j.key] = j.entry.Revision
			if !answer.ok() {
				r.ledger.refused[j.key] = true
			}
		}
		if !answer.ok() && refusal == nil {
			refusal = answer.unexpected(what)
		}
	}
	return refusal, failure
}

// isRefusal reports whether a status blames the resource, so that sending it again cannot help.
func isRefusal(code int) bool {
	switch code {
	case http.StatusUnauthorized, http.StatusForbidden, http.StatusRequestTimeout, http.StatusTooManyRequests:
		return false
	}
	return code >= 400 && code < 500
}

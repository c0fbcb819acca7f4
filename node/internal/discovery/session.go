package discovery

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"sync"
	"time"

	"github.com/nmosnode/nmosnode/node/internal/is04"
)

// maintain sends heartbeats and changes side by side, so that neither waits for the other, until
// one of them fails. The registry last heard from the node at lastHeartbeat.
func (r *registrar) maintain(ctx context.Context, lastHeartbeat time.Time) error {
	ctx, stop := context.WithCancelCause(ctx)
	checkNow := make(chan struct{}, 1)
	var wg sync.WaitGroup
	wg.Go(func() { stop(r.heartbeats(ctx, lastHeartbeat, checkNow)) })
	stop(r.publish(ctx, checkNow))
	wg.Wait()
	return context.Cause(ctx)
}

// heartbeats keeps time from the start of one to the start of the next. A value on checkNow brings
// the next one forward.
func (r *registrar) heartbeats(ctx context.Context, last time.Time, checkNow <-chan struct{}) error {
	for early := false; ; {
		gap := r.interval.get()
		if early {
			gap = time.Second
		}
		select {
		case <-after(time.Until(last.Add(gap))):
			last, early = time.Now(), false
			if err := r.at.heartbeat(ctx, r.timeout(), r.nodeID); err != nil {
				return err
			}
			r.report.heartbeat()
		case <-checkNow:
			early = true
		case <-r.interval.changed:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// publish brings the registry up to date with the store, and keeps it so.
func (r *registrar) publish(ctx context.Context, checkNow chan<- struct{}) error {
	feed := r.store.Follow()
	defer feed.Close()
	work := newBacklog(r.store, r.registration)
	var retry <-chan time.Time
	for pause := time.Second; ; {
		work.add(feed.Take()...)
		jobs := work.next()
		r.report.progress(len(work.queued)+len(jobs), len(r.registration.refused))
		if len(jobs) == 0 {
			r.retry = firstRetry
			r.registries.setSatisfied(true)
			r.report.registered(r.at, len(r.registration.held)-len(r.registration.refused))
			if len(r.registration.retryableRefusals()) == 0 {
				retry, pause = nil, time.Second
			} else if retry == nil {
				retry = time.After(pause)
				pause = min(2*pause, refusedRetry)
			}
			select {
			case <-feed.Ready():
			case <-retry:
				retry = nil
				work.repeat(r.registration.retryableRefusals()...)
			case <-ctx.Done():
				return ctx.Err()
			}
			continue
		}
		refusal, err := r.send(ctx, work, jobs)
		if err != nil {
			return err
		}
		if refusal != nil {
			// A registry that has restarted refuses a resource because it lacks the parent.
			signal(checkNow)
			r.report.refused(r.at.url, refusal)
		}
	}
}

// send runs jobs at the same time and enters the outcomes in the registration. It returns one refusal
// of a resource, if there was any, and one failure of the registry.
func (r *registrar) send(ctx context.Context, work *backlog, jobs []job) (refusal, failure error) {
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
	var accepted []is04.Key // after a refusal
	for i, j := range jobs {
		answer, what := answers[i], fmt.Sprintf("the %s %s", j.key.Kind, j.key.ID)
		switch {
		case errs[i] != nil || !answer.ok() && !isRefusal(answer.code):
			r.registration.held[j.key] = 0
			failure = cmp.Or(failure, errs[i], answer.unexpected("a "+j.key.Kind.String()))
			continue
		case j.entry == nil && (answer.ok() || refusesContent(answer.code)):
			delete(r.registration.held, j.key)
			delete(r.registration.refused, j.key)
		case j.entry == nil:
			r.registration.held[j.key], r.registration.refused[j.key] = 0, answer.code
		case !answer.ok():
			r.registration.held[j.key], r.registration.refused[j.key] = j.entry.Revision, answer.code
		default:
			r.registration.held[j.key] = j.entry.Revision
			if r.registration.refused[j.key] != 0 {
				delete(r.registration.refused, j.key)
				accepted = append(accepted, j.key)
			}
		}
		if !answer.ok() && refusal == nil {
			refusal = answer.unexpected(what)
		}
	}
	for _, key := range accepted {
		work.repeatOrphans(key)
	}
	return refusal, failure
}

// isRefusal reports whether a status turns down one request, and is no reason to leave the registry.
func isRefusal(code int) bool {
	switch code {
	case http.StatusUnauthorized, http.StatusForbidden, http.StatusRequestTimeout, http.StatusTooManyRequests:
		return false
	}
	return code >= 400 && code < 500
}

// refusesContent reports whether a refusal is of the resource as it stands, which IS-04 forbids sending again.
func refusesContent(code int) bool {
	return code == http.StatusBadRequest || code == http.StatusRequestEntityTooLarge || code == http.StatusUnprocessableEntity
}

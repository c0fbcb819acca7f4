package discovery

import (
	"context"
	"errors"
	"math/rand/v2"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/nmosnode/nmosnode/node/internal/is04"
)

const (
	// A registry drops a node 12 s after its last heartbeat, and the next is due after 5 s.
	// failoverTimeout lets two silent registries be passed in the time that is left.
	failoverTimeout = 3 * time.Second
	// lastResortTimeout is for a registry with no other to turn to, which may as well be waited for.
	lastResortTimeout = 4500 * time.Millisecond
	// postTimeout can be long, since the heartbeats watch the registry meanwhile.
	postTimeout = 10 * time.Second
	// Shutdown waits this long for the children to be deleted, and as long again for the node.
	deregisterTimeout = time.Second

	// When every registry has failed, the pause doubles between these. The longest is under a heartbeat.
	firstRetry, longestRetry = 500 * time.Millisecond, 4 * time.Second
	// IS-04 forbids repeating a refused post as it is, but a node must get back in once the
	// registry has been put right. So it does repeat it, rarely.
	refusedRetry = 25 * time.Second
	// A registry that has failed is passed over for this long, while there are others.
	failureMemory = time.Minute
)

// registrar keeps the node registered with the best registry that works.
type registrar struct {
	store      *is04.Store
	nodeID     string
	transport  http.RoundTripper
	registries directory
	interval   *interval
	report     *reporter

	// ledger describes the present registration, which at is the last to have taken part in.
	// It is nil when the node is not known to be registered anywhere.
	ledger *ledger
	at     registry
	// elsewhere is what is sure of every registration that the node has left behind, or nil if there
	// is none. It is not kept by URL, since nothing shows which URLs share their data.
	elsewhere *ledger
	failed    map[string]time.Time
	retry     time.Duration
}

func (r *registrar) run(ctx context.Context) {
	r.failed, r.retry = map[string]time.Time{}, firstRetry
	defer r.deregister()
	for ctx.Err() == nil {
		r.registries.acknowledge()
		apis := r.untried()
		if len(apis) == 0 {
			r.rest(ctx)
			continue
		}
		if err := r.serve(ctx, apis[0]); ctx.Err() == nil {
			r.failed[apis[0].URL] = time.Now()
			r.report.failed(apis[0].URL, err)
		}
	}
}

// untried returns the suitable registries that have not failed lately, the best first.
func (r *registrar) untried() []API {
	return slices.DeleteFunc(suitable(r.registries.list()), func(api API) bool {
		at, failed := r.failed[api.URL]
		return failed && time.Since(at) < failureMemory
	})
}

// rest waits until it is worth going through the registries again.
func (r *registrar) rest(ctx context.Context) {
	r.registries.setSatisfied(false)
	r.report.alone(r.registries.list(), r.registries.describe())
	pause := time.Minute
	if len(r.failed) > 0 {
		pause, r.retry = r.retry-rand.N(r.retry/4), min(2*r.retry, longestRetry)
	}
	r.registries.wait(ctx, pause)
	clear(r.failed)
}

// patience is how long to wait for an answer from the registry in use.
func (r *registrar) patience() time.Duration {
	if len(r.untried()) > 1 {
		return failoverTimeout
	}
	return lastResortTimeout
}

// serve works with one registry until that fails or ctx ends.
func (r *registrar) serve(ctx context.Context, api API) error {
	beat := time.Now()
	err := r.resume(ctx, api)
	for {
		if errors.Is(err, errForgotten) {
			beat = time.Now()
			err = r.register(ctx, api)
		}
		if err != nil {
			return err
		}
		if err = r.maintain(ctx, beat); errors.Is(err, errForgotten) {
			r.report.forgotten(api.URL)
		}
	}
}

// resume opens with a heartbeat, since the registry may share its data with the one before.
func (r *registrar) resume(ctx context.Context, api API) error {
	if r.ledger == nil || !slices.Contains(api.versions, r.ledger.version) {
		return errForgotten
	}
	at := registry{r.transport, api.URL, r.ledger.version}
	if err := at.heartbeat(ctx, r.patience(), r.nodeID); err != nil {
		return err
	}
	// The registry may know the node from an earlier registration, and have missed changes since.
	if r.elsewhere != nil && at.url != r.at.url {
		r.leave(r.ledger)
		r.ledger.doubt(r.elsewhere)
	}
	r.at = at
	r.report.heartbeat()
	return nil
}

// leave notes that a registry which the node turns away from may go on holding l.
func (r *registrar) leave(l *ledger) {
	if r.elsewhere == nil {
		r.elsewhere = l.clone()
	}
	r.elsewhere.doubt(l)
}

// register posts the node to a registry that does not know it.
func (r *registrar) register(ctx context.Context, api API) error {
	key := is04.Key{Kind: is04.KindNode, ID: r.nodeID}
	self := r.store.Get(key)
	if r.ledger != nil && r.at.url != api.URL {
		r.leave(r.ledger)
	}
	r.ledger = nil
	var answer reply
	var err error
	for _, version := range api.versions {
		r.at = registry{r.transport, api.URL, version}
		// A configured registry has not said which versions it has: a 404 does.
		if answer, err = r.postAfresh(ctx, self); err != nil || answer.code != http.StatusNotFound {
			break
		}
	}
	if err == nil && !answer.ok() {
		if err = answer.unexpected("the node's registration"); answer.code == http.StatusBadRequest {
			r.retry = refusedRetry
		}
	}
	posted := newLedger(r.at.version)
	posted.held[key] = self.Revision
	if err != nil {
		if errors.Is(err, errSilent) || errors.Is(err, errClosed) {
			r.leave(posted) // only the answer may have been lost
		}
		if ctx.Err() == nil { // else the post may have arrived, and is to be undone
			r.at = registry{}
		}
		return err
	}
	r.ledger = posted
	r.report.registering(r.at)
	return nil
}

// postAfresh posts the node, and first clears what the registry turns out to hold of an earlier run.
func (r *registrar) postAfresh(ctx context.Context, self *is04.Entry) (reply, error) {
	answer, err := r.at.post(ctx, r.patience(), self)
	if err != nil || answer.code != http.StatusOK && answer.code != http.StatusConflict {
		return answer, err
	}
	stale := r.at
	if answer.code == http.StatusConflict {
		stale.version = conflictingVersion(answer.location, r.at.version)
	}
	if _, err := stale.delete(ctx, r.patience(), self.Resource().Key()); err != nil {
		return reply{}, err
	}
	return r.at.post(ctx, r.patience(), self)
}

// conflictingVersion returns the version under which a 409 says that the node is registered.
// Only that is taken from its Location, which could name any host.
func conflictingVersion(location string, tried is04.APIVersion) is04.APIVersion {
	for _, version := range []is04.APIVersion{"v1.0", "v1.1", is04.V1_2, is04.V1_3} {
		if strings.Contains(location, "/registration/"+string(version)+"/") {
			return version
		}
	}
	if tried == is04.V1_3 {
		return is04.V1_2
	}
	return is04.V1_3
}

// deregister deletes the children as far as time allows, and then the node, which takes the rest with it.
func (r *registrar) deregister() {
	if r.at.url == "" {
		return
	}
	node := is04.Key{Kind: is04.KindNode, ID: r.nodeID}
	if _, failing := r.failed[r.at.url]; r.ledger != nil && !failing {
		ctx, cancel := context.WithTimeout(context.Background(), deregisterTimeout)
		defer cancel()
		delete(r.ledger.held, node)
		work := newBacklog(&is04.Store{}, r.ledger)
		for jobs := work.next(); len(jobs) > 0; jobs = work.next() {
			if _, err := r.send(ctx, work, jobs); err != nil {
				break
			}
		}
	}
	answer, err := r.at.delete(context.Background(), deregisterTimeout, node)
	if err == nil && !answer.ok() {
		err = answer.unexpected("the node's deletion")
	}
	r.report.deregistered(r.at.url, err)
}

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
	// soleRegistryTimeout applies when there is no other registry to fail over to.
	soleRegistryTimeout = 4500 * time.Millisecond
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

	// registration is what the registry holds, or nil when the node is not known to be registered.
	// at is the registry last used for it.
	registration *registration
	at           registry
	// abandoned is what all the registrations that the node has left agree on, or nil if there
	// is none. It is not kept by URL, since nothing shows which URLs share their data.
	abandoned *registration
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
			r.waitToRetry(ctx)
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

// waitToRetry waits until it is worth going through the registries again.
func (r *registrar) waitToRetry(ctx context.Context) {
	r.registries.setSatisfied(false)
	r.report.noRegistry(r.registries.list(), r.registries.describe())
	pause := time.Minute
	if len(r.failed) > 0 {
		pause = r.retry - rand.N(r.retry/4)
		r.retry = min(2*r.retry, longestRetry)
	}
	r.registries.wait(ctx, pause)
	clear(r.failed)
}

// timeout is how long to wait for an answer from the registry in use.
func (r *registrar) timeout() time.Duration {
	if len(r.untried()) > 1 {
		return failoverTimeout
	}
	return soleRegistryTimeout
}

// serve works with one registry until that fails or ctx ends.
func (r *registrar) serve(ctx context.Context, api API) error {
	lastHeartbeat := time.Now()
	err := r.resume(ctx, api)
	for {
		if errors.Is(err, errNotRegistered) {
			lastHeartbeat = time.Now()
			err = r.register(ctx, api)
		}
		if err != nil {
			return err
		}
		if err = r.maintain(ctx, lastHeartbeat); errors.Is(err, errNotRegistered) {
			r.report.expired(api.URL)
		}
	}
}

// resume opens with a heartbeat, since the registry may share its data with the one before.
func (r *registrar) resume(ctx context.Context, api API) error {
	if r.registration == nil || !slices.Contains(api.versions, r.registration.version) {
		return errNotRegistered
	}
	at := registry{r.transport, api.URL, r.registration.version}
	if err := at.heartbeat(ctx, r.timeout(), r.nodeID); err != nil {
		return err
	}
	// The registry may know the node from an earlier registration, and have missed changes since.
	if r.abandoned != nil && at.url != r.at.url {
		r.abandon(r.registration)
		r.registration.keepConfirmed(r.abandoned)
	}
	r.at = at
	r.report.heartbeat()
	return nil
}

// abandon notes that a registry which the node turns away from may go on holding left.
func (r *registrar) abandon(left *registration) {
	if r.abandoned == nil {
		r.abandoned = left.clone()
	}
	r.abandoned.keepConfirmed(left)
}

// register posts the node to a registry that does not know it.
func (r *registrar) register(ctx context.Context, api API) error {
	key := is04.Key{Kind: is04.KindNode, ID: r.nodeID}
	self := r.store.Get(key)
	if r.registration != nil && r.at.url != api.URL {
		r.abandon(r.registration)
	}
	r.registration = nil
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
		err = answer.unexpected("the node's registration")
		if answer.code == http.StatusBadRequest {
			r.retry = refusedRetry
		}
	}
	posted := newRegistration(r.at.version)
	posted.held[key] = self.Revision
	if err != nil {
		if errors.Is(err, errTimeout) || errors.Is(err, errClosed) {
			r.abandon(posted) // only the answer may have been lost
		}
		if ctx.Err() == nil { // else the post may have arrived, and is to be undone
			r.at = registry{}
		}
		return err
	}
	r.registration = posted
	r.report.registering(r.at)
	return nil
}

// postAfresh posts the node, and first clears what the registry turns out to hold of an earlier run.
func (r *registrar) postAfresh(ctx context.Context, self *is04.Entry) (reply, error) {
	answer, err := r.at.post(ctx, r.timeout(), self)
	if err != nil || answer.code != http.StatusOK && answer.code != http.StatusConflict {
		return answer, err
	}
	stale := r.at
	if answer.code == http.StatusConflict {
		stale.version = conflictingVersion(answer.location, r.at.version)
	}
	if _, err := stale.delete(ctx, r.timeout(), self.Resource().Key()); err != nil {
		return reply{}, err
	}
	return r.at.post(ctx, r.timeout(), self)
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
	if _, failing := r.failed[r.at.url]; r.registration != nil && !failing {
		ctx, cancel := context.WithTimeout(context.Background(), deregisterTimeout)
		defer cancel()
		delete(r.registration.held, node)
		work := newBacklog(&is04.Store{}, r.registration)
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

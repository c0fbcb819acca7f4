package discovery

import (
	"maps"

	"github.com/nmosnode/nmosnode/node/internal/is04"
)

// registration is what a registry holds of the node, as far as the node knows.
type registration struct {
	version is04.APIVersion
	// held gives the revision of each resource. Zero means that the registry may hold any, or none.
	held map[is04.Key]uint64
	// refused gives the status with which the registry last turned a resource down.
	refused map[is04.Key]int
}

func newRegistration(version is04.APIVersion) *registration {
	return &registration{version: version, held: map[is04.Key]uint64{}, refused: map[is04.Key]int{}}
}

func (r *registration) clone() *registration {
	return &registration{r.version, maps.Clone(r.held), maps.Clone(r.refused)}
}

// keepConfirmed marks as unknown each resource on which other differs, so that it is sent again.
func (r *registration) keepConfirmed(other *registration) {
	for key, revision := range r.held {
		if other.held[key] != revision || other.refused[key] != r.refused[key] {
			r.held[key] = 0
		}
	}
	for key := range other.held {
		if _, ok := r.held[key]; !ok {
			r.held[key] = 0
		}
	}
}

// retryableRefusals returns the refused resources that are worth sending again as they are.
func (r *registration) retryableRefusals() (keys []is04.Key) {
	for key, code := range r.refused {
		if !refusesContent(code) {
			keys = append(keys, key)
		}
	}
	return keys
}

// job posts entry, or deletes key if entry is nil.
type job struct {
	key   is04.Key
	entry *is04.Entry
}

// The queues of a backlog. Updates depend on nothing, so they do not wait behind a first
// registration. The others go in turn: deletions, children first; then new resources, parents first.
const (
	updateQueue      = 0
	firstDeleteQueue = 1
	firstPostQueue   = firstDeleteQueue + is04.Kinds
	queueCount       = firstPostQueue + is04.Kinds
	noQueue          = -1
)

// batchSize is how many requests of one queue are made at once.
const batchSize = 8

// backlog decides what to send to bring a registration up to date with the store.
type backlog struct {
	store        *is04.Store
	registration *registration
	queues       [queueCount][]is04.Key
	queued       map[is04.Key]int // the queue of each key that waits
}

func newBacklog(store *is04.Store, known *registration) *backlog {
	b := &backlog{store: store, registration: known, queued: map[is04.Key]int{}}
	for kind := range is04.Kind(is04.Kinds) {
		for _, e := range store.List(kind) {
			b.add(e.Resource().Key())
		}
	}
	for key := range known.held {
		b.add(key)
	}
	return b
}

// add notes resources that may have changed.
func (b *backlog) add(keys ...is04.Key) {
	for _, key := range keys {
		queue, _ := b.classify(key)
		if was, waits := b.queued[key]; queue == noQueue {
			delete(b.queued, key)
		} else if !waits || was != queue {
			b.queued[key] = queue
			b.queues[queue] = append(b.queues[queue], key)
		}
	}
}

// repeat queues resources whether or not they have changed.
func (b *backlog) repeat(keys ...is04.Key) {
	for _, key := range keys {
		b.registration.held[key] = 0
	}
	b.add(keys...)
}

// repeatOrphans queues what may have been refused because the registry lacked parent.
func (b *backlog) repeatOrphans(parent is04.Key) {
	for key := range b.registration.refused {
		if key.Kind > parent.Kind {
			b.repeat(key)
		}
	}
}

func (b *backlog) classify(key is04.Key) (queue int, e *is04.Entry) {
	e = b.store.Get(key)
	revision, held := b.registration.held[key]
	absent := e == nil || e.JSON(b.registration.version) == nil
	switch {
	case absent && held:
		return firstDeleteQueue + int(is04.KindReceiver-key.Kind), nil
	case absent || revision == e.Revision:
		return noQueue, nil
	case revision != 0 && b.registration.refused[key] == 0:
		return updateQueue, e
	}
	return firstPostQueue + int(key.Kind), e
}

// next returns jobs that may run at the same time, or none if the registration is up to date.
func (b *backlog) next() []job {
	for len(b.queued) > 0 {
		jobs := b.take(updateQueue)
		for queue := updateQueue + 1; queue < queueCount; queue++ {
			if len(b.queues[queue]) > 0 {
				jobs = append(jobs, b.take(queue)...)
				break
			}
		}
		if len(jobs) > 0 {
			return jobs
		}
	}
	return nil
}

func (b *backlog) take(queue int) (jobs []job) {
	for len(b.queues[queue]) > 0 && len(jobs) < batchSize {
		key := b.queues[queue][0]
		b.queues[queue] = b.queues[queue][1:]
		if was, waits := b.queued[key]; !waits || was != queue {
			continue
		}
		delete(b.queued, key)
		if now, e := b.classify(key); now == queue {
			jobs = append(jobs, job{key, e})
		} else {
			b.add(key)
		}
	}
	return jobs
}

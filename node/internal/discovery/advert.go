package discovery

import (
	"context"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"time"

	"github.com/nmosnode/nmosnode/node/internal/is04"
)

// peerToPeerDelay is how long a registry that has failed still lists the node, at least. A
// failover within it causes no announcement.
const peerToPeerDelay = 7 * time.Second

var versionKeys = [is04.Kinds]string{"ver_slf", "ver_dvc", "ver_src", "ver_flw", "ver_snd", "ver_rcv"}

// advert is the TXT record of _nmos-node._tcp. A node that serves v1.2 advertises even while it is
// registered, but has the ver_ records only while it is not.
type advert struct {
	store  *is04.Store
	access is04.Access

	mu         sync.Mutex
	peerToPeer bool
	counted    [is04.Kinds]uint64 // the store's changes, when the counters were last read
	counters   [is04.Kinds]uint8
}

func newAdvert(store *is04.Store, access is04.Access) *advert {
	return &advert{store: store, access: access, peerToPeer: true, counted: store.Changes()}
}

func (a *advert) text() []string {
	var versions []string
	for _, version := range is04.Versions {
		versions = append(versions, string(version))
	}
	text := []string{
		"api_proto=" + a.access.Protocol(),
		"api_ver=" + strings.Join(versions, ","),
		fmt.Sprintf("api_auth=%t", a.access.Authorization),
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	if !a.peerToPeer {
		return text
	}
	for kind, changes := range a.store.Changes() {
		if changes != a.counted[kind] {
			// A salvo of 256 changes would wrap to the value that peers already have.
			a.counters[kind] += max(uint8(changes-a.counted[kind]), 1)
			a.counted[kind] = changes
		}
		text = append(text, fmt.Sprintf("%s=%d", versionKeys[kind], a.counters[kind]))
	}
	return text
}

func (a *advert) isPeerToPeer() bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.peerToPeer
}

// follow calls announce whenever the text changes, until ctx ends.
func (a *advert) follow(ctx context.Context, report *reporter, log *slog.Logger, announce func()) {
	feed := a.store.Follow()
	defer feed.Close()
	set := func(peerToPeer bool) {
		a.mu.Lock()
		a.peerToPeer = peerToPeer
		a.mu.Unlock()
		announce()
	}
	var lost <-chan time.Time
	for {
		select {
		case <-feed.Ready():
			feed.Take()
			if a.isPeerToPeer() {
				announce()
			}
		case <-report.changed:
			switch searching := report.snapshot().State == StateSearching; {
			case !searching:
				lost = nil
				if a.isPeerToPeer() {
					set(false)
				}
			case lost == nil && !a.isPeerToPeer():
				lost = time.After(peerToPeerDelay)
			}
		case <-lost:
			lost = nil
			set(true)
			log.Info("no registry lists the node any more, so it advertises itself peer to peer")
		case <-ctx.Done():
			return
		}
	}
}

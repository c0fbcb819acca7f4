package dnssd

import (
	"context"
	"math/rand/v2"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/miekg/dns"
)

// While the caller searches, the pause between rounds doubles from firstPause to searchingPause.
// Once it is satisfied rounds are rare, since a new mDNS instance announces itself.
const (
	firstPause     = time.Second
	searchingPause = 15 * time.Second
	satisfiedPause = 5 * time.Minute
)

// Watch keeps the list of instances of some service types. As IS-04 asks, it tries unicast DNS
// first, and uses mDNS when that finds nothing or fails.
type Watch struct {
	services  []string
	unicast   *Unicast
	multicast *Multicast
	changed   chan struct{}
	again     chan struct{}

	mu           sync.Mutex
	tables       []*table // what mDNS found, for each service
	fromUnicast  []listing
	unicastNote  string
	useMulticast bool
	browseErr    error // of the latest round
	satisfied    bool
}

// NewWatch returns a Watch for service types such as "_nmos-query._tcp".
// Either of unicast and multicast may be nil.
func NewWatch(unicast *Unicast, multicast *Multicast, services ...string) *Watch {
	w := &Watch{
		services: services, unicast: unicast, multicast: multicast,
		changed: make(chan struct{}, 1), again: make(chan struct{}, 1),
	}
	if multicast != nil {
		for _, service := range services {
			w.tables = append(w.tables, newTable(service, "local"))
		}
		multicast.listeners = append(multicast.listeners, w)
	}
	return w
}

// Run looks again and again until ctx ends.
func (w *Watch) Run(ctx context.Context) {
	for pause := firstPause; ctx.Err() == nil; pause = min(2*pause, searchingPause) {
		w.Round(ctx)
		woken := w.wait(ctx, pause-rand.N(pause/8))
		if !woken && w.isSatisfied() {
			woken = w.wait(ctx, satisfiedPause)
		}
		if woken {
			pause = firstPause / 2
		}
	}
}

// wait reports whether something cut the pause short.
func (w *Watch) wait(ctx context.Context, pause time.Duration) bool {
	select {
	case <-time.After(pause):
		return false
	case <-w.again:
	case <-ctx.Done():
	}
	return true
}

func (w *Watch) isSatisfied() bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.satisfied
}

// SetSatisfied says whether the caller has an instance that works. With one the Watch looks less
// often; on losing it, it looks at once.
func (w *Watch) SetSatisfied(satisfied bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.satisfied && !satisfied {
		signal(w.again)
	}
	w.satisfied = satisfied
}

// Round looks once.
func (w *Watch) Round(ctx context.Context) {
	if w.multicast != nil {
		<-w.multicast.ready
	}
	if !w.askUnicast(ctx) {
		return
	}
	w.mu.Lock()
	for _, t := range w.tables {
		if t.newRound() {
			signal(w.changed)
		}
	}
	w.mu.Unlock()
	var failure error
	for _, service := range w.services {
		if err := w.multicast.browse(service); err != nil {
			failure = err
		}
	}
	w.mu.Lock()
	w.browseErr = failure
	w.mu.Unlock()
	if failure != nil {
		signal(w.changed)
	}
	sleep(ctx, browseTime)
}

// askUnicast reports whether mDNS is needed as well.
func (w *Watch) askUnicast(ctx context.Context) bool {
	var found []listing
	var note string
	if w.unicast != nil {
		w.mu.Lock()
		old := w.fromUnicast
		w.mu.Unlock()
		found, note = w.unicast.lookup(ctx, w.services, w.links(), old)
	}
	if ctx.Err() != nil {
		return false
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	useMulticast := w.multicast != nil && !slices.ContainsFunc(found, func(l listing) bool { return l.live })
	if useMulticast != w.useMulticast || note != w.unicastNote || !reflect.DeepEqual(found, w.fromUnicast) {
		signal(w.changed)
	}
	w.fromUnicast, w.unicastNote, w.useMulticast = found, note, useMulticast
	return useMulticast
}

// hear takes the answers to browse's queries, and announcements and goodbyes.
func (w *Watch) hear(s *socket, m message, _ netip.AddrPort) {
	if !m.response {
		return
	}
	for _, t := range w.tables {
		s.ask(w.learn(t, s.link.Index, m.records)...)
	}
}

func (w *Watch) learn(t *table, link int, records []dns.RR) []dns.Question {
	w.mu.Lock()
	defer w.mu.Unlock()
	changed, ask := t.learn(link, records)
	if !w.useMulticast {
		return nil
	}
	if changed {
		signal(w.changed)
	}
	return ask
}

func (w *Watch) linksChanged() { signal(w.again) }

func (w *Watch) links() []link {
	if w.multicast == nil {
		return nil
	}
	links, _ := w.multicast.current()
	return links
}

// Changed receives a value after Instances or Describe may have changed. It serves one reader.
func (w *Watch) Changed() <-chan struct{} { return w.changed }

// Instances returns what is known now.
func (w *Watch) Instances() []Instance {
	links := w.links()
	w.mu.Lock()
	defer w.mu.Unlock()
	var list []Instance
	for _, l := range w.fromUnicast {
		list = append(list, l.instances...)
	}
	if w.useMulticast {
		for _, t := range w.tables {
			list = append(list, t.instances(links)...)
		}
	}
	return list
}

// Describe says in plain words where the Watch looks and what hinders it. It is empty until the
// first round has got that far.
func (w *Watch) Describe() string {
	if w.unicast == nil && w.multicast == nil {
		return "mDNS is off, and there is no DNS server to ask"
	}
	w.mu.Lock()
	note, useMulticast, browseErr := w.unicastNote, w.useMulticast, w.browseErr
	w.mu.Unlock()
	var parts []string
	if useMulticast && browseErr != nil {
		parts = append(parts, browseErr.Error())
	} else if useMulticast {
		parts = append(parts, w.multicast.Describe())
	}
	if note != "" {
		parts = append(parts, note)
	}
	return strings.Join(parts, "; ")
}

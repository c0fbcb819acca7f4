package udp

import (
	"context"
	"net"
	"sync"
	"time"
)

const (
	// pollInterval is how often the links are looked at where the system has no events.
	pollInterval = 500 * time.Millisecond
	// retryInterval is how soon work that failed is tried again.
	retryInterval = 200 * time.Millisecond
)

// LinkNews is what has happened to the host's links, by their indexes. The zero value is no news.
type LinkNews struct {
	// removed have left the host. They may be back, even under the same index.
	removed map[int]bool
	// returned run again after an interruption, in which a switch forgets their groups.
	returned map[int]bool
}

// linkState is what must stay the same for a link's memberships to hold.
type linkState struct {
	running bool
	// carrierChanges shows an interruption that was too short to be reported by itself.
	carrierChanges uint32
	// fitsIPv6 is false below an MTU of 1280, where the kernel takes IPv6 off the link.
	fitsIPv6 bool
}

// links turns what is seen of the host's links into news.
type links struct {
	states map[int]linkState
	news   LinkNews
}

func newLinks() *links {
	l := &links{states: map[int]linkState{}}
	l.take()
	return l
}

func (l *links) see(index int, state linkState) {
	if state.running && state != l.states[index] {
		l.news.returned[index] = true
	}
	l.states[index] = state
}

func (l *links) remove(index int) {
	delete(l.states, index)
	l.news.removed[index] = true
}

// seeAll takes the state of every link that there is.
func (l *links) seeAll(states map[int]linkState) {
	for index := range l.states {
		if _, ok := states[index]; !ok {
			l.remove(index)
		}
	}
	for index, state := range states {
		l.see(index, state)
	}
}

// take returns the news since it was last called.
func (l *links) take() LinkNews {
	news := l.news
	l.news = LinkNews{removed: map[int]bool{}, returned: map[int]bool{}}
	return news
}

// linkSource tells links of what happens on the host.
type linkSource interface {
	// wait returns true when a link, an address or a route may have changed, and false once close has been called.
	wait(l *links) bool
	close()
}

// FollowLinks returns a function that keeps the table's sockets on their interfaces until ctx ends. It calls changed,
// if set, when a link, an address or a route has changed. Nothing that happens after FollowLinks returns is missed.
func (t *Table) FollowLinks(ctx context.Context, changed func()) (run func()) {
	l := newLinks()
	var source linkSource
	// Plain keeps to portable calls, unless the events are asked for.
	if t.mode != Plain || changed != nil {
		source, _ = openLinkEvents(l)
	}
	if source == nil {
		poller := &linkPoller{stop: make(chan struct{})}
		poller.poll(l)
		source = poller
	}
	l.take()
	return func() {
		var listener sync.WaitGroup
		listener.Go(func() {
			for source.wait(l) {
				t.Refresh(l.take())
				if changed != nil {
					changed()
				}
			}
		})
		for {
			select {
			case <-t.retry.C:
				t.Refresh(LinkNews{})
			case <-ctx.Done():
				source.close()
				listener.Wait()
				return
			}
		}
	}
}

// linkPoller looks at the links from time to time.
type linkPoller struct{ stop chan struct{} }

func (p *linkPoller) close() { close(p.stop) }

func (p *linkPoller) wait(l *links) bool {
	for len(l.news.removed)+len(l.news.returned) == 0 {
		select {
		case <-p.stop:
			return false
		case <-time.After(pollInterval):
			p.poll(l)
		}
	}
	return true
}

func (*linkPoller) poll(l *links) {
	interfaces, err := net.Interfaces()
	if err != nil {
		return // what we knew stands
	}
	states := make(map[int]linkState, len(interfaces))
	for _, iface := range interfaces {
		states[iface.Index] = linkState{running: iface.Flags&net.FlagRunning != 0}
	}
	l.seeAll(states)
}

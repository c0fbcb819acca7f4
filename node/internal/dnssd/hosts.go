package dnssd

import (
	"context"
	"net/netip"
	"strings"
	"sync"

	"github.com/miekg/dns"
)

// Hosts resolves .local host names, which neither zeroconf nor a static Go binary can.
type Hosts struct {
	multicast *Multicast

	mu      sync.Mutex
	waiting map[chan []netip.Addr]string // the name that each lookup waits for
}

// NewHosts returns a resolver on m.
func NewHosts(m *Multicast) *Hosts {
	h := &Hosts{multicast: m, waiting: map[chan []netip.Addr]string{}}
	m.listeners = append(m.listeners, h)
	return h
}

// Lookup returns the addresses in the first answer. It returns none if there is no answer, and
// at once if the name is not in .local.
func (h *Hosts) Lookup(ctx context.Context, host string) []netip.Addr {
	name := dns.CanonicalName(host)
	_, sockets := h.multicast.current()
	if !strings.HasSuffix(name, ".local.") || len(sockets) == 0 {
		return nil
	}
	answer := make(chan []netip.Addr, 1)
	h.mu.Lock()
	h.waiting[answer] = name
	h.mu.Unlock()
	defer func() {
		h.mu.Lock()
		defer h.mu.Unlock()
		delete(h.waiting, answer)
	}()
	for _, s := range sockets {
		s.ask(question(name, dns.TypeA), question(name, dns.TypeAAAA))
	}
	ctx, cancel := context.WithTimeout(ctx, browseTime)
	defer cancel()
	select {
	case addrs := <-answer:
		return addrs
	case <-ctx.Done():
		return nil
	}
}

func (h *Hosts) hear(s *socket, m message, from netip.AddrPort) {
	if !m.response || from.Port() != mdnsPort {
		return
	}
	links, _ := h.multicast.current()
	h.mu.Lock()
	defer h.mu.Unlock()
	for answer, name := range h.waiting {
		host := &entry{host: name, addrs: map[source][]netip.Addr{}}
		(&table{entries: map[string]*entry{name: host}}).learnAddrs(s.link.Index, m.records)
		if addrs := host.addresses(links); len(addrs) > 0 {
			answer <- addrs
			delete(h.waiting, answer)
		}
	}
}

func (h *Hosts) linksChanged() {}

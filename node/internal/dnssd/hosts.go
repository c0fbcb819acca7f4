package dnssd

import (
	"context"
	"net"
	"net/netip"
	"strings"
	"sync"
	"time"

	"github.com/miekg/dns"
)

const hostTimeout = 2500 * time.Millisecond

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

// Lookup returns the addresses of a name in .local, or none if it has another domain or gets no
// answer. The system's resolver is asked at the same time, since some plants keep .local in DNS.
func (h *Hosts) Lookup(ctx context.Context, host string) []netip.Addr {
	name := dns.CanonicalName(host)
	if !strings.HasSuffix(name, ".local.") {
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

	ctx, cancel := context.WithTimeout(ctx, hostTimeout)
	var wg sync.WaitGroup
	defer wg.Wait()
	defer cancel()
	fromSystem := make(chan []netip.Addr, 1)
	wg.Go(func() {
		if addrs, err := net.DefaultResolver.LookupNetIP(ctx, "ip", host); err == nil {
			fromSystem <- addrs
		}
	})
	for {
		_, sockets := h.multicast.current()
		for _, s := range sockets {
			s.ask(question(name, dns.TypeA), question(name, dns.TypeAAAA))
		}
		select {
		case addrs := <-answer:
			return addrs
		case addrs := <-fromSystem:
			return addrs
		case <-time.After(time.Second): // the question or the answer may have been lost
		case <-ctx.Done():
			return nil
		}
	}
}

func (h *Hosts) hear(s *socket, m message, _ netip.AddrPort) {
	if !m.response {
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

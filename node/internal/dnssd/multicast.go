package dnssd

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"time"
)

// Multicast is mDNS on a set of interfaces, which it follows as they come and go, at each Check.
type Multicast struct {
	wanted    []string
	listeners []listener // fixed before Run
	check     chan struct{}
	readers   sync.WaitGroup
	ready     chan struct{} // closed after the first attempt to open the sockets

	mu      sync.Mutex
	links   []link
	sockets []*socket
	problem error
}

// listener is a Watch, a Responder or Hosts. It hears only messages that passed the source checks.
type listener interface {
	hear(s *socket, m message, from netip.AddrPort)
	linksChanged()
}

// NewMulticast returns mDNS for the interfaces with the given names or addresses.
// Make its Watches and Responders before calling Run.
func NewMulticast(interfaces []string) *Multicast {
	return &Multicast{wanted: interfaces, check: make(chan struct{}, 1), ready: make(chan struct{})}
}

// Run keeps the sockets open until ctx ends.
func (m *Multicast) Run(ctx context.Context) {
	defer m.close()
	m.open(findLinks(m.wanted))
	close(m.ready)
	for {
		select {
		case <-m.check:
		case <-ctx.Done():
			return
		}
		links := findLinks(m.wanted)
		old, _ := m.current()
		if !slices.EqualFunc(links, old, link.equal) {
			m.close()
		}
		if m.open(links) {
			for _, l := range m.listeners {
				l.linksChanged()
			}
		}
	}
}

// Check has Run look at the interfaces again. It never blocks.
func (m *Multicast) Check() { signal(m.check) }

// open opens the sockets that links still lack, and reports whether there are new ones.
func (m *Multicast) open(links []link) (opened bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.links, m.problem = links, nil
	for _, l := range links {
		for _, useIPv6 := range []bool{false, true} {
			needed := useIPv6 && l.usesIPv6() || !useIPv6 && l.ipv4().IsValid()
			if !needed || slices.ContainsFunc(m.sockets, func(s *socket) bool {
				return s.link.Index == l.Index && (s.v6 != nil) == useIPv6
			}) {
				continue
			}
			s, err := openSocket(l, useIPv6)
			if err != nil {
				m.problem = err
				continue
			}
			m.sockets = append(m.sockets, s)
			opened = true
			m.readers.Go(func() { m.read(s) })
		}
	}
	return opened
}

func (m *Multicast) close() {
	m.mu.Lock()
	for _, s := range m.sockets {
		s.conn.Close()
	}
	m.sockets = nil
	m.mu.Unlock()
	m.readers.Wait()
}

func (m *Multicast) read(s *socket) {
	buf := make([]byte, maxMessage)
	for {
		n, from, err := s.read(buf)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil {
			time.Sleep(10 * time.Millisecond) // a lasting error must not spin
			continue
		}
		msg, ok := parseMessage(buf[:n])
		if !ok || msg.response && from.Port() != mdnsPort { // RFC 6762 section 6
			continue
		}
		for _, l := range m.listeners {
			l.hear(s, msg, from)
		}
	}
}

func (m *Multicast) current() ([]link, []*socket) {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.links, m.sockets
}

// Describe says in plain words where mDNS runs, or why it does not.
func (m *Multicast) Describe() string {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.problem != nil {
		return m.problem.Error()
	}
	if len(m.links) == 0 {
		return "mDNS is waiting for " + strings.Join(m.wanted, " or ") + " to come up"
	}
	var names []string
	for _, l := range m.links {
		names = append(names, l.Name)
	}
	return "mDNS on " + strings.Join(names, ", ")
}

// sleep waits for d and reports whether ctx is still live.
func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}

// signal wakes the reader of a channel with room for one, without waiting.
func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

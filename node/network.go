package node

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/nmosnode/nmosnode/node/internal/netif"
	"github.com/nmosnode/nmosnode/transport"
)

// How often the node looks at the interfaces: while all is well, and while it waits for something.
const (
	calmInterval    = time.Second
	waitingInterval = 200 * time.Millisecond
)

// hostLinks lists the host's interfaces, as netif.Host does.
type hostLinks func(specs []string) ([]netif.Link, error)

// network is the node's interfaces at one moment, and where it may send. It never changes.
type network struct {
	// matches holds an entry for each configured interface; one serves both legs.
	matches []netif.Match
	allow   []netip.Prefix
	host    hostLinks
	// names lists all of the host's interfaces, for messages.
	names []string
}

func findNetwork(cfg *Config, host hostLinks) (*network, error) {
	n := &network{allow: cfg.AllowDestinations, host: host}
	for _, spec := range slices.Compact(slices.Clone(cfg.Interfaces)) {
		n.matches = append(n.matches, netif.Match{Spec: spec})
	}
	if len(n.matches) == 0 {
		n.matches = []netif.Match{{}}
	}
	return n.refreshed()
}

// refreshed looks at the host's interfaces again.
func (n *network) refreshed() (*network, error) {
	specs := make([]string, len(n.matches))
	for i, m := range n.matches {
		specs[i] = m.Spec
	}
	links, err := n.host(specs)
	if err != nil {
		return nil, err
	}
	next := &network{allow: n.allow, host: n.host}
	for _, m := range n.matches {
		next.matches = append(next.matches, m.Update(links))
	}
	for _, link := range links {
		next.names = append(next.names, link.Name)
	}
	return next, nil
}

func (n *network) leg(i int) netif.Match { return n.matches[min(i, len(n.matches)-1)] }

// absences describes the interfaces that are being waited for.
func (n *network) absences() []string {
	var all []string
	for _, m := range n.matches {
		if !m.Present {
			all = append(all, fmt.Sprintf("%s, and is waited for; this host has %s", absence(m), strings.Join(n.names, ", ")))
		}
	}
	return all
}

func absence(m netif.Match) string {
	return fmt.Sprintf("interface %s is missing or has no address", cmp.Or(m.Spec, "loopback"))
}

// addresses lists what a leg may bind to: the addresses of its own interface, then those of the other.
func (n *network) addresses(leg int) []netip.Addr {
	addrs := slices.Clone(n.leg(leg).Addrs)
	if !n.leg(leg).Best().IsValid() {
		addrs = slices.Insert(addrs, 0, netip.IPv4Unspecified()) // What /active shows meanwhile.
	}
	for _, addr := range n.leg(maxLegs - 1 - leg).Addrs {
		if !slices.Contains(addrs, addr) {
			addrs = append(addrs, addr)
		}
	}
	return addrs
}

// path is the interface that a leg is bound to.
type path struct {
	transport.Interface
	mac [6]byte
	// waiting, if set, says why the leg cannot run yet.
	waiting string
	// hopeless means that the interface is there, but has no address of the family that the leg needs.
	hopeless bool
}

// bind finds the path of a leg. local is the address asked for, and peer one that the leg must reach;
// either may be the zero address.
func (n *network) bind(leg int, local, peer netip.Addr) path {
	m := n.leg(leg)
	var p path
	switch other := n.leg(maxLegs - 1 - leg); {
	case local.IsValid() && !local.IsUnspecified():
		if p.Addr = local; !slices.Contains(m.Addrs, local) {
			if slices.Contains(other.Addrs, local) {
				m = other
			} else {
				p.waiting = fmt.Sprintf("no interface of this node has the address %s", local)
			}
		}
	case peer.IsValid():
		// What leaves by one interface for the address of the other never arrives.
		if slices.Contains(other.Addrs, peer) && !slices.Contains(m.Addrs, peer) {
			m = other
		}
		p.Addr = m.For(peer)
	default:
		p.Addr = m.Best()
	}
	p.Name = cmp.Or(m.Name, m.Spec)
	copy(p.mac[:], m.MAC)
	if !p.Addr.IsValid() || m.Name == "" {
		p.waiting = absence(m)
	}
	if !p.Addr.IsValid() {
		family := "IPv4"
		if p.Addr = netip.IPv4Unspecified(); peer.Is6() {
			family, p.Addr = "IPv6", netip.IPv6Unspecified()
		}
		if p.hopeless = m.Present; p.hopeless {
			p.waiting = fmt.Sprintf("interface %s has no %s address", p.Name, family)
		}
	}
	return p
}

// side finds the interface of a multicast input or output: the one named, or else that of leg 1.
func (n *network) side(spec string, group netip.Addr) (transport.Interface, error) {
	m := n.leg(0)
	if spec != "" {
		links, err := n.host([]string{spec})
		if err != nil {
			return transport.Interface{}, err
		}
		m = netif.Find(spec, links)
	}
	if m.Name == "" {
		return transport.Interface{}, fmt.Errorf("%s; give its name instead", absence(m))
	}
	return transport.Interface{Name: m.Name, Addr: m.For(group)}, nil
}

// allows reports whether allow_destinations lets the node send to addr.
func (n *network) allows(addr netip.Addr) bool {
	return len(n.allow) == 0 || slices.ContainsFunc(n.allow, func(p netip.Prefix) bool { return p.Contains(addr) })
}

func (n *network) checkAllowed(leg int, key string, addr netip.Addr) error {
	if n.allows(addr) {
		return nil
	}
	return legError(leg, key, "is %s, which is outside allow_destinations %s", addr, n.allow)
}

// Interfaces returns the interface of leg 1 and, if it is another, that of leg 2.
func (n *Node) Interfaces() []Interface {
	var all []Interface
	for _, m := range n.network.Load().matches {
		mac := make(net.HardwareAddr, 6)
		copy(mac, m.MAC)
		iface := Interface{Name: cmp.Or(m.Name, m.Spec), MAC: strings.ReplaceAll(mac.String(), ":", "-"), Addrs: append([]netip.Addr{}, m.Addrs...), Present: m.Present}
		if len(all) > 0 && all[0].Name == iface.Name {
			all[0].Addrs = append(all[0].Addrs, iface.Addrs...)
			break
		}
		all = append(all, iface)
	}
	return all
}

// ListenAddress returns the host and port for the APIs of a configuration that LoadConfig returned.
// Where that is the address of the first interface, it is empty until there is one.
func (c Config) ListenAddress() (string, error) { return c.listenAddress(netif.Host) }

func (c Config) listenAddress(host hostLinks) (string, error) {
	if c.Listen != "" {
		return c.Listen, nil
	}
	net, err := findNetwork(&c, host)
	if err != nil || !net.leg(0).Present {
		return "", err
	}
	return netip.AddrPortFrom(net.leg(0).Best(), defaultPort).String(), nil
}

// awaitListenAddress waits until the APIs have an address.
func (n *Node) awaitListenAddress(ctx context.Context) (string, error) {
	for {
		if listen, err := n.Config().listenAddress(n.host); listen != "" || err != nil {
			return listen, err
		}
		select {
		case <-ctx.Done():
			return "", ctx.Err()
		case <-time.After(waitingInterval):
		}
	}
}

// monitor follows the interfaces and the kernel's TAI offset, and resumes suspended endpoints.
func (n *Node) monitor() {
	for {
		interval := calmInterval
		if n.retry.Load() || len(n.network.Load().absences()) > 0 {
			interval = waitingInterval
		}
		select {
		case <-n.stop:
			return
		case <-time.After(interval):
		}
		n.clock.Refresh()
		n.admin.Lock()
		changed := n.refreshNetwork()
		if n.retry.Swap(false) || changed {
			n.resume(n.table.Load().all)
		}
		n.admin.Unlock()
		if changed {
			n.watchers.notify(Event{Type: InterfacesChanged})
		}
	}
}

// refreshNetwork reports whether the interfaces have changed.
func (n *Node) refreshNetwork() (changed bool) {
	old := n.network.Load()
	next, err := old.refreshed()
	if err != nil {
		return false // Out of descriptors, most likely. What we knew stands.
	}
	for i, m := range next.matches {
		if m.Equal(old.matches[i]) {
			continue
		}
		changed = true
		if m.Present {
			n.log.Info("interface found", "interface", m.Name, "addresses", m.Addrs)
		} else if old.matches[i].Present {
			n.log.Warn("interface lost; its legs resume when it returns", "interface", m.Name)
		}
	}
	n.network.Store(next)
	return changed
}

package resolve

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"

	"github.com/nmosnode/nmosnode/node/config"
	"github.com/nmosnode/nmosnode/node/internal/fault"
	"github.com/nmosnode/nmosnode/node/internal/netif"
	"github.com/nmosnode/nmosnode/node/is05"
	"github.com/nmosnode/nmosnode/node/status"
	"github.com/nmosnode/nmosnode/transport"
)

// HostLinks lists the host's interfaces, as netif.Host does.
type HostLinks func(specs []string) ([]netif.Link, error)

// Network is the node's interfaces at one moment, and where it may send. It never changes.
type Network struct {
	// Matches holds an entry for each configured interface; one serves both legs.
	Matches []netif.Match
	allow   []netip.Prefix
	host    HostLinks
	// names lists all of the host's interfaces, for messages.
	names []string
}

// FindNetwork looks for the interfaces that a configuration names.
func FindNetwork(cfg config.Config, host HostLinks) (*Network, error) {
	n := &Network{allow: cfg.AllowDestinations, host: host}
	for _, spec := range slices.Compact(slices.Clone(cfg.Interfaces)) {
		n.Matches = append(n.Matches, netif.Match{Spec: spec})
	}
	if len(n.Matches) == 0 {
		n.Matches = []netif.Match{{}}
	}
	return n.Refreshed()
}

// Refreshed looks at the host's interfaces again.
func (n *Network) Refreshed() (*Network, error) {
	specs := make([]string, len(n.Matches))
	for i, m := range n.Matches {
		specs[i] = m.Spec
	}
	links, err := n.host(specs)
	if err != nil {
		return nil, err
	}
	next := &Network{allow: n.allow, host: n.host}
	for _, m := range n.Matches {
		next.Matches = append(next.Matches, m.Update(links))
	}
	for _, link := range links {
		next.names = append(next.names, link.Name)
	}
	return next, nil
}

func (n *Network) leg(i int) netif.Match { return n.Matches[min(i, len(n.Matches)-1)] }

// Absences describes the interfaces that are being waited for.
func (n *Network) Absences() []string {
	var all []string
	for _, m := range n.Matches {
		if !m.Present {
			all = append(all, fmt.Sprintf("%s, and is waited for; this host has %s", Absence(m), strings.Join(n.names, ", ")))
		}
	}
	return all
}

// Absence says that an interface is missing.
func Absence(m netif.Match) string {
	return fmt.Sprintf("interface %s is missing or has no address", cmp.Or(m.Spec, "loopback"))
}

// addresses lists what a leg may bind to: the addresses of its own interface, then those of the other.
func (n *Network) addresses(leg int) []netip.Addr {
	addrs := slices.Clone(n.leg(leg).Addrs)
	if !n.leg(leg).Best().IsValid() {
		addrs = slices.Insert(addrs, 0, netip.IPv4Unspecified()) // What /active shows meanwhile.
	}
	for _, addr := range n.leg(is05.MaxLegs - 1 - leg).Addrs {
		if !slices.Contains(addrs, addr) {
			addrs = append(addrs, addr)
		}
	}
	return addrs
}

// Path is the interface that a leg is bound to.
type Path struct {
	transport.Interface
	mac [6]byte
	// Waiting, if set, says why the leg cannot run yet.
	Waiting string
	// noFamily means that the interface is there, but has no address of the family that the leg needs.
	noFamily bool
}

// reach is what shows that an interface reaches a peer.
type reach uint8

const (
	// byNothing keeps a leg on its own interface.
	byNothing reach = iota
	// bySubnet is for what arrives, which need not come the way that a reply would go.
	bySubnet
	// byRoute leaves out the default route, which would draw both legs to one network.
	byRoute
	byAnyRoute
)

// closeness is the length of the longest prefix by which an interface reaches peer, or -1.
func (r reach) closeness(m netif.Match, peer netip.Addr) int {
	if r == byNothing {
		return -1
	}
	if slices.Contains(m.Addrs, peer) {
		return peer.BitLen() + 1 // What leaves by one interface for the address of the other never arrives.
	}
	bits := netif.Longest(m.Subnets, peer).Bits()
	if route := netif.Longest(m.Routes, peer).Bits(); !peer.IsMulticast() && (r == byAnyRoute || r == byRoute && route > 0) {
		return max(bits, route)
	}
	return bits
}

// crosses reports whether the other leg's interface is closer to peer than the leg's own.
func (n *Network) crosses(leg int, peer netip.Addr, by reach) bool {
	return by.closeness(n.leg(is05.MaxLegs-1-leg), peer) > by.closeness(n.leg(leg), peer)
}

// bind finds the path of a leg. local is the address asked for, and peer one that the leg must reach;
// either may be the zero address. The leg keeps to its own interface unless the other is closer to peer.
func (n *Network) bind(leg int, local, peer netip.Addr, by reach) Path {
	m := n.leg(leg)
	var p Path
	switch other := n.leg(is05.MaxLegs - 1 - leg); {
	case local.IsValid() && !local.IsUnspecified():
		p.Addr = local
		if !slices.Contains(m.Addrs, local) {
			if slices.Contains(other.Addrs, local) {
				m = other
			} else {
				p.Waiting = fmt.Sprintf("no interface of this node has the address %s", local)
			}
		}
	case peer.IsValid():
		if n.crosses(leg, peer, by) {
			m = other
		}
		p.Addr = m.For(peer)
	default:
		p.Addr = m.Best()
	}
	p.Name = cmp.Or(m.Name, m.Spec)
	copy(p.mac[:], m.MAC)
	if !p.Addr.IsValid() || m.Name == "" {
		p.Waiting = Absence(m)
	}
	if !p.Addr.IsValid() {
		family := "IPv4"
		p.Addr = netip.IPv4Unspecified()
		if peer.Is6() {
			family, p.Addr = "IPv6", netip.IPv6Unspecified()
		}
		p.noFamily = m.Present
		if p.noFamily {
			p.Waiting = fmt.Sprintf("interface %s has no %s address", p.Name, family)
		}
	}
	return p
}

// Fault says what keeps a path from carrying packets at present, if anything does.
func (n *Network) Fault(p Path) string {
	var fault string
	for _, m := range n.Matches {
		switch {
		case p.Waiting != "" || m.Name != p.Name:
		case m.Holds(p.Addr) && m.Off:
			return fmt.Sprintf("interface %s is switched off", m.Name)
		case m.Holds(p.Addr) && m.Down:
			return fmt.Sprintf("interface %s has no carrier", m.Name)
		case m.Holds(p.Addr):
			return ""
		case m.Present:
			fault = fmt.Sprintf("interface %s no longer has the address %s", m.Name, p.Addr)
		default:
			fault = Absence(m)
		}
	}
	return cmp.Or(p.Waiting, fault)
}

// findInterface finds the interface of a multicast input or output: the one named, or else that of leg 1.
func (n *Network) findInterface(spec string, group netip.Addr) (transport.Interface, error) {
	m := n.leg(0)
	if spec != "" {
		links, err := n.host([]string{spec})
		if err != nil {
			return transport.Interface{}, err
		}
		m = netif.Find(spec, links)
	}
	if m.Name == "" {
		return transport.Interface{}, errors.New(Absence(m))
	}
	return transport.Interface{Name: m.Name, Addr: m.For(group)}, nil
}

func (n *Network) checkAllowed(leg int, key string, addr netip.Addr) error {
	if netif.Allows(n.allow, addr) {
		return nil
	}
	return fault.Leg(leg, key, "is %s, which is outside allow_destinations %s", addr, n.allow)
}

// Interfaces returns the interface of leg 1 and, if it is another, that of leg 2.
func (n *Network) Interfaces() []status.Interface {
	var all []status.Interface
	for _, m := range n.Matches {
		mac := make(net.HardwareAddr, 6)
		copy(mac, m.MAC)
		iface := status.Interface{Name: cmp.Or(m.Name, m.Spec), MAC: strings.ReplaceAll(mac.String(), ":", "-"), Addrs: append([]netip.Addr{}, m.Addrs...), Present: m.Present}
		iface.Down = m.Present && m.Down
		if len(all) > 0 && all[0].Name == iface.Name {
			all[0].Addrs = append(all[0].Addrs, iface.Addrs...)
			break
		}
		all = append(all, iface)
	}
	return all
}

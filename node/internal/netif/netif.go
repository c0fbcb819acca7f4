// Package netif finds the network interfaces that the configuration names, and follows their addresses.
package netif

import (
	"cmp"
	"fmt"
	"net"
	"net/netip"
	"slices"
)

// Link is a network interface of the host.
type Link struct {
	Name     string
	MAC      net.HardwareAddr
	Loopback bool
	MTU      int
	// Down is true while the interface is switched off, or has no carrier. Off says that it is the first.
	Down, Off bool
	Addrs     []netip.Addr
	// Subnets holds addresses of Addrs with the lengths of their prefixes, and Routes what else the interface reaches.
	Subnets, Routes []netip.Prefix
}

// Host lists the host's interfaces. It reads the addresses only of those that the specs may mean.
func Host(specs []string) ([]Link, error) {
	interfaces, err := net.Interfaces()
	if err != nil {
		return nil, fmt.Errorf("listing the network interfaces: %w", err)
	}
	byAddress := slices.ContainsFunc(specs, func(spec string) bool {
		_, err := netip.ParseAddr(spec)
		return err == nil
	})
	var routes map[int][]netip.Prefix
	if len(specs) > 1 { // They only choose between interfaces.
		if routes, err = hostRoutes(); err != nil {
			return nil, fmt.Errorf("listing the routes: %w", err)
		}
	}
	links := make([]Link, len(interfaces))
	for i, iface := range interfaces {
		links[i] = Link{Name: iface.Name, MAC: iface.HardwareAddr, MTU: iface.MTU, Loopback: iface.Flags&net.FlagLoopback != 0}
		links[i].Down, links[i].Off = iface.Flags&net.FlagRunning == 0, iface.Flags&net.FlagUp == 0
		if !byAddress && !links[i].Loopback && !slices.Contains(specs, iface.Name) {
			continue
		}
		addrs, err := iface.Addrs()
		if err != nil {
			return nil, fmt.Errorf("listing the addresses of %s: %w", iface.Name, err)
		}
		for _, addr := range addrs {
			if prefix, ok := addr.(*net.IPNet); ok {
				ip, _ := netip.AddrFromSlice(prefix.IP)
				links[i].Addrs = append(links[i].Addrs, ip.Unmap())
				ones, size := prefix.Mask.Size()
				links[i].Subnets = append(links[i].Subnets, netip.PrefixFrom(ip.Unmap(), ones-size+ip.Unmap().BitLen()))
			}
		}
		links[i].Routes = slices.DeleteFunc(routes[iface.Index], func(route netip.Prefix) bool {
			return slices.ContainsFunc(links[i].Subnets, func(subnet netip.Prefix) bool { return subnet.Masked() == route })
		})
	}
	return links, nil
}

// Match is what one entry of the configuration stands for.
type Match struct {
	// Spec is the entry: a name, an address, or empty for loopback.
	Spec string
	// Link is the interface as last seen, with the best address of each family first.
	// Its name is empty while no interface has had the address that Spec gives.
	Link
	// Present is true while the interface exists and has an address to use.
	Present bool
	// held is the part of Addrs that is not merely remembered.
	held []netip.Addr
}

// Find looks for spec among links.
func Find(spec string, links []Link) Match {
	return Match{Spec: spec}.Update(links)
}

// Update looks again. What has gone is remembered until something takes its place,
// so that a link that goes and returns changes no parameter.
func (m Match) Update(links []Link) Match {
	addr, err := netip.ParseAddr(m.Spec)
	byAddress := err == nil
	at := slices.IndexFunc(links, func(link Link) bool {
		switch {
		case byAddress:
			// All of 127.0.0.0/8 is on loopback, although only one address is listed.
			return slices.Contains(link.Addrs, addr) || addr.IsLoopback() && addr.Is4() && link.Loopback
		case m.Spec == "":
			return link.Loopback
		}
		return link.Name == m.Spec
	})
	last, known := m.Link, m.Addrs
	m.held = nil
	if at >= 0 {
		m.Link, m.held = links[at], links[at].Addrs
	}
	if byAddress {
		m.Addrs, m.Present = []netip.Addr{addr}, at >= 0
		if m.Present {
			m.held = m.Addrs
		}
		m.remember(last)
		return m
	}
	if at < 0 {
		m.Name, m.Present = cmp.Or(m.Name, m.Spec), false
		return m
	}
	// A link-local address comes by itself, before the one that the plant assigns.
	m.Addrs = slices.Clone(m.Addrs)
	m.Present = slices.ContainsFunc(m.Addrs, func(a netip.Addr) bool { return rank(a) != linkLocal6 })
	for _, class := range []int{global4, global6} {
		inClass := func(a netip.Addr) bool { return rank(a) == class }
		if i := slices.IndexFunc(known, inClass); i >= 0 && !slices.ContainsFunc(m.Addrs, inClass) {
			m.Addrs = append(m.Addrs, known[i])
		}
	}
	// The address in use stays first for as long as the interface has it.
	age := func(a netip.Addr) uint { return uint(slices.Index(known, a)) }
	slices.SortStableFunc(m.Addrs, func(a, b netip.Addr) int {
		return cmp.Or(cmp.Compare(rank(a), rank(b)), cmp.Compare(age(a), age(b)))
	})
	m.remember(last)
	return m
}

// remember keeps what an interface reached with an address or a link that has gone.
func (m *Match) remember(last Link) {
	m.Subnets = slices.Clone(m.Subnets)
	for _, subnet := range last.Subnets {
		if !m.Holds(subnet.Addr()) && !slices.Contains(m.Subnets, subnet) {
			m.Subnets = append(m.Subnets, subnet)
		}
	}
	m.Subnets = slices.DeleteFunc(m.Subnets, func(subnet netip.Prefix) bool { return !slices.Contains(m.Addrs, subnet.Addr()) })
	if len(m.Routes) == 0 && (m.Down || !m.Present) {
		m.Routes = last.Routes
	}
}

// Longest returns the longest of some prefixes that holds peer. If none does, its Bits are -1.
func Longest(prefixes []netip.Prefix, peer netip.Addr) (best netip.Prefix) {
	for _, p := range prefixes {
		if p.Contains(peer) && p.Bits() > best.Bits() {
			best = p
		}
	}
	return best
}

// The classes of address, best first.
const (
	global4 = iota
	global6
	linkLocal4
	linkLocal6
)

func rank(addr netip.Addr) int {
	switch {
	case !addr.IsLinkLocalUnicast() && addr.Is4():
		return global4
	case !addr.IsLinkLocalUnicast():
		return global6
	case addr.Is4():
		return linkLocal4
	}
	return linkLocal6
}

// Best returns the address to use when nothing says which family, or the zero address if none is known.
func (m Match) Best() netip.Addr {
	if len(m.Addrs) == 0 || rank(m.Addrs[0]) == linkLocal6 && !m.Present {
		return netip.Addr{}
	}
	return m.Addrs[0]
}

// Holds reports whether the interface has an address now, and does not only remember it.
func (m Match) Holds(addr netip.Addr) bool { return slices.Contains(m.held, addr) }

// For returns the address from which to reach peer, or the zero address if none is known.
func (m Match) For(peer netip.Addr) netip.Addr {
	subnet := Longest(m.Subnets, peer).Masked()
	if i := slices.IndexFunc(m.Addrs, subnet.Contains); i >= 0 {
		return m.Addrs[i]
	}
	for _, addr := range m.Addrs {
		if addr.Is4() == peer.Is4() {
			return addr
		}
	}
	return netip.Addr{}
}

// Equal reports whether nothing differs between two results of Update.
func (m Match) Equal(other Match) bool {
	return m.Name == other.Name && m.Present == other.Present && m.Down == other.Down && m.Off == other.Off && m.MTU == other.MTU &&
		slices.Equal(m.MAC, other.MAC) && slices.Equal(m.Addrs, other.Addrs) && slices.Equal(m.held, other.held) &&
		slices.Equal(m.Subnets, other.Subnets) && slices.Equal(m.Routes, other.Routes)
}

// Allows reports whether allow_destinations lets the node send to addr. An empty list allows any.
func Allows(allow []netip.Prefix, addr netip.Addr) bool {
	return len(allow) == 0 || slices.ContainsFunc(allow, func(p netip.Prefix) bool { return p.Contains(addr) })
}

package dnssd

import (
	"net"
	"net/netip"
	"slices"
)

// link is a network interface that is up and has an address.
type link struct {
	net.Interface
	prefixes []netip.Prefix
}

// findLinks returns the usable interfaces among those wanted by name or address, in that order.
func findLinks(wanted []string) []link {
	interfaces, _ := net.Interfaces() // an error leaves no link, which the status reports
	var links []link
	for _, want := range wanted {
		addr, _ := netip.ParseAddr(want)
		for _, ifi := range interfaces {
			// Reading an interface's addresses costs a dump of all, and a container host has hundreds.
			mayHold := addr.IsValid() && !addr.IsUnspecified() && addr.IsLoopback() == (ifi.Flags&net.FlagLoopback != 0)
			if ifi.Flags&net.FlagUp == 0 || ifi.Name != want && !mayHold {
				continue
			}
			if l := newLink(ifi); len(l.prefixes) > 0 && (l.Name == want || l.holds(addr)) {
				if !slices.ContainsFunc(links, l.equal) {
					links = append(links, l)
				}
				break
			}
		}
	}
	return links
}

func newLink(ifi net.Interface) link {
	l := link{Interface: ifi}
	addrs, _ := ifi.Addrs() // it may just have gone
	for _, a := range addrs {
		if p, err := netip.ParsePrefix(a.String()); err == nil {
			l.prefixes = append(l.prefixes, p)
		}
	}
	return l
}

func (l link) equal(m link) bool {
	return l.Index == m.Index && l.Flags == m.Flags && slices.Equal(l.prefixes, m.prefixes)
}

func (l link) loopback() bool { return l.Flags&net.FlagLoopback != 0 }

// holds reports whether addr is one of the link's own.
func (l link) holds(addr netip.Addr) bool {
	return l.loopback() && addr.IsLoopback() ||
		slices.ContainsFunc(l.prefixes, func(p netip.Prefix) bool { return p.Addr() == addr.WithZone("") })
}

// reaches reports whether addr is in one of the link's subnets.
func (l link) reaches(addr netip.Addr) bool {
	return slices.ContainsFunc(l.prefixes, func(p netip.Prefix) bool { return p.Contains(addr) })
}

// ipv4 returns the link's first IPv4 address, which is invalid if it has none.
func (l link) ipv4() netip.Addr {
	for _, p := range l.prefixes {
		if p.Addr().Is4() {
			return p.Addr()
		}
	}
	return netip.Addr{}
}

// usesIPv6 reports whether IPv6 is set up on the link, beyond the address that every link gets.
func (l link) usesIPv6() bool {
	return !l.loopback() && (!l.ipv4().IsValid() ||
		slices.ContainsFunc(l.prefixes, func(p netip.Prefix) bool { return p.Addr().Is6() && p.Addr().IsGlobalUnicast() }))
}

// onNetwork reports whether any of links is more than loopback.
func onNetwork(links []link) bool {
	return slices.ContainsFunc(links, func(l link) bool { return !l.loopback() })
}

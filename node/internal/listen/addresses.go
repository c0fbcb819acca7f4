package listen

import (
	"cmp"
	"net"
	"net/netip"
	"slices"

	"github.com/nmosnode/nmosnode/node/internal/netif"
)

// Reachable returns the addresses at which clients reach sockets that are bound as given, the best first.
// A wildcard stands for the addresses of the named interfaces or, if none is named, for those of the host.
func Reachable(bound []netip.Addr, interfaces []netif.Match) []netip.Addr {
	if len(bound) != 1 || !bound[0].IsUnspecified() {
		return bound
	}
	addrs := usable(interfaces)
	if interfaces[0].Spec == "" {
		addrs = hostAddresses()
	}
	return slices.DeleteFunc(addrs, func(addr netip.Addr) bool { return addr.Is6() && bound[0].Is4() })
}

// usable returns the addresses that the interfaces have now, but for those that a URL cannot hold without a zone.
// Those of a link that is down come last, since many controllers try only the first.
func usable(interfaces []netif.Match) []netip.Addr {
	rank := func(m netif.Match) int {
		switch {
		case m.Down:
			return 2
		case m.Best().IsLinkLocalUnicast():
			return 1
		}
		return 0
	}
	var addrs []netip.Addr
	for _, m := range slices.SortedStableFunc(slices.Values(interfaces), func(a, b netif.Match) int { return cmp.Compare(rank(a), rank(b)) }) {
		for _, addr := range m.Addrs {
			if m.Holds(addr) && (addr.Is4() || !addr.IsLinkLocalUnicast()) && !slices.Contains(addrs, addr) {
				addrs = append(addrs, addr)
			}
		}
	}
	return addrs
}

// hostAddresses returns the addresses by which other hosts may reach this one, IPv4 first.
func hostAddresses() []netip.Addr {
	var addrs []netip.Addr
	all, _ := net.InterfaceAddrs() // loopback remains
	for _, a := range all {
		if p, err := netip.ParsePrefix(a.String()); err == nil && p.Addr().IsGlobalUnicast() {
			addrs = append(addrs, p.Addr())
		}
	}
	slices.SortStableFunc(addrs, func(a, b netip.Addr) int { return a.BitLen() - b.BitLen() })
	return addrs
}

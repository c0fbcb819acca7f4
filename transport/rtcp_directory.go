package transport

import (
	"net/netip"
	"sync"
)

// senderDirectory tells each sender what its RTCP must know of the others, which may run on
// other loops. Reading it takes no lock.
type senderDirectory struct {
	entries sync.Map // *Sender to senderEntry
}

type senderEntry struct {
	name   string
	ssrc   uint32
	routes [2]rtcpRoute
}

// rtcpRoute is where a leg's RTCP leaves from and goes to.
type rtcpRoute struct{ from, to netip.AddrPort }

func (l *senderLeg) rtcpRoute() rtcpRoute {
	return rtcpRoute{netip.AddrPortFrom(l.Interface.Addr, l.RTCP.SourcePort), l.RTCP.Destination}
}

// matchRank ranks an origin as the route's receiver: by its address and port, its address, or not at all.
func (r rtcpRoute) matchRank(origin netip.AddrPort) int {
	switch {
	case origin == r.to:
		return 2
	case origin.Addr() == r.to.Addr():
		return 1
	}
	return 0
}

func (d *senderDirectory) enter(s *Sender, legs *[2]senderLeg) {
	d.entries.Store(s, senderEntry{s.name, s.ssrc, [2]rtcpRoute{legs[0].rtcpRoute(), legs[1].rtcpRoute()}})
}

func (d *senderDirectory) remove(s *Sender) { d.entries.Delete(s) }

// hasOther reports whether the entry of any sender but s matches.
func (d *senderDirectory) hasOther(s *Sender, matches func(senderEntry) bool) (found bool) {
	d.entries.Range(func(other, entry any) bool {
		found = other != s && matches(entry.(senderEntry))
		return !found
	})
	return found
}

// isAddressee reports whether a datagram's origin marks it as meant for this route of s,
// and for no other sender on the same port.
func (d *senderDirectory) isAddressee(s *Sender, route rtcpRoute, origin netip.AddrPort) bool {
	ours := route.matchRank(origin)
	matchesAsWell := func(r rtcpRoute) bool { return r.from == route.from && r.matchRank(origin) >= ours }
	return ours > 0 && !d.hasOther(s, func(e senderEntry) bool { return matchesAsWell(e.routes[0]) || matchesAsWell(e.routes[1]) })
}

// hasReplacement reports whether a sender is open that replaces s and keeps its SSRC.
func (d *senderDirectory) hasReplacement(s *Sender) bool {
	return s.name != "" && d.hasOther(s, func(e senderEntry) bool { return e.name == s.name && e.ssrc == s.ssrc })
}

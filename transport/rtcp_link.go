package transport

import (
	"net/netip"
	"slices"
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/udp"
)

// rtcpSockets are the sockets of one leg's RTCP.
type rtcpSockets struct {
	// unicast sends everything. It also listens, unless only a group can bring anything.
	unicast *udp.Socket
	// group is nil unless a group is listened to.
	group *udp.Socket
}

// rtcpLink is the one way in and out for the datagrams of an RTCP session.
// It outlives an activation that leaves the session's addresses as they were.
type rtcpLink struct {
	rtcpSockets
	srtcp *srtcpSession // nil without a key
}

// send drops what the system refuses: the media on the same interface reports the cause.
func (l *rtcpLink) send(datagram []byte, to netip.AddrPort) {
	if l.srtcp != nil {
		if datagram = l.srtcp.seal(datagram); datagram == nil {
			return
		}
	}
	_ = l.unicast.SendOne(datagram, to)
}

// rtcpFilter says whether what comes from an address is for a session, and how to know a copy from the other leg.
// There is no such copy where both legs hear the same datagram.
type rtcpFilter func(from netip.AddrPort) (other otherLeg, wanted bool)

// listen hands what arrives on a socket to take, if it passes the filter.
func (l *rtcpLink) listen(socket *udp.Socket, filter rtcpFilter, take func(udp.Datagram)) {
	socket.Listen(func(datagrams []udp.Datagram) {
		for _, d := range datagrams {
			if other, wanted := filter(d.From); wanted && (l.srtcp == nil || l.srtcp.open(&d, other)) {
				take(d)
			}
		}
	})
}

// wall returns the system clock at a time of this round.
func (ep *endpoint) wall(at time.Duration) time.Time {
	return time.Unix(0, int64(ep.worker.Wall()+at-ep.worker.Now()))
}

// allows reports whether RTCP may go to an address that a packet named.
func (e *Engine) allows(addr netip.Addr) bool {
	allowed := e.opts.AllowDestinations
	return len(allowed) == 0 || slices.ContainsFunc(allowed, func(p netip.Prefix) bool { return p.Contains(addr) })
}

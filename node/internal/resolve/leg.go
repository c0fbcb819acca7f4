package resolve

import (
	"cmp"
	"math"
	"net/netip"

	"github.com/nmosnode/nmosnode/node/internal/fault"
	"github.com/nmosnode/nmosnode/node/is05"
)

// The usual RTP port, and the distances from it to the others (IS-05, ST 2022-1, RFC 3550).
const (
	defaultRTPPort = 5004
	rtcpOffset     = 1
	columnOffset   = 2
	rowOffset      = 4
)

// or resolves "auto": to the configured value if there is one, or else to usual.
// A source port of 0 counts as "auto".
func or[T uint16 | string | netip.Addr](p, configured is05.Param[T], usual T) is05.Param[T] {
	return is05.Value(cmp.Or(p.Get(), configured.Get(), usual))
}

// flows says which of the flows beside its RTP a leg has.
func flows(l is05.Leg) (columns, rows, rtcp bool) {
	columns = l.FECEnabled.Get()
	return columns, columns && l.FECMode.Get() == is05.FEC2D, l.RTCPEnabled.Get()
}

func addrPort(addr is05.Param[netip.Addr], port is05.Param[uint16]) netip.AddrPort {
	return netip.AddrPortFrom(addr.Get(), port.Get())
}

// autoPort is a port whose "auto" is at a distance from another port.
type autoPort struct {
	key              string
	port             *is05.Param[uint16]
	configured, base is05.Param[uint16]
	distance         int
	used             bool
}

// resolvePortsAbove resolves such ports. One that leaves the range is an error if it is used, and
// otherwise the highest port, for /active to show.
func resolvePortsAbove(leg int, ports ...autoPort) error {
	for _, p := range ports {
		sum := int(p.base.Get()) + p.distance
		if p.used && sum > math.MaxUint16 && or(*p.port, p.configured, 0).Get() == 0 {
			return fault.Leg(leg, p.key, "is auto, which is %d + %d and so beyond the last port", p.base.Get(), p.distance)
		}
		*p.port = or(*p.port, p.configured, uint16(min(sum, math.MaxUint16)))
	}
	return nil
}

// checkDestination refuses an address that nothing can be sent to, or not in the family of the leg's RTP.
func checkDestination(leg int, key string, addr, rtp netip.Addr) error {
	switch {
	case addr.IsUnspecified() || addr == netip.AddrFrom4([4]byte{255, 255, 255, 255}):
		return fault.Leg(leg, key, "must be a unicast address or a multicast group, not %s", addr)
	case addr.Is4() != rtp.Is4():
		return fault.Leg(leg, key, "is %s, which is not in the address family of %s", addr, rtp)
	}
	return nil
}

// firstError returns the first error of some checks, which have no other effect.
func firstError(errs ...error) error { return cmp.Or(errs...) }

package transport

import (
	"net/netip"
	"slices"
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/inspect"
	"github.com/nmosnode/nmosnode/transport/internal/rtp"
)

// typeFilter keeps packets of other payload types out of a receiver's output.
//
// Those of the stream's own source have their places in its numbering and its parity, so they are taken
// out only after the merge, which would otherwise count them as lost. Those of another source must not
// become the merge's stream, or the right one would be turned away as foreign.
type typeFilter struct {
	types []uint8 // none lets every packet pass
	// ssrc is the latest that each leg has brought with a right type, if heard.
	ssrc  [2]uint32
	heard [2]bool
	// passedAt and passedType are of the last packet to reach the output. passing says that none has been taken out since.
	passedAt   time.Duration
	passedType uint8
	passing    bool
	// packets and bytes count what has been taken out after the merge.
	packets, bytes uint64
	strays         inspect.Strays
}

// set takes the types of an activation, which may continue the stream.
func (f *typeFilter) set(types []uint8, continues bool) {
	if !continues || !slices.Equal(types, f.types) {
		*f = typeFilter{types: slices.Clone(types), packets: f.packets, bytes: f.bytes, passedAt: f.passedAt, passedType: f.passedType}
	}
}

func (f *typeFilter) wants(p rtp.Packet) bool {
	return len(f.types) == 0 || slices.Contains(f.types, p.PayloadType())
}

// admits reports whether a valid packet goes to the merge. While the right stream flows, a receiver that merges
// leaves it to the merge, which knows a foreign source, and a leg that copies the stream under another type.
// One that selects must not, since a switch would give the packets the type of the output.
func (f *typeFilter) admits(now time.Duration, leg int, from netip.Addr, p rtp.Packet, merges bool) bool {
	ssrc := p.SSRC()
	if f.wants(p) {
		f.ssrc[leg], f.heard[leg] = ssrc, true
		return true
	}
	if f.heard[leg] && f.ssrc[leg] == ssrc || merges && f.passing && now-f.passedAt < inputTimeout {
		return true
	}
	f.strays.Packet(now, from, p)
	return false
}

// passes reports whether a packet of the merged stream goes to the output.
func (f *typeFilter) passes(now time.Duration, p rtp.Packet) bool {
	if f.passing = f.wants(p); f.passing {
		f.passedAt, f.passedType = now, p.PayloadType()
	} else {
		f.packets, f.bytes = f.packets+1, f.bytes+uint64(len(p))
		f.strays.Packet(now, netip.Addr{}, p)
	}
	return f.passing
}

// correct makes stats tell of the output rather than of the merge.
func (f *typeFilter) correct(now time.Duration, stats *ReceiverStats) {
	stats.Packets, stats.Bytes = stats.Packets-f.packets, stats.Bytes-f.bytes
	stats.PayloadType, stats.OtherType = f.passedType, f.strays.Stray(now)
	if stats.OtherType.Seen && !f.passing && now-f.passedAt >= inputTimeout {
		stats.Flowing = false
	}
}

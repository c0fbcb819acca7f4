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
	// right is the latest packet of a right type on each leg.
	right [2]struct {
		heard bool
		ssrc  uint32
		at    time.Duration
	}
	// passedAt and passedType are of the last packet to reach the output. passing says that none has been taken out since.
	passedAt   time.Duration
	passedType uint8
	passing    bool
	// passed says that they are of this activation.
	passed bool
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
// One that selects must find a leg silent once it brings only other types, so as to leave it.
func (f *typeFilter) admits(now time.Duration, leg int, from netip.Addr, p rtp.Packet, merges bool) bool {
	right := &f.right[leg]
	if f.wants(p) {
		right.heard, right.ssrc, right.at = true, p.SSRC(), now
		return true
	}
	own := right.heard && right.ssrc == p.SSRC()
	if own && (merges || now-right.at < inputTimeout) || merges && f.passing && now-f.passedAt < inputTimeout {
		return true
	}
	f.strays.Packet(now, from, p)
	return false
}

// passes reports whether a packet of the merged stream goes to the output.
func (f *typeFilter) passes(now time.Duration, p rtp.Packet) bool {
	if f.passing = f.wants(p); f.passing {
		f.passedAt, f.passedType, f.passed = now, p.PayloadType(), true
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

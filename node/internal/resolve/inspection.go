package resolve

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"github.com/nmosnode/nmosnode/node/is05"
	"github.com/nmosnode/nmosnode/sdp"
	"github.com/nmosnode/nmosnode/transport"
)

// EngineDescription tells the engine how to read the payloads of some media.
func (e *Endpoint) EngineDescription(m sdp.Media) transport.Description {
	v, _ := m.Video() // What is unusable stays unstated.
	d := transport.Description{
		PayloadType: m.PayloadType, Encoding: m.Encoding, ClockRate: m.ClockRate, Channels: m.Channels, Sampling: v.Sampling, Depth: v.Depth,
		Width: v.Width, Height: v.Height, Interlaced: v.Interlace || v.Segmented,
		Colorimetry: v.Colorimetry, FullRange: v.Range == "FULL" || v.Range == "FULLPROTECT",
		WatchPicture: e.Config.Alarms.Black > 0 || e.Config.Alarms.Freeze > 0,
	}
	if rate := v.FrameRate; rate.Numerator > 0 {
		d.FramePeriod = time.Duration(rate.Denominator) * time.Second / time.Duration(rate.Numerator)
	}
	return d
}

// payloadTypes returns those that a receiver's SDP gives its legs. It returns none, which lets every packet pass,
// without an SDP or once transport_params have moved a leg to a stream that the SDP does not speak of.
func payloadTypes(d *sdp.Description, legs []is05.Leg) (types []uint8) {
	if !Describes(d, legs) {
		return nil
	}
	for _, leg := range d.Legs {
		types = append(types, *cmp.Or(leg.PayloadType, &d.Media.PayloadType))
	}
	return append(slices.Compact(types), d.Alternatives...)
}

// Describes reports whether a receiver has an SDP, and that speaks of the stream on every enabled leg.
func Describes(d *sdp.Description, legs []is05.Leg) bool {
	return d != nil && !slices.ContainsFunc(legs, func(l is05.Leg) bool {
		return l.RTPEnabled.Get() && !slices.ContainsFunc(d.Legs, func(leg sdp.Leg) bool {
			// A unicast address may be the outside of a NAT, or left to the receiver.
			return leg.Destination.Port() == l.DestinationPort.Get() && group(leg.Destination.Addr()) == group(l.MulticastIP.Get())
		})
	})
}

// group returns a multicast address, and the zero value for any other.
func group(addr netip.Addr) netip.Addr {
	if addr.IsMulticast() {
		return addr
	}
	return netip.Addr{}
}

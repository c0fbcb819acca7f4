package node

import (
	"cmp"
	"net/netip"
	"slices"
	"strings"

	"github.com/nmosnode/nmosnode/sdp"
)

// TransportParams returns the transport_params that a two-leg receiver stages for an SDP.
func TransportParams(d *sdp.Description) []Leg {
	legs := slices.Repeat([]Leg{defaultReceiverLeg()}, maxLegs)
	stageDescription(legs, d)
	return legs
}

// stageDescription fills a receiver's legs from an SDP, as IS-05's RTP behaviour has it:
// a leg that the file lacks is switched off, and a leg that the receiver lacks is passed over.
func stageDescription(legs []Leg, d *sdp.Description) {
	described := d.Legs
	if len(legs) < len(described) && described[0].Inactive {
		described = described[1:] // The one that is being sent.
	}
	for i := range legs {
		if i < len(described) && described[i].Destination.IsValid() && described[i].Destination.Port() != 0 {
			legs[i] = describedLeg(described[i])
		} else {
			legs[i].RTPEnabled = Value(false)
		}
	}
}

// describedLeg starts from the defaults, so that nothing is left over from an earlier connection.
func describedLeg(from sdp.Leg) Leg {
	// An unspecified address leaves the choice to the receiver.
	addrOrAuto := func(addr netip.Addr) Param[netip.Addr] {
		if !addr.IsValid() || addr.IsUnspecified() {
			return auto[netip.Addr]()
		}
		return Value(addr)
	}
	l := defaultReceiverLeg()
	l.RTPEnabled, l.SourceIP, l.DestinationPort = Value(!from.Inactive), addrOrNull(from.Source), Value(from.Destination.Port())
	if addr := from.Destination.Addr(); addr.IsMulticast() {
		l.MulticastIP = Value(addr)
	} else {
		l.InterfaceIP = addrOrAuto(addr)
	}
	if f := from.FEC; f != nil {
		l.FECEnabled, l.FECDestinationIP, l.FEC1DDestinationPort = Value(true), addrOrAuto(f.Address), Value(f.ColumnPort)
		if f.RowPort != 0 {
			l.FECMode, l.FEC2DDestinationPort = Value(fec2D), Value(f.RowPort)
		}
	}
	if from.RTCP != nil {
		to := cmp.Or(from.RTCP.FeedbackTarget, from.RTCP.Destination)
		l.RTCPEnabled, l.RTCPDestinationIP, l.RTCPDestinationPort = Value(true), addrOrAuto(to.Addr()), Value(to.Port())
	}
	return l
}

// checkMedia refuses audio for video and the reverse, and what media_types excludes.
func (r *receiver) checkMedia(m sdp.Media) error {
	const field = "transport_file.data"
	carried := cmp.Or(m.MediaType(), m.Type+" of an unknown encoding")
	if r.Format() == FormatVideo && m.Type == "audio" || r.Format() == FormatAudio && m.Type == "video" {
		return fieldError(field, "describes %s, but this receiver takes %s", carried, r.Format())
	}
	accepted := r.config.MediaTypes
	if len(accepted) > 0 && !slices.ContainsFunc(accepted, func(t string) bool { return strings.EqualFold(t, m.MediaType()) }) {
		return fieldError(field, "describes %s, but this receiver takes only %s", carried, strings.Join(accepted, ", "))
	}
	return nil
}

package is05

import (
	"cmp"
	"net/netip"
	"regexp"
	"slices"

	"github.com/nmosnode/nmosnode/node/internal/fault"
	"github.com/nmosnode/nmosnode/sdp"
)

var inlineKey = regexp.MustCompile(`(?i)\ba *= *crypto *:.*inline:`)

func parseTransportFile(text string, want sdp.Want) (*sdp.Description, error) {
	const field = "transport_file.data"
	d, err := want.Parse([]byte(text))
	if err != nil {
		return nil, fault.Field(field, "is not usable: %v", err)
	}
	// IS-05 shows the text to all who read the receiver.
	if d.Secure && inlineKey.MatchString(text) {
		return nil, fault.Field(field, "has an SRTP key, which the API would show: remove a=crypto, and put the key in the receiver's srtp.key_file")
	}
	return d, nil
}

// ReceiverLeg returns a receiver's leg that has every key, at its default.
func ReceiverLeg() Leg {
	null, addr, port := Null[netip.Addr](), Auto[netip.Addr](), Auto[uint16]()
	return Leg{
		SourceIP: null, MulticastIP: null, InterfaceIP: addr, DestinationPort: port, RTPEnabled: Value(true),
		FECEnabled: Value(false), FECDestinationIP: addr, FECMode: Auto[string](),
		FEC1DDestinationPort: port, FEC2DDestinationPort: port,
		RTCPEnabled: Value(false), RTCPDestinationIP: addr, RTCPDestinationPort: port,
	}
}

// TransportParams returns the transport_params that a two-leg receiver stages for an SDP.
func TransportParams(d *sdp.Description) []Leg {
	legs := slices.Repeat([]Leg{ReceiverLeg()}, MaxLegs)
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
			return Auto[netip.Addr]()
		}
		return Value(addr)
	}
	l := ReceiverLeg()
	l.RTPEnabled, l.DestinationPort = Value(!from.Inactive), Value(from.Destination.Port())
	if from.Source.IsValid() {
		l.SourceIP = Value(from.Source)
	}
	if addr := from.Destination.Addr(); addr.IsMulticast() {
		l.MulticastIP = Value(addr)
	} else {
		l.InterfaceIP = addrOrAuto(addr)
	}
	if f := from.FEC; f != nil {
		l.FECEnabled, l.FECDestinationIP, l.FEC1DDestinationPort = Value(true), addrOrAuto(f.Address), Value(f.ColumnPort)
		if f.RowPort != 0 {
			l.FECMode, l.FEC2DDestinationPort = Value(FEC2D), Value(f.RowPort)
		}
	}
	if from.RTCP != nil {
		to := cmp.Or(from.RTCP.FeedbackTarget, from.RTCP.Destination)
		l.RTCPEnabled, l.RTCPDestinationIP, l.RTCPDestinationPort = Value(true), addrOrAuto(to.Addr()), Value(to.Port())
	}
	return l
}

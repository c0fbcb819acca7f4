package node

import (
	"cmp"
	"math"
	"net/netip"

	"github.com/nmosnode/nmosnode/sdp"
	"github.com/nmosnode/nmosnode/transport"
	"github.com/nmosnode/nmosnode/transport/fec"
)

var (
	fecFormats = map[sdp.FECFormat]fec.Format{sdp.FECST2022Part1: fec.ST20221, sdp.FECST2022Part5: fec.ST20225}
	sampleBits = map[string]int{"L16": 16, "L24": 24}
)

func (r *receiver) resolve(params Params, net *network) (*plan, error) {
	p := &plan{requested: params}
	d := params.description
	if d != nil {
		if err := cmp.Or(r.checkMedia(d.Media), r.checkProfile(d)); err != nil {
			return nil, err
		}
		p.receiver = transport.ReceiverParams{
			ClockRate: d.Media.ClockRate, DuplicationDelay: d.DuplicationDelay, Bandwidth: transport.Bandwidth(d.Bandwidth),
		}
		if bits := sampleBits[d.Media.Encoding]; bits != 0 {
			p.receiver.Audio = transport.Audio{Rate: int(d.Media.ClockRate), Channels: d.Media.Channels, Bits: bits, PacketTime: d.Media.PacketTime}
		}
	}
	for i, staged := range params.Legs {
		leg, path := r.resolveAddresses(i, staged, net)
		if err := cmp.Or(r.resolvePorts(i, &leg), checkReceiverAddresses(i, leg)); err != nil {
			return nil, err
		}
		out := engineReceiverLeg(leg, path, d)
		// A receiver sends nothing but RTCP. A reply to a unicast sender is for the engine to judge.
		if to := cmp.Or(out.FeedbackTarget.Addr(), leg.RTCPDestinationIP.Get()); leg.RTPEnabled.Get() && leg.RTCPEnabled.Get() && to != path.Addr || out.FeedbackTarget.IsValid() {
			if err := net.checkAllowed(i, "rtcp_destination_ip", to); err != nil {
				return nil, err
			}
		}
		p.legs, p.paths = append(p.legs, leg), append(p.paths, path)
		p.receiver.Legs = append(p.receiver.Legs, out)
	}
	return p, nil
}

func (r *receiver) resolveAddresses(i int, l Leg, net *network) (Leg, path) {
	c := r.configured[i]
	peer := cmp.Or(l.MulticastIP.Get(), l.heardSource())
	local := l.InterfaceIP.Get()
	// A configured address cannot serve a group that a controller chose in the other family.
	if wanted := c.InterfaceIP.Get(); !local.IsValid() && (!peer.IsValid() || wanted.Is4() == peer.Is4()) {
		local = wanted
	}
	path := net.bind(i, local, peer)
	l.InterfaceIP = Value(path.Addr)
	destination := cmp.Or(l.MulticastIP.Get(), path.Addr)
	l.FECDestinationIP = l.FECDestinationIP.or(c.FECDestinationIP, destination)
	l.RTCPDestinationIP = l.RTCPDestinationIP.or(c.RTCPDestinationIP, destination)
	return l, path
}

// heardSource returns the only sender that a receiver's leg hears. Controllers write 0.0.0.0 for any.
func (l *Leg) heardSource() netip.Addr {
	if source := l.SourceIP.Get(); !source.IsUnspecified() {
		return source
	}
	return netip.Addr{}
}

func (r *receiver) resolvePorts(i int, l *Leg) error {
	c := r.configured[i]
	l.DestinationPort = l.DestinationPort.or(c.DestinationPort, defaultRTPPort)
	port := l.DestinationPort
	columns, _, rtcp := l.flows()
	if err := cmp.Or(
		portAbove(i, "fec1D_destination_port", &l.FEC1DDestinationPort, c.FEC1DDestinationPort, port, columnOffset, columns),
		portAbove(i, "rtcp_destination_port", &l.RTCPDestinationPort, c.RTCPDestinationPort, port, rtcpOffset, rtcp),
	); err != nil {
		return err
	}
	// "auto" is the most dimensions available: two, unless the usual port of the rows is not to be had.
	mode := fec2D
	if l.FEC2DDestinationPort.or(c.FEC2DDestinationPort, 0).Get() == 0 {
		rows := int(port.Get()) + rowOffset
		if rows > math.MaxUint16 || rows == int(l.FEC1DDestinationPort.Get()) || rtcp && rows == int(l.RTCPDestinationPort.Get()) {
			mode = fec1D
		}
	}
	l.FECMode = l.FECMode.or(c.FECMode, mode)
	_, rows, _ := l.flows()
	return portAbove(i, "fec2D_destination_port", &l.FEC2DDestinationPort, c.FEC2DDestinationPort, port, rowOffset, rows)
}

func checkReceiverAddresses(i int, l Leg) (err error) {
	group, source, local := l.MulticastIP.Get(), l.heardSource(), l.InterfaceIP.Get()
	switch {
	// Controllers write 0.0.0.0 in a leg that they switch off.
	case group.IsValid() && !group.IsMulticast() && (l.RTPEnabled.Get() || !group.IsUnspecified()):
		return legError(i, "multicast_ip", "must be a multicast group or null, not %s; a unicast address goes in interface_ip", group)
	case source.IsMulticast():
		return legError(i, "source_ip", "must be the sender's unicast address or null, not %s", source)
	case !l.RTPEnabled.Get():
		return nil
	case group.IsValid():
		err = checkDestination(i, "multicast_ip", group, local)
	}
	if source.IsValid() {
		err = cmp.Or(err, checkDestination(i, "source_ip", source, local))
	}
	if to := l.FECDestinationIP.Get(); l.FECEnabled.Get() && to != local {
		err = cmp.Or(err, checkDestination(i, "fec_destination_ip", to, local))
	}
	if to := l.RTCPDestinationIP.Get(); l.RTCPEnabled.Get() && to != local {
		err = cmp.Or(err, checkDestination(i, "rtcp_destination_ip", to, local))
	}
	return err
}

// engineReceiverLeg says a resolved leg in the engine's terms. d is the staged SDP, or nil.
func engineReceiverLeg(l Leg, path path, d *sdp.Description) transport.ReceiverLeg {
	if !l.RTPEnabled.Get() || path.waiting != "" {
		return transport.ReceiverLeg{}
	}
	// A unicast address that is not ours is the outside of a NAT.
	listen := func(addr Param[netip.Addr], port Param[uint16]) netip.AddrPort {
		if addr.Get().IsMulticast() {
			return addrPort(addr, port)
		}
		return netip.AddrPortFrom(path.Addr, port.Get())
	}
	out := transport.ReceiverLeg{Enabled: true, Interface: path.Interface, Source: l.heardSource(), RTP: listen(l.MulticastIP, l.DestinationPort)}

	// The SDP speaks for a leg only while transport_params have not moved it to another stream.
	var described sdp.Leg
	for i := 0; d != nil && i < len(d.Legs); i++ {
		if leg := d.Legs[i]; leg.Destination == out.RTP && (leg.Source == out.Source || !described.Destination.IsValid()) {
			described = leg
		}
	}
	columns, rows, rtcp := l.flows()
	if columns {
		out.Column = listen(l.FECDestinationIP, l.FEC1DDestinationPort)
		if described.FEC != nil {
			out.FECFormat = fecFormats[described.FEC.Format]
		}
	}
	if rows {
		out.Row = listen(l.FECDestinationIP, l.FEC2DDestinationPort)
	}
	if !rtcp {
		return out
	}
	out.RTCP = listen(l.RTCPDestinationIP, l.RTCPDestinationPort)
	if described.SSRC != nil {
		out.SenderSSRC = described.SSRC.ID
	}
	// RFC 5760: reports go by unicast to the feedback target, and the sender's arrive on the group.
	// IS-05 has one address for the two, so the SDP supplies whichever the parameters do not name.
	channel := netip.AddrPortFrom(out.RTP.Addr(), out.RTP.Port()+rtcpOffset)
	if described.RTCP != nil && described.RTCP.FeedbackTarget.IsValid() {
		channel, out.FeedbackTarget = described.RTCP.Destination, described.RTCP.FeedbackTarget
		out.Feedback = feedbackModels[string(d.Feedback.Model)]
	}
	if channel.Addr().IsMulticast() && !l.RTCPDestinationIP.Get().IsMulticast() {
		out.RTCP, out.FeedbackTarget = channel, addrPort(l.RTCPDestinationIP, l.RTCPDestinationPort)
	}
	return out
}

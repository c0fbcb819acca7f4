package resolve

import (
	"cmp"
	"math"
	"net/netip"

	"github.com/nmosnode/nmosnode/node/internal/fault"
	"github.com/nmosnode/nmosnode/node/is05"
	"github.com/nmosnode/nmosnode/sdp"
	"github.com/nmosnode/nmosnode/transport"
	"github.com/nmosnode/nmosnode/transport/fec"
)

var (
	fecFormats = map[sdp.FECFormat]fec.Format{sdp.FECST2022Part1: fec.ST20221, sdp.FECST2022Part5: fec.ST20225}
	sampleBits = map[string]int{"L16": 16, "L24": 24}
)

func (r *Receiver) resolve(params is05.Params, net *Network) (*Plan, error) {
	p := &Plan{Requested: params, Network: net}
	d := params.Description()
	if d != nil {
		if err := firstError(r.checkMedia(d.Media), r.checkProfile(d)); err != nil {
			return nil, err
		}
		p.Receiver = transport.ReceiverParams{
			ClockRate: d.Media.ClockRate, DuplicationDelay: d.DuplicationDelay, Bandwidth: transport.Bandwidth(d.Bandwidth),
			Description: r.EngineDescription(d.Media),
		}
		if bits := sampleBits[d.Media.Encoding]; bits != 0 {
			p.Receiver.Audio = transport.Audio{Rate: int(d.Media.ClockRate), Channels: d.Media.Channels, Bits: bits, PacketTime: d.Media.PacketTime}
		}
		v, _ := d.Media.Video() // What is unusable stays unstated.
		p.Receiver.Segmented = v.Segmented
	}
	for i := range params.Legs {
		leg, path, err := r.resolveLeg(i, params.Legs, net)
		if err != nil {
			return nil, err
		}
		check := func(net *Network) error {
			leg, path, _ := r.resolveLeg(i, params.Legs, net) // The ports are the same.
			return firstError(checkReceiverAddresses(i, leg), checkReports(i, leg, path, d, net))
		}
		if err := p.checkLeg(i, &path, net, leg.RTCPDestinationIP.Get(), check); err != nil {
			return nil, err
		}
		p.Legs, p.Paths = append(p.Legs, leg), append(p.Paths, path)
		p.Receiver.Legs = append(p.Receiver.Legs, engineReceiverLeg(leg, path, d))
	}
	p.Receiver.PayloadTypes = payloadTypes(d, p.Legs)
	return p, nil
}

// checkReports applies allow_destinations to RTCP, which is all that a receiver sends.
// A reply to a unicast sender is for the engine to judge.
func checkReports(i int, l is05.Leg, path Path, d *sdp.Description, net *Network) error {
	target := engineReceiverLeg(l, path, d).FeedbackTarget
	if to := cmp.Or(target.Addr(), l.RTCPDestinationIP.Get()); l.RTPEnabled.Get() && l.RTCPEnabled.Get() && to != path.Addr || target.IsValid() {
		return net.checkAllowed(i, "rtcp_destination_ip", to)
	}
	return nil
}

func (r *Receiver) resolveLeg(i int, legs []is05.Leg, net *Network) (is05.Leg, Path, error) {
	l, c := legs[i], r.configured[i]
	peer := cmp.Or(l.MulticastIP.Get(), heardSource(l))
	if source := heardSource(l); source.IsValid() && source.Is4() == peer.Is4() {
		peer = source
	}
	local := l.InterfaceIP.Get()
	// A configured address cannot serve a group that a controller chose in the other family.
	if wanted := c.InterfaceIP.Get(); !local.IsValid() && (!peer.IsValid() || wanted.Is4() == peer.Is4()) {
		local = wanted
	}
	// Two groups are joined on two networks, whoever sends to them: their legs move only to change places.
	by := bySubnet
	if j := len(legs) - 1 - i; j != i && l.MulticastIP.Get().IsValid() && legs[j].RTPEnabled.Get() && !net.crosses(j, heardSource(legs[j]), by) {
		by = byNothing
	}
	path := net.bind(i, local, peer, by)
	l.InterfaceIP = is05.Value(path.Addr)
	destination := cmp.Or(l.MulticastIP.Get(), path.Addr)
	l.FECDestinationIP = or(l.FECDestinationIP, c.FECDestinationIP, destination)
	l.RTCPDestinationIP = or(l.RTCPDestinationIP, c.RTCPDestinationIP, destination)
	err := r.resolvePorts(i, &l)
	return l, path, err
}

// heardSource returns the only sender that a receiver's leg hears. Controllers write 0.0.0.0 for any.
func heardSource(l is05.Leg) netip.Addr {
	if source := l.SourceIP.Get(); !source.IsUnspecified() {
		return source
	}
	return netip.Addr{}
}

func (r *Receiver) resolvePorts(i int, l *is05.Leg) error {
	c := r.configured[i]
	l.DestinationPort = or(l.DestinationPort, c.DestinationPort, defaultRTPPort)
	port := l.DestinationPort
	columns, _, rtcp := flows(*l)
	if err := resolvePortsAbove(i,
		autoPort{"fec1D_destination_port", &l.FEC1DDestinationPort, c.FEC1DDestinationPort, port, columnOffset, columns},
		autoPort{"rtcp_destination_port", &l.RTCPDestinationPort, c.RTCPDestinationPort, port, rtcpOffset, rtcp},
	); err != nil {
		return err
	}
	// "auto" is the most dimensions available: two, unless the rows' automatic port is out of range or in use by this leg.
	mode := is05.FEC2D
	if or(l.FEC2DDestinationPort, c.FEC2DDestinationPort, 0).Get() == 0 {
		rows := int(port.Get()) + rowOffset
		if rows > math.MaxUint16 || rows == int(l.FEC1DDestinationPort.Get()) || rtcp && rows == int(l.RTCPDestinationPort.Get()) {
			mode = is05.FEC1D
		}
	}
	l.FECMode = or(l.FECMode, c.FECMode, mode)
	_, rows, _ := flows(*l)
	return resolvePortsAbove(i, autoPort{"fec2D_destination_port", &l.FEC2DDestinationPort, c.FEC2DDestinationPort, port, rowOffset, rows})
}

func checkReceiverAddresses(i int, l is05.Leg) (err error) {
	group, source, local := l.MulticastIP.Get(), heardSource(l), l.InterfaceIP.Get()
	switch {
	// Controllers write 0.0.0.0 in a leg that they switch off.
	case group.IsValid() && !group.IsMulticast() && (l.RTPEnabled.Get() || !group.IsUnspecified()):
		return fault.Leg(i, "multicast_ip", "must be a multicast group or null, not %s; a unicast address goes in interface_ip", group)
	case source.IsMulticast():
		return fault.Leg(i, "source_ip", "must be the sender's unicast address or null, not %s", source)
	case !l.RTPEnabled.Get():
		return nil
	case group.IsValid():
		err = checkDestination(i, "multicast_ip", group, local)
	}
	if source.IsValid() {
		err = firstError(err, checkDestination(i, "source_ip", source, local))
	}
	if to := l.FECDestinationIP.Get(); l.FECEnabled.Get() && to != local {
		err = firstError(err, checkDestination(i, "fec_destination_ip", to, local))
	}
	if to := l.RTCPDestinationIP.Get(); l.RTCPEnabled.Get() && to != local {
		err = firstError(err, checkDestination(i, "rtcp_destination_ip", to, local))
	}
	return err
}

// engineReceiverLeg says a resolved leg in the engine's terms. d is the staged SDP, or nil.
func engineReceiverLeg(l is05.Leg, path Path, d *sdp.Description) transport.ReceiverLeg {
	if !l.RTPEnabled.Get() || path.Waiting != "" {
		return transport.ReceiverLeg{}
	}
	// A unicast address that is not ours is the outside of a NAT.
	listen := func(addr is05.Param[netip.Addr], port is05.Param[uint16]) netip.AddrPort {
		if addr.Get().IsMulticast() {
			return addrPort(addr, port)
		}
		return netip.AddrPortFrom(path.Addr, port.Get())
	}
	out := transport.ReceiverLeg{Enabled: true, Interface: path.Interface, Source: heardSource(l), RTP: listen(l.MulticastIP, l.DestinationPort)}

	// The SDP speaks for a leg only while transport_params have not moved it to another stream.
	var described sdp.Leg
	for i := 0; d != nil && i < len(d.Legs); i++ {
		if leg := d.Legs[i]; leg.Destination == out.RTP && (leg.Source == out.Source || !described.Destination.IsValid()) {
			described = leg
		}
	}
	columns, rows, rtcp := flows(l)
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

package node

import (
	"cmp"
	"net/netip"

	"github.com/nmosnode/nmosnode/transport"
	"github.com/nmosnode/nmosnode/transport/fec"
	"github.com/nmosnode/nmosnode/transport/tr02"
)

func (s *sender) resolve(params Params, net *network) (*plan, error) {
	p := &plan{requested: params}
	for i, staged := range params.Legs {
		leg, path := s.resolveAddresses(i, staged, net)
		err := cmp.Or(s.resolvePorts(i, &leg), s.resolveFeedback(i, staged, &leg, p.legs), s.checkFEC(i, leg), s.checkAddresses(i, leg, path),
			s.checkAllowed(i, staged, leg, params.MasterEnable, net))
		if role := leg.TR02Redundancy.Get(); role != rolePreferred && role != roleOptional {
			err = legError(i, "ext_tr02_redundancy", "must be %q or %q", rolePreferred, roleOptional)
		}
		if err != nil {
			return nil, err
		}
		p.legs, p.paths = append(p.legs, leg), append(p.paths, path)
		p.sender.Legs = append(p.sender.Legs, engineSenderLeg(leg, path))
	}
	return p, nil
}

func (s *sender) resolveAddresses(i int, l Leg, net *network) (Leg, path) {
	c := s.configured[i]
	destination := l.DestinationIP.or(c.DestinationIP, netip.Addr{}).Get()
	source := l.SourceIP.Get()
	// A configured address cannot serve a destination that a controller chose in the other family.
	if wanted := c.SourceIP.Get(); !source.IsValid() && (!destination.IsValid() || wanted.Is4() == destination.Is4()) {
		source = wanted
	}
	path := net.bind(i, source, destination)
	l.SourceIP = Value(path.Addr)
	if !destination.IsValid() {
		destination = s.slot.group(i, path.Addr.Is6(), net.allow)
	}
	l.DestinationIP = Value(destination)
	l.FECDestinationIP = l.FECDestinationIP.or(c.FECDestinationIP, destination)
	l.RTCPDestinationIP = l.RTCPDestinationIP.or(c.RTCPDestinationIP, destination)
	return l, path
}

func (s *sender) resolvePorts(i int, l *Leg) error {
	c := s.configured[i]
	l.DestinationPort = l.DestinationPort.or(c.DestinationPort, defaultRTPPort)
	l.SourcePort = l.SourcePort.or(c.SourcePort, s.slot.port())
	to, from := l.DestinationPort, l.SourcePort
	columns, rows, rtcp := l.flows()
	columnSource := columnOffset
	if s.h701() {
		columnSource = 0
	}
	return cmp.Or(
		portAbove(i, "fec1D_destination_port", &l.FEC1DDestinationPort, c.FEC1DDestinationPort, to, columnOffset, columns),
		portAbove(i, "fec2D_destination_port", &l.FEC2DDestinationPort, c.FEC2DDestinationPort, to, rowOffset, rows),
		portAbove(i, "rtcp_destination_port", &l.RTCPDestinationPort, c.RTCPDestinationPort, to, rtcpOffset, rtcp),
		portAbove(i, "fec1D_source_port", &l.FEC1DSourcePort, c.FEC1DSourcePort, from, columnSource, columns),
		portAbove(i, "fec2D_source_port", &l.FEC2DSourcePort, c.FEC2DSourcePort, from, rowOffset, rows),
		portAbove(i, "rtcp_source_port", &l.RTCPSourcePort, c.RTCPSourcePort, from, rtcpOffset, rtcp),
	)
}

func (s *sender) checkFEC(i int, l Leg) error {
	matrix := fec.Matrix{Columns: int(l.FECBlockWidth.Get()), Rows: int(l.FECBlockHeight.Get())}
	if err := matrix.Check(s.fecFormat()); err != nil {
		return legError(i, "fec_block_width", "and fec_block_height do not fit: %v", err)
	}
	port := l.DestinationPort.Get()
	switch {
	case l.FECType.Get() != fecXOR:
		return legError(i, "fec_type", "must be %q: IS-05 gives %s no wire format", fecXOR, l.FECType.Get())
	case !s.h701():
	case l.FECMode.Get() != fec1D:
		return legError(i, "fec_mode", "must be %q: H.701 has columns only", fec1D)
	case !l.FECEnabled.Get():
	case port%2 != 0:
		return legError(i, "destination_port", "must be even under H.701, not %d", port)
	case l.FEC1DDestinationPort.Get() != port+columnOffset:
		return legError(i, "fec1D_destination_port", "must be destination_port + 2 under H.701, not %d", l.FEC1DDestinationPort.Get())
	case l.FEC1DSourcePort != l.SourcePort:
		return legError(i, "fec1D_source_port", "must equal source_port under H.701, not %d", l.FEC1DSourcePort.Get())
	}
	return nil
}

func (s *sender) checkAddresses(i int, l Leg, path path) error {
	to := l.DestinationIP.Get()
	if l.blanked() {
		return nil
	}
	if l.RTPEnabled.Get() && to.IsLoopback() && !path.Addr.IsLoopback() {
		return legError(i, "destination_ip", "is %s, which a leg on interface %s cannot reach; this host is %s there", to, path.Name, path.Addr)
	}
	err := checkDestination(i, "destination_ip", to, path.Addr)
	if l.FECEnabled.Get() {
		err = cmp.Or(err, checkDestination(i, "fec_destination_ip", l.FECDestinationIP.Get(), to))
	}
	if l.RTCPEnabled.Get() {
		err = cmp.Or(err, checkDestination(i, "rtcp_destination_ip", l.RTCPDestinationIP.Get(), to))
		if err == nil && s.hasFeedback() && to.IsMulticast() && l.RTCPDestinationIP != l.DestinationIP {
			return legError(i, "rtcp_destination_ip", "must be the leg's own group %s on a sender with feedback (RFC 5760)", to)
		}
	}
	return err
}

// blanked reports whether a sender's leg is off and aimed at 0.0.0.0, as controllers leave one that is unused.
func (l *Leg) blanked() bool { return !l.RTPEnabled.Get() && l.DestinationIP.Get().IsUnspecified() }

// checkAllowed applies allow_destinations to each address that was named, and to the others once they are used.
func (s *sender) checkAllowed(i int, staged, l Leg, enabled bool, net *network) (err error) {
	enabled = enabled && l.RTPEnabled.Get()
	if enabled || !staged.DestinationIP.IsAuto() && !l.blanked() {
		err = net.checkAllowed(i, "destination_ip", l.DestinationIP.Get())
	}
	if enabled && l.FECEnabled.Get() || !staged.FECDestinationIP.IsAuto() {
		err = cmp.Or(err, net.checkAllowed(i, "fec_destination_ip", l.FECDestinationIP.Get()))
	}
	if enabled && l.RTCPEnabled.Get() || !staged.RTCPDestinationIP.IsAuto() {
		err = cmp.Or(err, net.checkAllowed(i, "rtcp_destination_ip", l.RTCPDestinationIP.Get()))
	}
	return err
}

// engineSenderLeg says a resolved leg in the engine's terms.
func engineSenderLeg(l Leg, path path) transport.SenderLeg {
	if !l.RTPEnabled.Get() || path.waiting != "" {
		return transport.SenderLeg{}
	}
	out := transport.SenderLeg{
		Enabled: true, Interface: path.Interface, Redundancy: tr02.Preferred,
		RTP: transport.Flow{SourcePort: l.SourcePort.Get(), Destination: addrPort(l.DestinationIP, l.DestinationPort)},
	}
	if l.TR02Redundancy.Get() == roleOptional {
		out.Redundancy = tr02.Optional
	}
	columns, rows, rtcp := l.flows()
	if columns {
		out.Columns, out.Rows = int(l.FECBlockWidth.Get()), int(l.FECBlockHeight.Get())
		out.Column = transport.Flow{SourcePort: l.FEC1DSourcePort.Get(), Destination: addrPort(l.FECDestinationIP, l.FEC1DDestinationPort)}
	}
	if rows {
		out.Row = transport.Flow{SourcePort: l.FEC2DSourcePort.Get(), Destination: addrPort(l.FECDestinationIP, l.FEC2DDestinationPort)}
	}
	if rtcp {
		out.RTCP = transport.Flow{SourcePort: l.RTCPSourcePort.Get(), Destination: addrPort(l.RTCPDestinationIP, l.RTCPDestinationPort)}
	}
	return out
}

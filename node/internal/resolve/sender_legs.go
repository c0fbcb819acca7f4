package resolve

import (
	"net/netip"

	"github.com/nmosnode/nmosnode/node/internal/fault"
	"github.com/nmosnode/nmosnode/node/is05"
	"github.com/nmosnode/nmosnode/transport"
	"github.com/nmosnode/nmosnode/transport/fec"
	"github.com/nmosnode/nmosnode/transport/tr02"
)

func (s *Sender) resolve(params is05.Params, net *Network) (*Plan, error) {
	p := &Plan{Requested: params, Network: net}
	for i, staged := range params.Legs {
		leg, path := s.resolveAddresses(i, staged, net)
		if role := leg.TR02Redundancy.Get(); role != is05.Preferred && role != is05.Optional {
			return nil, fault.Leg(i, "ext_tr02_redundancy", "must be %q or %q", is05.Preferred, is05.Optional)
		}
		if err := s.resolvePorts(i, &leg); err != nil {
			return nil, err
		}
		s.resolveFeedbackPort(i, staged, &leg, p.Legs)
		if err := s.checkFEC(i, leg); err != nil {
			return nil, err
		}
		check := func(net *Network) error {
			leg, path := s.resolveAddresses(i, staged, net)
			return firstError(s.checkFeedback(i, leg), s.checkAddresses(i, leg, path), s.checkAllowed(i, staged, leg, params.MasterEnable, net))
		}
		if err := p.checkLeg(i, &path, net, netip.Addr{}, check); err != nil {
			return nil, err
		}
		p.Legs, p.Paths = append(p.Legs, leg), append(p.Paths, path)
		p.Sender.Legs = append(p.Sender.Legs, engineSenderLeg(leg, path))
	}
	return p, nil
}

func (s *Sender) resolveAddresses(i int, l is05.Leg, net *Network) (is05.Leg, Path) {
	c := s.configured[i]
	destination := or(l.DestinationIP, c.DestinationIP, netip.Addr{}).Get()
	source := l.SourceIP.Get()
	// A configured address cannot serve a destination that a controller chose in the other family.
	if wanted := c.SourceIP.Get(); !source.IsValid() && (!destination.IsValid() || wanted.Is4() == destination.Is4()) {
		source = wanted
	}
	by := byRoute
	if s.Config.Legs == 1 {
		by = byAnyRoute
	}
	path := net.bind(i, source, destination, by)
	l.SourceIP = is05.Value(path.Addr)
	if !destination.IsValid() {
		destination = s.Slot.group(i, path.Addr.Is6(), net.allow)
	}
	l.DestinationIP = is05.Value(destination)
	l.FECDestinationIP = or(l.FECDestinationIP, c.FECDestinationIP, destination)
	l.RTCPDestinationIP = or(l.RTCPDestinationIP, c.RTCPDestinationIP, destination)
	return l, path
}

func (s *Sender) resolvePorts(i int, l *is05.Leg) error {
	c := s.configured[i]
	l.DestinationPort = or(l.DestinationPort, c.DestinationPort, defaultRTPPort)
	l.SourcePort = or(l.SourcePort, c.SourcePort, s.Slot.port())
	to, from := l.DestinationPort, l.SourcePort
	columns, rows, rtcp := flows(*l)
	columnSource := columnOffset
	if s.h701() {
		columnSource = 0
	}
	return resolvePortsAbove(i,
		autoPort{"fec1D_destination_port", &l.FEC1DDestinationPort, c.FEC1DDestinationPort, to, columnOffset, columns},
		autoPort{"fec2D_destination_port", &l.FEC2DDestinationPort, c.FEC2DDestinationPort, to, rowOffset, rows},
		autoPort{"rtcp_destination_port", &l.RTCPDestinationPort, c.RTCPDestinationPort, to, rtcpOffset, rtcp},
		autoPort{"fec1D_source_port", &l.FEC1DSourcePort, c.FEC1DSourcePort, from, columnSource, columns},
		autoPort{"fec2D_source_port", &l.FEC2DSourcePort, c.FEC2DSourcePort, from, rowOffset, rows},
		autoPort{"rtcp_source_port", &l.RTCPSourcePort, c.RTCPSourcePort, from, rtcpOffset, rtcp},
	)
}

func (s *Sender) checkFEC(i int, l is05.Leg) error {
	matrix := fec.Matrix{Columns: int(l.FECBlockWidth.Get()), Rows: int(l.FECBlockHeight.Get())}
	if err := matrix.Check(s.fecFormat()); err != nil {
		return fault.Leg(i, "fec_block_width", "and fec_block_height do not fit: %v", err)
	}
	port := l.DestinationPort.Get()
	switch {
	case l.FECType.Get() != is05.FECXOR:
		return fault.Leg(i, "fec_type", "must be %q: IS-05 gives %s no wire format", is05.FECXOR, l.FECType.Get())
	case !s.h701():
	case l.FECMode.Get() != is05.FEC1D:
		return fault.Leg(i, "fec_mode", "must be %q: H.701 has columns only", is05.FEC1D)
	case !l.FECEnabled.Get():
	case port%2 != 0:
		return fault.Leg(i, "destination_port", "must be even under H.701, not %d", port)
	case l.FEC1DDestinationPort.Get() != port+columnOffset:
		return fault.Leg(i, "fec1D_destination_port", "must be destination_port + 2 under H.701, not %d", l.FEC1DDestinationPort.Get())
	case l.FEC1DSourcePort != l.SourcePort:
		return fault.Leg(i, "fec1D_source_port", "must equal source_port under H.701, not %d", l.FEC1DSourcePort.Get())
	}
	return nil
}

func (s *Sender) checkAddresses(i int, l is05.Leg, path Path) error {
	to := l.DestinationIP.Get()
	if blanked(l) {
		return nil
	}
	if l.RTPEnabled.Get() && to.IsLoopback() && !path.Addr.IsLoopback() {
		return fault.Leg(i, "destination_ip", "is %s, which a leg on interface %s cannot reach; this host is %s there", to, path.Name, path.Addr)
	}
	err := checkDestination(i, "destination_ip", to, path.Addr)
	if l.FECEnabled.Get() {
		err = firstError(err, checkDestination(i, "fec_destination_ip", l.FECDestinationIP.Get(), to))
	}
	if l.RTCPEnabled.Get() {
		err = firstError(err, checkDestination(i, "rtcp_destination_ip", l.RTCPDestinationIP.Get(), to))
		if err == nil && s.hasFeedback() && to.IsMulticast() && l.RTCPDestinationIP != l.DestinationIP {
			return fault.Leg(i, "rtcp_destination_ip", "must be the leg's own group %s on a sender with feedback (RFC 5760)", to)
		}
	}
	return err
}

// blanked reports whether a sender's leg is off and aimed at 0.0.0.0, as controllers leave one that is unused.
func blanked(l is05.Leg) bool { return !l.RTPEnabled.Get() && l.DestinationIP.Get().IsUnspecified() }

// checkAllowed applies allow_destinations to each address that was named, and to the others once they are used.
func (s *Sender) checkAllowed(i int, staged, l is05.Leg, enabled bool, net *Network) (err error) {
	enabled = enabled && l.RTPEnabled.Get()
	if enabled || !staged.DestinationIP.IsAuto() && !blanked(l) {
		err = net.checkAllowed(i, "destination_ip", l.DestinationIP.Get())
	}
	if enabled && l.FECEnabled.Get() || !staged.FECDestinationIP.IsAuto() {
		err = firstError(err, net.checkAllowed(i, "fec_destination_ip", l.FECDestinationIP.Get()))
	}
	if enabled && l.RTCPEnabled.Get() || !staged.RTCPDestinationIP.IsAuto() {
		err = firstError(err, net.checkAllowed(i, "rtcp_destination_ip", l.RTCPDestinationIP.Get()))
	}
	return err
}

// engineSenderLeg says a resolved leg in the engine's terms.
func engineSenderLeg(l is05.Leg, path Path) transport.SenderLeg {
	if !l.RTPEnabled.Get() || path.Waiting != "" {
		return transport.SenderLeg{}
	}
	out := transport.SenderLeg{
		Enabled: true, Interface: path.Interface, Redundancy: tr02.Preferred,
		RTP: transport.Flow{SourcePort: l.SourcePort.Get(), Destination: addrPort(l.DestinationIP, l.DestinationPort)},
	}
	if l.TR02Redundancy.Get() == is05.Optional {
		out.Redundancy = tr02.Optional
	}
	columns, rows, rtcp := flows(l)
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

// resolveFeedbackPort moves leg 2's automatic RTCP port off leg 1's. Both legs have one SSRC, so only
// the port can tell whose a report is. The next odd one is free.
func (s *Sender) resolveFeedbackPort(i int, staged is05.Leg, l *is05.Leg, earlier []is05.Leg) {
	if i == 0 || !s.hasFeedback() || !l.RTCPEnabled.Get() {
		return
	}
	automatic := or(staged.RTCPSourcePort, s.configured[i].RTCPSourcePort, 0).Get() == 0
	if port := l.RTCPSourcePort.Get(); automatic && earlier[0].SourceIP == l.SourceIP && earlier[0].RTCPSourcePort == l.RTCPSourcePort && port+2 > port {
		l.RTCPSourcePort = is05.Value(port + 2)
	}
}

func (s *Sender) checkFeedback(i int, l is05.Leg) error {
	targets := s.Config.RTCP.Targets
	if i < len(targets) && l.RTPEnabled.Get() && l.RTCPEnabled.Get() && targets[i].Addr().Is4() != l.DestinationIP.Get().Is4() {
		return fault.Leg(i, "destination_ip", "is of another IP version than the feedback target %s", targets[i])
	}
	return nil
}

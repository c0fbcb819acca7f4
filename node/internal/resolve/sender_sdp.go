package resolve

import (
	"cmp"

	"github.com/nmosnode/nmosnode/node/is05"
	"github.com/nmosnode/nmosnode/sdp"
	"github.com/nmosnode/nmosnode/transport/fec"
)

// Describe returns the SDP of a sender's resolved legs. changed is when they last changed.
func (s *Sender) Describe(legs []is05.Leg, paths []Path, changed is05.Time, described *Description) *sdp.Description {
	d := &sdp.Description{
		Origin: origin(s.ID, changed),
		Name:   s.Config.Label, Info: s.Config.Description, Media: described.Media, Bandwidth: described.Bandwidth, Secure: s.Secure(),
	}
	d.Origin.Version += described.Revision
	for i, l := range legs {
		leg := sdp.Leg{
			Destination: addrPort(l.DestinationIP, l.DestinationPort), Source: l.SourceIP.Get(),
			TTL: s.Config.TTL, Inactive: !l.RTPEnabled.Get(), RefClock: described.RefClock,
		}
		if leg.RefClock.Kind == sdp.RefClockUnstated {
			leg.RefClock = sdp.RefClock{Kind: sdp.RefClockLocalMAC, ID: paths[i].mac[:]}
		}
		if l.FECEnabled.Get() {
			leg.FEC = s.describeFEC(l)
		}
		if l.RTCPEnabled.Get() {
			s.describeRTCP(i, l, d, &leg)
		}
		d.Legs = append(d.Legs, leg)
	}
	return d
}

func (s *Sender) describeFEC(l is05.Leg) *sdp.FEC {
	f := &sdp.FEC{
		Format: sdp.FECST2022Part1, Address: l.FECDestinationIP.Get(), ColumnPort: l.FEC1DDestinationPort.Get(),
		Columns: int(l.FECBlockWidth.Get()), Rows: int(l.FECBlockHeight.Get()),
	}
	if s.fecFormat() == fec.ST20225 {
		f.Format = sdp.FECST2022Part5
	}
	if l.FECMode.Get() == is05.FEC2D {
		f.RowPort = l.FEC2DDestinationPort.Get()
	}
	return f
}

// describeRTCP adds the RTCP of leg i to a sender's SDP.
func (s *Sender) describeRTCP(i int, l is05.Leg, d *sdp.Description, leg *sdp.Leg) {
	c := s.Config.RTCP
	if !c.Upstream && !s.Secure() { // Under SRTP the SSRC does not outlive a restart, as an SDP must.
		leg.SSRC = &sdp.SSRC{ID: s.ssrc(), CNAME: cmp.Or(c.CNAME, s.ID)}
	}
	leg.RTCP = &sdp.RTCP{Destination: addrPort(l.RTCPDestinationIP, l.RTCPDestinationPort)}
	if !s.hasFeedback() || !leg.Destination.Addr().IsMulticast() || leg.Source.IsUnspecified() {
		return
	}
	leg.RTCP.FeedbackTarget = addrPort(l.SourceIP, l.RTCPSourcePort)
	if i < len(c.Targets) {
		leg.RTCP.FeedbackTarget = c.Targets[i]
	}
	d.Feedback = sdp.Feedback{Model: sdp.FeedbackModel(s.Config.Feedback)}
	for _, rule := range c.Rules {
		d.Feedback.Rules = append(d.Feedback.Rules, sdp.FeedbackRule{Processing: sdp.Processing(rule.Processing), PacketType: uint8(rule.Type)})
	}
}

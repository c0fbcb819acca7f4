package node

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"

	"github.com/nmosnode/nmosnode/node/internal/settings"
	"github.com/nmosnode/nmosnode/sdp"
	"github.com/nmosnode/nmosnode/transport"
	"github.com/nmosnode/nmosnode/transport/rsi"
)

// RTCPConfig holds the RTCP keys that senders and receivers share.
type RTCPConfig struct {
	// CNAME replaces the endpoint's id as its canonical name.
	CNAME string `yaml:"cname"`
	// AppAlone sends TR-02 status in a datagram of its own.
	AppAlone   bool `yaml:"app_alone"`
	MaxMembers int  `yaml:"max_members" range:"1,10000000"`
}

// SenderRTCPConfig tunes a sender's RTCP. transport.SenderRTCP explains the keys.
type SenderRTCPConfig struct {
	RTCPConfig `yaml:",inline"`
	// The bandwidths are the SDP's b=AS, b=RS and b=RR, all in bits a second.
	SessionBandwidth  int64  `yaml:"session_bandwidth" range:"1000,1000000000000"`
	SenderBandwidth   *int64 `yaml:"sender_bandwidth" range:"0,1000000000000"`
	ReceiverBandwidth *int64 `yaml:"receiver_bandwidth" range:"0,1000000000000"`

	// Targets holds the separate Feedback Target of leg 1, then of leg 2.
	Targets       []netip.AddrPort `yaml:"targets"`
	Rules         []rsi.Rule       `yaml:"rules"`
	SummariesFrom []netip.Prefix   `yaml:"summaries_from"`
	// Allowance is the bits a second that summaries give each receiver.
	Allowance      int  `yaml:"allowance" range:"1,65535000"`
	MaxForwardRate int  `yaml:"max_forward_rate" range:"1,1000000"`
	Upstream       bool `yaml:"upstream"`
}

// cname returns the canonical name of an endpoint that has an id.
func (c RTCPConfig) cname(id string) string { return cmp.Or(c.CNAME, id) }

func (c RTCPConfig) check() error {
	if c.CNAME != "" && checkLabel(c.CNAME) != nil {
		return settings.Errorf("rtcp.cname", "must be one line of at most %d bytes", maxLabelSize)
	}
	return nil
}

// readRTCP checks a sender's RTCP keys, and adds its bandwidths to those of the input.
func (s *sender) readRTCP(net *network) error {
	c := s.config.RTCP
	s.bandwidth = sdp.Bandwidth{Session: cmp.Or(c.SessionBandwidth, s.bandwidth.Session), Senders: c.SenderBandwidth, Receivers: c.ReceiverBandwidth}
	summarises := feedbackModels[s.config.Feedback] == transport.FeedbackRSI
	legs := cmp.Or(s.config.Legs, maxLegs)
	for _, key := range []struct {
		name    string
		set, ok bool
		needs   string
	}{
		{"rules", len(c.Rules) > 0, summarises, "feedback: rsi"},
		{"allowance", c.Allowance > 0, summarises, "feedback: rsi"},
		{"summaries_from", len(c.SummariesFrom) > 0, s.hasFeedback(), "feedback: reflection or rsi"},
		{"targets", len(c.Targets) > 0, s.hasFeedback(), "feedback: reflection or rsi"},
		{"targets", len(c.Targets) > 0, len(c.Targets) == legs, fmt.Sprintf("one address for each of the %d legs", legs)},
		{"targets", len(c.Targets) == maxLegs, len(slices.Compact(slices.Clone(c.Targets))) == maxLegs, "a different address or port for each leg"},
		{"max_forward_rate", c.MaxForwardRate > 0, s.hasFeedback(), "feedback: reflection or rsi"},
		{"upstream", c.Upstream, s.hasFeedback(), "feedback: reflection or rsi"},
		{"upstream", c.Upstream, s.relayed != nil && s.relayed.config.Redundancy != redundancySelect, "input: receiver:LABEL, of a receiver with redundancy: merge"},
		{"upstream", c.Upstream, s.config.SSRC == nil, "the upstream sender's SSRC, so ssrc cannot be set"},
	} {
		if key.set && !key.ok {
			return settings.Errorf("rtcp."+key.name, "needs %s", key.needs)
		}
	}
	for i, target := range c.Targets {
		if err := checkPeer(target, net); err != nil {
			return settings.Under(fmt.Sprintf("rtcp.targets[%d]", i), err)
		}
	}
	return cmp.Or(c.check(), settings.Under("rtcp", checkSummaries(c.Rules, c.SummariesFrom, net)))
}

// checkPeer checks an address to which RTCP is sent by unicast.
func checkPeer(peer netip.AddrPort, net *network) error {
	switch addr := peer.Addr(); {
	case peer.Port() == 0 || addr.IsMulticast() || addr.IsUnspecified() || addr.Is4In6() || addr.Zone() != "":
		return fmt.Errorf("must be a unicast address and a port, such as 192.0.2.1:5005, not %q", peer)
	case !net.allows(addr):
		return fmt.Errorf("is %s, which is outside allow_destinations %s", addr, net.allow)
	}
	return nil
}

// checkSummaries checks the keys that a sender and a feedback target share.
func checkSummaries(rules []rsi.Rule, from []netip.Prefix, net *network) error {
	for i, rule := range rules {
		key := fmt.Sprintf("rules[%d]", i)
		if err := new(rsi.Rule).UnmarshalText([]byte(rule.String())); err != nil {
			return settings.Under(key, err)
		}
		if slices.ContainsFunc(rules[:i], func(r rsi.Rule) bool { return r.Type == rule.Type }) {
			return settings.Errorf(key, "is a second rule for packet type %d", uint8(rule.Type))
		}
	}
	for i, prefix := range from {
		// A summary is answered.
		covers := func(allowed netip.Prefix) bool {
			return allowed.Bits() <= prefix.Bits() && allowed.Contains(prefix.Addr())
		}
		if len(net.allow) > 0 && !slices.ContainsFunc(net.allow, covers) {
			return settings.Errorf(fmt.Sprintf("summaries_from[%d]", i), "is %s, which is outside allow_destinations %s", prefix, net.allow)
		}
	}
	return nil
}

func (s *sender) engineRTCP() transport.SenderRTCP {
	c := s.config.RTCP
	out := transport.SenderRTCP{
		CNAME: c.cname(s.id), AppAlone: c.AppAlone, MaxMembers: c.MaxMembers, Bandwidth: transport.Bandwidth(s.bandwidth),
		Feedback: feedbackModels[s.config.Feedback], Rules: c.Rules, SummariesFrom: c.SummariesFrom,
		ReceiverBandwidth: float64(c.Allowance), MaxForwardRate: c.MaxForwardRate, Upstream: c.Upstream,
	}
	copy(out.Targets[:], c.Targets)
	return out
}

func (r *receiver) engineRTCP() transport.ReceiverRTCP {
	c, tr := r.config.RTCP, r.config.TR02
	return transport.ReceiverRTCP{
		CNAME: c.cname(r.id), AppAlone: c.AppAlone, MaxMembers: c.MaxMembers,
		AlarmSwitch: tr.AlarmSwitch, Revert: tr.Revert, DefaultLeg: tr.DefaultLeg, PassThrough: tr.PassThrough,
		StatusTimeout: tr.StatusTimeout, HoldOff: tr.HoldOff, MediaTimeout: tr.MediaTimeout,
	}
}

// resolveFeedback finishes the RFC 5760 side of leg i, given the legs before it.
func (s *sender) resolveFeedback(i int, staged Leg, l *Leg, earlier []Leg) error {
	if !s.hasFeedback() || !l.RTCPEnabled.Get() {
		return nil
	}
	if targets := s.config.RTCP.Targets; i < len(targets) && l.RTPEnabled.Get() && targets[i].Addr().Is4() != l.DestinationIP.Get().Is4() {
		return legError(i, "destination_ip", "is of another IP version than the feedback target %s", targets[i])
	}
	// Both legs have one SSRC, so only the port can tell whose a report is. The next odd one is free.
	automatic := staged.RTCPSourcePort.or(s.configured[i].RTCPSourcePort, 0).Get() == 0
	if port := l.RTCPSourcePort.Get(); i > 0 && automatic && earlier[0].SourceIP == l.SourceIP && earlier[0].RTCPSourcePort == l.RTCPSourcePort && port+2 > port {
		l.RTCPSourcePort = Value(port + 2)
	}
	return nil
}

// describeRTCP adds the RTCP of leg i to a sender's SDP.
func (s *sender) describeRTCP(i int, l Leg, d *sdp.Description, leg *sdp.Leg) {
	c := s.config.RTCP
	if !c.Upstream && !s.secure() { // Under SRTP the SSRC does not outlive a restart, as an SDP must.
		leg.SSRC = &sdp.SSRC{ID: s.ssrc(), CNAME: c.cname(s.id)}
	}
	leg.RTCP = &sdp.RTCP{Destination: addrPort(l.RTCPDestinationIP, l.RTCPDestinationPort)}
	if !s.hasFeedback() || !leg.Destination.Addr().IsMulticast() || leg.Source.IsUnspecified() {
		return
	}
	if leg.RTCP.FeedbackTarget = addrPort(l.SourceIP, l.RTCPSourcePort); i < len(c.Targets) {
		leg.RTCP.FeedbackTarget = c.Targets[i]
	}
	d.Feedback = sdp.Feedback{Model: sdp.FeedbackModel(s.config.Feedback)}
	for _, rule := range c.Rules {
		d.Feedback.Rules = append(d.Feedback.Rules, sdp.FeedbackRule{Processing: sdp.Processing(rule.Processing), PacketType: uint8(rule.Type)})
	}
}

// checkRTCP checks the keys that span endpoints, and the feedback targets.
func (b *blueprint) checkRTCP() error {
	relayed := map[string]bool{}
	for _, e := range b.endpoints {
		if s, ok := e.role.(*sender); ok && s.relayed != nil {
			relayed[s.relayed.Label()] = true
		}
	}
	for i, r := range b.config.Receivers {
		if r.TR02.PassThrough && !relayed[r.Label] {
			b.warnings = append(b.warnings, fmt.Sprintf("receiver %q has tr02.pass_through but no relay, so it never reports On Line", r.Label))
		}
		if err := r.RTCP.check(); err != nil {
			return settings.Under(Receiver.key(i), err)
		}
	}
	b.config.FeedbackTargets = slices.Clone(b.config.FeedbackTargets)
	for i := range b.config.FeedbackTargets {
		if err := b.config.FeedbackTargets[i].normalise(b.config.FeedbackTargets[:i], b.network); err != nil {
			return settings.Under(fmt.Sprintf("feedback_targets[%d]", i), err)
		}
	}
	return nil
}

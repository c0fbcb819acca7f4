package config

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"

	"github.com/nmosnode/nmosnode/node/internal/netif"
	"github.com/nmosnode/nmosnode/node/internal/settings"
	"github.com/nmosnode/nmosnode/node/is05"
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
	SessionBandwidth  int64  `yaml:"session_bandwidth" unit:"b/s" range:"1000,1000000000000"`
	SenderBandwidth   *int64 `yaml:"sender_bandwidth" unit:"b/s" range:"0,1000000000000"`
	ReceiverBandwidth *int64 `yaml:"receiver_bandwidth" unit:"b/s" range:"0,1000000000000"`

	// Targets holds the separate Feedback Target of leg 1, then of leg 2.
	Targets       []netip.AddrPort `yaml:"targets"`
	Rules         []rsi.Rule       `yaml:"rules"`
	SummariesFrom []netip.Prefix   `yaml:"summaries_from"`
	// Allowance is the bits a second that summaries give each receiver.
	Allowance      int  `yaml:"allowance" range:"1,65535000"`
	MaxForwardRate int  `yaml:"max_forward_rate" range:"1,1000000"`
	Upstream       bool `yaml:"upstream"`
}

func (c RTCPConfig) check() error {
	if c.CNAME != "" && checkLabel(c.CNAME) != nil {
		return settings.Errorf("rtcp.cname", "must be one line of at most %d bytes", maxLabelSize)
	}
	return nil
}

func (c *SenderConfig) checkRTCP(allow []netip.Prefix) error {
	rtcp, legs := c.RTCP, c.Legs
	summarises, hasFeedback := c.Feedback == "rsi", c.Feedback != "none"
	for _, key := range []struct {
		name    string
		set, ok bool
		needs   string
	}{
		{"rules", len(rtcp.Rules) > 0, summarises, "feedback: rsi"},
		{"allowance", rtcp.Allowance > 0, summarises, "feedback: rsi"},
		{"summaries_from", len(rtcp.SummariesFrom) > 0, hasFeedback, "feedback: reflection or rsi"},
		{"targets", len(rtcp.Targets) > 0, hasFeedback, "feedback: reflection or rsi"},
		{"targets", len(rtcp.Targets) > 0, len(rtcp.Targets) == legs, fmt.Sprintf("one address for each of the %d legs", legs)},
		{"targets", len(rtcp.Targets) == is05.MaxLegs, len(slices.Compact(slices.Clone(rtcp.Targets))) == is05.MaxLegs, "a different address or port for each leg"},
		{"max_forward_rate", rtcp.MaxForwardRate > 0, hasFeedback, "feedback: reflection or rsi"},
		{"upstream", rtcp.Upstream, hasFeedback, "feedback: reflection or rsi"},
		{"upstream", rtcp.Upstream, c.SSRC == nil, "the upstream sender's SSRC, so ssrc cannot be set"},
	} {
		if key.set && !key.ok {
			return settings.Errorf("rtcp."+key.name, "needs %s", key.needs)
		}
	}
	for i, target := range rtcp.Targets {
		if err := checkPeer(target, allow); err != nil {
			return settings.Under(fmt.Sprintf("rtcp.targets[%d]", i), err)
		}
	}
	if err := rtcp.check(); err != nil {
		return err
	}
	return settings.Under("rtcp", checkSummaries(rtcp.Rules, rtcp.SummariesFrom, allow))
}

// checkPeer checks an address to which RTCP is sent by unicast.
func checkPeer(peer netip.AddrPort, allow []netip.Prefix) error {
	switch addr := peer.Addr(); {
	case peer.Port() == 0 || addr.IsMulticast() || addr.IsUnspecified() || addr.Is4In6() || addr.Zone() != "":
		return fmt.Errorf("must be a unicast address and a port, such as 192.0.2.1:5005, not %q", peer)
	case !netif.Allows(allow, addr):
		return fmt.Errorf("is %s, which is outside allow_destinations %s", addr, allow)
	}
	return nil
}

// checkSummaries checks the keys that a sender and a feedback target share.
func checkSummaries(rules []rsi.Rule, from []netip.Prefix, allow []netip.Prefix) error {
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
		// The node replies to a summary, so its origin must be an allowed destination.
		covers := func(allowed netip.Prefix) bool {
			return allowed.Bits() <= prefix.Bits() && allowed.Contains(prefix.Addr())
		}
		if len(allow) > 0 && !slices.ContainsFunc(allow, covers) {
			return settings.Errorf(fmt.Sprintf("summaries_from[%d]", i), "is %s, which is outside allow_destinations %s", prefix, allow)
		}
	}
	return nil
}

// FeedbackTargetConfig describes a Feedback Target for one leg of a sender elsewhere (RFC 5760).
// transport.FeedbackTargetConfig explains the keys.
type FeedbackTargetConfig struct {
	Label          string         `yaml:"label"`
	Listen         netip.AddrPort `yaml:"listen"`
	Source         netip.AddrPort `yaml:"source"`
	Mode           string         `yaml:"mode" enum:"forward,summarise"`
	ClockRate      uint32         `yaml:"clock_rate" unit:"Hz" range:"1,1000000000"`
	Rules          []rsi.Rule     `yaml:"rules"`
	SummariesFrom  []netip.Prefix `yaml:"summaries_from"`
	MaxMembers     int            `yaml:"max_members" range:"1,10000000"`
	MaxForwardRate int            `yaml:"max_forward_rate" range:"1,1000000"`
	SRTP           SRTPConfig     `yaml:"srtp"`
}

func (c *FeedbackTargetConfig) normalise(earlier []FeedbackTargetConfig, allow []netip.Prefix) error {
	c.Mode = cmp.Or(c.Mode, "forward")
	switch {
	case c.Listen.Port() == 0 || c.Listen.Addr().IsMulticast():
		return settings.Errorf("listen", "must be a local address and a port, such as 192.0.2.9:5005")
	case !c.Source.IsValid():
		return settings.Errorf("source", "is missing: give the source_ip and rtcp_source_port of the sender's leg")
	case c.Source == c.Listen || c.Source.Addr().Is4() != c.Listen.Addr().Is4():
		return settings.Errorf("source", "must differ from listen, and be of its IP version")
	case len(c.Rules) > 0 && c.Mode != "summarise":
		return settings.Errorf("rules", "needs mode: summarise")
	}
	for i, other := range earlier {
		if other.Label == c.Label {
			return settings.Errorf("label", "%q is also the label of feedback_targets[%d]", c.Label, i)
		}
		if other.Listen == c.Listen {
			return settings.Errorf("listen", "%s is also used by feedback_targets[%d]", c.Listen, i)
		}
	}
	if err := checkLabel(c.Label); err != nil {
		return err
	}
	if err := checkPeer(c.Source, allow); err != nil {
		return settings.Under("source", err)
	}
	return checkSummaries(c.Rules, c.SummariesFrom, allow)
}

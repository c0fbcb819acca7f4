package node

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"

	"github.com/nmosnode/nmosnode/node/internal/report"
	"github.com/nmosnode/nmosnode/node/internal/settings"
	"github.com/nmosnode/nmosnode/transport"
	"github.com/nmosnode/nmosnode/transport/rsi"
)

const (
	modeForward   = "forward"
	modeSummarise = "summarise"
)

// FeedbackTargetConfig describes a Feedback Target for one leg of a sender elsewhere (RFC 5760).
// transport.FeedbackTargetConfig explains the keys.
type FeedbackTargetConfig struct {
	Label          string         `yaml:"label"`
	Listen         netip.AddrPort `yaml:"listen"`
	Source         netip.AddrPort `yaml:"source"`
	Mode           string         `yaml:"mode" enum:"forward,summarise"`
	ClockRate      uint32         `yaml:"clock_rate" range:"1,1000000000"`
	Rules          []rsi.Rule     `yaml:"rules"`
	SummariesFrom  []netip.Prefix `yaml:"summaries_from"`
	MaxMembers     int            `yaml:"max_members" range:"1,10000000"`
	MaxForwardRate int            `yaml:"max_forward_rate" range:"1,1000000"`
	SRTP           SRTPConfig     `yaml:"srtp"`
}

func (c *FeedbackTargetConfig) normalise(earlier []FeedbackTargetConfig, net *network) error {
	c.Mode = cmp.Or(c.Mode, modeForward)
	switch {
	case c.Listen.Port() == 0 || c.Listen.Addr().IsMulticast():
		return settings.Errorf("listen", "must be a local address and a port, such as 192.0.2.9:5005")
	case !c.Source.IsValid():
		return settings.Errorf("source", "is missing: give the source_ip and rtcp_source_port of the sender's leg")
	case c.Source == c.Listen || c.Source.Addr().Is4() != c.Listen.Addr().Is4():
		return settings.Errorf("source", "must differ from listen, and be of its IP version")
	case len(c.Rules) > 0 && c.Mode != modeSummarise:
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
	_, err := c.SRTP.load()
	return cmp.Or(err, checkLabel(c.Label), settings.Under("source", checkPeer(c.Source, net)), checkSummaries(c.Rules, c.SummariesFrom, net))
}

// feedbackTarget is a running one. The engine closes it.
type feedbackTarget struct {
	*transport.FeedbackTarget
	config FeedbackTargetConfig
}

func (n *Node) openFeedbackTargets() error {
	for _, c := range n.Config().FeedbackTargets {
		engine, ok := n.engine.(realEngine)
		if !ok {
			return errors.New("this engine has no feedback targets")
		}
		key, err := c.SRTP.load()
		if err != nil {
			return err
		}
		t, err := engine.NewFeedbackTarget(transport.FeedbackTargetConfig{
			Name: c.Label, CNAME: n.deriveID("feedback target", c.Label), Listen: c.Listen, Source: c.Source,
			Summarise: c.Mode == modeSummarise, ClockRate: c.ClockRate, Rules: c.Rules, SummariesFrom: c.SummariesFrom,
			MaxMembers: c.MaxMembers, MaxForwardRate: c.MaxForwardRate, SRTP: key,
		})
		if err != nil {
			return fmt.Errorf("feedback target %q: %w", c.Label, err)
		}
		n.targets = append(n.targets, feedbackTarget{t, c})
	}
	return nil
}

// FeedbackTargets returns the status of the node's Feedback Targets.
func (n *Node) FeedbackTargets() []FeedbackTargetStatus {
	all := []FeedbackTargetStatus{}
	for _, t := range n.targets {
		s := FeedbackTargetStatus{Label: t.config.Label, Listen: t.config.Listen, Source: t.config.Source, Mode: t.config.Mode}
		report.FeedbackTarget(&s, t.Stats())
		all = append(all, s)
	}
	return all
}

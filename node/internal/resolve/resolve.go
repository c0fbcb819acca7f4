// Package resolve works out what a configuration and IS-05 parameters mean on a network: the values
// of "auto", the engine's parameters, and a sender's SDP. It opens no socket.
package resolve

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/nmosnode/nmosnode/node/config"
	"github.com/nmosnode/nmosnode/node/internal/media"
	"github.com/nmosnode/nmosnode/node/internal/settings"
	"github.com/nmosnode/nmosnode/transport"
)

// lookupTime is how long all the host names of a configuration may hold it up. One that takes longer is Missing.
const lookupTime = 500 * time.Millisecond

// Setup is a configuration that has passed every check short of opening a socket.
type Setup struct {
	// Config has all its defaults.
	Config  config.Config
	Network *Network
	// Endpoints holds the receivers first, since a relay needs its receiver.
	Endpoints []*Endpoint
	Warnings  []string
	// BadContent is the first of the warnings that tells of an SDP, a key or a certificate whose file holds something else.
	BadContent error

	// claims gives the key of the endpoint that uses each exclusive file or stream.
	claims map[string]string
}

// NewSetup checks a configuration. It reads the files that it names, and may look up host names.
// env supplies App and LookupIP; the rest of it follows from the configuration.
func NewSetup(cfg config.Config, host HostLinks, env media.Env) (*Setup, error) {
	cfg, err := config.Check(cfg)
	if err != nil {
		return nil, err
	}
	net, err := FindNetwork(cfg, host)
	if err != nil {
		return nil, err
	}
	s := &Setup{Config: cfg, Network: net, Warnings: net.Absences(), claims: map[string]string{}}
	ctx, cancel := context.WithTimeout(context.Background(), lookupTime)
	defer cancel()
	env.Context, env.Interface, env.Receivers = ctx, net.findInterface, map[string]media.Receiver{}
	for i := range cfg.Receivers {
		e, err := newReceiver(cfg.Receivers[i], &env)
		if err := s.add(fmt.Sprintf("receivers[%d]", i), e, err); err != nil {
			return nil, err
		}
		if e.Missing == nil {
			cfg.Receivers[i] = e.Receiver.Config
		}
		env.Receivers[e.Config.Label] = e.forRelay()
	}
	relayed := map[string]bool{}
	for i := range cfg.Senders {
		e, err := newSender(cfg.Senders[i], &env)
		if err == nil {
			err = s.checkUpstream(e.Sender)
		}
		if err := s.add(fmt.Sprintf("senders[%d]", i), e, err); err != nil {
			return nil, err
		}
		if e.Missing == nil {
			cfg.Senders[i] = e.Sender.Config
		}
		relayed[e.Sender.Input.Relays] = true
	}
	for _, r := range cfg.Receivers {
		if r.TR02.PassThrough && !relayed[r.Label] {
			s.Warnings = append(s.Warnings, fmt.Sprintf("receiver %q has tr02.pass_through but no relay, so it never reports On Line", r.Label))
		}
	}
	s.assignGroups()
	return s, s.checkFeedbackTargets()
}

// add takes an endpoint, or the error of making it, and checks its first staged parameters.
func (s *Setup) add(key string, e *Endpoint, err error) error {
	if err != nil {
		return settings.Under(key, err)
	}
	plan, err := e.Resolve(e.Initial, s.Network)
	if err != nil {
		return settings.Under(key, asSetting(err))
	}
	if plan.Doubt != nil {
		s.Warnings = append(s.Warnings, fmt.Sprintf("%v; that leg waits for another address", settings.Under(key, asSetting(plan.Doubt))))
	}
	if first, taken := s.claims[e.exclusive]; taken && e.exclusive != "" {
		return settings.Errorf(key, "%s is also used by %s", e.exclusive, first)
	}
	if e.Missing != nil {
		s.Await(settings.Under(key, e.Missing), fmt.Sprintf("%s %q", e.Kind, e.Config.Label))
	}
	if e.Sender != nil && e.Sender.Input.Advice != nil {
		s.Warnings = append(s.Warnings, settings.Under(key, e.Sender.Input.Advice).Error())
	}
	s.claims[e.exclusive] = key
	s.Endpoints = append(s.Endpoints, e)
	return nil
}

// Await notes that something waits until cause is mended.
func (s *Setup) Await(cause error, what string) {
	s.Warnings = append(s.Warnings, fmt.Sprintf("%v; %s waits for it", cause, what))
	if s.BadContent == nil && settings.IsBadContent(cause) {
		s.BadContent = cause
	}
}

// checkUpstream requires of rtcp.upstream a relay that has one upstream sender.
func (s *Setup) checkUpstream(sender *Sender) error {
	merges := func(e *Endpoint) bool {
		return e.Receiver != nil && e.Config.Label == sender.Input.Relays && !e.Receiver.selects() && !e.Receiver.Config.Splice
	}
	if sender.Config.RTCP.Upstream && !slices.ContainsFunc(s.Endpoints, merges) {
		return settings.Errorf("rtcp.upstream", "needs input: receiver:LABEL, of a receiver with redundancy: merge and without splice")
	}
	return nil
}

func (s *Setup) checkFeedbackTargets() error {
	for i, c := range s.Config.FeedbackTargets {
		_, err := FeedbackTarget(c)
		err = settings.Under(fmt.Sprintf("feedback_targets[%d]", i), err)
		if settings.IsFileFault(err) {
			s.Await(err, fmt.Sprintf("feedback target %q", c.Label))
		} else if err != nil {
			return err
		}
	}
	return nil
}

// FeedbackTarget reads a target's key, and returns its configuration in the engine's terms, without the CNAME.
func FeedbackTarget(c config.FeedbackTargetConfig) (transport.FeedbackTargetConfig, error) {
	key, err := loadKey(c.SRTP)
	return transport.FeedbackTargetConfig{
		Name: c.Label, Listen: c.Listen, Source: c.Source, Summarise: c.Mode == "summarise", ClockRate: c.ClockRate,
		Rules: c.Rules, SummariesFrom: c.SummariesFrom, MaxMembers: c.MaxMembers, MaxForwardRate: c.MaxForwardRate, SRTP: key,
	}, err
}

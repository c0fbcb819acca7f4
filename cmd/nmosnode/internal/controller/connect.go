package controller

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"regexp"
	"slices"
	"strings"

	"github.com/nmosnode/nmosnode/api"
	"github.com/nmosnode/nmosnode/sdp"
)

var rtcpLine = regexp.MustCompile(`(?m)^a=rtcp:.*\n?`)

// Route says how to connect. With the zero value, a multicast sender stays where it is
// and a unicast sender is aimed at the receiver.
type Route struct {
	Options
	// Unicast aims even a multicast sender at the receiver.
	Unicast bool
	// Groups moves the sender's legs to these multicast groups.
	Groups []netip.Addr
	// Port, if set, is the sender's destination port on every leg.
	Port uint16
}

// Connect routes a sender to a receiver. It changes the sender only where it must,
// and puts it back if the receiver then refuses.
func (c *Controller) Connect(ctx context.Context, sender, receiver api.RemoteEndpoint, route Route) (*Outcome, error) {
	o := newOutcome()
	if err := compatible(sender, receiver); err != nil {
		return o, err
	}
	r, err := c.openReceiver(ctx, receiver, route.Force)
	if err != nil {
		return o, err
	}
	feed, err := c.prepare(ctx, o, sender, r, route)
	if err == nil {
		err = c.receive(ctx, o, r, feed, route.When)
	}
	if err != nil {
		return o, o.rollBack(ctx, err)
	}
	if r.active.PeerID != sender.ID {
		c.release(ctx, o, r, route.When)
	}
	return o, o.confirm(ctx, route.Options)
}

// ConnectFile gives a receiver the SDP of a sender that has no NMOS API.
func (c *Controller) ConnectFile(ctx context.Context, file []byte, receiver api.RemoteEndpoint, options Options) (*Outcome, error) {
	o := newOutcome()
	r, err := c.openReceiver(ctx, receiver, options.Force)
	if err != nil {
		return o, err
	}
	f := feed{file: file}
	// The file may be a copy of the present sender's. One that cannot be read is for release to report.
	if s, _ := c.unicastSender(ctx, r); s != nil && s.describedBy(file) {
		f.senderID = s.Endpoint.ID
	}
	if err := c.receive(ctx, o, r, f, options.When); err != nil {
		return o, err
	}
	if f.senderID == "" {
		c.release(ctx, o, r, options.When)
	}
	return o, o.confirm(ctx, options)
}

// compatible refuses what no receiver takes. The rest is for the receiver to judge.
func compatible(sender, receiver api.RemoteEndpoint) error {
	if err := checkRTP(sender); err != nil {
		return err
	}
	if formats := []string{sender.Format, receiver.Format}; slices.Contains(formats, "audio") && slices.Contains(formats, "video") {
		return fmt.Errorf("%s sends %s, but %s takes %s", Name(sender), sender.Format, Name(receiver), receiver.Format)
	}
	return nil
}

func checkRTP(e api.RemoteEndpoint) error {
	if base, _, _ := strings.Cut(e.Transport, "."); base != "" && base != "rtp" {
		return about(e, fmt.Errorf("its transport is %s, and only RTP can be routed", e.Transport))
	}
	return nil
}

func (c *Controller) openReceiver(ctx context.Context, receiver api.RemoteEndpoint, force bool) (*target, error) {
	if err := checkRTP(receiver); err != nil {
		return nil, err
	}
	r, err := c.open(ctx, receiver)
	if err != nil {
		return nil, err
	}
	return r, r.checkLock(force)
}

// feed is what a receiver is given.
type feed struct {
	senderID string
	file     []byte
	// legs is what the sender will do, where that is known.
	legs []api.RemoteLeg
	// ahead is the sender's scheduled PATCH, which its file does not show yet.
	ahead []api.RemoteLeg
}

// prepare makes the sender send where the receiver can hear it.
func (c *Controller) prepare(ctx context.Context, o *Outcome, sender api.RemoteEndpoint, r *target, route Route) (feed, error) {
	f := feed{senderID: sender.ID}
	var err error
	if len(sender.ConnectionAPIs) == 0 && sender.ManifestURL != "" && !route.Unicast && len(route.Groups) == 0 && route.Port == 0 {
		f.file, err = c.client.Manifest(ctx, sender.ManifestURL)
		return f, about(sender, err)
	}
	s, err := c.open(ctx, sender)
	if err != nil {
		return f, err
	}
	// Even a sender that suits the receiver now may be about to stop or move.
	if err := s.checkLock(route.Force); err != nil {
		return f, err
	}
	route.Unicast = route.Unicast || len(route.Groups) == 0 && s.unicast()
	if f.legs, err = c.aim(ctx, s, r, route); err != nil {
		return f, err
	}
	patch := api.RemoteParams{MasterEnable: true, Legs: s.senderPatch(f.legs)}
	if route.Unicast {
		patch.PeerID = r.Endpoint.ID
	}
	changed := s.pending() || !s.active.MasterEnable || route.Unicast && s.active.PeerID != patch.PeerID ||
		!slices.EqualFunc(s.active.Legs, f.legs, func(now, want api.RemoteLeg) bool { return !moves(now, want) && enabled(now) == enabled(want) })
	if changed {
		if err := c.checkAudience(ctx, s, r, f.legs, route.Force); err != nil {
			return f, err
		}
		when := route.When
		if when.Scheduled() {
			if f.file, err = s.TransportFile(ctx); err == nil {
				if err = o.activate(ctx, s, patch, when); err == nil {
					// The answer may say no more than "auto".
					f.ahead, o.Changes[0].Legs = patch.Legs, f.legs
				}
				return f, err
			}
			if s.active.MasterEnable {
				return f, about(sender, err)
			}
			o.warn("%s has no SDP while it is off, so it starts now and only the receiver is scheduled", Name(sender))
			when = When{}
		}
		if err := o.activate(ctx, s, patch, when); err != nil {
			return f, err
		}
		// Some nodes answer before their SDP has followed.
		if err := o.confirm(ctx, Options{}); err != nil {
			return f, err
		}
	}
	if f.file, err = s.TransportFile(ctx); err != nil && sender.ManifestURL != "" {
		f.file, err = c.client.Manifest(ctx, sender.ManifestURL)
	}
	return f, about(sender, err)
}

// checkAudience refuses to take a stream away from whoever else gets it, or is scheduled to.
func (c *Controller) checkAudience(ctx context.Context, s, r *target, legs []api.RemoteLeg, force bool) error {
	if force || s.active.PeerID == r.Endpoint.ID {
		return nil
	}
	others := c.filter(func(e api.RemoteEndpoint) bool {
		return e.Enabled && e.PeerID == s.Endpoint.ID && e.ID != r.Endpoint.ID
	})
	moved := false
	for i, now := range s.active.Legs {
		if !enabled(now) || enabled(legs[i]) && !moves(now, legs[i]) {
			continue
		}
		moved = true
		switch to := address(now.DestinationIP); {
		case !s.active.MasterEnable: // Nobody gets it now.
		case len(others) > 0:
			return about(s.Endpoint, fmt.Errorf("moving it would cut off %s; --force does so", Name(others[0])))
		case to.IsValid() && !to.IsMulticast() && !slices.ContainsFunc(legs, func(l api.RemoteLeg) bool { return enabled(l) && address(l.DestinationIP) == to }):
			return about(s.Endpoint, fmt.Errorf("it is sending by unicast to %s; --force takes it from there", to))
		}
	}
	if !moved {
		return nil
	}
	if later := c.scheduledFor(ctx, s, r); len(later) > 0 {
		return about(s.Endpoint, fmt.Errorf("moving it would cut off %s, which is to take it at %s; --force does so",
			Name(later[0].Endpoint), Clock(later[0].staged.ActivationTime)))
	}
	return nil
}

// receive activates the receiver, with each of its legs on or off to match the sender's.
func (c *Controller) receive(ctx context.Context, o *Outcome, r *target, f feed, when When) error {
	// JSON carries only UTF-8, and RFC 4566 wants CRLF.
	text, _, err := sdp.DecodeText(f.file)
	if err != nil {
		return fmt.Errorf("SDP: %w", err)
	}
	if strings.TrimSpace(text) == "" {
		return errors.New("SDP: the file is empty")
	}
	// nmos-cpp refuses a whole file for an a=rtcp, if its receiver lacks the RTCP parameters.
	if len(r.active.Legs) > 0 && r.active.Legs[0].RTCPDestinationPort == "" && rtcpLine.MatchString(text) {
		text = rtcpLine.ReplaceAllString(text, "")
		o.warn("%s has no RTCP parameters, so a=rtcp is left out of its SDP", Name(r.Endpoint))
	}
	patch := api.RemoteParams{MasterEnable: true, PeerID: f.senderID, SDP: strings.ReplaceAll(text, "\n", "\r\n")}
	// A file that we cannot read may yet suit its own vendor's receiver, which then sets the legs.
	if d, err := sdp.Parse(f.file); err == nil {
		patch.Legs = f.receiverLegs(d, r.active.Legs)
		if len(d.Legs) > len(r.active.Legs) && !d.Legs[1].Inactive && (len(f.legs) < 2 || enabled(f.legs[1])) {
			o.warn("%s has one leg, so it takes leg 1 alone, unprotected", Name(r.Endpoint))
		}
	}
	return c.activateReceiver(ctx, o, r, patch, when)
}

func (f feed) receiverLegs(d *sdp.Description, has []api.RemoteLeg) []api.RemoteLeg {
	legs := make([]api.RemoteLeg, len(has))
	for i := range legs {
		leg := &legs[i]
		leg.RTPEnabled = new(i < len(d.Legs) && !d.Legs[i].Inactive)
		// nmos-cpp overlooks a filter at session level, and would join for any source.
		if enabled(*leg) && d.Legs[i].Source.IsValid() {
			leg.SourceIP = api.Setting(d.Legs[i].Source.String())
		}
		// Some senders leave a leg that is off out of their file, and some describe it as if it were on.
		if i >= len(d.Legs) || len(d.Legs) != len(f.legs) {
			continue
		}
		leg.RTPEnabled = f.legs[i].RTPEnabled
		if f.ahead == nil || !enabled(*leg) {
			continue
		}
		// In one PATCH, transport_params override the file.
		if to := f.legs[i].DestinationIP; address(to).IsMulticast() {
			leg.MulticastIP, leg.InterfaceIP = to, api.SettingAuto
		} else if address(to).IsValid() {
			if leg.InterfaceIP = to; has[i].MulticastIP != "" {
				leg.MulticastIP = api.SettingNull
			}
		}
		leg.DestinationPort = port(f.legs[i].DestinationPort)
		ahead, rtcp := f.ahead[i], d.Legs[i].RTCP
		if d.Legs[i].FEC != nil && has[i].FECDestinationIP != "" {
			leg.FECDestinationIP, leg.FECColumnPort, leg.FECRowPort = ahead.FECDestinationIP, ahead.FECColumnPort, ahead.FECRowPort
		}
		if rtcp != nil && has[i].RTCPDestinationIP != "" && (!rtcp.FeedbackTarget.IsValid() || !address(leg.MulticastIP).IsValid()) {
			leg.RTCPDestinationIP, leg.RTCPDestinationPort = ahead.RTCPDestinationIP, ahead.RTCPDestinationPort
		}
	}
	return legs
}

// rollBack undoes the sender's change, and adds to the cause what became of it.
func (o *Outcome) rollBack(ctx context.Context, cause error) error {
	if len(o.Changes) == 0 {
		return cause
	}
	sender := o.Changes[0]
	if err := sender.undo(ctx); err != nil {
		return fmt.Errorf("%w\nsender %s was changed and could not be put back: %s", cause, sender.Name, err.Error())
	}
	o.Changes = o.Changes[1:]
	return fmt.Errorf("%w\nsender %s is as it was before", cause, sender.Name)
}

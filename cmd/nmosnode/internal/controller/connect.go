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
	if _, announced := c.announced[sender.ID]; announced {
		return c.connectAnnounced(ctx, sender, receiver, route)
	}
	o := newOutcome()
	if err := compatible(sender, receiver); err != nil {
		return o, err
	}
	r, err := c.openReceiver(ctx, receiver, route.Force)
	if err != nil {
		return o, err
	}
	f, err := c.prepare(ctx, o, sender, r, route)
	if err != nil {
		return o, o.rollBack(ctx, err)
	}
	patch, err := f.receiverPatch(o, r)
	if err == nil {
		err = c.activateReceiver(ctx, o, r, patch, route.When)
	}
	if err != nil {
		return o, o.rollBack(ctx, err)
	}
	if r.active.PeerID != sender.ID {
		former, err := c.unicastSender(ctx, r)
		o.stopSender(ctx, r, former, err, route.When)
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
	patch, err := stream{file: file}.receiverPatch(o, r)
	if err != nil {
		return o, err
	}
	// This comes before the sender is read, since it may cancel the sender's scheduled activation.
	if err := c.withdrawSwitch(ctx, o, r); err != nil {
		return o, err
	}
	// The file may be a copy of the present sender's, which then keeps sending.
	present, lookupErr := c.unicastSender(ctx, r)
	if present != nil && present.describedBy(file) {
		patch.PeerID = present.Endpoint.ID
	}
	if err := o.activate(ctx, r, patch, options.When); err != nil {
		return o, err
	}
	if patch.PeerID == "" {
		o.stopSender(ctx, r, present, lookupErr, options.When)
	}
	return o, o.confirm(ctx, options)
}

// compatible refuses what no receiver takes. The receiver checks the rest.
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
		return about(e, fmt.Errorf("its transport is %s, and only RTP can be routed", Printable(e.Transport)))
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

// stream describes the stream that a receiver is to take.
type stream struct {
	senderID string
	file     []byte
	// legs is what the sender will do, where that is known.
	legs []api.RemoteLeg
	// scheduled is the sender's scheduled PATCH, which its file does not show yet.
	scheduled []api.RemoteLeg
}

// prepare makes the sender send where the receiver can receive it.
func (c *Controller) prepare(ctx context.Context, o *Outcome, sender api.RemoteEndpoint, r *target, route Route) (stream, error) {
	f := stream{senderID: sender.ID}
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
	if f.legs, err = c.senderLegs(ctx, o, s, r, route); err != nil {
		return f, err
	}
	patch := api.RemoteParams{MasterEnable: true, Legs: s.senderPatch(f.legs)}
	if route.Unicast {
		patch.PeerID = r.Endpoint.ID
	}
	changed := s.pending() || !s.active.MasterEnable || route.Unicast && s.active.PeerID != patch.PeerID ||
		!slices.EqualFunc(s.active.Legs, f.legs, func(now, want api.RemoteLeg) bool { return !moves(now, want) && enabled(now) == enabled(want) })
	if changed {
		if err := c.checkOtherReceivers(ctx, s, r, f.legs, route.Force); err != nil {
			return f, err
		}
		when := route.When
		if when.Scheduled() {
			if f.file, err = s.TransportFile(ctx); err == nil {
				if err = o.activate(ctx, s, patch, when); err == nil {
					// The answer may say no more than "auto".
					f.scheduled, o.Changes[0].Legs = patch.Legs, f.legs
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

// checkOtherReceivers refuses to take a stream away from whoever else gets it, or is scheduled to.
func (c *Controller) checkOtherReceivers(ctx context.Context, s, r *target, legs []api.RemoteLeg, force bool) error {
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

// receiverPatch returns the receiver's PATCH, with each of its legs on or off to match the sender's.
func (f stream) receiverPatch(o *Outcome, r *target) (api.RemoteParams, error) {
	// JSON carries only UTF-8, and RFC 4566 wants CRLF.
	text, _, err := sdp.DecodeText(f.file)
	if err != nil {
		return api.RemoteParams{}, fmt.Errorf("SDP: %w", err)
	}
	if strings.TrimSpace(text) == "" {
		return api.RemoteParams{}, errors.New("SDP: the file is empty")
	}
	// nmos-cpp refuses a whole file for an a=rtcp, if its receiver lacks the RTCP parameters.
	if len(r.active.Legs) > 0 && r.active.Legs[0].RTCPDestinationPort == "" && rtcpLine.MatchString(text) {
		text = rtcpLine.ReplaceAllString(text, "")
		o.warn("%s has no RTCP parameters, so a=rtcp is left out of its SDP", Name(r.Endpoint))
	}
	patch := api.RemoteParams{MasterEnable: true, PeerID: f.senderID, SDP: strings.ReplaceAll(text, "\n", "\r\n")}
	// A file that we cannot read may yet suit its own vendor's receiver, which then sets the legs.
	if d, err := (sdp.Want{Format: r.Endpoint.Format}).Parse(f.file); err == nil {
		patch.Legs = f.receiverLegs(d, r.active.Legs)
		if len(d.Legs) > len(r.active.Legs) && !d.Legs[1].Inactive && (len(f.legs) < 2 || enabled(f.legs[1])) {
			o.warn("%s has one leg, so it takes leg 1 alone, unprotected", Name(r.Endpoint))
		}
	}
	return patch, nil
}

func (f stream) receiverLegs(d *sdp.Description, has []api.RemoteLeg) []api.RemoteLeg {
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
		if f.scheduled == nil || !enabled(*leg) {
			continue
		}
		// In one PATCH, transport_params override the file.
		if to := f.legs[i].DestinationIP; address(to).IsMulticast() {
			leg.MulticastIP, leg.InterfaceIP = to, api.SettingAuto
		} else if address(to).IsValid() {
			leg.InterfaceIP = to
			if has[i].MulticastIP != "" {
				leg.MulticastIP = api.SettingNull
			}
		}
		leg.DestinationPort = port(f.legs[i].DestinationPort)
		next, rtcp := f.scheduled[i], d.Legs[i].RTCP
		if d.Legs[i].FEC != nil && has[i].FECDestinationIP != "" {
			leg.FECDestinationIP, leg.FECColumnPort, leg.FECRowPort = next.FECDestinationIP, next.FECColumnPort, next.FECRowPort
		}
		if rtcp != nil && has[i].RTCPDestinationIP != "" && (!rtcp.FeedbackTarget.IsValid() || !address(leg.MulticastIP).IsValid()) {
			leg.RTCPDestinationIP, leg.RTCPDestinationPort = next.RTCPDestinationIP, next.RTCPDestinationPort
		}
	}
	return legs
}

// rollBack undoes the sender's change, and adds to the error whether that worked.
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

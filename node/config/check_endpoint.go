package config

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/nmosnode/nmosnode/node/internal/is04"
	"github.com/nmosnode/nmosnode/node/internal/settings"
	"github.com/nmosnode/nmosnode/node/is05"
)

// normaliseEndpoints checks the senders and receivers, and that no label or role in a group is used twice.
func (c *Config) normaliseEndpoints() error {
	labels, roles := map[[2]string]string{}, map[is04.GroupHint]string{}
	claim := func(list, key string, e *EndpointConfig) error {
		if first, taken := labels[[2]string{list, e.Label}]; taken {
			return settings.Errorf("label", "%q is also the label of %s", e.Label, first)
		}
		labels[[2]string{list, e.Label}] = key
		if e.GroupHint == "" {
			return nil
		}
		hint, err := is04.ParseGroupHint(e.GroupHint)
		if err != nil {
			return settings.Under("group_hint", err)
		}
		if first, taken := roles[hint]; taken {
			return settings.Errorf("group_hint", "the role %q in the group %q is also that of %s", hint.Role, hint.Group, first)
		}
		roles[hint] = key
		return nil
	}
	check := func(list string, i int, e *EndpointConfig, normaliseRest func() error) error {
		key := fmt.Sprintf("%s[%d]", list, i)
		err := e.normalise()
		if err == nil {
			err = normaliseRest()
		}
		if err == nil {
			err = claim(list, key, e)
		}
		return settings.Under(key, err)
	}
	for i := range c.Receivers {
		if err := check("receivers", i, &c.Receivers[i].EndpointConfig, c.Receivers[i].normalise); err != nil {
			return err
		}
	}
	for i := range c.Senders {
		if err := check("senders", i, &c.Senders[i].EndpointConfig, func() error { return c.Senders[i].normalise(c.AllowDestinations) }); err != nil {
			return err
		}
	}
	return nil
}

func (c *EndpointConfig) normalise() error {
	if err := checkLabel(c.Label); err != nil {
		return err
	}
	c.Legs = cmp.Or(c.Legs, is05.MaxLegs)
	if len(c.TransportParams) > c.Legs {
		return settings.Errorf("transport_params", "has %d entries, but legs is %d", len(c.TransportParams), c.Legs)
	}
	for i, leg := range c.TransportParams {
		key := fmt.Sprintf("transport_params[%d].", i)
		if err := cmp.Or(c.needs(is05.SetFEC, key+"fec_enabled", leg.FECEnabled.Get()), c.needs(is05.SetRTCP, key+"rtcp_enabled", leg.RTCPEnabled.Get())); err != nil {
			return err
		}
	}
	return checkTags(c.Tags)
}

// needs refuses a key that asks for a parameter set which the endpoint leaves out.
func (c *EndpointConfig) needs(set is05.ParameterSet, key string, asked bool) error {
	if asked && c.ParameterSets != nil && !slices.Contains(c.ParameterSets, set) {
		return settings.Errorf(key, "needs %s, which parameter_sets leaves out", set)
	}
	return nil
}

func (c *ReceiverConfig) normalise() error {
	c.Output, c.Redundancy = cmp.Or(c.Output, "discard"), cmp.Or(c.Redundancy, "merge")
	for i, mediaType := range c.MediaTypes {
		if kind, subtype, _ := strings.Cut(mediaType, "/"); kind == "" || subtype == "" || strings.ContainsAny(mediaType, " ;") {
			return settings.Errorf(fmt.Sprintf("media_types[%d]", i), "must be a media type such as audio/L24, not %q", mediaType)
		}
	}
	if c.TR02.DefaultLeg > c.Legs {
		return settings.Errorf("tr02.default_leg", "is %d, but the receiver has one leg", c.TR02.DefaultLeg)
	}
	return cmp.Or(c.needs(is05.SetRTCP, "redundancy", c.Redundancy == "select"), c.RTCP.check())
}

func (c *SenderConfig) normalise(allow []netip.Prefix) error {
	c.Feedback = cmp.Or(c.Feedback, "none")
	const fixesSSRC = "cannot be set with srtp: each start needs a new SSRC, or it would reuse the keystream"
	switch {
	case c.SRTP.KeyFile != "" && c.SSRC != nil:
		return settings.Errorf("ssrc", fixesSSRC)
	case c.SRTP.KeyFile != "" && c.RTCP.Upstream:
		return settings.Errorf("rtcp.upstream", fixesSSRC)
	}
	return cmp.Or(c.needs(is05.SetFEC, "fec_profile", c.FECProfile == "h701"), c.needs(is05.SetRTCP, "feedback", c.Feedback != "none"), c.checkRTCP(allow))
}

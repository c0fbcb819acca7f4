package resolve

import (
	"cmp"
	"fmt"
	"math"
	"net/netip"
	"reflect"
	"slices"
	"strings"

	"github.com/nmosnode/nmosnode/node/config"
	"github.com/nmosnode/nmosnode/node/internal/fault"
	"github.com/nmosnode/nmosnode/node/internal/is04"
	"github.com/nmosnode/nmosnode/node/internal/media"
	"github.com/nmosnode/nmosnode/node/internal/settings"
	"github.com/nmosnode/nmosnode/node/is05"
	"github.com/nmosnode/nmosnode/sdp"
	"github.com/nmosnode/nmosnode/transport"
)

// Receiver is the part of an Endpoint that listens.
type Receiver struct {
	*Endpoint
	Config config.ReceiverConfig
	Output *media.Output
	// given is Config before the SDP supplied its defaults.
	given config.ReceiverConfig
}

func newReceiver(cfg config.ReceiverConfig, env *media.Env) (*Endpoint, error) {
	out, err := media.ReadOutput(cfg, env)
	if err != nil {
		return nil, err
	}
	r := &Receiver{Config: cfg, given: cfg, Output: out}
	c := &r.Config
	r.Endpoint = &Endpoint{Kind: is05.Receiver, Config: &c.EndpointConfig, Receiver: r, role: r, exclusive: out.Exclusive, Missing: out.Missing, env: *env}
	r.read = func(env *media.Env) (*Endpoint, error) { return newReceiver(cfg, env) }
	var file is05.Param[string]
	if c.SDP != "" {
		if text, _, err := settings.ReadText(c.SDP, 4*sdp.MaxSize); err == nil {
			file = is05.Value(text)
		} else if err := r.lack(settings.Under("sdp", err)); err != nil {
			return nil, err
		}
	}
	leg := is05.ReceiverLeg()
	leg.RTCPEnabled = is05.Value(r.selects())
	if err := r.configure(leg, file, cmp.Or(c.Format, out.Format)); err != nil {
		return nil, err
	}
	d := r.Initial.Description()
	if d != nil {
		c.Format = cmp.Or(c.Format, media.FormatOf(d.Media))
	}
	c.Format = cmp.Or(c.Format, out.Format, config.FormatMux)
	want := sdp.Want{Format: string(c.Format)}
	r.Defaults, r.Initial = r.Defaults.Wanting(want), r.Initial.Wanting(want)
	if c.SDP != "" && d == nil {
		return r.Endpoint, nil // The format is a guess.
	}
	return r.Endpoint, r.checkCaps()
}

func (r *Receiver) selects() bool { return r.Config.Redundancy == "select" }

// MediaTypes returns the receiver's caps.media_types.
func (r *Receiver) MediaTypes() []string {
	known, types := is04.KnownMediaTypes(r.FormatURN()), slices.Clone(r.Config.MediaTypes)
	if len(types) == 0 {
		return known
	}
	// Controllers compare them letter for letter.
	for i, mediaType := range types {
		if at := slices.IndexFunc(known, func(k string) bool { return strings.EqualFold(k, mediaType) }); at >= 0 {
			types[i] = known[at]
		}
	}
	return types
}

// ConstraintSets returns the receiver's caps.constraint_sets: those configured, or else what its media types and its output imply.
func (r *Receiver) ConstraintSets() []is04.ConstraintSet {
	if len(r.Config.ConstraintSets) > 0 {
		return r.Config.ConstraintSets
	}
	held := slices.DeleteFunc(r.MediaTypes(), func(t string) bool { return !slices.Contains(r.Output.MediaTypes, t) })
	if len(held) == 0 {
		held = r.MediaTypes()
	}
	return is04.ReceiverSets(held)
}

// checkCaps checks what the configuration says of the receiver's IS-04 capabilities.
func (r *Receiver) checkCaps() error {
	for _, mediaType := range r.MediaTypes() {
		if format := r.Config.Format; (format == config.FormatVideo || format == config.FormatAudio) && !strings.HasPrefix(mediaType, string(format)+"/") {
			return settings.Errorf("media_types", "of a receiver of %s must start with %q, unlike %q", format, format+"/", mediaType)
		}
	}
	sets := r.Config.ConstraintSets
	for i, set := range sets {
		err := set.Check(r.FormatURN(), r.MediaTypes())
		if err == nil && (set.Label == "") != (sets[0].Label == "") {
			err = settings.Errorf("label", "must be given for all of a receiver's constraint sets, or for none")
		}
		if err != nil {
			return settings.Under(fmt.Sprintf("constraint_sets[%d]", i), err)
		}
	}
	return nil
}

// checkMedia refuses audio for video and the reverse, and what media_types excludes.
func (r *Receiver) checkMedia(m sdp.Media) error {
	carried := cmp.Or(m.MediaType(), m.Type+" of an unknown encoding")
	if r.Config.Format == config.FormatVideo && m.Type == "audio" || r.Config.Format == config.FormatAudio && m.Type == "video" {
		return fault.Field(sdpField, "describes %s, but this receiver takes %s", carried, r.Config.Format)
	}
	accepted := r.Config.MediaTypes
	if len(accepted) > 0 && !slices.ContainsFunc(accepted, func(t string) bool { return strings.EqualFold(t, m.MediaType()) }) {
		return fault.Field(sdpField, "describes %s, but this receiver takes only %s", carried, strings.Join(accepted, ", "))
	}
	return nil
}

func (*Receiver) constraints(local is05.Constraint) is05.Constraints {
	return is05.Constraints{"interface_ip": local}
}

func (*Receiver) localAddress(leg is05.Leg) (string, is05.Param[netip.Addr]) {
	return "interface_ip", leg.InterfaceIP
}

func (r *Receiver) same(other *Endpoint) bool {
	return reflect.DeepEqual(r.Config, other.Receiver.Config) && r.Output.Engine.Addr == other.Receiver.Output.Engine.Addr &&
		r.Output.Engine.SRT == other.Receiver.Output.Engine.SRT
}

// Engine returns the receiver's configuration in the engine's terms.
func (r *Receiver) Engine() transport.ReceiverConfig {
	c, tr := r.Config, r.Config.TR02
	return transport.ReceiverConfig{
		Name: c.Label, Output: r.Output.Engine, Select: r.selects(), Splice: c.Splice, SRTP: r.srtp,
		MaxSkew: c.MaxSkew, Delay: c.Delay, MaxBlockSize: c.MaxBlockSize, MaxBlockSizeTime: c.MaxBlockSizeTime,
		MaxBuffer: int(min(c.MaxBuffer, math.MaxInt)),
		RTCP: transport.ReceiverRTCP{
			CNAME: cmp.Or(c.RTCP.CNAME, r.ID), AppAlone: c.RTCP.AppAlone, MaxMembers: c.RTCP.MaxMembers,
			AlarmSwitch: tr.AlarmSwitch, Revert: tr.Revert, DefaultLeg: tr.DefaultLeg, PassThrough: tr.PassThrough,
			StatusTimeout: tr.StatusTimeout, HoldOff: tr.HoldOff, MediaTimeout: tr.MediaTimeout,
		},
	}
}

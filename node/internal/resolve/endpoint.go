package resolve

import (
	"bytes"
	"cmp"
	"errors"
	"net/netip"
	"slices"

	"github.com/nmosnode/nmosnode/node/config"
	"github.com/nmosnode/nmosnode/node/internal/fault"
	"github.com/nmosnode/nmosnode/node/internal/is04"
	"github.com/nmosnode/nmosnode/node/internal/media"
	"github.com/nmosnode/nmosnode/node/internal/settings"
	"github.com/nmosnode/nmosnode/node/is05"
	"github.com/nmosnode/nmosnode/schemas"
	"github.com/nmosnode/nmosnode/sdp"
	"github.com/nmosnode/nmosnode/transport"
)

// Endpoint is a sender or a receiver as its configuration makes it.
type Endpoint struct {
	Kind is05.Kind
	// ID is for the node to set, before the endpoint is opened. Nothing changes after that.
	ID     string
	Config *config.EndpointConfig
	// Group is its group hint, or zero.
	Group is04.GroupHint
	// Defaults has every key of each leg, and Initial is what the configuration stages.
	Defaults, Initial is05.Params
	// One of these is set.
	Sender   *Sender
	Receiver *Receiver
	// Missing says why the endpoint cannot be opened yet: a file, a name or an interface is not there.
	// What depends on that is a guess until Again succeeds.
	Missing error

	// read made the endpoint from its keys and env.
	read func(*media.Env) (*Endpoint, error)
	env  media.Env

	role role
	// configured has the keys of each leg that the configuration gives.
	configured []is05.Leg
	// exclusive names a file or a stream that no other endpoint can use at the same time.
	exclusive string
	srtp      transport.SRTP
}

// role is what differs between a sender and a receiver.
type role interface {
	resolve(is05.Params, *Network) (*Plan, error)
	// constraints narrows the parameters of a leg that may bind to the given addresses.
	constraints(local is05.Constraint) is05.Constraints
	// localAddress returns the parameter that binds a leg to an interface, and its key.
	localAddress(is05.Leg) (key string, addr is05.Param[netip.Addr])
	same(other *Endpoint) bool
}

// sdpField is where a request has what the key sdp names.
const sdpField = "transport_file.data"

// configure works out the first staged parameters. file is absent if the configuration names no SDP;
// of its essences, that of the format is taken.
func (e *Endpoint) configure(leg is05.Leg, file is05.Param[string], format config.Format) (err error) {
	c := e.Config
	if e.srtp, err = loadKey(c.SRTP); e.lack(err) != nil {
		return err
	}
	e.Defaults = is05.NewParams(e.Kind, slices.Repeat([]is05.Leg{leg}, c.Legs)).Wanting(sdp.Want{Format: string(format)})
	e.configured = make([]is05.Leg, c.Legs)
	copy(e.configured, c.TransportParams)
	e.Initial = e.Defaults
	if len(c.TransportParams) > 0 || !file.IsZero() {
		change, err := is05.CheckPatch(e.Defaults, is05.Patch{TransportFile: file, Legs: e.configured})
		if bad, ok := errors.AsType[*schemas.Error](err); ok && bad.Field == sdpField {
			// The file may yet be mended. Meanwhile, the endpoint is as it would be without one.
			e.Missing = cmp.Or(e.Missing, settings.Under("sdp", settings.BadContent(errors.New(bad.Message))))
			return e.configure(leg, is05.Param[string]{}, format)
		} else if err != nil {
			return asSetting(err)
		}
		e.Initial = change.Apply(e.Defaults)
	}
	e.Initial.MasterEnable = c.Enabled
	e.Defaults, e.Initial = e.Defaults.WithSets(c.ParameterSets), e.Initial.WithSets(c.ParameterSets)
	return nil
}

// asSetting turns the fault of a request into that of the configuration key that stands for its field.
func asSetting(err error) error {
	bad, ok := errors.AsType[*schemas.Error](err)
	if !ok {
		return err
	}
	if bad.Field == sdpField {
		return settings.Errorf("sdp", "%s", bad.Message)
	}
	return settings.Errorf(bad.Field, "%s", bad.Message)
}

// Resolve checks parameters and works out what they mean on the network, as if master_enable were true.
func (e *Endpoint) Resolve(params is05.Params, net *Network) (*Plan, error) {
	// A set that is left out is off. Its values stay as they were requested, for when it returns.
	used := params
	used.Legs = slices.Clone(params.Legs)
	for i, shown := range params.ShownLegs() {
		used.Legs[i].FECEnabled, used.Legs[i].RTCPEnabled = is05.Value(shown.FECEnabled.Get()), is05.Value(shown.RTCPEnabled.Get())
	}
	p, err := e.role.resolve(used, net)
	if err != nil {
		return nil, err
	}
	p.Requested = params
	return p, nil
}

// Constraints returns the constraints of each leg, as a version of IS-05 shows them.
func (e *Endpoint) Constraints(version is05.APIVersion, net *Network) []is05.Constraints {
	all := make([]is05.Constraints, len(e.Defaults.Legs))
	for i, leg := range e.Defaults.ShownLegs() {
		var local is05.Constraint
		for _, addr := range net.addresses(i) {
			local.Enum = append(local.Enum, addr.String())
		}
		all[i] = is05.LegConstraints(leg, version, e.role.constraints(local))
	}
	return all
}

// CheckInterfaces refuses a request that names an address that is not ours. One that was
// staged earlier may stay: its interface is then waited for.
func (e *Endpoint) CheckInterfaces(before, after is05.Params, net *Network) error {
	for i, leg := range after.Legs {
		key, local := e.role.localAddress(leg)
		if _, old := e.role.localAddress(before.Legs[i]); local == old || local.IsAuto() {
			continue
		}
		if ours := net.addresses(i); !slices.Contains(ours, local.Get()) {
			return fault.Leg(i, key, "is %s, which is not an address of this node's interfaces: they have %s", local.Get(), ours)
		}
	}
	return nil
}

// Secure reports whether the endpoint has an SRTP key.
func (e *Endpoint) Secure() bool { return e.Config.SRTP.KeyFile != "" }

// Same reports whether other has the same configuration, and files with the same content.
// A file that is missing now gives no reason to think otherwise.
func (e *Endpoint) Same(other *Endpoint) bool {
	if e.Group != other.Group {
		return false
	}
	if e == other || e.Kind == other.Kind && other.Missing != nil {
		return e == other || e.sameKeys(other)
	}
	return e.Kind == other.Kind && e.Missing == nil && e.role.same(other) && e.Initial.SameSettings(other.Initial) && bytes.Equal(e.srtp.Key, other.srtp.Key)
}

// FormatURN returns the configured format as IS-04 writes it.
func (e *Endpoint) FormatURN() is04.Format { return FormatURN(e.Config.Format) }

// FormatURN returns a format as IS-04 writes it.
func FormatURN(format config.Format) is04.Format { return is04.Format("urn:x-nmos:format:" + format) }

// Excludes reports whether two endpoints cannot run at the same time.
func (e *Endpoint) Excludes(other *Endpoint) bool {
	return e.ID == other.ID || e.exclusive != "" && e.exclusive == other.exclusive
}

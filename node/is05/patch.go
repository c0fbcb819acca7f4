package is05

import (
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/nmosnode/nmosnode/node/internal/fault"
	"github.com/nmosnode/nmosnode/schemas"
	"github.com/nmosnode/nmosnode/sdp"
)

// Patch is a request to change an endpoint's staged parameters. What is nil or absent stays as it is.
type Patch struct {
	// PeerID is a sender's receiver_id or a receiver's sender_id. Null or empty clears it.
	PeerID       Param[string]
	MasterEnable Param[bool]
	// Activation cancels a scheduled one if its mode is empty. Its Time is ignored.
	Activation *Activation
	// TransportFile is a receiver's SDP. Null clears it.
	TransportFile Param[string]
	// Legs is nil, or has an entry for each of the endpoint's legs.
	Legs []Leg
}

// Change is a patch that has been checked for an endpoint.
type Change struct {
	patch Patch
	// description is the patch's transport file, parsed.
	description *sdp.Description
}

// CheckPatch holds a patch to the same rules as ParsePatch does the body of a request.
func CheckPatch(current Params, patch Patch) (*Change, error) {
	return ParsePatch(current, V11, patch.body(current.kind))
}

// ParsePatch checks the body of a PATCH against the schema, and against the legs and keys that an
// endpoint's parameters have. A fault in one field is a *schemas.Error.
func ParsePatch(current Params, version APIVersion, body []byte) (*Change, error) {
	schema := schemas.Sender
	if current.kind == Receiver {
		schema = schemas.Receiver
		if version == V10 {
			schema = schemas.ReceiverV10
		}
	}
	if err := schema.Validate(body); err != nil {
		return nil, err
	}
	var request struct {
		SenderID     Param[string]                `json:"sender_id"`
		ReceiverID   Param[string]                `json:"receiver_id"`
		MasterEnable Param[bool]                  `json:"master_enable"`
		Activation   *activationJSON              `json:"activation"`
		File         map[string]*string           `json:"transport_file"`
		Legs         []map[string]json.RawMessage `json:"transport_params"`
	}
	err := json.Unmarshal(body, &request)
	if err != nil {
		return nil, err
	}
	c := &Change{patch: Patch{PeerID: cmp.Or(request.SenderID, request.ReceiverID), MasterEnable: request.MasterEnable}}
	if c.patch.Activation, err = readActivation((*Activation)(request.Activation)); err != nil {
		return nil, err
	}
	if err := c.readTransportFile(request.File, current.want); err != nil {
		return nil, err
	}
	if request.Legs != nil {
		c.patch.Legs, err = readLegs(current, version, request.Legs)
	}
	return c, err
}

func readActivation(a *Activation) (*Activation, error) {
	const field = "activation.requested_time"
	switch {
	case a == nil:
	case !a.Scheduled():
		a.RequestedTime = ""
	case a.RequestedTime == "":
		return nil, fault.Field(field, "is missing, and %s needs it", a.Mode)
	case len(a.RequestedTime) > maxTimeLength:
		return nil, fault.Field(field, "has %d characters; at most %d are allowed", len(a.RequestedTime), maxTimeLength)
	default:
		if err := new(Time).UnmarshalText([]byte(a.RequestedTime)); err != nil {
			return nil, fault.Field(field, "%v", err)
		}
	}
	return a, nil
}

func (c *Change) readTransportFile(file map[string]*string, want sdp.Want) (err error) {
	data, hasData := file["data"]
	typeOrNull, hasType := file["type"]
	mediaType := *cmp.Or(typeOrNull, new(""))
	baseType, _, _ := strings.Cut(mediaType, ";")
	isSDP := strings.EqualFold(strings.TrimSpace(baseType), sdpMediaType)
	switch {
	case hasData && (data == nil || *data == "" && mediaType == ""):
		// Controllers disconnect with nulls, with empty strings, or with null data alone.
		c.patch.TransportFile = Null[string]()
	case hasType && !isSDP && (hasData || typeOrNull != nil):
		return fault.Field("transport_file.type", "must be %q, not %.60s", sdpMediaType, quoteOrNull(typeOrNull))
	case hasData:
		c.patch.TransportFile = Value(*data)
		c.description, err = parseTransportFile(*data, want)
	}
	return err
}

func quoteOrNull(s *string) string {
	if s == nil {
		return "null"
	}
	return fmt.Sprintf("%q", *s)
}

func readLegs(current Params, version APIVersion, entries []map[string]json.RawMessage) ([]Leg, error) {
	if len(entries) != len(current.Legs) {
		return nil, fault.Field("transport_params", "has %s, but this %s has %s; give {} for a leg that stays as it is",
			count(len(entries), "entry", "entries"), current.kind, count(len(current.Legs), "leg", "legs"))
	}
	legs := make([]Leg, len(entries))
	for i, entry := range entries {
		for _, key := range slices.Sorted(maps.Keys(entry)) {
			if !current.Legs[i].has(key, version) {
				return nil, fault.Leg(i, key, "is not in this %s's constraints for %s", current.kind, version)
			}
			if set := current.leftOut(key); set != "" {
				return nil, fault.Leg(i, key, "is not in this %s's constraints: its parameter_sets leaves out %s", current.kind, set)
			}
			if err := legs[i].param(key).UnmarshalJSON(entry[key]); err != nil {
				return nil, fault.Leg(i, key, "%v, not %.60s", err, entry[key])
			}
		}
	}
	return legs, nil
}

func count(n int, one, many string) string {
	if n == 1 {
		return "1 " + one
	}
	return fmt.Sprintf("%d %s", n, many)
}

// Cancels reports whether the change lifts the lock of a scheduled activation.
func (c *Change) Cancels() bool { return c.patch.Activation != nil && c.patch.Activation.Mode == "" }

// Apply returns the parameters as changed, with the activation that the change asks for or else with none.
func (c *Change) Apply(params Params) Params {
	p := &c.patch
	params.Activation = *cmp.Or(p.Activation, &Activation{})
	params.Legs = slices.Clone(params.Legs)
	if !p.PeerID.IsZero() {
		params.PeerID = p.PeerID.Get()
	}
	if !p.MasterEnable.IsZero() {
		params.MasterEnable = p.MasterEnable.Get()
	}
	// The file goes first: in one request, transport_params take precedence.
	if !p.TransportFile.IsZero() {
		params.TransportFile, params.description = p.TransportFile.Get(), c.description
	}
	if c.description != nil {
		stageDescription(params.Legs, c.description)
	}
	for i := range p.Legs {
		params.Legs[i].merge(&p.Legs[i])
	}
	return params
}

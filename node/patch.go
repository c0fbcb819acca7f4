package node

import (
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/nmosnode/nmosnode/schemas"
	"github.com/nmosnode/nmosnode/sdp"
)

// patch is a request to change an endpoint's staged parameters. What is nil or absent stays as it is.
type patch struct {
	peer         Param[string]
	masterEnable Param[bool]
	// activation, if its mode is empty, cancels a scheduled one.
	activation *Activation
	// requested is the activation's requested time, parsed.
	requested Time
	file      *transportFile
	legs      []Leg
	// fromActive discards what is staged, and starts from the last activation's parameters.
	fromActive bool
}

// transportFile is an SDP, as text and parsed. The zero value is null.
type transportFile struct {
	text        string
	description *sdp.Description
}

// parsePatch checks a body against the schema and the endpoint's keys. It reads nothing that changes.
func (e *Endpoint) parsePatch(version APIVersion, body []byte) (*patch, error) {
	schema := schemas.Sender
	if e.kind == Receiver {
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
	p := &patch{peer: cmp.Or(request.SenderID, request.ReceiverID), masterEnable: request.MasterEnable}
	if request.Activation != nil {
		if err := p.readActivation(request.Activation.activation()); err != nil {
			return nil, err
		}
	}
	if p.file, err = readTransportFile(request.File); err != nil {
		return nil, err
	}
	if request.Legs != nil {
		p.legs, err = e.readLegs(version, request.Legs)
	}
	return p, err
}

func (p *patch) readActivation(a Activation) error {
	const field = "activation.requested_time"
	switch {
	case !a.Scheduled():
		a.RequestedTime = ""
	case a.RequestedTime == "":
		return fieldError(field, "is missing, and %s needs it", a.Mode)
	default:
		if err := p.requested.UnmarshalText([]byte(a.RequestedTime)); err != nil {
			return fieldError(field, "%v", err)
		}
	}
	p.activation = &a
	return nil
}

// readTransportFile returns nil if the request leaves the data alone.
func readTransportFile(file map[string]*string) (*transportFile, error) {
	data, hasData := file["data"]
	typeOrNull, hasType := file["type"]
	mediaType := *cmp.Or(typeOrNull, new(""))
	baseType, _, _ := strings.Cut(mediaType, ";")
	isSDP := strings.EqualFold(strings.TrimSpace(baseType), sdpMediaType)
	switch {
	case hasData && (data == nil || *data == "" && mediaType == ""):
		// Controllers disconnect with nulls, with empty strings, or with null data alone.
		return &transportFile{}, nil
	case hasType && !isSDP && (hasData || typeOrNull != nil):
		return nil, fieldError("transport_file.type", "must be %q, not %.60s", sdpMediaType, quoteOrNull(typeOrNull))
	case !hasData:
		return nil, nil
	}
	return parseTransportFile(*data)
}

func quoteOrNull(s *string) string {
	if s == nil {
		return "null"
	}
	return fmt.Sprintf("%q", *s)
}

func parseTransportFile(text string) (*transportFile, error) {
	description, err := sdp.Parse([]byte(text))
	if err != nil {
		return nil, fieldError("transport_file.data", "is not usable: %v", err)
	}
	if err := checkNoKey(text, description); err != nil {
		return nil, err
	}
	return &transportFile{text, description}, nil
}

func (e *Endpoint) readLegs(version APIVersion, entries []map[string]json.RawMessage) ([]Leg, error) {
	if len(entries) != len(e.defaults) {
		return nil, fieldError("transport_params", "has %s, but this %s has %s; give {} for a leg that stays as it is",
			count(len(entries), "entry", "entries"), e.kind, count(len(e.defaults), "leg", "legs"))
	}
	legs := make([]Leg, len(entries))
	for i, entry := range entries {
		known := e.defaults[i].view(version)
		for _, key := range slices.Sorted(maps.Keys(entry)) {
			if p := known.param(key); p == nil || p.IsZero() {
				return nil, legError(i, fmt.Sprintf("%.60s", key), "is not in this %s's constraints for %s", e.kind, version)
			}
			if err := legs[i].param(key).UnmarshalJSON(entry[key]); err != nil {
				return nil, legError(i, key, "%v, not %.60s", err, entry[key])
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

// cancels reports whether the request lifts the lock of a scheduled activation.
func (p *patch) cancels() bool {
	return p.activation != nil && p.activation.Mode == ""
}

// applyTo returns the parameters with the request's changes, and no activation.
func (p *patch) applyTo(params Params) Params {
	params.Activation, params.Legs = Activation{}, slices.Clone(params.Legs)
	if !p.peer.IsZero() {
		params.PeerID = p.peer.Get()
	}
	if !p.masterEnable.IsZero() {
		params.MasterEnable = p.masterEnable.Get()
	}
	// The file goes first: in one request, transport_params take precedence.
	if p.file != nil {
		params.TransportFile, params.description = p.file.text, p.file.description
		if params.description != nil {
			stageDescription(params.Legs, params.description)
		}
	}
	for i := range p.legs {
		params.Legs[i].merge(&p.legs[i])
	}
	return params
}

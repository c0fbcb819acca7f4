package node

import (
	"bytes"
	"encoding/json"
	"slices"
	"strconv"
	"strings"

	"github.com/nmosnode/nmosnode/sdp"
)

// APIVersion is a version of IS-05.
type APIVersion string

// The versions that the node serves.
const (
	V10 APIVersion = "v1.0"
	V11 APIVersion = "v1.1"
)

// Params is the content of an endpoint's /staged or /active.
type Params struct {
	// PeerID is a sender's receiver_id or a receiver's sender_id. Empty is null.
	PeerID       string
	MasterEnable bool
	Activation   Activation
	// TransportFile is a receiver's SDP. Empty is null.
	TransportFile string
	Legs          []Leg

	kind Kind
	// description is TransportFile, parsed.
	description *sdp.Description
}

// ActivationMode says when staged parameters become active. Empty is null.
type ActivationMode string

// The activation modes.
const (
	Immediate         ActivationMode = "activate_immediate"
	ScheduledRelative ActivationMode = "activate_scheduled_relative"
	ScheduledAbsolute ActivationMode = "activate_scheduled_absolute"
)

// Activation says when parameters will become active, or did. Zero values are null.
type Activation struct {
	Mode ActivationMode
	// RequestedTime is the request's text, character for character.
	RequestedTime string
	Time          Time
}

// Scheduled reports whether the mode is one of the two scheduled ones.
func (a Activation) Scheduled() bool {
	return a.Mode == ScheduledRelative || a.Mode == ScheduledAbsolute
}

const sdpMediaType = "application/sdp"

// nullable is a value that JSON has as null where Go has the zero value.
type nullable[T comparable] struct{ value T }

func (n nullable[T]) MarshalJSON() ([]byte, error) {
	var zero T
	if n.value == zero {
		return []byte("null"), nil
	}
	return json.Marshal(n.value)
}

func (n *nullable[T]) UnmarshalJSON(data []byte) error { return json.Unmarshal(data, &n.value) }

// paramsJSON is Params as IS-05 writes it.
type paramsJSON struct {
	SenderID     *nullable[string] `json:"sender_id,omitempty"`
	ReceiverID   *nullable[string] `json:"receiver_id,omitempty"`
	MasterEnable bool              `json:"master_enable"`
	Activation   activationJSON    `json:"activation"`
	File         *fileJSON         `json:"transport_file,omitempty"`
	Legs         []Leg             `json:"transport_params"`
}

type activationJSON struct {
	Mode          nullable[ActivationMode] `json:"mode"`
	RequestedTime nullable[string]         `json:"requested_time"`
	Time          nullable[Time]           `json:"activation_time"`
}

type fileJSON struct {
	Data *string `json:"data"`
	Type *string `json:"type"`
}

func (a Activation) toJSON() activationJSON {
	return activationJSON{nullable[ActivationMode]{a.Mode}, nullable[string]{a.RequestedTime}, nullable[Time]{a.Time}}
}

func (a activationJSON) activation() Activation {
	return Activation{a.Mode.value, a.RequestedTime.value, a.Time.value}
}

func (p Params) toJSON() *paramsJSON {
	out := &paramsJSON{MasterEnable: p.MasterEnable, Activation: p.Activation.toJSON(), Legs: p.Legs}
	if p.kind == Sender {
		out.ReceiverID = &nullable[string]{p.PeerID}
		return out
	}
	out.SenderID, out.File = &nullable[string]{p.PeerID}, &fileJSON{}
	if p.TransportFile != "" {
		*out.File = fileJSON{Data: &p.TransportFile, Type: new(sdpMediaType)}
	}
	return out
}

// AppendJSON appends the parameters to b, as a version of IS-05 shows them.
// It writes what encoding/json would of toJSON, in a fraction of the time.
func (p Params) AppendJSON(b []byte, version APIVersion) []byte {
	peer := `{"sender_id":`
	if p.kind == Sender {
		peer = `{"receiver_id":`
	}
	b = appendNullable(append(b, peer...), p.PeerID)
	b = strconv.AppendBool(append(b, `,"master_enable":`...), p.MasterEnable)
	b = p.Activation.appendJSON(append(b, `,"activation":`...))
	if p.kind != Sender {
		mediaType := ""
		if p.TransportFile != "" {
			mediaType = sdpMediaType
		}
		b = appendNullable(append(b, `,"transport_file":{"data":`...), p.TransportFile)
		b = append(appendNullable(append(b, `,"type":`...), mediaType), '}')
	}
	b = append(b, `,"transport_params":[`...)
	for i := range p.Legs {
		leg := &p.Legs[i]
		if version == V10 {
			leg = new(leg.view(version))
		}
		b = append(leg.appendJSON(b), ',')
	}
	return append(bytes.TrimSuffix(b, []byte(",")), "]}"...)
}

func (a Activation) appendJSON(b []byte) []byte {
	at := ""
	if a.Time != 0 {
		at = a.Time.String()
	}
	b = appendNullable(append(b, `{"mode":`...), string(a.Mode))
	b = appendNullable(append(b, `,"requested_time":`...), a.RequestedTime)
	return append(appendNullable(append(b, `,"activation_time":`...), at), '}')
}

func appendNullable(b []byte, s string) []byte {
	if s == "" {
		return append(b, "null"...)
	}
	return appendString(b, s)
}

func appendString(b []byte, s string) []byte {
	if strings.ContainsFunc(s, func(r rune) bool { return r < ' ' || r > '~' || strings.ContainsRune(`"\<>&`, r) }) {
		text, _ := json.Marshal(s) // a string always encodes
		return append(b, text...)
	}
	return append(append(append(b, '"'), s...), '"')
}

// sameSettings reports whether two sets of parameters differ at most in their activation.
func (p Params) sameSettings(other Params) bool {
	return p.PeerID == other.PeerID && p.MasterEnable == other.MasterEnable &&
		p.TransportFile == other.TransportFile && slices.Equal(p.Legs, other.Legs)
}

package is05

import (
	"slices"
	"strings"

	"github.com/nmosnode/nmosnode/sdp"
)

// Kind tells senders from receivers.
type Kind string

// The kinds of endpoint.
const (
	Sender   Kind = "sender"
	Receiver Kind = "receiver"
)

// MaxLegs is the number of legs of ST 2022-7.
const MaxLegs = 2

// APIVersion is a version of IS-05.
type APIVersion string

// The versions that the node serves.
const (
	V10 APIVersion = "v1.0"
	V11 APIVersion = "v1.1"
)

// has reports whether a version has a transport parameter. Extensions came with v1.1.
func (v APIVersion) has(key string) bool { return v != V10 || !strings.HasPrefix(key, "ext_") }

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
	// noFEC and noRTCP mark the sets that are left out: see WithSets.
	noFEC, noRTCP bool
	want          sdp.Want
	// description is TransportFile, parsed.
	description *sdp.Description
}

// NewParams returns the parameters of a disabled endpoint. The legs must have every key that the endpoint has.
func NewParams(kind Kind, legs []Leg) Params { return Params{kind: kind, Legs: legs} }

// Wanting returns the parameters of a receiver that takes the wanted stream from any later transport file.
func (p Params) Wanting(want sdp.Want) Params {
	p.want = want
	return p
}

// Description returns a receiver's transport file, parsed, or nil. It must not be changed.
func (p Params) Description() *sdp.Description { return p.description }

// SameSettings reports whether two sets of parameters differ at most in their activation.
func (p Params) SameSettings(other Params) bool {
	return p.PeerID == other.PeerID && p.MasterEnable == other.MasterEnable &&
		p.TransportFile == other.TransportFile && slices.Equal(p.Legs, other.Legs)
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

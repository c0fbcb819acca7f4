package node

import (
	"net/netip"

	"github.com/nmosnode/nmosnode/node/config"
	"github.com/nmosnode/nmosnode/node/internal/discovery"
	"github.com/nmosnode/nmosnode/node/is05"
	"github.com/nmosnode/nmosnode/node/status"
	"github.com/nmosnode/nmosnode/sdp"
)

// The types of package is05.
//
//nolint:revive // Each is described there, and keeps the name under which it was released.
type (
	Kind           = is05.Kind
	APIVersion     = is05.APIVersion
	Params         = is05.Params
	Activation     = is05.Activation
	ActivationMode = is05.ActivationMode
	Leg            = is05.Leg
	Patch          = is05.Patch
	Constraints    = is05.Constraints
	Constraint     = is05.Constraint
	Time           = is05.Time
)

// The constants of package is05.
const (
	Sender            = is05.Sender
	Receiver          = is05.Receiver
	V10               = is05.V10
	V11               = is05.V11
	Immediate         = is05.Immediate
	ScheduledRelative = is05.ScheduledRelative
	ScheduledAbsolute = is05.ScheduledAbsolute
)

// Param is is05.Param.
type Param[T paramValue] = is05.Param[T]

type paramValue interface {
	bool | uint16 | string | netip.Addr
}

// Value is is05.Value.
func Value[T paramValue](v T) Param[T] { return is05.Value(v) }

// TransportParams is is05.TransportParams.
func TransportParams(d *sdp.Description) []Leg { return is05.TransportParams(d) }

// The types of package config.
//
//nolint:revive // Each is described there, and keeps the name under which it was released.
type (
	Config               = config.Config
	PTPConfig            = config.PTPConfig
	DiscoveryConfig      = config.DiscoveryConfig
	AssetConfig          = config.AssetConfig
	TLSConfig            = config.TLSConfig
	CertificateConfig    = config.CertificateConfig
	AuthConfig           = config.AuthConfig
	Format               = config.Format
	EndpointConfig       = config.EndpointConfig
	SenderConfig         = config.SenderConfig
	AudioConfig          = config.AudioConfig
	VideoConfig          = config.VideoConfig
	FlowConfig           = config.FlowConfig
	ReceiverConfig       = config.ReceiverConfig
	ConstraintSet        = config.ConstraintSet
	ByteSize             = config.ByteSize
	TR02Config           = config.TR02Config
	RTCPConfig           = config.RTCPConfig
	SenderRTCPConfig     = config.SenderRTCPConfig
	SRTPConfig           = config.SRTPConfig
	FeedbackTargetConfig = config.FeedbackTargetConfig
)

// The formats.
const (
	FormatVideo = config.FormatVideo
	FormatAudio = config.FormatAudio
	FormatData  = config.FormatData
	FormatMux   = config.FormatMux
)

// The types of package status.
//
//nolint:revive // Each is described there, and keeps the name under which it was released.
type (
	Status               = status.Status
	NodeStatus           = status.NodeStatus
	StateStatus          = status.StateStatus
	Interface            = status.Interface
	SecurityStatus       = status.SecurityStatus
	Health               = status.Health
	EndpointStatus       = status.EndpointStatus
	LegStatus            = status.LegStatus
	Failure              = status.Failure
	Problem              = status.Problem
	Override             = status.Override
	SenderStatus         = status.SenderStatus
	InputStatus          = status.InputStatus
	SenderLegStatus      = status.SenderLegStatus
	ReceiverStatus       = status.ReceiverStatus
	FECStatus            = status.FECStatus
	OutputStatus         = status.OutputStatus
	ReceiverLegStatus    = status.ReceiverLegStatus
	RTCPStatus           = status.RTCPStatus
	PartAStatus          = status.PartAStatus
	PartBStatus          = status.PartBStatus
	SenderRTCPStatus     = status.SenderRTCPStatus
	ReceiverRTCPStatus   = status.ReceiverRTCPStatus
	ReportStatus         = status.ReportStatus
	AudienceStatus       = status.AudienceStatus
	AudienceMemberStatus = status.AudienceMemberStatus
	Distribution         = status.Distribution
	SelectionStatus      = status.SelectionStatus
	FeedbackTargetStatus = status.FeedbackTargetStatus
)

// The degrees of health.
const (
	HealthDisabled = status.HealthDisabled
	HealthDown     = status.HealthDown
	HealthDegraded = status.HealthDegraded
	HealthOK       = status.HealthOK
)

// DiscoveryStatus says how the node can be found, and why. docs/discovery.md describes its fields.
type DiscoveryStatus = discovery.Status

// DiscoveryState says in one word how the node can be found.
type DiscoveryState = discovery.State

// The states of discovery.
const (
	DiscoveryOff         DiscoveryState = discovery.StateOff         // the node does not look for a registry
	DiscoverySearching   DiscoveryState = discovery.StateSearching   // no registry works, and the node keeps looking
	DiscoveryRegistering DiscoveryState = discovery.StateRegistering // a registry knows the node, but not all of its resources
	DiscoveryRegistered  DiscoveryState = discovery.StateRegistered  // a registry is up to date
)

// DiscoveredAPI is a registry at one address, as DiscoveryStatus lists it.
type DiscoveredAPI = discovery.API

package node

import (
	"github.com/nmosnode/nmosnode/node/config"
	"github.com/nmosnode/nmosnode/node/is05"
	"github.com/nmosnode/nmosnode/node/status"
)

// The types of package is05.
type (
	Time = is05.Time
)

// The types of package config.
type (
	Format = config.Format
)

// The formats.
const (
	FormatVideo = config.FormatVideo
	FormatAudio = config.FormatAudio
	FormatData  = config.FormatData
	FormatMux   = config.FormatMux
)

// The types of package status.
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

package status

import (
	"net/netip"

	"github.com/nmosnode/nmosnode/transport/tr02"
)

// RTCPStatus describes a participant in an RTCP session. transport.SessionStats explains the counters.
type RTCPStatus struct {
	SSRC            uint32  `json:"ssrc"`
	CNAME           string  `json:"cname"`
	Members         int     `json:"members"`
	IntervalSeconds float64 `json:"interval_seconds"`
	Sent            uint64  `json:"sent"`
	Received        uint64  `json:"received"`
	Invalid         uint64  `json:"invalid"`
	Rejected        uint64  `json:"rejected"`
	TableFull       uint64  `json:"table_full"`
	Collisions      uint64  `json:"collisions"`
	Forwarded       uint64  `json:"forwarded"`
	RateLimited     uint64  `json:"rate_limited"`
}

// PartAStatus is what a sender announces by TR-02.
type PartAStatus struct {
	Redundancy tr02.Redundancy `json:"redundancy"`
	Activity   tr02.Activity   `json:"activity"`
	Alarm      tr02.Alarm      `json:"alarm"`
}

// PartBStatus is what a receiver announces by TR-02.
type PartBStatus struct {
	Selection    tr02.Selection    `json:"selection"`
	Availability tr02.Availability `json:"availability"`
	Alarm        tr02.Alarm        `json:"alarm"`
}

// SenderRTCPStatus describes the RTCP of one leg of a sender.
type SenderRTCPStatus struct {
	RTCPStatus
	// TR02 is nil for the relay of an upstream sender that has announced nothing.
	TR02 *PartAStatus `json:"tr02,omitempty"`
	// Feedback is "none", "reflection" or "rsi".
	Feedback string         `json:"feedback"`
	Audience AudienceStatus `json:"audience"`
}

// ReceiverRTCPStatus describes the RTCP of one leg of a receiver. transport.ReceiverRTCPStats explains it.
type ReceiverRTCPStatus struct {
	RTCPStatus
	TR02          PartBStatus     `json:"tr02"`
	Report        *ReportStatus   `json:"report,omitempty"`
	Destination   netip.AddrPort  `json:"destination,omitzero"`
	Redirected    bool            `json:"redirected"`
	Silent        bool            `json:"silent"`
	Feedback      string          `json:"feedback"`
	SenderCNAME   string          `json:"sender_cname,omitempty"`
	SenderReports uint64          `json:"sender_reports"`
	SenderTR02    *PartAStatus    `json:"sender_tr02,omitempty"`
	Audience      *AudienceStatus `json:"audience,omitempty"`
}

// ReportStatus is a reception report.
type ReportStatus struct {
	// FractionLost, from 0 to 1, covers the last interval.
	FractionLost     float64 `json:"fraction_lost"`
	CumulativeLost   int32   `json:"cumulative_lost"`
	JitterSeconds    float64 `json:"jitter_seconds"`
	RoundTripSeconds float64 `json:"round_trip_seconds,omitempty"`
}

// AudienceStatus describes those who report on a flow. What nobody has reported is nil.
type AudienceStatus struct {
	Receivers int `json:"receivers"`
	OnLine    int `json:"on_line"`
	// Listed names up to transport.MaxListed receivers, those that are On Line first.
	Listed []AudienceMemberStatus `json:"listed"`

	MedianFractionLost    *float64 `json:"median_fraction_lost,omitempty"`
	HighestCumulativeLost *int     `json:"highest_cumulative_lost,omitempty"`
	MedianJitterSeconds   *float64 `json:"median_jitter_seconds,omitempty"`

	// The two losses are fractions from 0 to 1, and the others are in seconds.
	Loss           *Distribution `json:"loss,omitempty"`
	CumulativeLoss *Distribution `json:"cumulative_loss,omitempty"`
	Jitter         *Distribution `json:"jitter,omitempty"`
	RoundTrip      *Distribution `json:"round_trip,omitempty"`
}

// AudienceMemberStatus is what one receiver last said.
type AudienceMemberStatus struct {
	SSRC       uint32         `json:"ssrc"`
	CNAME      string         `json:"cname"`
	Address    netip.AddrPort `json:"address"`
	AgeSeconds float64        `json:"age_seconds"`
	TR02       *PartBStatus   `json:"tr02,omitempty"`
	Report     *ReportStatus  `json:"report,omitempty"`
}

// Distribution counts receivers in buckets that divide the range from Min to Max equally.
type Distribution struct {
	Min    float64  `json:"min"`
	Max    float64  `json:"max"`
	Counts []uint64 `json:"counts"`
}

// SelectionStatus describes a receiver's choice between its legs. transport.SelectionStats explains it.
type SelectionStatus struct {
	Leg          int     `json:"leg"`
	Reason       string  `json:"reason"`
	Switches     uint64  `json:"switches"`
	SinceSeconds float64 `json:"since_seconds"`
}

// FeedbackTargetStatus describes a Feedback Target.
type FeedbackTargetStatus struct {
	Label  string         `json:"label"`
	Listen netip.AddrPort `json:"listen"`
	Source netip.AddrPort `json:"source"`
	// Mode is "forward" or "summarise".
	Mode string `json:"mode"`
	RTCPStatus
	Audience AudienceStatus `json:"audience"`
}

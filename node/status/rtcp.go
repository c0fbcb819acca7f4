package status

import (
	"net/netip"

	"github.com/nmosnode/nmosnode/transport/tr02"
)

// RTCPStatus describes a participant in an RTCP session.
type RTCPStatus struct {
	SSRC            uint32  `json:"ssrc" doc:"This participant's SSRC."`
	CNAME           string  `json:"cname"`
	Members         int     `json:"members" metric:"rtcp_members" help:"Members of the RTCP session, this one included."`
	IntervalSeconds float64 `json:"interval_seconds" metric:"rtcp_interval_seconds" help:"The deterministic reporting interval; 0 while reports are off."`
	Sent            uint64  `json:"sent" metric:"rtcp_sent_packets" help:"RTCP datagrams sent."`
	Received        uint64  `json:"received" metric:"rtcp_received_packets" help:"RTCP datagrams received."`
	Invalid         uint64  `json:"invalid" metric:"rtcp_invalid_packets" help:"Datagrams that were not RTCP, or failed authentication."`
	Rejected        uint64  `json:"rejected" metric:"rtcp_rejected_packets" help:"Valid datagrams that claimed what their origin may not."`
	TableFull       uint64  `json:"table_full" metric:"rtcp_table_full_packets" help:"Datagrams from members for which the table had no room."`
	Collisions      uint64  `json:"collisions" metric:"rtcp_collisions" help:"SSRC collisions, this participant's and others'."`
	Forwarded       uint64  `json:"forwarded" metric:"rtcp_forwarded_packets" help:"Datagrams of others that were passed on."`
	RateLimited     uint64  `json:"rate_limited" metric:"rtcp_rate_limited_packets" help:"Datagrams of others that were not passed on, for lack of allowance."`
}

// PartAStatus is what a sender announces by TR-02.
type PartAStatus struct {
	Redundancy tr02.Redundancy `json:"redundancy" enum:"preferred,optional,unused" when:"preferred" metric:"preferred" help:"Whether the sender announces Preferred, not Optional." doc:"Its role."`
	Activity   tr02.Activity   `json:"activity" enum:"active,inactive,unused" when:"active" metric:"active" help:"Whether the sender announces Active." doc:"Whether it is fit for use."`
	Alarm      tr02.Alarm      `json:"alarm" enum:"none,minor,major,critical" help:"The TR-02 alarm: 0 none, 1 minor, 2 major, 3 critical." doc:"Its alarm level."`
}

// PartBStatus is what a receiver announces by TR-02.
type PartBStatus struct {
	Selection    tr02.Selection    `json:"selection" enum:"on-line,off-line,unused" when:"on-line" metric:"on_line" help:"Whether the receiver announces the flow as On Line." doc:"Whether it uses the flow."`
	Availability tr02.Availability `json:"availability" enum:"available,not-available,unused" when:"available" metric:"available" help:"Whether the receiver announces Available." doc:"Whether it is fit for use."`
	Alarm        tr02.Alarm        `json:"alarm" enum:"none,minor,major,critical" help:"The TR-02 alarm: 0 none, 1 minor, 2 major, 3 critical." doc:"Its alarm level."`
}

// SenderRTCPStatus describes the RTCP of one leg of a sender.
type SenderRTCPStatus struct {
	RTCPStatus
	TR02     *PartAStatus   `json:"tr02,omitempty" prefix:"tr02_" doc:"Absent for the relay of an upstream sender that has announced nothing."`
	Feedback string         `json:"feedback" enum:"none,reflection,rsi"`
	Audience AudienceStatus `json:"audience" prefix:"audience_"`
}

// ReceiverRTCPStatus describes the RTCP of one leg of a receiver.
type ReceiverRTCPStatus struct {
	RTCPStatus
	TR02          PartBStatus     `json:"tr02" prefix:"tr02_"`
	Report        *ReportStatus   `json:"report,omitempty" doc:"The last that it sent."`
	Destination   netip.AddrPort  `json:"destination,omitzero" doc:"Where its reports go."`
	Redirected    bool            `json:"redirected" metric:"rtcp_redirected" help:"Whether a summary has set where reports go."`
	Silent        bool            `json:"silent" metric:"rtcp_silent" help:"Whether reports wait for a summary."`
	Feedback      string          `json:"feedback" enum:"none,reflection,rsi"`
	SenderCNAME   string          `json:"sender_cname,omitempty"`
	SenderReports uint64          `json:"sender_reports" metric:"rtcp_sender_reports" help:"Sender reports received."`
	SenderTR02    *PartAStatus    `json:"sender_tr02,omitempty" prefix:"tr02_sender_" doc:"Absent if the sender has announced nothing, or that has expired."`
	Audience      *AudienceStatus `json:"audience,omitempty" prefix:"audience_" doc:"What the last summary said."`
}

// ReportStatus is a reception report.
type ReportStatus struct {
	FractionLost     float64 `json:"fraction_lost" doc:"From 0 to 1, over the last interval."`
	CumulativeLost   int32   `json:"cumulative_lost" doc:"Negative where duplicates outnumber losses."`
	JitterSeconds    float64 `json:"jitter_seconds" doc:"Interarrival jitter."`
	RoundTripSeconds float64 `json:"round_trip_seconds,omitempty" doc:"Known only at the sender."`
}

// AudienceStatus describes those who report on a flow. What nobody has reported is nil.
type AudienceStatus struct {
	Receivers int                    `json:"receivers" help:"Receivers that report on the flow."`
	OnLine    int                    `json:"on_line" metric:"on_line_receivers" help:"Receivers that have the flow On Line by TR-02."`
	Listed    []AudienceMemberStatus `json:"listed" doc:"Up to 64, those that are On Line first."`

	MedianFractionLost    *float64 `json:"median_fraction_lost,omitempty" metric:"median_loss_ratio" help:"The median of the receivers' loss over their last interval."`
	HighestCumulativeLost *int     `json:"highest_cumulative_lost,omitempty" metric:"highest_lost_packets" help:"The most packets that any receiver has lost."`
	MedianJitterSeconds   *float64 `json:"median_jitter_seconds,omitempty" help:"The median of the receivers' jitter."`

	Loss           *Distribution `json:"loss,omitempty" metric:"loss_ratio" help:"The receivers' loss over their last interval: where the bucket that holds the percentile starts." doc:"Fractions from 0 to 1, over the last interval."`
	CumulativeLoss *Distribution `json:"cumulative_loss,omitempty" metric:"cumulative_loss_ratio" help:"The receivers' loss since they began: where the bucket that holds the percentile starts." doc:"Fractions from 0 to 1."`
	Jitter         *Distribution `json:"jitter,omitempty" metric:"jitter_seconds" help:"The receivers' jitter: where the bucket that holds the percentile starts." doc:"Seconds."`
	RoundTrip      *Distribution `json:"round_trip,omitempty" metric:"round_trip_seconds" help:"The receivers' round-trip time: where the bucket that holds the percentile starts." doc:"Seconds."`
}

// AudienceMemberStatus is what one receiver last said.
type AudienceMemberStatus struct {
	SSRC       uint32         `json:"ssrc" doc:"The receiver's SSRC."`
	CNAME      string         `json:"cname"`
	Address    netip.AddrPort `json:"address" doc:"The receiver's, or that of its Feedback Target."`
	AgeSeconds float64        `json:"age_seconds" doc:"The time since it was heard."`
	TR02       *PartBStatus   `json:"tr02,omitempty"`
	Report     *ReportStatus  `json:"report,omitempty"`
}

// Distribution counts receivers in buckets that divide the range from Min to Max equally.
type Distribution struct {
	Min    float64  `json:"min" doc:"Where the first bucket starts."`
	Max    float64  `json:"max" doc:"Where the last bucket ends."`
	Counts []uint64 `json:"counts" doc:"The receivers in each bucket."`
}

// SelectionStatus describes a receiver's choice between its legs.
type SelectionStatus struct {
	Leg          int     `json:"leg" help:"The leg that TR-02 has selected, or 0 while neither may be used."`
	Reason       string  `json:"reason" enum:"preferred,optional,default,alarm,only-flow,none"`
	Switches     uint64  `json:"switches" help:"Changes from one leg to the other."`
	SinceSeconds float64 `json:"since_seconds" help:"How long the selection has stood."`
}

// FeedbackTargetStatus describes a Feedback Target.
type FeedbackTargetStatus struct {
	Label  string         `json:"label" label:"label"`
	Listen netip.AddrPort `json:"listen"`
	Source netip.AddrPort `json:"source"`
	Mode   string         `json:"mode" enum:"forward,summarise"`
	RTCPStatus
	Audience AudienceStatus `json:"audience" prefix:"audience_"`
}

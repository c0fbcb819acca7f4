package node

import (
	"net/netip"

	"github.com/nmosnode/nmosnode/transport"
	"github.com/nmosnode/nmosnode/transport/rsi"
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

func rtcpStatus(s transport.SessionStats) RTCPStatus {
	return RTCPStatus{
		SSRC: s.SSRC, CNAME: s.CNAME, Members: s.Members, IntervalSeconds: s.Interval.Seconds(),
		Sent: s.Sent, Received: s.Received, Invalid: s.Invalid, Rejected: s.Rejected, TableFull: s.TableFull,
		Collisions: s.Collisions, Forwarded: s.Forwarded, RateLimited: s.RateLimited,
	}
}

func senderRTCPStatus(s *transport.SenderRTCPStats) *SenderRTCPStatus {
	if s == nil {
		return nil
	}
	return &SenderRTCPStatus{rtcpStatus(s.SessionStats), partAStatus(&s.Status), s.Feedback.String(), audienceStatus(s.Audience)}
}

func receiverRTCPStatus(s *transport.ReceiverRTCPStats) *ReceiverRTCPStatus {
	if s == nil {
		return nil
	}
	status := &ReceiverRTCPStatus{
		RTCPStatus: rtcpStatus(s.SessionStats), TR02: *partBStatus(&s.Status), Report: reportStatus(s.Report),
		Destination: s.Destination, Redirected: s.Redirected, Silent: s.Silent, Feedback: s.Feedback.String(),
		SenderCNAME: s.SenderCNAME, SenderReports: s.SenderReports, SenderTR02: partAStatus(s.SenderStatus),
	}
	if s.Audience != nil {
		status.Audience = new(audienceStatus(*s.Audience))
	}
	return status
}

func selectionStatus(s *transport.SelectionStats) *SelectionStatus {
	if s == nil {
		return nil
	}
	return &SelectionStatus{s.Leg, s.Reason, s.Switches, s.Since.Seconds()}
}

func partAStatus(s *tr02.PartA) *PartAStatus {
	if s == nil || *s == (tr02.PartA{SSRC: s.SSRC}) {
		return nil
	}
	return &PartAStatus{s.Redundancy, s.Activity, s.Alarm}
}

func partBStatus(s *tr02.PartB) *PartBStatus {
	if s == nil {
		return nil
	}
	return &PartBStatus{s.Selection, s.Availability, s.Alarm}
}

func reportStatus(r *transport.ReceptionStats) *ReportStatus {
	if r == nil {
		return nil
	}
	return &ReportStatus{r.FractionLost, r.Lost, r.Jitter.Seconds(), r.RoundTrip.Seconds()}
}

func audienceStatus(a transport.AudienceStats) AudienceStatus {
	const fraction, shortTime = 256, 65536 // units on the wire to one
	status := AudienceStatus{
		Receivers: a.Receivers, OnLine: a.OnLine, Listed: []AudienceMemberStatus{},
		Loss: distribution(a.Loss, fraction), CumulativeLoss: distribution(a.CumulativeLoss, fraction),
		Jitter: distribution(a.Jitter, float64(a.ClockRate)), RoundTrip: distribution(a.RoundTrip, shortTime),
	}
	for _, m := range a.Listed {
		status.Listed = append(status.Listed, AudienceMemberStatus{m.SSRC, m.CNAME, m.Addr, m.Age.Seconds(), partBStatus(m.Status), reportStatus(m.Report)})
	}
	if v := a.Statistics.MedianFractionLost; v != rsi.NoFractionLost {
		status.MedianFractionLost = new(float64(v) / fraction)
	}
	if v := a.Statistics.HighestLost; v != rsi.NoHighestLost {
		status.HighestCumulativeLost = new(int(v))
	}
	if v := a.Statistics.MedianJitter; v != rsi.NoJitter {
		status.MedianJitterSeconds = new(float64(v) / float64(a.ClockRate))
	}
	return status
}

func distribution(d rsi.Distribution, unitsToOne float64) *Distribution {
	if len(d.Buckets) == 0 {
		return nil
	}
	out := &Distribution{Min: float64(d.Min) / unitsToOne, Max: float64(d.Max) / unitsToOne}
	for i := range d.Buckets {
		out.Counts = append(out.Counts, d.Count(i))
	}
	return out
}

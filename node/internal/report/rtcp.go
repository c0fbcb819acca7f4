package report

import (
	"github.com/nmosnode/nmosnode/node/status"
	"github.com/nmosnode/nmosnode/transport"
	"github.com/nmosnode/nmosnode/transport/rsi"
	"github.com/nmosnode/nmosnode/transport/tr02"
)

func rtcpStatus(s transport.SessionStats) status.RTCPStatus {
	return status.RTCPStatus{
		SSRC: s.SSRC, CNAME: s.CNAME, Members: s.Members, IntervalSeconds: s.Interval.Seconds(),
		Sent: s.Sent, Received: s.Received, Invalid: s.Invalid, Rejected: s.Rejected, TableFull: s.TableFull,
		Collisions: s.Collisions, Forwarded: s.Forwarded, RateLimited: s.RateLimited,
	}
}

func senderRTCPStatus(s *transport.SenderRTCPStats) *status.SenderRTCPStatus {
	if s == nil {
		return nil
	}
	return &status.SenderRTCPStatus{
		RTCPStatus: rtcpStatus(s.SessionStats), TR02: partAStatus(&s.Status), Feedback: s.Feedback.String(), Audience: audienceStatus(s.Audience),
	}
}

func receiverRTCPStatus(s *transport.ReceiverRTCPStats) *status.ReceiverRTCPStatus {
	if s == nil {
		return nil
	}
	out := &status.ReceiverRTCPStatus{
		RTCPStatus: rtcpStatus(s.SessionStats), TR02: *partBStatus(&s.Status), Report: reportStatus(s.Report),
		Destination: s.Destination, Redirected: s.Redirected, Silent: s.Silent, Feedback: s.Feedback.String(),
		SenderCNAME: s.SenderCNAME, SenderReports: s.SenderReports, SenderTR02: partAStatus(s.SenderStatus),
	}
	if s.Audience != nil {
		out.Audience = new(audienceStatus(*s.Audience))
	}
	return out
}

func selectionStatus(s *transport.SelectionStats) *status.SelectionStatus {
	if s == nil {
		return nil
	}
	return &status.SelectionStatus{Leg: s.Leg, Reason: s.Reason, Switches: s.Switches, SinceSeconds: s.Since.Seconds()}
}

func partAStatus(s *tr02.PartA) *status.PartAStatus {
	if s == nil || *s == (tr02.PartA{SSRC: s.SSRC}) {
		return nil
	}
	return &status.PartAStatus{Redundancy: s.Redundancy, Activity: s.Activity, Alarm: s.Alarm}
}

func partBStatus(s *tr02.PartB) *status.PartBStatus {
	if s == nil {
		return nil
	}
	return &status.PartBStatus{Selection: s.Selection, Availability: s.Availability, Alarm: s.Alarm}
}

func reportStatus(r *transport.ReceptionStats) *status.ReportStatus {
	if r == nil {
		return nil
	}
	return &status.ReportStatus{FractionLost: r.FractionLost, CumulativeLost: r.Lost, JitterSeconds: r.Jitter.Seconds(), RoundTripSeconds: r.RoundTrip.Seconds()}
}

func audienceStatus(a transport.AudienceStats) status.AudienceStatus {
	const fraction, shortTime = 256, 65536 // units on the wire to one
	out := status.AudienceStatus{
		Receivers: a.Receivers, OnLine: a.OnLine, Listed: []status.AudienceMemberStatus{},
		Loss: distribution(a.Loss, fraction), CumulativeLoss: distribution(a.CumulativeLoss, fraction),
		Jitter: distribution(a.Jitter, float64(a.ClockRate)), RoundTrip: distribution(a.RoundTrip, shortTime),
	}
	for _, m := range a.Listed {
		out.Listed = append(out.Listed, status.AudienceMemberStatus{
			SSRC: m.SSRC, CNAME: m.CNAME, Address: m.Addr, AgeSeconds: m.Age.Seconds(), TR02: partBStatus(m.Status), Report: reportStatus(m.Report),
		})
	}
	if v := a.Statistics.MedianFractionLost; v != rsi.NoFractionLost {
		out.MedianFractionLost = new(float64(v) / fraction)
	}
	if v := a.Statistics.HighestLost; v != rsi.NoHighestLost {
		out.HighestCumulativeLost = new(int(v))
	}
	if v := a.Statistics.MedianJitter; v != rsi.NoJitter {
		out.MedianJitterSeconds = new(float64(v) / float64(a.ClockRate))
	}
	return out
}

func distribution(d rsi.Distribution, unitsToOne float64) *status.Distribution {
	if len(d.Buckets) == 0 {
		return nil
	}
	out := &status.Distribution{Min: float64(d.Min) / unitsToOne, Max: float64(d.Max) / unitsToOne}
	for i := range d.Buckets {
		out.Counts = append(out.Counts, d.Count(i))
	}
	return out
}

// FeedbackTarget fills in the counters and the audience of a Feedback Target.
func FeedbackTarget(t *status.FeedbackTargetStatus, stats transport.FeedbackTargetStats) {
	t.RTCPStatus, t.Audience = rtcpStatus(stats.SessionStats), audienceStatus(stats.Audience)
}

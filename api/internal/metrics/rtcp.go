package metrics

import (
	"strconv"

	"github.com/nmosnode/nmosnode/node"
	"github.com/nmosnode/nmosnode/transport/tr02"
)

var sessionReadings = []reading[*node.RTCPStatus]{
	gauge("members", "Members of the RTCP session, this one included.",
		func(s *node.RTCPStatus) int { return s.Members }),
	gauge("interval_seconds", "The deterministic reporting interval; 0 while reports are off.",
		func(s *node.RTCPStatus) float64 { return s.IntervalSeconds }),
	counter("sent_packets", "RTCP datagrams sent.",
		func(s *node.RTCPStatus) uint64 { return s.Sent }),
	counter("received_packets", "RTCP datagrams received.",
		func(s *node.RTCPStatus) uint64 { return s.Received }),
	counter("invalid_packets", "Datagrams that were not RTCP, or failed authentication.",
		func(s *node.RTCPStatus) uint64 { return s.Invalid }),
	counter("rejected_packets", "Valid datagrams that claimed what their origin may not.",
		func(s *node.RTCPStatus) uint64 { return s.Rejected }),
	counter("table_full_packets", "Datagrams from members for which the table had no room.",
		func(s *node.RTCPStatus) uint64 { return s.TableFull }),
	counter("collisions", "SSRC collisions, this participant's and others'.",
		func(s *node.RTCPStatus) uint64 { return s.Collisions }),
	counter("forwarded_packets", "Datagrams of others that were passed on.",
		func(s *node.RTCPStatus) uint64 { return s.Forwarded }),
	counter("rate_limited_packets", "Datagrams of others that were not passed on, for lack of allowance.",
		func(s *node.RTCPStatus) uint64 { return s.RateLimited }),
}

var receiverRTCPReadings = []reading[*node.ReceiverRTCPStatus]{
	counter("sender_reports", "Sender reports received.",
		func(s *node.ReceiverRTCPStatus) uint64 { return s.SenderReports }),
	flag("redirected", "Whether a summary has set where reports go.",
		func(s *node.ReceiverRTCPStatus) bool { return s.Redirected }),
	flag("silent", "Whether reports wait for a summary.",
		func(s *node.ReceiverRTCPStatus) bool { return s.Silent }),
}

const alarmHelp = "The TR-02 alarm: 0 none, 1 minor, 2 major, 3 critical."

var partAReadings = []reading[*node.PartAStatus]{
	flag("preferred", "Whether the sender announces Preferred, not Optional.",
		func(a *node.PartAStatus) bool { return a.Redundancy == tr02.Preferred }),
	flag("active", "Whether the sender announces Active.",
		func(a *node.PartAStatus) bool { return a.Activity == tr02.Active }),
	gauge("alarm", alarmHelp,
		func(a *node.PartAStatus) int { return int(a.Alarm) }),
}

var partBReadings = []reading[*node.PartBStatus]{
	flag("on_line", "Whether the receiver announces the flow as On Line.",
		func(b *node.PartBStatus) bool { return b.Selection == tr02.OnLine }),
	flag("available", "Whether the receiver announces Available.",
		func(b *node.PartBStatus) bool { return b.Availability == tr02.Available }),
	gauge("alarm", alarmHelp,
		func(b *node.PartBStatus) int { return int(b.Alarm) }),
}

var selectionReadings = []reading[*node.SelectionStatus]{
	gauge("leg", "The leg that TR-02 has selected, or 0 while neither may be used.",
		func(s *node.SelectionStatus) int { return s.Leg }),
	counter("switches", "Changes from one leg to the other.",
		func(s *node.SelectionStatus) uint64 { return s.Switches }),
	gauge("since_seconds", "How long the selection has stood.",
		func(s *node.SelectionStatus) float64 { return s.SinceSeconds }),
}

var audienceReadings = []reading[*node.AudienceStatus]{
	gauge("receivers", "Receivers that report on the flow.",
		func(a *node.AudienceStatus) int { return a.Receivers }),
	gauge("on_line_receivers", "Receivers that have the flow On Line by TR-02.",
		func(a *node.AudienceStatus) int { return a.OnLine }),
	optional("median_loss_ratio", "The median of the receivers' loss over their last interval.",
		func(a *node.AudienceStatus) *float64 { return a.MedianFractionLost }),
	optional("highest_lost_packets", "The most packets that any receiver has lost.",
		func(a *node.AudienceStatus) *int { return a.HighestCumulativeLost }),
	optional("median_jitter_seconds", "The median of the receivers' jitter.",
		func(a *node.AudienceStatus) *float64 { return a.MedianJitterSeconds }),
	percentiles("loss_ratio", "The receivers' loss over their last interval",
		func(a *node.AudienceStatus) *node.Distribution { return a.Loss }),
	percentiles("cumulative_loss_ratio", "The receivers' loss since they began",
		func(a *node.AudienceStatus) *node.Distribution { return a.CumulativeLoss }),
	percentiles("jitter_seconds", "The receivers' jitter",
		func(a *node.AudienceStatus) *node.Distribution { return a.Jitter }),
	percentiles("round_trip_seconds", "The receivers' round-trip time",
		func(a *node.AudienceStatus) *node.Distribution { return a.RoundTrip }),
}

// percentiles sums up a distribution. As a histogram it would make new series whenever its range moved.
func percentiles(name, what string, value func(*node.AudienceStatus) *node.Distribution) reading[*node.AudienceStatus] {
	help := what + ": where the bucket that holds the percentile starts."
	return labelled(name, help, []string{"percentile"}, func(a *node.AudienceStatus, emit func(float64, ...string)) {
		for _, percent := range []uint64{50, 95, 100} {
			if at, ok := percentile(value(a), percent); ok {
				emit(at, strconv.FormatUint(percent, 10))
			}
		}
	})
}

// percentile returns a bucket's lower edge, so that a flawless audience has a loss of zero.
func percentile(d *node.Distribution, percent uint64) (at float64, ok bool) {
	if d == nil {
		return 0, false
	}
	var total, seen uint64
	for _, n := range d.Counts {
		total += n
	}
	for i, n := range d.Counts {
		if seen += n; n > 0 && seen*100 >= total*percent {
			return d.Min + (d.Max-d.Min)*float64(i)/float64(len(d.Counts)), true
		}
	}
	return 0, false
}

package rtcp

import (
	"net/netip"
	"time"

	"github.com/nmosnode/nmosnode/transport/rsi"
	"github.com/nmosnode/nmosnode/transport/tr02"
)

// Package transport exports these types under aliases, so their fields are public API.

// SessionStats describes one participant in an RTCP session.
type SessionStats struct {
	SSRC  uint32
	CNAME string
	// Members includes this participant.
	Members int
	// Interval is the deterministic reporting interval, Td; zero while reports are off.
	Interval time.Duration
	// Sent and Received count datagrams.
	Sent, Received uint64
	// Invalid counts datagrams that were not RTCP, or failed authentication.
	Invalid uint64
	// Rejected counts valid datagrams that claimed what their origin may not.
	Rejected uint64
	// TableFull counts datagrams from members for which the table had no room.
	TableFull uint64
	// Collisions counts SSRC collisions, this participant's and others'.
	Collisions uint64
	// Forwarded counts the datagrams of others that were passed on, and RateLimited those that
	// were not for lack of allowance.
	Forwarded, RateLimited uint64
}

// SenderStats describes the RTCP of one leg of a sender.
type SenderStats struct {
	SessionStats
	// Status is what the leg announces by TR-02.
	Status   tr02.PartA
	Feedback Model
	Audience Audience
}

// Audience describes those who report on a flow. For a large audience it is as old as the
// last report interval. It shares memory only with other Audiences.
type Audience struct {
	// Receivers includes those that Feedback Targets have summarised.
	Receivers int
	// OnLine counts the receivers that have the flow On Line by TR-02.
	OnLine int
	// Listed holds up to MaxListed receivers, those that are On Line first.
	Listed []Member
	// A distribution has no buckets until a receiver has reported its value.
	Loss, CumulativeLoss, Jitter, RoundTrip rsi.Distribution
	Statistics                              rsi.Statistics
	// ClockRate is the unit of Jitter and of the median jitter, in Hz.
	ClockRate uint32
	// approximate says that Loss lacks a branch, or holds one that came in wider buckets.
	approximate bool
}

// Member is what one receiver last reported.
type Member struct {
	SSRC  uint32
	CNAME string
	// Addr is where its packets came from: the receiver, or a Feedback Target.
	Addr netip.AddrPort
	// Age is the time since it was heard.
	Age time.Duration
	// Status is nil unless the receiver sends TR-02 Part B.
	Status *tr02.PartB
	// Report is nil until the receiver has reported on this flow.
	Report *Report
}

// Report is a reception report (RFC 3550 6.4.1).
type Report struct {
	// FractionLost, from 0 to 1, covers the last interval.
	FractionLost float64
	// Lost is cumulative, and negative where duplicates outnumber losses.
	Lost   int32
	Jitter time.Duration
	// RoundTrip is known only at the sender, and is otherwise zero.
	RoundTrip time.Duration
}

// ReceiverStats describes the RTCP of one leg of a receiver.
type ReceiverStats struct {
	SessionStats
	// Status is what the leg announces by TR-02.
	Status tr02.PartB
	// Report is the last that the leg sent about the flow, if any.
	Report *Report
	// Destination is where reports go; zero until a unicast sender has been heard.
	Destination netip.AddrPort
	// Redirected is true while a summary sets Destination.
	Redirected bool
	// Silent is true while reports wait for a summary (RFC 5760 7.4).
	Silent   bool
	Feedback Model
	// SenderCNAME and SenderReports describe the sender's own RTCP.
	SenderCNAME   string
	SenderReports uint64
	// SenderStatus is nil when the sender has announced none, or it has expired.
	SenderStatus *tr02.PartA
	// Audience is what the last summary said, if one came. It lists nobody.
	Audience *Audience
}

// newReport converts a report from its units on the wire.
func (e *endpoint) newReport(fraction uint8, lost int32, jitter, roundTrip uint32) *Report {
	return &Report{
		FractionLost: float64(fraction) / 256, Lost: lost,
		Jitter:    time.Duration(jitter) * time.Second / time.Duration(e.ClockRate),
		RoundTrip: time.Duration(roundTrip) * time.Second / 65536,
	}
}

package transport

import (
	"net/netip"
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/rtcp"
	"github.com/nmosnode/nmosnode/transport/rsi"
	"github.com/nmosnode/nmosnode/transport/tr02"
)

// MaxListed is the most receivers that AudienceStats names.
const MaxListed = rtcp.MaxListed

// SessionStats describes one participant in an RTCP session.
// Its counters start again when an activation changes the session's addresses.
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

// SenderRTCPStats describes the RTCP of one leg of a sender.
type SenderRTCPStats struct {
	SessionStats
	// Status is what the leg announces by TR-02.
	Status   tr02.PartA
	Feedback FeedbackModel
	Audience AudienceStats
}

// AudienceStats describes those who report on a flow. For a large audience it is as old as the
// last report interval.
type AudienceStats struct {
	// Receivers includes those that Feedback Targets have summarised.
	Receivers int
	// OnLine counts the receivers that have the flow On Line by TR-02.
	OnLine int
	// Listed holds up to MaxListed receivers, those that are On Line first.
	Listed []AudienceMember
	// A distribution has no buckets until a receiver has reported its value.
	Loss, CumulativeLoss, Jitter, RoundTrip rsi.Distribution
	Statistics                              rsi.Statistics
	// ClockRate is the unit of Jitter and of the median jitter, in Hz.
	ClockRate uint32
}

// AudienceMember is what one receiver last reported.
type AudienceMember struct {
	SSRC  uint32
	CNAME string
	// Addr is where its packets came from: the receiver, or a Feedback Target.
	Addr netip.AddrPort
	// Age is the time since it was heard.
	Age time.Duration
	// Status is nil unless the receiver sends TR-02 Part B.
	Status *tr02.PartB
	// Report is nil until the receiver has reported on this flow.
	Report *ReceptionStats
}

// ReceptionStats is a reception report (RFC 3550 6.4.1).
type ReceptionStats struct {
	// FractionLost, from 0 to 1, covers the last interval.
	FractionLost float64
	// Lost is cumulative, and negative where duplicates outnumber losses.
	Lost   int32
	Jitter time.Duration
	// RoundTrip is known only at the sender, and is otherwise zero.
	RoundTrip time.Duration
}

// ReceiverRTCPStats describes the RTCP of one leg of a receiver.
type ReceiverRTCPStats struct {
	SessionStats
	// Status is what the leg announces by TR-02.
	Status tr02.PartB
	// Report is the last that the leg sent about the flow, if any.
	Report *ReceptionStats
	// Destination is where reports go; zero until a unicast sender has been heard.
	Destination netip.AddrPort
	// Redirected is true while a summary sets Destination.
	Redirected bool
	// Silent is true while reports wait for a summary (RFC 5760 7.4).
	Silent   bool
	Feedback FeedbackModel
	// SenderCNAME and SenderReports describe the sender's own RTCP.
	SenderCNAME   string
	SenderReports uint64
	// SenderStatus is nil when the sender has announced none, or it has expired.
	SenderStatus *tr02.PartA
	// Audience is what the last summary said, if one came. It lists nobody.
	Audience *AudienceStats
}

// SelectionStats describes a receiver's choice between its legs.
type SelectionStats struct {
	// Leg is 1 or 2, or 0 while neither may be used.
	Leg int
	// Reason says why: "preferred", "optional", "default", "alarm", "only-flow" or "none".
	Reason string
	// Switches counts the changes from one leg to the other.
	Switches uint64
	// Since is how long the choice has stood.
	Since time.Duration
}

// FeedbackTargetStats describes a FeedbackTarget.
type FeedbackTargetStats struct {
	SessionStats
	Audience AudienceStats
}

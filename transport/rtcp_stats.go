package transport

import (
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/rtcp"
)

// MaxListed is the most receivers that AudienceStats names.
const MaxListed = rtcp.MaxListed

// SessionStats describes one participant in an RTCP session.
// Its counters start again when an activation changes the session's addresses.
type SessionStats = rtcp.SessionStats

// SenderRTCPStats describes the RTCP of one leg of a sender.
type SenderRTCPStats = rtcp.SenderStats

// AudienceStats describes those who report on a flow.
type AudienceStats = rtcp.Audience

// AudienceMember is what one receiver last reported.
type AudienceMember = rtcp.Member

// ReceptionStats is a reception report (RFC 3550 6.4.1).
type ReceptionStats = rtcp.Report

// ReceiverRTCPStats describes the RTCP of one leg of a receiver.
type ReceiverRTCPStats = rtcp.ReceiverStats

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

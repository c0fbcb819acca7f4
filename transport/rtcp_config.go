package transport

import (
	"net/netip"
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/rtcp"
	"github.com/nmosnode/nmosnode/transport/rsi"
	"github.com/nmosnode/nmosnode/transport/tr02"
)

// FeedbackModel says how the reports of a multicast audience travel (RFC 5760).
type FeedbackModel = rtcp.Model

// The feedback models.
const (
	FeedbackNone       = rtcp.Direct     // to the group, as in RFC 3550
	FeedbackReflection = rtcp.Reflection // by unicast to the source, which repeats each to the group
	FeedbackRSI        = rtcp.Summary    // by unicast to the source, which sends the group summaries
)

// SenderRTCP tunes the RTCP of each leg of a sender. The zero value is ready for use.
type SenderRTCP struct {
	// CNAME is the sender's canonical name, of at most 255 bytes. Empty means a random one.
	CNAME string
	// AppAlone sends the TR-02 status in a datagram of its own, not in the compound packet.
	AppAlone bool
	// MaxMembers bounds the table of a leg's receivers. Zero means 131,072.
	MaxMembers int
	// Bandwidth is what the sender's SDP declares.
	Bandwidth Bandwidth

	// Feedback makes the sender a Distribution Source. It takes reports on each leg's
	// RTCP source port.
	Feedback FeedbackModel
	// Rules say what becomes of receivers' packets under FeedbackRSI.
	Rules []rsi.Rule
	// Targets names a separate Feedback Target for each leg. Summaries direct receivers to it.
	Targets [2]netip.AddrPort
	// SummariesFrom lists who, besides Targets, may add an audience by sending summaries.
	SummariesFrom []netip.Prefix
	// ReceiverBandwidth, if set, is the bits a second that summaries allow each receiver.
	// They then leave out the size of the group.
	ReceiverBandwidth float64
	// MaxForwardRate bounds the packets a second that are reflected or forwarded. Zero means 2,000.
	MaxForwardRate int
	// Upstream makes a relay the Distribution Source of the Media Sender that its receiver hears
	// (RFC 5760 appendix A.2): that sender's SSRC, sequence numbers and RTCP pass unchanged.
	Upstream bool
}

// ReceiverRTCP tunes the RTCP of each leg of a receiver, and its choice between the legs.
// The zero value is ready for use.
type ReceiverRTCP struct {
	// CNAME is the receiver's canonical name, of at most 255 bytes. Empty means a random one.
	CNAME string
	// AppAlone sends the TR-02 status in a datagram of its own, not in the compound packet.
	AppAlone bool
	// MaxMembers bounds the table of a leg's session. Zero means 131,072.
	MaxMembers int

	AlarmSwitch tr02.AlarmSwitch
	Revert      tr02.Revert
	// DefaultLeg, 1 or 2, is taken when status does not decide. Zero means 1.
	DefaultLeg int
	// PassThrough reports a flow On Line only while a receiver of this one's relays does.
	PassThrough bool
	// StatusTimeout is how long a sender's status holds. Zero means 125 s.
	StatusTimeout time.Duration
	// HoldOff is how long a flow that failed must run before it displaces a working one.
	// It doubles with each failure that soon follows. Zero means 1 s.
	HoldOff time.Duration
	// MediaTimeout is the least silence after which a flow has stopped. Zero means 400 ms,
	// or 70 ms while the flow is steady.
	MediaTimeout time.Duration
}

// SenderOverride replaces what a sender reports of its health. A nil field follows the input.
type SenderOverride struct {
	Activity *tr02.Activity
	Alarm    *tr02.Alarm
}

// ReceiverOverride replaces what a receiver reports of its health. A nil field follows the stream.
type ReceiverOverride struct {
	Availability *tr02.Availability
	Alarm        *tr02.Alarm
}

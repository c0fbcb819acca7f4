// Package sdp converts between SDP text and a typed description of one RTP stream on one or
// two legs, as AMWA IS-05 reads it.
//
// [Parse] is liberal: it takes files as devices write them and as people save them.
// [Description.Marshal] is strict: it writes what RFC 4566 and SMPTE ST 2110-10 ask for.
package sdp

import (
	"fmt"
	"net/netip"
	"time"
)

// Limits on what Parse reads, set far above real use.
const (
	MaxSize     = 256 << 10 // bytes in a file
	maxLines    = 4096      // lines in a file, blank ones included
	maxSections = 128       // media sections in a file
)

// maxLegs is the number of paths in ST 2022-7.
const maxLegs = 2

// maxDuplicationDelay caps a=duplication-delay, which sizes a receiver's buffer (RFC 7197).
const maxDuplicationDelay = 10 * time.Second

// Description is one RTP stream and the legs that carry it.
type Description struct {
	Origin Origin
	// Name and Info are the s= and i= lines.
	Name, Info string
	Media      Media
	// Alternatives are the further payload types that the m= lines allow, in rising order, without those of parity,
	// retransmission, DTMF and comfort noise. Marshal ignores them.
	Alternatives []uint8
	// Legs holds leg 1 and, for a duplicated stream (RFC 7104), leg 2.
	Legs []Leg
	// DuplicationDelay is how long leg 2 is sent after leg 1 (RFC 7197).
	DuplicationDelay time.Duration
	Bandwidth        Bandwidth
	// Feedback applies to the legs that have a feedback target.
	Feedback Feedback
	// Secure selects the RTP/SAVP profile. Keys are neither read nor written.
	Secure bool
	// Warnings lists what Parse passed over that a user may have meant. Marshal ignores it.
	Warnings []Error
}

// Origin is the o= line. It identifies the description, and is no source filter.
type Origin struct {
	// ID stays the same for a sender, and Version rises with each change.
	ID, Version uint64
	// Address is zero where the file gives a host name. Marshal then uses a leg's source.
	Address netip.Addr
}

// Leg is one path of a stream.
type Leg struct {
	// Destination is a multicast group or the receiver's own address. An unspecified address
	// leaves the choice to the receiver. Only an inactive leg can have the zero value.
	Destination netip.AddrPort
	// Source is the only sender to be heard (RFC 4570). Zero means any.
	Source netip.Addr
	// TTL is written for IPv4 multicast only. Zero means unstated, and is written as 32.
	TTL uint8
	// Inactive marks a leg that is described but not sent: a=inactive, port 0, or no address beside a leg that has one.
	Inactive bool
	RefClock RefClock
	// PayloadType is nil unless the leg has another than the Media.
	PayloadType *uint8
	// SSRC, FEC and RTCP are nil where the leg has none.
	SSRC *SSRC
	FEC  *FEC
	RTCP *RTCP
}

// SSRC is an a=ssrc line (RFC 5576). Marshal needs the CNAME.
type SSRC struct {
	ID    uint32
	CNAME string
}

// Bandwidth holds the b= lines, all in bits a second.
type Bandwidth struct {
	// Session is b=AS, which is written rounded up to a kilobit. Zero means unstated.
	Session int64
	// Senders and Receivers are RTCP's shares, b=RS and b=RR (RFC 3556). Nil means unstated.
	Senders, Receivers *int64
}

// Error is a fault in SDP text.
type Error struct {
	// Line counts from 1. It is 0 for a fault of the whole file.
	Line int
	// Text is the line as it was written, shortened if long.
	Text   string
	Reason string
}

// Error names the line and the cause.
func (e *Error) Error() string {
	if e.Line == 0 {
		return "SDP: " + e.Reason
	}
	return fmt.Sprintf("SDP line %d (%q): %s", e.Line, e.Text, e.Reason)
}

// Package rtcp is the RTCP of one leg: the session rules of RFC 3550, the status packets of
// VSF TR-02, and the Distribution Source, Feedback Target and receiver of RFC 5760.
//
// Sender, Receiver and Target each take datagrams and a time, hand datagrams to a callback and
// return their next deadline from Advance. Times are durations on any monotonic clock. The
// package owns no socket, goroutine or clock, and nothing in it is safe for concurrent use.
package rtcp

import (
	"math"
	"math/rand/v2"
	"net/netip"
	"time"
)

// Model says how the reports of a multicast audience travel (RFC 5760).
type Model uint8

// The feedback models.
const (
	Direct     Model = iota // to the group or the unicast peer, as in RFC 3550
	Reflection              // section 6
	Summary                 // section 7
)

// String returns "none", "reflection" or "rsi".
func (m Model) String() string {
	switch m {
	case Reflection:
		return "reflection"
	case Summary:
		return "rsi"
	}
	return "none"
}

// Bandwidth is what RTCP takes its share from, in bits a second (RFC 3556).
type Bandwidth struct {
	// Session is b=AS. Zero means the measured rate.
	Session int64
	// Senders and Receivers are b=RS and b=RR. Nil means RFC 3550's share of Session.
	Senders, Receivers *int64
}

// Config is what every participant needs.
type Config struct {
	// Send transmits a datagram, which is valid only during the call.
	Send func(datagram []byte, to netip.AddrPort)
	// Rand draws intervals and identifiers. Nil means a source seeded by the system.
	Rand *rand.Rand
	// CNAME is cut to 255 bytes. Empty means a random one (RFC 7022).
	CNAME     string
	Bandwidth Bandwidth
	// ClockRate is the flow's RTP clock in Hz. Zero means 90 kHz.
	ClockRate uint32
	// IPv6 selects the size of the headers that count towards the bandwidth.
	IPv6 bool
	// AppAlone sends TR-02 status in a datagram of its own.
	AppAlone bool
	// MaxMembers bounds the member table. Zero means 131,072.
	MaxMembers int
}

// NTP converts a wall-clock time to the 64-bit format of RFC 3550 section 4.
func NTP(t time.Time) uint64 {
	const secondsFrom1900To1970 = 2208988800
	return uint64(t.Unix()+secondsFrom1900To1970)<<32 | uint64(t.Nanosecond())<<32/uint64(time.Second)
}

// ntpMiddle returns the part of an NTP time that a report block echoes.
func ntpMiddle(ntp uint64) uint32 { return uint32(ntp >> 16) }

// shortTime converts a duration to units of 1/65536 s.
func shortTime(d time.Duration) uint32 {
	return uint32(min(max(d.Seconds()*65536, 0), math.MaxUint32))
}

// signedLoss reads the 24-bit cumulative loss of a report block.
func signedLoss(field uint32) int32 { return int32(field<<8) >> 8 }

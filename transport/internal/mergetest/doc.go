// Package mergetest judges a receiver's merge and repair. From a seed it draws senders, a network and a
// host, plays them to the receiver in virtual time, and compares the output with what was sent.
//
// It makes its own packets and parity, has its own decoder, and imports nothing from the product.
// What it demands is what docs/redundancy.md and docs/fec.md promise.
package mergetest

import (
	"math"
	"net/netip"
	"time"
)

const (
	ms    = time.Millisecond
	never = time.Duration(math.MaxInt64 / 2)
)

// Settings are the receiver's.
type Settings struct {
	Legs           int
	FEC            bool
	OnePath        bool // both legs arrive on the sockets of the first
	MaxSkew, Delay time.Duration
}

// Port is one of a leg's three sockets.
type Port uint8

// The ports of a leg.
const (
	Media Port = iota
	Column
	Row
)

// Receiver is what is judged.
type Receiver interface {
	// Take is given a datagram, with the time at which it reached its socket.
	Take(at time.Duration, leg int, port Port, from netip.AddrPort, datagram []byte)
	// Advance is told that all sockets have been read up to now. It returns when to call it again.
	Advance(now time.Duration) time.Duration
	Counters() Counters
}

// Counters are what the receiver says has happened.
type Counters struct {
	Packets, Bytes, Lost, Repaired, Restarts, Rejected uint64
	Legs                                               [2]LegCounters
}

// LegCounters are those of one leg.
type LegCounters struct {
	Packets, FECPackets, Lost, Late, Duplicates, Foreign uint64
}

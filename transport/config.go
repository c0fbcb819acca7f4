package transport

import (
	"log/slog"
	"net/netip"
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/rtcp"
)

// Options tunes an Engine. The zero value is ready for use.
type Options struct {
	// Logger takes one line for each event and none for each packet. Nil discards them.
	Logger *slog.Logger
	// Workers is the number of packet loops. Zero means DefaultWorkers.
	Workers int
	// BatchTime is the longest that a packet waits to share a wake-up with others.
	BatchTime time.Duration
	// Sockets selects the system calls that move packets.
	Sockets SocketMode
	// TAIOffset returns TAI minus UTC. It is called on the packet path and must not block.
	// Nil means 37 s.
	TAIOffset func() time.Duration
	// AllowDestinations limits where RTCP may go when a packet names the address:
	// a reply to a unicast sender, or an RFC 5760 redirect. Empty allows any.
	AllowDestinations []netip.Prefix
	// PreciseTimers paces fast streams more evenly on Linux, by lowering the timer slack of each
	// thread that runs a loop from 50 µs to 1 µs. Other goroutines share those threads, and the change outlasts Close.
	PreciseTimers bool
	// LinksChanged, if set, is called when a link, an address or a route of the host has changed, once
	// the engine has renewed its groups. Outside Linux it tells of links alone. It must not block.
	LinksChanged func()
}

// SocketMode selects the system calls that move packets.
type SocketMode uint8

// The socket modes, fastest first. Systems other than Linux always use SocketsPlain.
const (
	SocketsOffload SocketMode = iota // sendmmsg and recvmmsg, with GSO, GRO and io_uring where they work
	SocketsBatch                     // sendmmsg and recvmmsg alone
	SocketsPlain                     // one call for each packet
)

// Interface is the network interface and local address of a leg.
type Interface struct {
	Name string
	Addr netip.Addr
}

// SRTP holds a master key and salt, concatenated. Without a key, packets go in the clear.
type SRTP struct {
	// Suite is a crypto suite name of RFC 4568 or RFC 7714. Empty means AES_CM_128_HMAC_SHA1_80.
	// The others are AES_256_CM_HMAC_SHA1_80, AEAD_AES_128_GCM and AEAD_AES_256_GCM.
	Suite string
	Key   []byte
}

// Bandwidth is what RTCP takes its share from, in bits a second (RFC 3556).
// Session is b=AS, or zero for the measured rate. Senders and Receivers are b=RS and b=RR, or nil for RFC 3550's share.
type Bandwidth = rtcp.Bandwidth

package inspect

import (
	"net/netip"
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/rtp"
)

const (
	// strayMemory is the pause that ends a series of strays. It outlasts the interval of RTCP.
	strayMemory = 10 * time.Second
	// lookEvery bounds the work that a flood of them causes.
	lookEvery = 20 * time.Millisecond
	// kindMemory is how long a kind that tells more keeps its place from one that tells less.
	kindMemory = 2 * time.Second
)

// Stray describes the datagrams that a port has lately had and could not use. It is zero if there were none.
type Stray struct {
	Seen bool
	Kind Kind
	// PayloadType is set for RTP.
	PayloadType uint8
	// From is where they come from, if that is known.
	From netip.Addr
	// For is how long they had been coming at the latest, and Age how long ago that was.
	For, Age time.Duration
}

// Strays follows such datagrams. The zero value is ready.
type Strays struct {
	stray                       Stray
	first, latest, looked, told time.Duration
	header                      [rtp.HeaderSize]byte // of the latest
}

// Datagram takes one that is not what its port carries.
func (s *Strays) Datagram(now time.Duration, from netip.Addr, b []byte) {
	if !s.stray.Seen || now-s.latest > strayMemory || now-s.looked >= lookEvery {
		s.add(now, Stray{Kind: kindOf(b, s.header[:]), From: from}, b)
		s.looked = now
	}
	s.latest = now
	copy(s.header[:], b)
}

// IsBareTS reports whether a datagram looks like a piece of a transport stream, or comes among such pieces.
// RTP that follows on from the latest stray does not.
func (s *Strays) IsBareTS(now time.Duration, b []byte) bool {
	kind := kindOf(b, s.header[:])
	return kind == TS || kind != RTP && s.stray.Kind == TS && now-s.latest < kindMemory
}

// Packet takes valid RTP of a payload type that is not the stream's.
func (s *Strays) Packet(now time.Duration, from netip.Addr, p rtp.Packet) {
	s.add(now, Stray{Kind: RTP, From: from}, p)
	s.latest = now
}

func (s *Strays) add(now time.Duration, next Stray, b []byte) {
	if next.Seen = true; next.Kind == RTP {
		next.PayloadType = rtp.Packet(b).PayloadType()
	}
	switch {
	case !s.stray.Seen || now-s.latest > strayMemory:
		s.first = now
	case next != s.stray && rank(next.Kind) <= rank(s.stray.Kind) && now-s.told < kindMemory:
		return
	case next.Kind == RTP && s.stray.Kind == RTCP:
		s.first = now // RTCP may have shared the port for long, and harmlessly
	}
	s.stray, s.told = next, now
}

// rank orders the kinds by how much they tell.
func rank(k Kind) int {
	switch k {
	case RTCP:
		return 0
	case Unknown:
		return 1
	default:
		return 2
	}
}

// Stray returns what is known at now.
func (s *Strays) Stray(now time.Duration) Stray {
	if !s.stray.Seen || now-s.latest > strayMemory {
		return Stray{}
	}
	stray := s.stray
	stray.For, stray.Age = s.latest-s.first, now-s.latest
	return stray
}

package transport

import (
	"net/netip"
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/srt"
)

// SRT describes one end of an SRT connection. It is kept for the endpoint's whole life, enabled or not:
// a port that is taken, or a peer that has gone, is tried for until Close.
type SRT struct {
	// Listen waits at Addr for one caller at a time. Otherwise Addr is called.
	Listen bool
	Addr   netip.AddrPort
	// Host, if set, is the name of Addr, which a caller looks up again before each further call.
	Host string
	// Latency is how long a lost packet may take to come again, up to a minute.
	// The greater of this and the peer's holds. Zero means 120 ms.
	Latency time.Duration
	// StreamID, of up to 512 bytes, is what a caller asks for. A listener that has one admits no other.
	StreamID string
	// Passphrase, if set, turns on encryption, and the peer must have the same.
	Passphrase string
	// KeyLength is the least that a caller chooses: 16, 24 or 32 bytes. Zero means 16.
	KeyLength int
}

// SRTStats describes an SRT input or output.
type SRTStats struct {
	// Peer, Latency and RoundTrip are zero without a connection, and RoundTrip until it has been measured.
	Peer               netip.AddrPort
	Latency, RoundTrip time.Duration
	// Connections and Refused count handshakes. Retransmitted counts SRT's packets that
	// were sent again, and Dropped those that never reached the receiving end in time.
	Connections, Refused, Retransmitted, Dropped uint64
	// Refusal says why the latest peer was not connected, and Parting what ended the last connection.
	Refusal, Parting string
}

// reportSRT also returns the payloads that an output has discarded, and why there is no socket.
func reportSRT(link *srt.Link) (_ *SRTStats, discarded uint64, failure string) {
	stats, discarded, err := link.Stats()
	return new(SRTStats(stats)), discarded, errorText(err)
}

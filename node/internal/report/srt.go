package report

import (
	"github.com/nmosnode/nmosnode/node/status"
	"github.com/nmosnode/nmosnode/transport"
)

func srtStatus(s *transport.SRTStats) *status.SRTStatus {
	if s == nil {
		return nil
	}
	return &status.SRTStatus{
		Connected: s.Peer.IsValid(), Peer: s.Peer, LatencySeconds: s.Latency.Seconds(), RoundTripSeconds: s.RoundTrip.Seconds(),
		Connections: s.Connections, Refused: s.Refused, Retransmitted: s.Retransmitted, Dropped: s.Dropped,
	}
}

package status

import "net/netip"

// SRTStatus describes an srt:// input or output.
type SRTStatus struct {
	Connected        bool           `json:"connected" help:"Whether SRT has a peer."`
	Peer             netip.AddrPort `json:"peer,omitzero"`
	LatencySeconds   float64        `json:"latency_seconds" help:"The latency agreed with the SRT peer, or 0."`
	RoundTripSeconds float64        `json:"round_trip_seconds" help:"The round trip to the SRT peer, or 0 until it is known."`
	Connections      uint64         `json:"connections" help:"SRT connections made."`
	Refused          uint64         `json:"refused" metric:"refused_connections" help:"SRT connections that either end refused."`
	Retransmitted    uint64         `json:"retransmitted" metric:"retransmitted_packets" help:"SRT packets that were sent again."`
	Dropped          uint64         `json:"dropped" metric:"dropped_packets" help:"SRT packets that did not reach the receiving end in time."`
}

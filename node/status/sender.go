package status

import (
	"net/netip"

	"github.com/nmosnode/nmosnode/transport/counters"
)

// SenderStatus describes a sender.
type SenderStatus struct {
	EndpointStatus
	counters.Sender
	SSRC  uint32      `json:"ssrc"`
	Input InputStatus `json:"input"`
	// Packets and Bytes count the stream once, however many legs carry it.
	Packets uint64            `json:"packets"`
	Bytes   uint64            `json:"bytes"`
	Legs    []SenderLegStatus `json:"legs"`
}

// InputStatus describes a sender's input. transport.InputStats explains the counters.
type InputStatus struct {
	counters.Input
	// Location is the input as configured.
	Location  string `json:"location"`
	Flowing   bool   `json:"flowing"`
	Packets   uint64 `json:"packets"`
	Bytes     uint64 `json:"bytes"`
	Malformed uint64 `json:"malformed"`
	Oversize  uint64 `json:"oversize"`
	Unsealed  uint64 `json:"unsealed"`
	Lost      uint64 `json:"lost"`
	Restarts  uint64 `json:"restarts"`
	Overruns  uint64 `json:"overruns"`
	Error     string `json:"error,omitempty"`
}

// SenderLegStatus describes one leg of a sender.
type SenderLegStatus struct {
	LegStatus
	counters.SenderLeg
	Source netip.AddrPort `json:"source"`
	// Dropped counts the packets that the system refused.
	Dropped uint64 `json:"dropped"`
	// RTCP is nil while RTCP is off.
	RTCP *SenderRTCPStatus `json:"rtcp,omitempty"`
}

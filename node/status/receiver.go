package status

import (
	"net/netip"

	"github.com/nmosnode/nmosnode/transport/counters"
)

// ReceiverStatus describes a receiver. transport.ReceiverStats explains the counters.
type ReceiverStatus struct {
	EndpointStatus
	counters.Receiver
	// Redundancy is "merge" or "select".
	Redundancy  string `json:"redundancy"`
	Flowing     bool   `json:"flowing"`
	SSRC        uint32 `json:"ssrc"`
	PayloadType uint8  `json:"payload_type"`
	// Packets and Bytes count the stream after merge and repair.
	Packets uint64 `json:"packets"`
	Bytes   uint64 `json:"bytes"`
	// Repaired and Lost add up to the loss before repair.
	Repaired uint64 `json:"repaired"`
	Lost     uint64 `json:"lost"`
	Restarts uint64 `json:"restarts"`
	// SkewSeconds is how long leg 2 arrives after leg 1.
	SkewSeconds   float64             `json:"skew_seconds"`
	BufferedBytes int                 `json:"buffered_bytes"`
	FEC           FECStatus           `json:"fec"`
	Output        OutputStatus        `json:"output"`
	Legs          []ReceiverLegStatus `json:"legs"`
	// Selection is nil unless Redundancy is "select".
	Selection *SelectionStatus `json:"selection,omitempty"`
}

// FECStatus describes the parity that a receiver sees.
type FECStatus struct {
	// Format is "2022-1", "2022-5" or "unknown".
	Format                  string  `json:"format"`
	Columns                 int     `json:"columns"`
	Rows                    int     `json:"rows"`
	Rejected                uint64  `json:"rejected"`
	MaxBlockSize            int     `json:"max_block_size"`
	MaxBlockSizeTimeSeconds float64 `json:"max_block_size_time_seconds"`
	// Error says why parity was rejected, if any was in the last ten seconds.
	Error string `json:"error,omitempty"`
}

// OutputStatus describes a receiver's output.
type OutputStatus struct {
	// Location is the output as configured.
	Location string `json:"location"`
	Dropped  uint64 `json:"dropped"`
	Error    string `json:"error,omitempty"`
}

// ReceiverLegStatus describes one leg of a receiver.
type ReceiverLegStatus struct {
	LegStatus
	counters.ReceiverLeg
	// Source is where the stream was last heard from.
	Source          netip.AddrPort `json:"source,omitzero"`
	SSRC            uint32         `json:"ssrc"`
	Lost            uint64         `json:"lost"`
	Late            uint64         `json:"late"`
	Duplicates      uint64         `json:"duplicates"`
	Foreign         uint64         `json:"foreign"`
	Malformed       uint64         `json:"malformed"`
	Unauthenticated uint64         `json:"unauthenticated"`
	Replayed        uint64         `json:"replayed"`
	Overruns        uint64         `json:"overruns"`
	JitterSeconds   float64        `json:"jitter_seconds"`
	// RTCP is nil while RTCP is off.
	RTCP *ReceiverRTCPStatus `json:"rtcp,omitempty"`
}

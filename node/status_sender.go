package node

import (
	"cmp"
	"net/netip"
)

// SenderStatus describes a sender.
type SenderStatus struct {
	EndpointStatus
	SSRC  uint32      `json:"ssrc"`
	Input InputStatus `json:"input"`
	// Packets and Bytes count the stream once, however many legs carry it.
	Packets uint64            `json:"packets"`
	Bytes   uint64            `json:"bytes"`
	Legs    []SenderLegStatus `json:"legs"`
}

// InputStatus describes a sender's input. transport.InputStats explains the counters.
type InputStatus struct {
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
	Source netip.AddrPort `json:"source"`
	// Dropped counts the packets that the system refused.
	Dropped uint64 `json:"dropped"`
	// RTCP is nil while RTCP is off.
	RTCP *SenderRTCPStatus `json:"rtcp,omitempty"`
}

// SenderStatus returns a sender's status, or the zero value for a receiver.
func (e *Endpoint) SenderStatus() SenderStatus {
	s, ok := e.role.(*sender)
	if !ok {
		return SenderStatus{}
	}
	state, stats := e.Snapshot(), s.stream.Stats()
	in := stats.Input
	common, legs := e.status(state, in.Flowing, [maxLegs]bool{stats.Legs[0].Up, stats.Legs[1].Up})
	status := SenderStatus{
		EndpointStatus: common, SSRC: stats.SSRC, Packets: stats.Packets, Bytes: stats.Bytes,
		Input: InputStatus{
			Location: s.config.Input, Flowing: in.Flowing, Packets: in.Packets, Bytes: in.Bytes,
			Malformed: in.Malformed, Oversize: in.Oversize, Lost: in.Lost, Restarts: in.Restarts, Overruns: in.Overruns,
			Unsealed: in.Unsealed,
			Error:    in.Error,
		},
	}
	for i, leg := range legs {
		l, active := stats.Legs[i], state.Active.Legs[i]
		leg.Packets, leg.Bytes, leg.FECPackets, leg.Error = l.Packets, l.Bytes, l.FECPackets, cmp.Or(leg.Error, l.Error)
		status.Legs = append(status.Legs, SenderLegStatus{
			LegStatus: leg, Source: addrPort(active.SourceIP, active.SourcePort), Dropped: l.Dropped, RTCP: senderRTCPStatus(l.RTCP),
		})
	}
	return status
}

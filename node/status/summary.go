package status

import (
	"net/netip"

	"github.com/nmosnode/nmosnode/node/is05"
)

// Summary is what an endpoint is and how it is, without its counters. It stays the same while nothing happens.
type Summary struct {
	EndpointStatus
	Kind            is05.Kind        `json:"kind" enum:"sender,receiver"`
	Problems        []Problem        `json:"problems"`
	GroupHint       string           `json:"group_hint,omitempty" doc:"As group:role (BCP-002-01)."`
	Source          string           `json:"source,omitempty" doc:"A sender's input. For a receiver, the name in its SDP, unless its legs have been moved to another stream."`
	Media           Media            `json:"media"`
	Destinations    []netip.AddrPort `json:"destinations" doc:"Those of the legs that have rtp_enabled."`
	ScheduledPeerID string           `json:"scheduled_peer_id,omitempty" doc:"The peer_id that a pending activation will enable."`
}

// Media is what an endpoint's SDP says of its picture or its sound.
type Media struct {
	Width      int     `json:"width,omitempty"`
	Height     int     `json:"height,omitempty"`
	FrameRate  float64 `json:"frame_rate,omitempty" doc:"Frames a second, also when they are interlaced."`
	Interlaced bool    `json:"interlaced,omitempty"`
	Channels   int     `json:"channels,omitempty"`
	SampleRate int     `json:"sample_rate,omitempty"`
}

// Sample holds an endpoint's main counters at one moment.
type Sample struct {
	UptimeSeconds float64     `json:"uptime_seconds" doc:"The node's, when the sample was taken."`
	Packets       uint64      `json:"packets"`
	Bytes         uint64      `json:"bytes"`
	Repaired      uint64      `json:"repaired" doc:"0 for a sender."`
	Lost          uint64      `json:"lost" doc:"0 for a sender."`
	Dropped       uint64      `json:"dropped" doc:"Packets that a sender's input lacked, or that a receiver's output could not take."`
	Legs          []LegSample `json:"legs"`
}

// LegSample is one leg in a Sample.
type LegSample struct {
	Enabled bool   `json:"enabled"`
	Up      bool   `json:"up"`
	Packets uint64 `json:"packets"`
	Lost    uint64 `json:"lost" doc:"For a sender, its dropped."`
}

package status

import (
	"net/netip"

	"github.com/nmosnode/nmosnode/node/config"
	"github.com/nmosnode/nmosnode/node/is05"
	"github.com/nmosnode/nmosnode/transport/tr02"
)

// Health sums up an endpoint in a word.
type Health string

// The degrees of health.
const (
	HealthDisabled Health = "disabled" // switched off
	HealthDown     Health = "down"     // enabled, but no media flows
	HealthDegraded Health = "degraded" // media flows, but not on every enabled leg
	HealthOK       Health = "ok"       // media flows on every enabled leg
)

// EndpointStatus is what the status of a sender and of a receiver share.
type EndpointStatus struct {
	ID     string        `json:"id"`
	Label  string        `json:"label"`
	Format config.Format `json:"format"`
	// MediaType is empty for a receiver without an SDP.
	MediaType string `json:"media_type,omitempty"`
	Enabled   bool   `json:"enabled"`
	Health    Health `json:"health"`
	// SRTP is true if the endpoint has a key.
	SRTP bool `json:"srtp"`
	// PeerID is the active receiver_id or sender_id.
	PeerID string `json:"peer_id,omitempty"`
	// Scheduled is the time of a pending activation.
	Scheduled is05.Time `json:"scheduled,omitzero"`
	// Failure stays until an activation succeeds.
	Failure *Failure `json:"failure,omitempty"`
	// Override is what an operator has set in place of the health that TR-02 reports.
	Override Override `json:"override,omitzero"`
}

// LegStatus is what the legs of a sender and of a receiver share. Counters run from the endpoint's start.
type LegStatus struct {
	Enabled bool `json:"enabled"`
	// Up is true while the leg carries the stream.
	Up        bool   `json:"up"`
	Interface string `json:"interface"`
	// Destination is the address and port of the leg's RTP.
	Destination netip.AddrPort `json:"destination"`
	Packets     uint64         `json:"packets"`
	Bytes       uint64         `json:"bytes"`
	FECPackets  uint64         `json:"fec_packets"`
	// Error is what keeps the leg from running.
	Error string `json:"error,omitempty"`
}

// Failure is why an activation failed when there was no response to say so.
type Failure struct {
	Time  is05.Time `json:"time"`
	Error string    `json:"error"`
}

// Override is an operator's word on what an endpoint reports by TR-02. A nil field follows its health.
type Override struct {
	// Activity is for a sender, and Availability for a receiver.
	Activity     *tr02.Activity     `json:"activity,omitempty"`
	Availability *tr02.Availability `json:"availability,omitempty"`
	Alarm        *tr02.Alarm        `json:"alarm,omitempty"`
}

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
	HealthDegraded Health = "degraded" // media flows, but something is wrong with it
	HealthOK       Health = "ok"       // media flows on every enabled leg, and nothing is wrong with it
)

// EndpointStatus is what the status of a sender and of a receiver share.
type EndpointStatus struct {
	ID        string        `json:"id" format:"uuid" label:"id"`
	Label     string        `json:"label" label:"label"`
	Format    config.Format `json:"format" enum:"video,audio,data,mux" info:"What the endpoint carries, and the id of its peer."`
	MediaType string        `json:"media_type,omitempty" info:"" doc:"Absent for a receiver without an SDP."`
	Enabled   bool          `json:"enabled" help:"Whether master_enable is true."`
	Health    Health        `json:"health" enum:"disabled,down,degraded,ok" help:"Whether media flows without a fault (ok), with one (degraded) or not at all (down)."`
	Domains   Domains       `json:"domains" prefix:"" doc:"Its health in the four domains of AMWA BCP-008."`
	SRTP      bool          `json:"srtp" help:"Whether the stream is SRTP."`
	PeerID    string        `json:"peer_id,omitempty" info:"" doc:"The active receiver_id or sender_id."`
	Scheduled is05.Time     `json:"scheduled,omitzero" metric:"activation_scheduled" help:"Whether an activation is pending." doc:"When a pending activation is due."`
	Failure   *Failure      `json:"failure,omitempty" metric:"activation_failed" help:"Whether the last activation failed." doc:"Why the last activation failed."`
	Override  Override      `json:"override,omitzero" metric:"overridden" help:"Whether an operator has overridden the health that TR-02 reports." doc:"What an operator has set in place of the health that TR-02 reports."`
}

// LegStatus is what the legs of a sender and of a receiver share. Counters run from the endpoint's start.
type LegStatus struct {
	Enabled     bool           `json:"enabled" help:"Whether the leg is meant to carry the stream."`
	Up          bool           `json:"up" help:"Whether the leg carries the stream."`
	Interface   string         `json:"interface" info:"The leg's interface and destination."`
	Destination netip.AddrPort `json:"destination" info:"" doc:"The address and port of its RTP."`
	Packets     uint64         `json:"packets" help:"RTP packets on the leg."`
	Bytes       uint64         `json:"bytes" help:"RTP bytes on the leg."`
	FECPackets  uint64         `json:"fec_packets" help:"Parity packets on the leg."`
	Error       string         `json:"error,omitempty" doc:"What keeps it from running."`
}

// Failure is why an activation failed when there was no response to say so.
type Failure struct {
	Time  is05.Time `json:"time"`
	Error string    `json:"error"`
}

// Override is an operator's word on what an endpoint reports by TR-02. A nil field follows its health.
type Override struct {
	Activity     *tr02.Activity     `json:"activity,omitempty" enum:"active,inactive" doc:"For a sender."`
	Availability *tr02.Availability `json:"availability,omitempty" enum:"available,not-available" doc:"For a receiver."`
	Alarm        *tr02.Alarm        `json:"alarm,omitempty" enum:"none,minor,major,critical"`
}

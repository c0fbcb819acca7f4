package node

import (
	"net/netip"
	"sync"
	"time"
)

// Status is the whole node at one moment, as /api/v1/status shows it.
type Status struct {
	NodeStatus
	Senders         []SenderStatus         `json:"senders"`
	Receivers       []ReceiverStatus       `json:"receivers"`
	FeedbackTargets []FeedbackTargetStatus `json:"feedback_targets"`
}

// NodeStatus describes the node itself.
type NodeStatus struct { //nolint:revive // It is the node's part of Status, beside SenderStatus and ReceiverStatus.
	ID      string `json:"id"`
	Label   string `json:"label"`
	Version string `json:"version"`
	// Time is TAI.
	Time             Time            `json:"time"`
	TAIOffsetSeconds int             `json:"tai_offset_seconds"`
	UptimeSeconds    float64         `json:"uptime_seconds"`
	Interfaces       []Interface     `json:"interfaces"`
	Discovery        DiscoveryStatus `json:"discovery"`
	Security         SecurityStatus  `json:"security"`
	// State is nil without a state directory.
	State *StateStatus `json:"state"`
	// Problems says in plain words what is wrong with the node itself.
	Problems []string `json:"problems"`
}

// StateStatus describes the state directory.
type StateStatus struct {
	Dir string `json:"dir"`
	// Syncs counts the writes to disk, and SyncSeconds is how long they took together.
	Syncs       uint64  `json:"syncs"`
	SyncSeconds float64 `json:"sync_seconds"`
	Failures    uint64  `json:"failures"`
	// Error is why the state is not being stored.
	Error string `json:"error,omitempty"`
	// Damage describes a damaged file that was set aside at the start.
	Damage string `json:"damage,omitempty"`
}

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
	ID     string `json:"id"`
	Label  string `json:"label"`
	Format Format `json:"format"`
	// MediaType is empty for a receiver without an SDP.
	MediaType string `json:"media_type,omitempty"`
	Enabled   bool   `json:"enabled"`
	Health    Health `json:"health"`
	// SRTP is true if the endpoint has a key.
	SRTP bool `json:"srtp"`
	// PeerID is the active receiver_id or sender_id.
	PeerID string `json:"peer_id,omitempty"`
	// Scheduled is the time of a pending activation.
	Scheduled Time `json:"scheduled,omitzero"`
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

// Status returns the status of the node and of all its endpoints.
func (n *Node) Status() Status {
	return Status{
		NodeStatus:      n.NodeStatus(),
		Senders:         gather(n.Endpoints(Sender), (*Endpoint).SenderStatus),
		Receivers:       gather(n.Endpoints(Receiver), (*Endpoint).ReceiverStatus),
		FeedbackTargets: n.FeedbackTargets(),
	}
}

// gather asks several endpoints at a time. Each answer comes from a packet loop, and they then share its wake-ups.
func gather[T any](endpoints []*Endpoint, status func(*Endpoint) T) []T {
	const lanes = 32
	all := make([]T, len(endpoints))
	var wg sync.WaitGroup
	for lane := range min(lanes, len(all)) {
		wg.Go(func() {
			for i := lane; i < len(all); i += lanes {
				all[i] = status(endpoints[i])
			}
		})
	}
	wg.Wait()
	return all
}

// NodeStatus returns the status of the node alone, which costs the same however many endpoints it has.
func (n *Node) NodeStatus() NodeStatus {
	cfg := n.Config()
	status := NodeStatus{
		ID: n.ID(), Label: cfg.Label, Version: n.version,
		Time: n.Now(), TAIOffsetSeconds: int(n.clock.Offset() / time.Second), UptimeSeconds: time.Since(n.started).Seconds(),
		Interfaces: n.Interfaces(), Discovery: n.discoveryStatus(), Problems: append([]string{}, n.network.Load().absences()...),
	}
	n.access.report(&status)
	if n.store != nil {
		stats := n.store.Stats()
		status.State = &StateStatus{
			Dir: cfg.StateDir, Syncs: stats.Syncs, SyncSeconds: stats.Time.Seconds(), Failures: stats.Failures, Damage: stats.Damage,
		}
		if stats.Err != nil {
			status.State.Error = stats.Err.Error()
			status.Problems = append(status.Problems, "state cannot be stored: "+status.State.Error)
		}
		if stats.Damage != "" {
			status.Problems = append(status.Problems, stats.Damage)
		}
	}
	return status
}

// status fills in what both kinds share. flowing says whether media passes, and up on which legs.
func (e *Endpoint) status(s *Snapshot, flowing bool, up [maxLegs]bool) (EndpointStatus, []LegStatus) {
	status := EndpointStatus{
		ID: e.id, Label: e.Label(), Format: e.Format(), MediaType: e.Media().MediaType(), Enabled: s.requested.MasterEnable,
		PeerID: s.Active.PeerID, Scheduled: s.Staged.Activation.Time, Failure: s.failure, SRTP: e.secure(), Override: s.override,
	}
	legs := make([]LegStatus, len(s.Active.Legs))
	var enabled, working int
	for i, l := range s.Active.Legs {
		legs[i] = LegStatus{Enabled: status.Enabled && l.RTPEnabled.Get(), Interface: s.Bindings[i], Destination: l.destination()}
		if legs[i].Enabled {
			legs[i].Up, legs[i].Error = flowing && up[i], s.paths[i].waiting
			enabled++
		}
		if legs[i].Up {
			working++
		}
	}
	switch {
	case enabled == 0:
		status.Health = HealthDisabled
	case working == 0:
		status.Health = HealthDown
	case working < enabled:
		status.Health = HealthDegraded
	default:
		status.Health = HealthOK
	}
	return status, legs
}

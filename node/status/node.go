// Package status describes a running node and its endpoints, as /api/v1/ shows them.
package status

import (
	"net/netip"

	"github.com/nmosnode/nmosnode/node/internal/discovery"
	"github.com/nmosnode/nmosnode/node/is05"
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
	Time             is05.Time        `json:"time"`
	TAIOffsetSeconds int              `json:"tai_offset_seconds"`
	UptimeSeconds    float64          `json:"uptime_seconds"`
	Interfaces       []Interface      `json:"interfaces"`
	Discovery        discovery.Status `json:"discovery"`
	Security         SecurityStatus   `json:"security"`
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

// Interface is a network interface that carries the node's legs.
type Interface struct {
	Name string `json:"name"`
	// MAC is written as in IS-04 and SDP, with hyphens. It is all zeros for loopback.
	MAC string `json:"mac"`
	// Addrs holds the addresses as last seen, the best first.
	Addrs []netip.Addr `json:"addresses"`
	// Present is false while the interface is missing or has no address.
	Present bool `json:"present"`
}

// SecurityStatus says how the APIs are protected.
type SecurityStatus struct {
	TLS           bool `json:"tls"`
	Authorization bool `json:"authorization"`
	// CertificateExpirySeconds is the time left to the certificate that expires first. It is nil without TLS.
	CertificateExpirySeconds *float64 `json:"certificate_expiry_seconds,omitempty"`
	// RequestsRefused counts the requests that lacked a token which permits them.
	RequestsRefused uint64 `json:"requests_refused"`
}

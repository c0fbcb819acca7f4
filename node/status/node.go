package status

import (
	"net/netip"

	"github.com/nmosnode/nmosnode/node/internal/discovery"
	"github.com/nmosnode/nmosnode/node/is05"
)

// Status is the whole node at one moment, as /api/v1/status shows it.
type Status struct {
	NodeStatus
	Senders         []SenderStatus         `json:"senders" prefix:"sender_"`
	Receivers       []ReceiverStatus       `json:"receivers" prefix:"receiver_"`
	FeedbackTargets []FeedbackTargetStatus `json:"feedback_targets" prefix:"feedback_target_"`
}

// NodeStatus describes the node itself.
type NodeStatus struct {
	ID               string           `json:"id" format:"uuid" info:"The node's id, label and version."`
	Label            string           `json:"label" info:""`
	Version          string           `json:"version" info:""`
	Time             is05.Time        `json:"time"`
	TAIOffsetSeconds int              `json:"tai_offset_seconds" help:"TAI minus UTC, as the node has it."`
	UptimeSeconds    float64          `json:"uptime_seconds" help:"Time since the node started."`
	Interfaces       []Interface      `json:"interfaces" prefix:"interface_" label:"leg" doc:"That of leg 1 and, if it is another, that of leg 2."`
	PTP              *PTPStatus       `json:"ptp,omitempty" prefix:"ptp_" doc:"Absent without ptp.socket."`
	Discovery        discovery.Status `json:"discovery" prefix:"discovery_"`
	Security         SecurityStatus   `json:"security" prefix:"security_"`
	HTTP             HTTPStatus       `json:"http" prefix:"http_"`
	State            *StateStatus     `json:"state" prefix:"state_" doc:"Null without a state directory."`
	Problems         []string         `json:"problems" help:"Problems of the node itself, which /healthz lists." doc:"What is wrong with the node itself, in plain words."`
}

// PTPStatus is what ptp4l says of the clock.
type PTPStatus struct {
	Locked        bool     `json:"locked" help:"Whether the node's time follows a PTP grandmaster."`
	Grandmaster   string   `json:"grandmaster" doc:"Its id, or empty while there is none."`
	Domain        int      `json:"domain" help:"The PTP domain that ptp4l is in."`
	PortState     string   `json:"port_state" doc:"That of ptp4l's best port, as pmc names it, in lower case. It is unknown while ptp4l cannot be read."`
	OffsetSeconds *float64 `json:"offset_seconds,omitempty" help:"The offset of ptp4l's clock from the grandmaster." doc:"The offset of ptp4l's clock from the grandmaster. Absent while it follows none."`
}

// HTTPStatus describes the clients of the APIs. The server fills it in.
type HTTPStatus struct {
	Connections int    `json:"connections" help:"Open connections to the APIs."`
	Stalls      uint64 `json:"stalls" help:"Times that a client left a response unread for two seconds."`
	Dropped     uint64 `json:"dropped" help:"Connections closed at the limit of connections, or of memory for responses."`
}

// StateStatus describes the state directory.
type StateStatus struct {
	Dir         string  `json:"dir"`
	Syncs       uint64  `json:"syncs" help:"Writes of the state to disk."`
	SyncSeconds float64 `json:"sync_seconds" metric:"sync_seconds_total" help:"Time spent writing the state to disk."`
	Failures    uint64  `json:"failures" help:"Writes of the state that failed."`
	Error       string  `json:"error,omitempty" metric:"failing" help:"Whether the state is not being stored." doc:"Why the state is not being stored."`
	Damage      string  `json:"damage,omitempty" doc:"A damaged file that was set aside at the start."`
}

// Interface is a network interface that carries the node's legs.
type Interface struct {
	Name    string       `json:"name" label:"interface"`
	MAC     string       `json:"mac" doc:"With hyphens, as in IS-04 and SDP. All zeros for loopback."`
	Addrs   []netip.Addr `json:"addresses" doc:"As last seen, the best first."`
	Present bool         `json:"present" help:"Whether the interface exists and has an address."`
	Down    bool         `json:"down,omitempty" help:"Whether the interface is present, but switched off or without a carrier."`
}

// SecurityStatus says how the APIs are protected.
type SecurityStatus struct {
	TLS                      bool     `json:"tls" help:"Whether the APIs are served by TLS."`
	Authorization            bool     `json:"authorization" help:"Whether the APIs want a token."`
	CertificateExpirySeconds *float64 `json:"certificate_expiry_seconds,omitempty" help:"The time left to the certificate that expires first." doc:"The time left to the certificate that expires first. Absent without TLS."`
	RequestsRefused          uint64   `json:"requests_refused" help:"Requests that lacked a token which permits them."`
}

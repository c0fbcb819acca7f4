package status

import "github.com/nmosnode/nmosnode/node/is05"

// Domain is one of the four parts into which AMWA BCP-008 divides an endpoint's health.
type Domain string

// The domains.
const (
	DomainLink            Domain = "link"
	DomainConnection      Domain = "connection" // BCP-008-02 calls a sender's transmission
	DomainSynchronization Domain = "synchronization"
	DomainStream          Domain = "stream" // BCP-008-02 calls a sender's essence
)

// DomainState is how well a domain is.
type DomainState string

// The states of a domain, in the order of BCP-008's values 0 to 3.
const (
	DomainInactive         DomainState = "inactive" // the endpoint is disabled, or uses no external clock; never a link's state
	DomainHealthy          DomainState = "healthy"
	DomainPartiallyHealthy DomainState = "partially_healthy"
	DomainUnhealthy        DomainState = "unhealthy"
)

// Domains is an endpoint's health by domain. Like Health, it follows from the endpoint's problems.
type Domains struct {
	Link            DomainStatus `json:"link" prefix:"domain_" label:"domain" doc:"The interfaces of its legs."`
	Connection      DomainStatus `json:"connection" prefix:"domain_" label:"domain" doc:"Whether the packets arrive or leave. For a sender, BCP-008 calls it transmission."`
	Synchronization DomainStatus `json:"synchronization" prefix:"domain_" label:"domain" doc:"Its clock. Inactive without PTP."`
	Stream          DomainStatus `json:"stream" prefix:"domain_" label:"domain" doc:"What the packets carry. For a sender, BCP-008 calls it essence."`
	// SynchronizationSource is "internal" without PTP, and empty while PTP has no grandmaster.
	SynchronizationSource string `json:"synchronization_source,omitempty" doc:"The grandmaster, or internal without PTP. Absent while PTP has none."`
}

// DomainStatus describes one domain.
type DomainStatus struct {
	State   DomainState `json:"state" enum:"inactive,healthy,partially_healthy,unhealthy" help:"The state of this domain of BCP-008."`
	Message string      `json:"message,omitempty" doc:"That of the problem which decides the state."`
}

// Problem is something that is wrong with an endpoint.
type Problem struct {
	Code     ProblemCode `json:"code" info:"A problem that the endpoint has now. Its status has the cause." doc:"The kind of problem. The manual lists them."`
	Domain   Domain      `json:"domain" info:"" enum:"link,connection,synchronization,stream"`
	Severity Severity    `json:"severity" info:"" enum:"warning,error" doc:"A warning harms nothing yet, as on a disabled endpoint."`
	Message  string      `json:"message" doc:"The cause and what to try, in plain words."`
	Since    is05.Time   `json:"since" doc:"When the node first saw it."`
}

// ProblemCode names a kind of Problem. docs/monitoring.md lists them all.
type ProblemCode string

// The problems of an endpoint that lacks something which it needs.
const (
	ProblemInterface ProblemCode = "interface" // a leg's interface, link or address
	ProblemSocket    ProblemCode = "socket"    // a leg's port, group or route
	ProblemLoop      ProblemCode = "loop"      // the route would feed a stream back into itself
	ProblemInput     ProblemCode = "input"     // a sender's input, or a file that it is set up from
	ProblemOutput    ProblemCode = "output"    // a receiver's output, or a file that it is set up from
)

// Severity says how much a Problem matters.
type Severity string

// The severities.
const (
	SeverityWarning Severity = "warning" // harms nothing yet
	SeverityError   Severity = "error"   // keeps the health from being ok
)

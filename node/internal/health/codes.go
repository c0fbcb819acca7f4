package health

import "github.com/nmosnode/nmosnode/node/status"

// grade is how bad a problem is.
type grade uint8

const (
	// advice harms nothing yet, and leaves the domain healthy.
	advice grade = iota
	// partial makes the domain partially healthy: the media is whole or usable, but not as it should be.
	partial
	// unhealthy means that the media which flows is damaged.
	unhealthy
	// stopped means that no media flows. Of one leg, it counts as partial while another leg runs.
	stopped
)

// row is what a code means.
type row struct {
	domain status.Domain
	grade  grade
}

// codes has a row for every kind of problem. A code is for ever, and docs/monitoring.md lists it.
var codes = map[status.ProblemCode]row{
	status.ProblemInterface: {status.DomainLink, stopped},

	status.ProblemSocket: {status.DomainConnection, stopped},
	status.ProblemLoop:   {status.DomainConnection, stopped},
	status.ProblemOutput: {status.DomainConnection, unhealthy},
	codeNoPackets:        {status.DomainConnection, stopped},

	// Synchronisation.

	// Stream.
	status.ProblemInput: {status.DomainStream, unhealthy},
	codeNoInput:         {status.DomainStream, stopped},

	// Transport streams.
}

package report

import (
	"fmt"
	"slices"
	"sync"

	"github.com/nmosnode/nmosnode/node/is05"
	"github.com/nmosnode/nmosnode/node/status"
)

// Problems gathers what an endpoint lacks at one moment.
type Problems []status.Problem

// Add takes a problem, unless its message is empty.
func (p *Problems) Add(code status.ProblemCode, message string) {
	if message != "" {
		*p = append(*p, status.Problem{Code: code, Message: message})
	}
}

// addLeg takes what the network, or else the engine, holds against a leg, and shows it on the leg too.
func (p *Problems) addLeg(i int, leg *status.LegStatus, fromEngine string) {
	code := status.ProblemInterface
	if leg.Error == "" {
		code, leg.Error = status.ProblemSocket, fromEngine
	}
	if leg.Enabled && leg.Error != "" {
		p.Add(code, fmt.Sprintf("leg %d: %s", i+1, leg.Error))
	}
}

// Ledger remembers when each of an endpoint's problems was first seen. The zero value is ready for use.
type Ledger struct {
	mu   sync.Mutex
	last Problems
}

// Date gives problems their severity and their time, and forgets those that have ended.
func (l *Ledger) Date(problems Problems, enabled bool, now is05.Time) []status.Problem {
	l.mu.Lock()
	defer l.mu.Unlock()
	for i := range problems {
		p := &problems[i]
		p.Severity, p.Since = status.SeverityWarning, now
		if enabled {
			p.Severity = status.SeverityError
		}
		if at := slices.IndexFunc(l.last, func(old status.Problem) bool { return old.Code == p.Code && old.Message == p.Message }); at >= 0 {
			p.Since = l.last[at].Since
		}
	}
	l.last = problems
	return append([]status.Problem{}, problems...)
}

package controller

import (
	"context"
	"fmt"
	"net/url"
	"slices"
	"strings"

	"github.com/nmosnode/nmosnode/api"
	"github.com/nmosnode/nmosnode/node"
	"github.com/nmosnode/nmosnode/node/status"
)

// nodeReport is the part of /api/v1/status that we show. Reading no more than that
// keeps the commands working with older and newer nodes.
type nodeReport struct {
	Time               node.Time
	Senders, Receivers []endpointReport
}

type endpointReport struct {
	Counters
	ID     string
	Health node.Health
	// Domains is nil for a node that is older than they are.
	Domains                *status.Domains
	Problems               []status.Problem
	PeerID                 string `json:"peer_id"`
	Scheduled              string
	Legs                   []LegStatus
	Failure, Input, Output struct{ Error string }
}

// Problem is one of an endpoint's problems. One that the node's health model does not list has a message alone.
type Problem struct {
	Code     status.ProblemCode `json:"code,omitempty"`
	Domain   status.Domain      `json:"domain,omitempty"`
	Severity status.Severity    `json:"severity,omitempty"`
	Message  string             `json:"message"`
	Since    node.Time          `json:"since,omitzero"`
}

// String gives the message, after the words by which the manual and the metrics know the problem.
func (p Problem) String() string {
	if p.Code == "" {
		return p.Message
	}
	return fmt.Sprintf("%s %s [%s]: %s", p.Domain, p.Severity, p.Code, p.Message)
}

// problems lists what the node says is wrong with the endpoint, and why its last activation failed.
func (r endpointReport) problems() []Problem {
	all := []Problem{}
	add := func(prefix, text string) {
		if text != "" && !slices.ContainsFunc(all, func(p Problem) bool { return p.Code != "" && strings.Contains(p.Message, text) }) {
			all = append(all, Problem{Message: prefix + text})
		}
	}
	if r.Domains == nil {
		// An older node names its faults where they occur.
		add("", r.Failure.Error)
		add("input: ", r.Input.Error)
		add("output: ", r.Output.Error)
		for i, leg := range r.Legs {
			add(fmt.Sprintf("leg %d: ", i+1), leg.Error)
		}
		return all
	}
	for _, p := range r.Problems {
		all = append(all, Problem{p.Code, p.Domain, p.Severity, p.Message, p.Since})
	}
	add("", r.Failure.Error)
	return all
}

// report reads what an endpoint's node says of it. It has no Health if the node is another vendor's.
func (t *target) report(ctx context.Context) (endpointReport, error) {
	var r endpointReport
	err := t.Get(ctx, fmt.Sprintf("/api/v1/%ss/%s", t.Endpoint.Kind, url.PathEscape(t.Endpoint.ID)), &r)
	if err != nil || r.ID != t.Endpoint.ID {
		return endpointReport{}, unlessOtherVendor(ctx, t.Connection, err)
	}
	return r, nil
}

// unlessOtherVendor drops the error of a request for a status, unless the node is an nmosnode, which must not
// pass for one that has no health to tell. Another vendor's node has no such path, and may answer it in any way.
func unlessOtherVendor(ctx context.Context, connection *api.Connection, err error) error {
	// /healthz needs no token, and asks nothing of the packet loops.
	var own struct {
		Status   node.Health
		Problems []string
	}
	if err == nil || isGone(err) || connection.Get(ctx, "/healthz", &own) != nil || own.Status == "" || own.Problems == nil {
		return nil
	}
	return err
}

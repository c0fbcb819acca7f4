package api

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"slices"
	"sync"
	"time"
)

// headStart is how long one of a node's hosts may be silent before the next is tried too (RFC 8305 section 5).
const headStart = 250 * time.Millisecond

// opened is the outcome of asking some of an endpoint's Connection APIs.
type opened struct {
	connection *Connection
	active     RemoteParams
	err        error
}

// Open finds the first of an endpoint's Connection APIs that knows it, and returns its active
// parameters as well. A host that is silent, as one on a broken network is, delays it only briefly.
func (c *Client) Open(ctx context.Context, e RemoteEndpoint) (*Connection, RemoteParams, error) {
	hosts := c.hostsOf(e)
	var tries sync.WaitGroup
	defer tries.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	outcomes, done := make([]opened, len(hosts)), make(chan int, len(hosts))
	for begun, ended := 0, 0; ended < len(hosts); {
		var next <-chan time.Time
		if i := begun; i < len(hosts) {
			tries.Go(func() { outcomes[i] = c.openAt(ctx, e, hosts[i]); done <- i })
			begun, next = begun+1, time.After(headStart)
		}
		select {
		case <-next:
		case i := <-done:
			if ended++; outcomes[i].err == nil {
				for _, host := range hosts[:i] {
					c.answered.Delete(host)
				}
				c.answered.Store(hosts[i], true)
				return outcomes[i].connection, outcomes[i].active, nil
			}
		}
	}
	var err error
	for _, outcome := range outcomes {
		err = moreTelling(err, outcome.err)
	}
	return nil, RemoteParams{}, cmp.Or(err, errors.New("its device advertises no IS-05 Connection API"))
}

// hostsOf returns the hosts of an endpoint's Connection APIs, and first any that is known to answer.
func (c *Client) hostsOf(e RemoteEndpoint) []string {
	var known, others []string
	for _, base := range e.ConnectionAPIs {
		host, list := hostname(base), &others
		if _, answered := c.answered.Load(host); answered {
			list = &known
		}
		if !slices.Contains(*list, host) {
			*list = append(*list, host)
		}
	}
	return append(known, others...)
}

// openAt tries the APIs of one host in their order, so that an older version never wins by being quicker.
func (c *Client) openAt(ctx context.Context, e RemoteEndpoint, host string) (failed opened) {
	for _, base := range e.ConnectionAPIs {
		if hostname(base) != host {
			continue
		}
		connection := c.connectionAt(base, e)
		active, err := connection.Active(ctx)
		if err == nil {
			return opened{connection: connection, active: active}
		}
		failed.err = moreTelling(failed.err, err)
	}
	return failed
}

// moreTelling prefers the first error, but a refusal says more than an address that is out of reach.
func moreTelling(first, next error) error {
	if first == nil || hasCode(first, 0) && !hasCode(next, 0, http.StatusNotFound) {
		return next
	}
	return first
}

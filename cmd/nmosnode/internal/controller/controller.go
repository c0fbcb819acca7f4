// Package controller routes the senders and receivers of any NMOS node.
package controller

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"

	"github.com/nmosnode/nmosnode/api"
	"github.com/nmosnode/nmosnode/node"
)

// parallel bounds the requests in flight.
const parallel = 16

// Controller knows the senders and receivers of a plant.
type Controller struct {
	client *api.Client
	from   Sources
	// Endpoints is sorted by node, kind and label.
	Endpoints []api.RemoteEndpoint
	// Unread holds an error for each node or registry that could not be read.
	Unread []error
	// announced holds, by id, the SDP of each sender that is known only by SAP.
	announced map[string]string
}

// Sources says where to find endpoints.
type Sources struct {
	Nodes []string
	// Registries are alternatives: the first that answers is used.
	Registries []string
}

// Load reads the sources. One that fails does not hide the others, and is listed in Unread.
func Load(ctx context.Context, client *api.Client, from Sources) *Controller {
	// The registry comes last, so that a node's own description of an endpoint is kept.
	lists := make([][]api.RemoteEndpoint, len(from.Nodes)+1)
	errs := make([]error, len(lists))
	forEach(len(lists), func(i int) {
		if i < len(from.Nodes) {
			lists[i], errs[i] = client.Node(ctx, from.Nodes[i])
			return
		}
		for _, registry := range from.Registries {
			list, err := client.Registry(ctx, registry)
			if err == nil {
				lists[i], errs[i] = list, nil
				return
			}
			errs[i] = errors.Join(errs[i], err)
		}
	})
	c := &Controller{client: client, from: from, Unread: slices.DeleteFunc(errs, func(err error) bool { return err == nil })}
	c.add(slices.Concat(lists...))
	return c
}

// Reload reads the sources again. While one cannot be read, no endpoint is forgotten.
func (c *Controller) Reload(ctx context.Context) *Controller {
	fresh := Load(ctx, c.client, c.from)
	if len(fresh.Unread) > 0 {
		fresh.add(c.Endpoints)
	}
	return fresh
}

// add keeps the first description of each id.
func (c *Controller) add(endpoints []api.RemoteEndpoint) {
	all, seen := slices.Concat(c.Endpoints, endpoints), map[string]bool{}
	c.Endpoints = nil
	for _, e := range all {
		if !seen[e.ID] {
			seen[e.ID] = true
			c.Endpoints = append(c.Endpoints, e)
		}
	}
	rank := map[node.Kind]int{node.Receiver: 1}
	slices.SortFunc(c.Endpoints, func(a, b api.RemoteEndpoint) int {
		return cmp.Or(compareLabels(a.Node, b.Node), cmp.Compare(a.NodeID, b.NodeID), rank[a.Kind]-rank[b.Kind],
			compareLabels(a.Label, b.Label), cmp.Compare(a.ID, b.ID))
	})
}

// compareLabels puts "camera 9" before "camera 10".
func compareLabels(a, b string) int {
	stemA, stemB := strings.TrimRight(a, "0123456789"), strings.TrimRight(b, "0123456789")
	return cmp.Or(cmp.Compare(stemA, stemB), len(a)-len(b), cmp.Compare(a, b))
}

// forEach calls f for 0 to n-1, some at a time, and waits.
func forEach(n int, f func(i int)) {
	var wg sync.WaitGroup
	slots := make(chan struct{}, parallel)
	for i := range n {
		slots <- struct{}{}
		wg.Go(func() {
			defer func() { <-slots }()
			f(i)
		})
	}
	wg.Wait()
}

// target is an endpoint that is about to be changed, with what it was doing before.
type target struct {
	*api.Connection
	active, staged api.RemoteParams
}

func (c *Controller) open(ctx context.Context, e api.RemoteEndpoint) (*target, error) {
	connection, active, err := c.client.Open(ctx, e)
	if err != nil {
		return nil, about(e, err)
	}
	staged, err := connection.Staged(ctx)
	if err != nil {
		return nil, about(e, err)
	}
	return &target{connection, active, staged}, nil
}

// openAll opens the endpoints that match. One that cannot be read is left out, so that it stops no switch.
func (c *Controller) openAll(ctx context.Context, match func(api.RemoteEndpoint) bool) []*target {
	endpoints := c.filter(match)
	targets := make([]*target, len(endpoints))
	forEach(len(endpoints), func(i int) { targets[i], _ = c.open(ctx, endpoints[i]) })
	return slices.DeleteFunc(targets, func(t *target) bool { return t == nil })
}

// about says which endpoint an error concerns.
func about(e api.RemoteEndpoint, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%s %s: %w", e.Kind, Name(e), err)
}

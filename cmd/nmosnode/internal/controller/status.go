package controller

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"strings"

	"github.com/nmosnode/nmosnode/api"
	"github.com/nmosnode/nmosnode/node"
	"github.com/nmosnode/nmosnode/node/status"
)

// The states beside node.Health's, which only an nmosnode can report.
const (
	StateEnabled node.Health = "enabled" // on, but IS-05 does not tell whether media flows
	StateUnknown node.Health = "unknown" // the node did not answer
)

// Status is what one endpoint is doing.
type Status struct {
	Kind   node.Kind   `json:"kind"`
	ID     string      `json:"id"`
	Label  string      `json:"label"`
	Node   string      `json:"node"`
	State  node.Health `json:"state"`
	PeerID string      `json:"peer_id,omitempty"`
	Legs   []LegStatus `json:"legs"`
	// Scheduled is the TAI time of a pending activation.
	Scheduled string `json:"scheduled,omitempty"`
	// Counters is nil for another vendor's node.
	Counters *Counters `json:"counters,omitempty"`
	// Domains is nil for another vendor's node, and for an nmosnode that is older than they are.
	Domains *status.Domains `json:"domains,omitempty"`
	// Problems holds the messages of Details.
	Problems []string  `json:"problems"`
	Details  []Problem `json:"problem_details"`

	sampled node.Time
}

// LegStatus is what one leg is doing.
type LegStatus struct {
	Enabled     bool   `json:"enabled"`
	Destination string `json:"destination,omitempty"`
	// Up is nil for another vendor's node, and Lost for a sender too.
	Up    *bool   `json:"up,omitempty"`
	Lost  *uint64 `json:"lost,omitempty"`
	Error string  `json:"error,omitempty"`
}

// Counters measures a stream: once for all legs, and for a receiver after merge and repair.
type Counters struct {
	Packets  uint64 `json:"packets"`
	Bytes    uint64 `json:"bytes"`
	Repaired uint64 `json:"repaired"`
	Lost     uint64 `json:"lost"`
	// BitsPerSecond is nil until there are two samples.
	BitsPerSecond *float64 `json:"bits_per_second,omitempty"`
}

// Healthy reports whether nothing is known to be wrong. A warning harms nothing yet.
func (s Status) Healthy() bool {
	return slices.Contains([]node.Health{node.HealthOK, node.HealthDisabled, StateEnabled}, s.State) &&
		!slices.ContainsFunc(s.Details, func(p Problem) bool { return p.Severity != status.SeverityWarning })
}

// Sample reads the state of the endpoints. The previous sample, if any, gives the rates.
func (c *Controller) Sample(ctx context.Context, endpoints []api.RemoteEndpoint, previous []Status) []Status {
	statuses := make([]Status, len(endpoints))
	var servers [][]int
	byAPI := map[string]int{}
	for i, e := range endpoints {
		statuses[i] = Status{Kind: e.Kind, ID: e.ID, Label: e.Label, Node: e.Node, Legs: []LegStatus{}, Problems: []string{}, Details: []Problem{}}
		if len(e.ConnectionAPIs) == 0 {
			statuses[i].State, statuses[i].PeerID = switchState(e.Enabled), e.PeerID
			continue
		}
		key := strings.Join(e.ConnectionAPIs, " ")
		if _, ok := byAPI[key]; !ok {
			byAPI[key] = len(servers)
			servers = append(servers, nil)
		}
		servers[byAPI[key]] = append(servers[byAPI[key]], i)
	}

	// One request covers a whole nmosnode. What it leaves is asked for by IS-05, one by one.
	reached := make([]string, len(endpoints))
	forEach(len(servers), func(n int) {
		base, reports, sampled, err := c.readServer(ctx, endpoints[servers[n][0]])
		// An endpoint that was removed since the listing says nothing about the others.
		for next := 1; next < len(servers[n]) && isGone(err); next++ {
			base, reports, sampled, err = c.readServer(ctx, endpoints[servers[n][next]])
		}
		for _, i := range servers[n] {
			if report, ok := reports[statuses[i].ID]; ok {
				statuses[i].fill(report, sampled)
			} else if err != nil {
				statuses[i].fail(err)
			} else {
				reached[i] = base
			}
		}
	})
	forEach(len(endpoints), func(i int) {
		if e := endpoints[i]; reached[i] != "" {
			e.ConnectionAPIs = []string{reached[i]}
			c.readConnection(ctx, e, &statuses[i])
		}
	})
	addRates(statuses, previous)
	return statuses
}

// readServer finds the working Connection API of an endpoint's node, and its report if it has one.
func (c *Controller) readServer(ctx context.Context, e api.RemoteEndpoint) (string, map[string]endpointReport, node.Time, error) {
	connection, _, err := c.client.Open(ctx, e)
	if err != nil {
		return "", nil, 0, err
	}
	var report nodeReport
	if err := connection.NodeStatus(ctx, &report); err != nil {
		return connection.API, nil, 0, unlessOtherVendor(ctx, connection, err)
	}
	reports := map[string]endpointReport{}
	for _, r := range slices.Concat(report.Senders, report.Receivers) {
		if r.Health != "" {
			reports[r.ID] = r
		}
	}
	return connection.API, reports, report.Time, nil
}

func isGone(err error) bool {
	request, ok := errors.AsType[*api.RequestError](err)
	return ok && request.Code == http.StatusNotFound
}

func (s *Status) fill(r endpointReport, sampled node.Time) {
	s.State, s.Domains, s.Scheduled, s.Counters, s.sampled = r.Health, r.Domains, r.Scheduled, &r.Counters, sampled
	s.Legs = append(s.Legs, r.Legs...)
	if s.State != node.HealthDisabled {
		s.PeerID = r.PeerID
	}
	for _, p := range r.problems() {
		s.add(p)
	}
}

func (s *Status) fail(err error) {
	s.State = StateUnknown
	s.add(Problem{Message: err.Error()})
}

func (s *Status) add(p Problem) {
	s.Problems, s.Details = append(s.Problems, p.Message), append(s.Details, p)
}

func (c *Controller) readConnection(ctx context.Context, e api.RemoteEndpoint, s *Status) {
	t, err := c.open(ctx, e)
	if err != nil {
		s.fail(err)
		return
	}
	s.State = switchState(t.active.MasterEnable)
	if t.active.MasterEnable {
		s.PeerID = t.active.PeerID
	}
	if t.pending() {
		s.Scheduled = t.staged.ActivationTime
	}
	for _, leg := range t.active.Legs {
		l := LegStatus{Enabled: t.active.MasterEnable && enabled(leg)}
		if l.Enabled {
			l.Destination = DescribeLeg(leg)
		}
		s.Legs = append(s.Legs, l)
	}
}

func switchState(on bool) node.Health {
	if on {
		return StateEnabled
	}
	return node.HealthDisabled
}

// addRates uses the node's own clock, so that a slow answer does not distort the rate.
func addRates(statuses, previous []Status) {
	before := make(map[string]Status, len(previous))
	for _, s := range previous {
		before[s.ID] = s
	}
	for _, s := range statuses {
		old := before[s.ID]
		// A counter that went back belongs to a node that restarted.
		if s.Counters != nil && old.Counters != nil && s.sampled > old.sampled && s.Counters.Bytes >= old.Counters.Bytes {
			s.Counters.BitsPerSecond = new(float64(s.Counters.Bytes-old.Counters.Bytes) * 8e9 / float64(s.sampled-old.sampled))
		}
	}
}

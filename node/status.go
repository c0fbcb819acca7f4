package node

import (
	"cmp"
	"net/netip"
	"sync"
	"time"

	"github.com/nmosnode/nmosnode/node/internal/report"
	"github.com/nmosnode/nmosnode/node/status"
	"github.com/nmosnode/nmosnode/transport"
)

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
		Interfaces: n.Interfaces(), Discovery: n.discoveryStatus(), Problems: n.missing(),
	}
	security, problems := n.access.Load().Status()
	status.Security, status.Problems = security, append(status.Problems, problems...)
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

// SenderStatus returns a sender's status, or the zero value for a receiver.
func (e *Endpoint) SenderStatus() SenderStatus {
	s := e.setup.Sender
	if s == nil {
		return SenderStatus{}
	}
	state := e.Snapshot()
	out := SenderStatus{EndpointStatus: e.status(state), Input: InputStatus{Location: s.Config.Input}}
	for i, l := range state.Active.Legs {
		out.Legs = append(out.Legs, SenderLegStatus{LegStatus: e.legStatus(state, i), Source: netip.AddrPortFrom(l.SourceIP.Get(), l.SourcePort.Get())})
	}
	var stats transport.SenderStats
	if stream := e.stream.Load(); stream != nil {
		stats = stream.sender.Stats()
	} else {
		stats.Input.Error = *e.lack.Load()
	}
	out.Problems = e.problems(state, status.ProblemInput)
	report.Sender(&out, stats)
	out.Problems = e.ledger.Date(out.Problems, out.Enabled, e.node.Now())
	return out
}

// ReceiverStatus returns a receiver's status, or the zero value for a sender.
func (e *Endpoint) ReceiverStatus() ReceiverStatus {
	r := e.setup.Receiver
	if r == nil {
		return ReceiverStatus{}
	}
	state := e.Snapshot()
	out := ReceiverStatus{EndpointStatus: e.status(state), Redundancy: r.Config.Redundancy, Output: OutputStatus{Location: r.Config.Output}}
	for i := range state.Active.Legs {
		out.Legs = append(out.Legs, ReceiverLegStatus{LegStatus: e.legStatus(state, i)})
	}
	var stats transport.ReceiverStats
	if stream := e.stream.Load(); stream != nil {
		stats = stream.receiver.Stats()
	} else {
		stats.Output.Error = *e.lack.Load()
	}
	out.Problems = e.problems(state, status.ProblemOutput)
	report.Receiver(&out, stats)
	out.Problems = e.ledger.Date(out.Problems, out.Enabled, e.node.Now())
	return out
}

// problems lists what keeps the last activation from the engine. local is the code of the input or output.
func (e *Endpoint) problems(s *Snapshot, local status.ProblemCode) (all report.Problems) {
	if e.queued.Load() {
		all.Add(local, "the endpoint that it replaces has not closed yet")
	}
	if s.obstacle != nil {
		code := status.ProblemSocket
		if s.loops {
			code = status.ProblemLoop
		}
		all.Add(code, s.obstacle.Error)
	}
	return all
}

func (e *Endpoint) status(s *Snapshot) EndpointStatus {
	return EndpointStatus{
		ID: e.ID(), Label: e.Label(), Format: e.Format(), MediaType: e.Media().MediaType(), Enabled: s.requested.MasterEnable,
		PeerID: s.Active.PeerID, Scheduled: s.Staged.Activation.Time, Failure: cmp.Or(s.failure, s.obstacle), SRTP: e.setup.Secure(), Override: s.override,
	}
}

func (e *Endpoint) legStatus(s *Snapshot, i int) LegStatus {
	l := s.Active.Legs[i]
	out := LegStatus{Enabled: s.requested.MasterEnable && l.RTPEnabled.Get(), Interface: s.Bindings[i], Destination: l.Destination()}
	if out.Enabled {
		out.Error = e.node.network.Load().Fault(s.paths[i])
	}
	return out
}

func (e *Endpoint) health() Health {
	if e.Kind() == Sender {
		return e.SenderStatus().Health
	}
	return e.ReceiverStatus().Health
}

// FeedbackTargets returns the status of the node's Feedback Targets.
func (n *Node) FeedbackTargets() []FeedbackTargetStatus {
	all := []FeedbackTargetStatus{}
	for i, c := range n.Config().FeedbackTargets {
		s := FeedbackTargetStatus{Label: c.Label, Listen: c.Listen, Source: c.Source, Mode: c.Mode}
		s.Audience.Listed = []AudienceMemberStatus{}
		if target := n.targets[i].Load(); target != nil {
			report.FeedbackTarget(&s, target.Stats())
		}
		all = append(all, s)
	}
	return all
}

package node

import (
	"cmp"
	"context"
	"errors"
	"image"
	"io"
	"net/http"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/nmosnode/nmosnode/node/internal/health"
	"github.com/nmosnode/nmosnode/node/internal/ptp"
	"github.com/nmosnode/nmosnode/node/internal/report"
	"github.com/nmosnode/nmosnode/node/internal/resolve"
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
	status.PTP = n.ptpStatus()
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

func (n *Node) ptpStatus() *status.PTPStatus {
	if n.config.Load().PTP.Socket == "" {
		return nil
	}
	s := n.ptp.Load()
	out := &status.PTPStatus{Locked: s.Locked, Grandmaster: s.Grandmaster.String(), Domain: int(s.Domain), PortState: s.Port.String()}
	if s.Port >= ptp.Uncalibrated {
		out.OffsetSeconds = new(time.Duration(n.ptpOffset.Load()).Seconds())
	}
	return out
}

// SenderStatus returns a sender's status, or the zero value for a receiver.
func (e *Endpoint) SenderStatus() SenderStatus {
	s := e.setup.Sender
	if s == nil {
		return SenderStatus{}
	}
	state, facts, verdict := e.sample()
	out := SenderStatus{EndpointStatus: e.status(state, verdict), Problems: slices.Clone(verdict.Problems), Input: InputStatus{Location: s.Config.Input}}
	for i, l := range state.Active.Legs {
		out.Legs = append(out.Legs, SenderLegStatus{LegStatus: legStatus(facts, i), Source: netip.AddrPortFrom(l.SourceIP.Get(), l.SourcePort.Get())})
	}
	report.Sender(&out, *facts.Sender)
	return out
}

// ReceiverStatus returns a receiver's status, or the zero value for a sender.
func (e *Endpoint) ReceiverStatus() ReceiverStatus {
	r := e.setup.Receiver
	if r == nil {
		return ReceiverStatus{}
	}
	state, facts, verdict := e.sample()
	out := ReceiverStatus{
		EndpointStatus: e.status(state, verdict), Problems: slices.Clone(verdict.Problems),
		Redundancy: r.Config.Redundancy, Output: OutputStatus{Location: r.Config.Output},
	}
	for i := range state.Active.Legs {
		out.Legs = append(out.Legs, ReceiverLegStatus{LegStatus: legStatus(facts, i)})
	}
	report.Receiver(&out, *facts.Receiver)
	return out
}

// Summary returns what the endpoint is and how it is. It is cheap, as Domains is.
func (e *Endpoint) Summary() status.Summary {
	verdict, s := e.verdict(), e.Snapshot()
	out := status.Summary{
		EndpointStatus: e.status(s, verdict), Kind: e.Kind(), Problems: slices.Clone(verdict.Problems),
		Media: report.Media(e.Media()), Destinations: []netip.AddrPort{},
	}
	if group := e.setup.Group; group.Group != "" {
		out.GroupHint = group.Group + ":" + group.Role
	}
	if d := s.Active.Description(); e.Kind() == Sender {
		out.Source = e.setup.Sender.Config.Input
	} else if resolve.Describes(d, s.Active.Legs) {
		out.Source = d.Name
	}
	for _, l := range s.Active.Legs {
		if l.RTPEnabled.Get() {
			out.Destinations = append(out.Destinations, l.Destination())
		}
	}
	if out.Scheduled != 0 && s.Staged.MasterEnable {
		out.ScheduledPeerID = s.Staged.PeerID
	}
	return out
}

// Samples returns the endpoint's counters of the last two minutes in which it was enabled, one for each second, the
// oldest first. It leaves out those up to an UptimeSeconds of the node. They are shared, and must not be changed.
func (e *Endpoint) Samples(after float64) []status.Sample {
	e.monitor.mu.Lock()
	defer e.monitor.mu.Unlock()
	return e.monitor.samples.Since(after)
}

// Thumbnail returns the next frame of the endpoint's uncompressed video, within 320 by 180 pixels.
// Where there is none, the error is an *Error that says why.
func (e *Endpoint) Thumbnail(ctx context.Context) (picture image.Image, err error) {
	err = e.preview(func(p previewer) (err error) {
		picture, err = p.Thumbnail(ctx)
		return err
	})
	return picture, err
}

// Listen writes one or two channels of the endpoint's L16 or L24 to w, as an endless WAV. Channels count from 1, and
// the default is the first two. It returns nil when the format changes. A slow w misses samples, and delays nothing.
func (e *Endpoint) Listen(ctx context.Context, w io.Writer, channels []int) error {
	return e.preview(func(p previewer) error { return p.Listen(ctx, w, channels) })
}

func (e *Endpoint) preview(use func(previewer) error) error {
	stream := e.stream.Load()
	if stream == nil || !e.Snapshot().Active.MasterEnable {
		return refusef(http.StatusNotFound, "%s: %s: it is off air", e.name(), transport.ErrNoPreview)
	}
	err := use(cmp.Or[previewer](stream.sender, stream.receiver))
	if errors.Is(err, transport.ErrNoPreview) || errors.Is(err, transport.ErrClosed) {
		return refusef(http.StatusNotFound, "%s: %s", e.name(), err)
	}
	return err
}

func (e *Endpoint) status(s *Snapshot, verdict health.Verdict) EndpointStatus {
	return EndpointStatus{
		ID: e.ID(), Label: e.Label(), Format: e.Format(), MediaType: e.Media().MediaType(), Enabled: s.requested.MasterEnable,
		Health: verdict.Health, Domains: verdict.Domains,
		PeerID: s.Active.PeerID, Scheduled: s.Staged.Activation.Time, Failure: cmp.Or(s.failure, s.obstacle), SRTP: e.setup.Secure(), Override: s.override,
	}
}

func legStatus(facts *health.Facts, i int) LegStatus {
	l := facts.Legs[i]
	out := LegStatus{Enabled: facts.Enabled && l.Enabled, Up: facts.Up(i), Interface: l.Interface, Destination: l.Destination}
	if out.Enabled {
		out.Error = l.Fault
	}
	return out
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

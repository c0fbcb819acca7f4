package transport

import (
	"cmp"
	"log/slog"
	"net/netip"
	"time"

	"github.com/nmosnode/nmosnode/transport/fec"
	"github.com/nmosnode/nmosnode/transport/internal/failover"
	"github.com/nmosnode/nmosnode/transport/internal/merge"
	"github.com/nmosnode/nmosnode/transport/internal/rtp"
	"github.com/nmosnode/nmosnode/transport/tr02"
)

// combiner makes one stream of a receiver's legs: a merge.Merger, or a selection.
type combiner interface {
	Configure(merge.Config)
	Join(now time.Duration)
	Media(at time.Duration, leg int, from netip.AddrPort, datagram []byte)
	Parity(at time.Duration, leg int, from netip.AddrPort, dim fec.Dimension, format fec.Format, datagram []byte)
	Advance(now time.Duration) time.Duration
	LegSSRC(leg int) uint32
	Stats(now time.Duration) merge.Stats
}

// selection uses one of two independent flows, by VSF TR-02. Both are put in order and repaired
// all the time, so that a switch has nothing to wait for.
type selection struct {
	*failover.Selector
	receiver *Receiver
	flows    [2]selectedFlow
	// chosen is the leg whose losses count as the output's.
	chosen int
	// output holds the counters of the output, as of the last accumulate.
	output merge.Stats
}

type selectedFlow struct {
	*merge.Merger
	protected bool
	// status is that of the source whose packets the leg brings.
	source uint32
	status tr02.PartA
	// accumulated is the merger's counters as of the last accumulate.
	accumulated merge.Stats
}

func newSelection(r *Receiver) *selection {
	cfg := r.cfg.RTCP
	s := &selection{receiver: r, chosen: failover.None, Selector: failover.NewSelector(failover.Config{
		AlarmSwitch: cfg.AlarmSwitch, Revert: cfg.Revert, Default: min(max(cfg.DefaultLeg-1, 0), 1),
		HoldOff: cfg.HoldOff, MediaTimeout: cfg.MediaTimeout,
	})}
	for i := range s.flows {
		s.flows[i].Merger = merge.New(merge.Config{}, func(packet []byte) { s.emit(i, packet) })
	}
	return s
}

// setLegs starts afresh on each leg that an activation moves to another flow.
func (s *selection) setLegs(now time.Duration, legs *[2]receiverLeg) {
	for i := range legs {
		leg, f := &legs[i], &s.flows[i]
		f.protected = leg.Column.IsValid() || leg.Row.IsValid()
		if leg.sameFeed(s.receiver.legs[i].ReceiverLeg) {
			continue
		}
		f.Join(now)
		s.receiver.splicing.Restart(i)
		f.status = (tr02.PartA{})
		if leg.Enabled {
			s.Selector.Join(now, i, leg.RTCP.IsValid())
		} else {
			s.Leave(i)
		}
	}
	s.decide(now)
}

// Join starts a new output stream, since no leg keeps its flow, unless routes are spliced too.
func (s *selection) Join(time.Duration) {
	if !s.receiver.cfg.Splice {
		s.receiver.splicing.Reset()
	}
}

func (s *selection) Configure(cfg merge.Config) {
	for i := range s.flows {
		own := cfg
		own.Legs[1-i], own.OnePath, own.FEC = false, false, s.flows[i].protected
		s.flows[i].Configure(own)
	}
}

func (s *selection) Media(at time.Duration, leg int, from netip.AddrPort, datagram []byte) {
	if p, absent := rtp.Packet(datagram), !s.Present(leg); p.Valid() && s.Selector.Media(at, leg) {
		if absent {
			s.flows[leg].source = p.SSRC()
			s.updateStatus(leg)
		}
		s.decide(at)
		s.receiver.rtcp.task.Defer()
	}
	s.flows[leg].Media(at, leg, from, datagram)
}

func (s *selection) Parity(at time.Duration, leg int, from netip.AddrPort, dim fec.Dimension, format fec.Format, datagram []byte) {
	s.flows[leg].Parity(at, leg, from, dim, format, datagram)
}

func (s *selection) LegSSRC(leg int) uint32 { return s.flows[leg].LegSSRC(leg) }

func (s *selection) Advance(now time.Duration) time.Duration {
	deadline := s.decide(now)
	for i := range s.flows {
		deadline = min(deadline, s.flows[i].Advance(now))
	}
	return deadline
}

// updateStatus gives the selector the status of a leg's source. If that has changed, decide is due.
func (s *selection) updateStatus(leg int) (changed bool) {
	f, now := &s.flows[leg], s.receiver.worker.Now()
	var status tr02.PartA
	switch session := s.receiver.rtcp.sessions[leg]; {
	case session == nil:
	case s.Present(leg):
		status, _ = session.StatusOf(now, f.source)
	default:
		status, _ = session.SenderStatus(now)
	}
	if status == f.status {
		return false
	}
	f.status = status
	s.SetStatus(leg, status)
	s.receiver.advancing.Defer() // for the selector's new deadline
	return true
}

// decide has the selector choose, and follows it.
func (s *selection) decide(now time.Duration) time.Duration {
	deadline := s.Selector.Advance(now)
	if leg := s.Leg(); leg != s.chosen {
		s.accumulate(now)
		s.receiver.splicing.Break()
		s.receiver.restartChecks()
		s.receiver.rtcp.task.Defer()
		if reason, _, _ := s.Selector.Stats(); leg != failover.None {
			s.receiver.log(slog.LevelInfo, "TR-02 has selected a leg", "leg", leg+1, "reason", reason)
		} else if s.flows[s.chosen].status.Activity == tr02.Inactive {
			s.receiver.log(slog.LevelWarn, "TR-02 leaves no leg to select: the sender is Inactive", "leg", s.chosen+1)
		}
		s.chosen = leg
	}
	return deadline
}

// emit takes the next packet of either flow.
func (s *selection) emit(leg int, p rtp.Packet) {
	r, f := s.receiver, &s.flows[leg]
	if p.SSRC() != f.source {
		f.source = p.SSRC()
		r.rtcp.updateSelection(leg)
	}
	if r.cfg.Splice && leg == s.chosen {
		s.count(p)
		r.check(p)
	}
	r.splicing.take(leg, f.Merger, p, leg == s.chosen)
}

// write takes the next packet of the output, where the checks come after the splicer.
func (s *selection) write(p rtp.Packet) {
	s.count(p)
	s.receiver.emit(p)
}

func (s *selection) count(p rtp.Packet) {
	s.output.Packets++
	s.output.Bytes += uint64(len(p))
	s.output.SSRC, s.output.PayloadType = p.SSRC(), p.PayloadType()
}

// accumulate adds the chosen flow's new repairs, losses and restarts to the output's counters.
func (s *selection) accumulate(now time.Duration) {
	for i := range s.flows {
		f := &s.flows[i]
		latest := f.Stats(now)
		if i == s.chosen {
			s.output.Repaired += latest.Repaired - f.accumulated.Repaired
			s.output.Lost += latest.Lost - f.accumulated.Lost
			s.output.Restarts += latest.Restarts - f.accumulated.Restarts
		}
		f.accumulated = latest
	}
}

func (s *selection) Stats(now time.Duration) merge.Stats {
	s.accumulate(now)
	var stats merge.Stats
	if s.chosen != failover.None {
		stats = s.flows[s.chosen].accumulated // whether it flows, and its FEC
	}
	a, b, out := &s.flows[0].accumulated, &s.flows[1].accumulated, &s.output
	stats.SSRC, stats.PayloadType, stats.Packets, stats.Bytes = out.SSRC, out.PayloadType, out.Packets, out.Bytes
	stats.Repaired, stats.Lost, stats.Restarts = out.Repaired, out.Lost, out.Restarts
	stats.Buffered, stats.Rejected, stats.Legs = a.Buffered+b.Buffered, a.Rejected+b.Rejected, [2]merge.LegStats{a.Legs[0], b.Legs[1]}
	stats.Receiver = sum(a.Receiver, b.Receiver)
	stats.FECError = cmp.Or(stats.FECError, a.FECError, b.FECError)
	return stats
}

func (s *selection) stats(now time.Duration) *SelectionStats {
	reason, since, switches := s.Selector.Stats()
	return &SelectionStats{Leg: s.chosen + 1, Reason: string(reason), Switches: switches, Since: now - since}
}

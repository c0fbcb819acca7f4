package transport

import (
	"cmp"
	"log/slog"
	"math/rand/v2"
	"net/netip"
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/failover"
	"github.com/nmosnode/nmosnode/transport/internal/loop"
	"github.com/nmosnode/nmosnode/transport/internal/mono"
	"github.com/nmosnode/nmosnode/transport/internal/rtcp"
	"github.com/nmosnode/nmosnode/transport/internal/rtp"
	"github.com/nmosnode/nmosnode/transport/internal/udp"
	"github.com/nmosnode/nmosnode/transport/tr02"
)

// receiverRTCP runs the RTCP sessions of a Receiver, on its loop.
type receiverRTCP struct {
	receiver *Receiver
	sessions [2]*receiverSession
	// selection is nil unless the receiver selects.
	selection *selection
	health    failover.Health
	// idle says that sessions run, but the stream's health is not being sampled.
	idle     bool
	override ReceiverOverride
	task     *loop.Task
	timer    *loop.Timer
}

type receiverSession struct {
	*rtcp.Receiver
	rtcpLink
	leg ReceiverLeg
	// As last logged.
	redirect netip.AddrPort
	silent   bool
}

func (r *receiverRTCP) init(receiver *Receiver) {
	cfg, w := &receiver.cfg.RTCP, receiver.worker
	cfg.CNAME = cmp.Or(cfg.CNAME, rtcp.RandomCNAME(rand.Uint32))
	r.receiver, r.task, r.timer = receiver, w.NewTask(r.run), w.NewTimer(r.run)
	if receiver.cfg.Select {
		r.selection = newSelection(receiver)
		receiver.merger = r.selection
	}
}

// openRTCP opens the leg's RTCP sockets, unless the other leg has the same session.
func (l *receiverLeg) openRTCP(c *Change, sharedWith ReceiverLeg) (err error) {
	if !l.RTCP.IsValid() || l.RTCP == sharedWith.RTCP {
		return nil
	}
	if !l.RTCP.Addr().IsMulticast() {
		l.rtcp.unicast, err = c.open(l.listenSpec(l.RTCP))
		return err
	}
	if l.rtcp.group, err = c.open(l.listenSpec(l.RTCP)); err == nil {
		l.rtcp.unicast, err = c.open(udp.Spec{
			Addr: netip.AddrPortFrom(l.Interface.Addr, 0), Interface: l.Interface.Name, Send: true, TTL: defaultTTL,
		})
	}
	return err
}

// setLegs follows an activation, before the receiver's own legs are swapped.
// A session whose flow and addresses stay runs on.
func (r *receiverRTCP) setLegs(params ReceiverParams, legs *[2]receiverLeg) {
	now := r.receiver.worker.Now()
	if r.selection != nil {
		r.selection.setLegs(now, legs)
	}
	params.ClockRate = cmp.Or(params.ClockRate, rtp.VideoClockRate)
	if r.sessions == [2]*receiverSession{} {
		if r.selection == nil && legs[0].rtcp.unicast == nil && legs[1].rtcp.unicast == nil {
			return
		}
		r.health = failover.NewHealth(now, failover.Sample{Packets: r.receiver.merger.Stats(now).Packets})
	}
	for i := range legs {
		leg, session := &legs[i], r.sessions[i]
		if session != nil && (leg.rtcp.unicast == nil || !session.continues(leg.ReceiverLeg, params.ClockRate)) {
			session.Leave(now)
			session = nil
		}
		if session == nil && leg.rtcp.unicast != nil {
			session = r.join(now, leg.ReceiverLeg, params)
			if old := r.sessions[i]; old != nil && old.leg.sameFeed(leg.ReceiverLeg) {
				session.InheritSources(old.Receiver)
			}
		}
		r.sessions[i] = session
		if session != nil {
			session.rtcpSockets = leg.rtcp
			session.SetBandwidth(params.Bandwidth)
			r.listen(i)
		}
		r.updateSelection(i)
	}
	r.task.Defer()
}

func (s *receiverSession) continues(leg ReceiverLeg, clockRate uint32) bool {
	old := s.leg
	return old.sameFeed(leg) && old.Interface == leg.Interface && old.RTCP == leg.RTCP &&
		old.FeedbackTarget == leg.FeedbackTarget && old.Feedback == leg.Feedback && s.ClockRate == clockRate
}

func (r *receiverRTCP) join(now time.Duration, leg ReceiverLeg, params ReceiverParams) *receiverSession {
	cfg, session := r.receiver.cfg.RTCP, &receiverSession{leg: leg}
	config := rtcp.ReceiverConfig{
		Config: rtcp.Config{
			Send: session.send, CNAME: cfg.CNAME, Bandwidth: params.Bandwidth, ClockRate: params.ClockRate,
			IPv6: leg.Interface.Addr.Is6(), AppAlone: cfg.AppAlone, MaxMembers: cfg.MaxMembers,
		},
		Destination: leg.FeedbackTarget, Source: leg.Source, SenderSSRC: leg.SenderSSRC, Model: leg.Feedback,
		StatusTimeout: cfg.StatusTimeout, Allow: r.receiver.engine.allows,
		FromSender: func(now time.Duration, datagram []byte) { r.forwardToRelays(now, session, datagram) },
	}
	if !leg.FeedbackTarget.IsValid() && leg.RTCP.Addr().IsMulticast() {
		config.Destination = leg.RTCP
	}
	r.receiver.keys.protect(&session.rtcpLink, func() { session.CountInvalid() })
	session.Receiver = rtcp.NewReceiver(now, config)
	return session
}

func (r *receiverRTCP) listen(i int) {
	session := r.sessions[i]
	filter := func(from netip.AddrPort) (otherLeg, bool) {
		return r.otherLeg(i, session.leg, from), session.leg.hears(from)
	}
	session.listen(cmp.Or(session.group, session.unicast), filter, func(d udp.Datagram) {
		session.Receive(d.At, d.Data, d.From)
		r.updateSelection(i) // at once, for the media that this round has yet to read
		r.task.Defer()
	})
}

func (l ReceiverLeg) hears(from netip.AddrPort) bool {
	return !l.Source.IsValid() || from.Addr() == l.Source
}

// otherLeg describes the leg beside leg i, unless that hears the same datagram.
func (r *receiverRTCP) otherLeg(i int, leg ReceiverLeg, from netip.AddrPort) (other otherLeg) {
	if s := r.sessions[1-i]; s != nil {
		if s.leg.RTCP == leg.RTCP && s.leg.Interface.Name == leg.Interface.Name && s.leg.hears(from) {
			return other
		}
		other.srtcp = s.srtcp
	}
	if r.selection != nil {
		if own, theirs := r.selection.LegSSRC(i), r.selection.LegSSRC(1-i); own != 0 && own != theirs {
			other.ssrc = theirs
		}
	}
	return other
}

// updateSelection passes on what is known of a leg's sender.
func (r *receiverRTCP) updateSelection(i int) {
	if r.selection != nil && r.selection.updateStatus(i) {
		r.selection.decide(r.receiver.readUntil())
	}
}

// wake is called after each round that brought media.
func (r *receiverRTCP) wake() {
	if r.idle {
		r.task.Defer()
	}
}

// run samples the stream, sends what is due and sets the timer.
func (r *receiverRTCP) run() {
	now, deadline := r.receiver.worker.Now(), mono.Never
	r.idle = false
	if r.sessions != [2]*receiverSession{} {
		statuses, active := r.statuses(now)
		r.idle = !active
		if active {
			deadline = nextTick(now, failover.SamplePeriod)
		}
		for i, session := range r.sessions {
			if session != nil {
				session.SetStatus(now, statuses[i])
				deadline = min(deadline, session.Advance(now))
				r.updateSelection(i) // its sender's status may have expired
				r.logSummaries(now, i)
			}
		}
	}
	r.timer.Set(deadline)
}

// statuses returns what each leg announces (TR-02 7.3.2), and whether any media arrives.
func (r *receiverRTCP) statuses(now time.Duration) (statuses [2]tr02.PartB, active bool) {
	receiver := r.receiver
	stream, output := receiver.merger.Stats(receiver.readUntil()), receiver.output.report()
	sample := failover.Sample{Packets: stream.Packets, Faults: stream.Lost + output.Dropped, Level: receiver.leastAlarm()}
	wanted := !receiver.cfg.RTCP.PassThrough || r.onLineDownstream()
	for i, leg := range stream.Legs {
		usable, used := leg.Up, leg.Up
		if r.selection != nil {
			usable = r.selection.Usable(i)
			used = usable && r.selection.Leg() == i
		}
		if receiver.legs[i].Enabled && !usable {
			sample.Level = max(sample.Level, tr02.AlarmMinor)
		}
		statuses[i].Selection = tr02.OffLine
		if used && wanted {
			statuses[i].Selection = tr02.OnLine
		}
		active = active || leg.Up
	}
	r.health.Update(now, sample)
	availability, alarm := tr02.Available, r.health.Alarm()
	if output.Error != "" && alarm >= tr02.AlarmMajor {
		availability = tr02.NotAvailable
	}
	for i := range statuses {
		statuses[i].Availability, statuses[i].Alarm = *cmp.Or(r.override.Availability, &availability), *cmp.Or(r.override.Alarm, &alarm)
	}
	return statuses, active || r.health.Up()
}

// logSummaries logs what the Distribution Source has made a leg do.
func (r *receiverRTCP) logSummaries(now time.Duration, i int) {
	session := r.sessions[i]
	redirect, silent := session.SummaryEffects(now)
	if redirect != session.redirect {
		r.receiver.log(slog.LevelInfo, "the source has moved the feedback target", "leg", i+1, "target", cmp.Or(redirect, session.leg.FeedbackTarget))
	}
	if silent && !session.silent {
		r.receiver.log(slog.LevelWarn, "receiver summaries have stopped, so reports stop too", "leg", i+1)
	} else if !silent && session.silent {
		r.receiver.log(slog.LevelInfo, "receiver summaries have resumed", "leg", i+1)
	}
	session.redirect, session.silent = redirect, silent
}

// report adds RTCP and the selection to a receiver's statistics.
func (r *receiverRTCP) report(out *ReceiverStats) {
	now := r.receiver.worker.Now()
	if r.selection != nil {
		out.Selection = r.selection.stats(now)
	}
	for i, session := range r.sessions {
		if session != nil {
			out.Legs[i].RTCP = new(session.Stats(now))
		}
	}
}

// Override replaces what the receiver reports of its health by TR-02, until the next call.
func (r *Receiver) Override(override ReceiverOverride) error {
	if r.closing.Load() {
		return ErrClosed
	}
	availability, alarm := *cmp.Or(override.Availability, new(tr02.Available)), *cmp.Or(override.Alarm, new(tr02.AlarmNone))
	if _, err := (tr02.PartB{Selection: tr02.OnLine, Availability: availability, Alarm: alarm}).Marshal(); err != nil {
		return err
	}
	return r.do(func() {
		r.rtcp.override = ReceiverOverride{clone(override.Availability), clone(override.Alarm)}
		r.rtcp.run()
	})
}

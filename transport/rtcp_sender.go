package transport

import (
	"cmp"
	"errors"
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

// senderRTCP runs the RTCP sessions of a Sender, on its loop.
type senderRTCP struct {
	// What each media packet touches.
	idle      bool // sessions run, but the input's health is not being sampled
	sequence  uint16
	timestamp uint32
	stamped   time.Duration // when timestamp first left
	extra     uint64        // bytes of CSRC lists, extensions and padding

	sender   *Sender
	sessions [2]*senderSession
	health   failover.Health
	override SenderOverride
	task     *loop.Task
	timer    *loop.Timer
	// As last logged.
	activity tr02.Activity
	alarm    tr02.Alarm
	onLine   bool
	// replaced says that the sender is closing, and that another keeps its SSRC.
	replaced bool
}

type senderSession struct {
	*rtcp.Sender
	rtcpLink
	leg   SenderLeg
	route rtcpRoute
}

func (r *senderRTCP) init(s *Sender) error {
	cfg := &s.cfg.RTCP
	if in := s.cfg.Input.Receiver; cfg.Upstream && (in == nil || in.cfg.Select || cfg.Feedback == FeedbackNone) {
		return errors.New("a Distribution Source for an upstream sender needs a feedback model, and a merging receiver as its input")
	}
	cfg.CNAME = cmp.Or(cfg.CNAME, rtcp.RandomCNAME(rand.Uint32))
	r.sender, r.task, r.timer = s, s.worker.NewTask(r.run), s.worker.NewTimer(r.run)
	r.activity = tr02.Active
	return nil
}

// open opens a leg's sockets. Under RFC 5760 nothing comes from the group.
func (r *senderRTCP) open(c *Change, leg *senderLeg) (err error) {
	to := leg.RTCP.Destination
	if !to.IsValid() {
		return nil
	}
	spec := r.sender.sourceSpec(leg, leg.RTCP)
	spec.Receive = true
	if leg.rtcp.unicast, err = c.open(spec); err == nil && to.Addr().IsMulticast() && r.sender.cfg.RTCP.Feedback == FeedbackNone {
		leg.rtcp.group, err = c.open(udp.Spec{Addr: to, Interface: leg.Interface.Name, Receive: true})
	}
	return err
}

// setLegs follows an activation, before the sender's own legs are swapped.
// A session whose channel stays runs on.
func (r *senderRTCP) setLegs(legs *[2]senderLeg) {
	now := r.sender.worker.Now()
	if r.sessions == [2]*senderSession{} {
		r.health = failover.NewHealth(now, r.sample())
		if r.sender.inputFlowing() {
			r.health = failover.NewHealth(now, failover.Sample{})
		}
	}
	for i := range legs {
		leg, session := &legs[i], r.sessions[i]
		switch {
		case session == nil:
		case session.leg.RTCP.Destination == leg.RTCP.Destination && session.leg.Interface == leg.Interface:
			if session.leg.RTCP.SourcePort != leg.RTCP.SourcePort {
				session.Announce(now)
			}
		case r.ssrcStaysActive(legs):
			session.LeaveWithoutBYE(now)
			session = nil
		default:
			session.Leave(now)
			session = nil
		}
		if session == nil && leg.rtcp.unicast != nil {
			session = r.join(now, i, leg.SenderLeg)
		}
		r.sessions[i] = session
		if session != nil {
			session.leg, session.route, session.rtcpSockets = leg.SenderLeg, leg.rtcpRoute(), leg.rtcp
			r.listen(i)
		}
	}
	r.sender.engine.senders.enter(r.sender, legs)
	r.task.Defer()
}

// ssrcStaysActive reports whether the SSRC stays active, under new legs, for anyone who hears it now.
// A BYE would tell them that it had stopped (RFC 3550 6.6). It takes both legs together,
// since a receiver may do so too.
func (r *senderRTCP) ssrcStaysActive(legs *[2]senderLeg) bool {
	for _, old := range r.sender.legs {
		for _, leg := range legs {
			sameChannel := old.RTCP.Destination.IsValid() && old.RTCP.Destination == leg.RTCP.Destination
			if old.Enabled && leg.Enabled && (old.RTP.Destination == leg.RTP.Destination || sameChannel) {
				return true
			}
		}
	}
	return r.replaced
}

func (r *senderRTCP) setClockRate(rate uint32) {
	for _, session := range r.sessions {
		if session != nil {
			session.SetClockRate(rate)
		}
	}
}

func (r *senderRTCP) join(now time.Duration, i int, leg SenderLeg) *senderSession {
	s, cfg, session := r.sender, r.sender.cfg.RTCP, new(senderSession)
	config := rtcp.SenderConfig{
		Config: rtcp.Config{
			Send: session.send, CNAME: cfg.CNAME, Bandwidth: cfg.Bandwidth, ClockRate: s.cfg.ClockRate,
			IPv6: leg.Interface.Addr.Is6(), AppAlone: cfg.AppAlone, MaxMembers: cfg.MaxMembers,
		},
		SSRC: s.ssrc, Destination: leg.RTCP.Destination, Flow: r.flow, Wall: s.wall, Collided: r.collided,
		Distribution: rtcp.Distribution{
			Model: cfg.Feedback, Rules: cfg.Rules, Target: cfg.Targets[i], SummariesFrom: cfg.SummariesFrom,
			ReceiverBandwidth: cfg.ReceiverBandwidth, MaxForwardRate: cfg.MaxForwardRate,
		},
	}
	if cfg.Upstream {
		config.Upstream = contribution{s, i}
	}
	s.keys.protect(&session.rtcpLink, func() { session.CountInvalid() })
	session.Sender = rtcp.NewSender(now, config)
	return session
}

func (r *senderRTCP) listen(i int) {
	session := r.sessions[i]
	answers := func(from netip.AddrPort) (otherLeg, bool) {
		other, route := r.sessions[1-i], session.route
		if other == nil {
			return otherLeg{}, true
		}
		if other.route.from != route.from {
			return otherLeg{srtcp: other.srtcp}, true
		}
		// Unicast sessions that leave from one port are told apart by who answers.
		if lead := route.matchRank(from) - other.route.matchRank(from); lead != 0 {
			return otherLeg{srtcp: other.srtcp}, lead > 0
		}
		return otherLeg{}, true
	}
	session.listen(session.unicast, answers, func(d udp.Datagram) {
		ambiguous := session.unicast.Shared() && !r.sender.engine.senders.isAddressee(r.sender, session.route, d.From)
		session.Receive(d.At, d.Data, d.From, ambiguous)
		r.task.Defer()
	})
	if session.group == nil {
		return
	}
	members := func(netip.AddrPort) (otherLeg, bool) {
		other := r.sessions[1-i]
		if other == nil || other.route.to == session.route.to && other.leg.Interface.Name == session.leg.Interface.Name {
			return otherLeg{}, true
		}
		return otherLeg{srtcp: other.srtcp}, true
	}
	session.listen(session.group, members, func(d udp.Datagram) {
		session.Receive(d.At, d.Data, d.From, false)
		r.task.Defer()
	})
}

// note takes each packet before it leaves.
func (r *senderRTCP) note(p rtp.Packet) {
	r.sequence = p.Sequence()
	if timestamp := p.Timestamp(); timestamp != r.timestamp {
		r.timestamp, r.stamped = timestamp, r.sender.worker.Now()
	}
	if p[0] != 0x80 {
		r.extra += uint64(len(p) - rtp.HeaderSize - len(p.Payload()))
	}
	if r.idle {
		r.run() // so that Active goes ahead of the first packet, and receivers take it
	}
}

func (r *senderRTCP) flow(now time.Duration) rtcp.Flow {
	s := r.sender
	return rtcp.Flow{
		Packets: s.stats.Packets, Bytes: s.stats.Bytes, Octets: s.stats.Bytes - rtp.HeaderSize*s.stats.Packets - r.extra,
		Sequence: r.sequence, PayloadType: s.cfg.PayloadType, Timestamp: s.inputType.timestamp(s, now),
	}
}

func (r *senderRTCP) sample() failover.Sample {
	in := &r.sender.stats.Input
	return failover.Sample{Packets: in.Packets, Faults: in.Lost + in.Malformed, Level: r.sender.leastAlarm()}
}

// run samples the input, sends what is due and sets the timer.
func (r *senderRTCP) run() {
	s, now := r.sender, r.sender.worker.Now()
	deadline, onLine := mono.Never, false
	r.idle = false
	if r.sessions != [2]*senderSession{} {
		r.health.Update(now, r.sample())
		r.idle = !r.health.Up() && !s.inputFlowing()
		if !r.idle {
			deadline = nextTick(now, failover.SamplePeriod)
		}
		activity, alarm := r.state()
		for _, session := range r.sessions {
			if session != nil {
				session.SetStatus(now, tr02.PartA{Redundancy: cmp.Or(session.leg.Redundancy, tr02.Preferred), Activity: activity, Alarm: alarm})
				deadline = min(deadline, session.Advance(now))
				onLine = onLine || session.OnLine()
			}
		}
		r.logState(activity, alarm)
	}
	if onLine != r.onLine {
		r.onLine = onLine
		s.log(slog.LevelInfo, "TR-02 selection by receivers has changed", "on_line", onLine)
		if in := s.cfg.Input.Receiver; in != nil {
			in.rtcp.task.Defer()
		}
	}
	r.timer.Set(deadline)
}

// state returns what the sender says of its health.
func (r *senderRTCP) state() (tr02.Activity, tr02.Alarm) {
	activity, alarm := tr02.Inactive, r.health.Alarm()
	if r.health.Up() {
		activity = tr02.Active
	}
	return *cmp.Or(r.override.Activity, &activity), *cmp.Or(r.override.Alarm, &alarm)
}

func (r *senderRTCP) logState(activity tr02.Activity, alarm tr02.Alarm) {
	if (activity != r.activity || alarm != r.alarm) && r.sender.stats.Input.Packets > 0 && !r.sender.cfg.RTCP.Upstream {
		r.activity, r.alarm = activity, alarm
		r.sender.log(slog.LevelInfo, "TR-02 status has changed", "activity", activity, "alarm", alarm)
	}
}

// collided moves both legs to an SSRC that neither session knows (RFC 3550 8.2).
func (r *senderRTCP) collided(now time.Duration) {
	old, ssrc := r.sender.ssrc, rand.Uint32()
	for _, session := range r.sessions {
		if ssrc == old || session != nil && session.InUse(ssrc) {
			r.collided(now)
			return
		}
	}
	r.setSSRC(now, ssrc)
	r.sender.log(slog.LevelWarn, "another source uses the SSRC, so it has been changed", "old", old, "ssrc", ssrc)
}

func (r *senderRTCP) setSSRC(now time.Duration, ssrc uint32) {
	r.sender.ssrc = ssrc
	for _, session := range r.sessions {
		if session != nil {
			session.SetSSRC(now, ssrc)
		}
	}
}

func (r *senderRTCP) stats(i int) *SenderRTCPStats {
	if r.sessions[i] == nil {
		return nil
	}
	return new(r.sessions[i].Stats(r.sender.worker.Now()))
}

// Override replaces what the sender reports of its health by TR-02, until the next call.
// It returns once the change has been announced.
func (s *Sender) Override(override SenderOverride) error {
	if s.closing.Load() {
		return ErrClosed
	}
	activity, alarm := *cmp.Or(override.Activity, new(tr02.Active)), *cmp.Or(override.Alarm, new(tr02.AlarmNone))
	if _, err := (tr02.PartA{Redundancy: tr02.Preferred, Activity: activity, Alarm: alarm}).Marshal(); err != nil {
		return err
	}
	if s.cfg.RTCP.Upstream {
		return errors.New("the status is that of the upstream sender, and passes unchanged")
	}
	return s.do(func() {
		s.rtcp.override = SenderOverride{clone(override.Activity), clone(override.Alarm)}
		s.rtcp.run()
	})
}

func clone[T any](p *T) *T {
	if p == nil {
		return nil
	}
	return new(*p)
}

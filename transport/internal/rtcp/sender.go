package rtcp

import (
	"net/netip"
	"time"

	pion "github.com/pion/rtcp"

	"github.com/nmosnode/nmosnode/transport/internal/mono"
	"github.com/nmosnode/nmosnode/transport/tr02"
)

const (
	// firstStatusDelay lets media start, so that the first packet can be an SR.
	firstStatusDelay = 20 * time.Millisecond
	// latestStatus keeps status within TR-02's 60 s however small the senders' share.
	latestStatus = longestStatusPeriod - 2*time.Second
)

// Flow describes the RTP that a leg has sent so far.
type Flow struct {
	// Packets and Octets count packets and their payloads; Bytes includes the RTP headers.
	Packets, Octets, Bytes uint64
	// Timestamp is the RTP clock at the time of asking.
	Timestamp   uint32
	Sequence    uint16
	PayloadType uint8
}

// SenderConfig describes one leg of a sender.
type SenderConfig struct {
	Config
	SSRC uint32
	// Destination is the RTCP channel: a group, or a unicast receiver.
	Destination netip.AddrPort
	Flow        func(now time.Duration) Flow
	// Wall returns the wall-clock time.
	Wall func(now time.Duration) time.Time
	// Collided asks for SetSSRC to be called with a new one.
	Collided func(now time.Duration)
	// Distribution makes the sender a Distribution Source, unless its Model is Direct.
	Distribution
}

// Sender is the RTCP of one leg of a sender.
type Sender struct {
	endpoint
	self     participant
	cfg      SenderConfig
	audience audience
	// source is nil unless the sender is a Distribution Source.
	source *source

	status   tr02.PartA
	announce time.Duration // when the status must next be sent
	// latest is the flow when last asked for, and base when the SSRC was taken.
	latest, base Flow
	// reported holds the packet counts at the last two reports, newest first.
	reported [2]uint64
	// collisionTimes is when a receiver was first and last seen using the sender's SSRC.
	collisionTimes [2]time.Duration
}

// NewSender joins a session.
func NewSender(now time.Duration, cfg SenderConfig) *Sender {
	s := &Sender{cfg: cfg, announce: now + firstStatusDelay, collisionTimes: [2]time.Duration{mono.LongAgo, mono.LongAgo}}
	s.init(cfg.Config)
	s.self = s.newParticipant(cfg.SSRC, true)
	s.audience = newAudience(now, &s.endpoint, cfg.SSRC)
	s.status.SSRC = cfg.SSRC
	s.latest = s.cfg.Flow(now)
	s.reported = [2]uint64{s.latest.Packets, s.latest.Packets}
	if cfg.Model != Direct {
		s.source = newSource(now, s, cfg.Distribution)
	}
	s.self.schedule.start(now, s.ownLoad())
	return s
}

// sendsOwnRTCP is false for a relay that passes on the RTCP of an upstream Media Sender instead.
func (s *Sender) sendsOwnRTCP() bool { return s.source == nil || s.source.Upstream == nil }

// ownLoad is the session as the Media Sender sees it (RFC 5760 9.3).
func (s *Sender) ownLoad() load {
	a := &s.audience
	l := load{
		members: 1 + a.present() + a.summarised(), senders: a.roles[roleSender],
		weSent: s.latest.Packets != s.reported[1], size: float64(a.size),
	}
	if s.source != nil {
		l.members++
	}
	if l.weSent {
		l.senders++
	}
	return s.load(l)
}

// reportLoad is the load that times the Media Sender's reports: a Distribution Source may have set it.
func (s *Sender) reportLoad() load {
	for _, b := range s.audience.branches {
		if b.senderAllowance > 0 {
			return allowed(b.senderAllowance, s.self.ownSize)
		}
	}
	return s.ownLoad()
}

// receiverInterval is the Td at which the receivers report.
func (s *Sender) receiverInterval() time.Duration {
	if s.cfg.Model != Summary {
		return s.ownLoad().timeoutUnit()
	}
	return s.audience.receiverLoad(s.source.ReceiverBandwidth).timeoutUnit()
}

// SetStatus changes what the leg announces. A change leaves at the next Advance.
func (s *Sender) SetStatus(now time.Duration, status tr02.PartA) {
	status.SSRC = s.self.ssrc
	if status != s.status && s.sendsOwnRTCP() {
		s.status = status
		if s.self.hasSent {
			s.announce = now
		}
	}
}

// SetSSRC follows the flow to a new SSRC.
func (s *Sender) SetSSRC(now time.Duration, ssrc uint32) {
	if ssrc == s.self.ssrc {
		return
	}
	s.self.bye(s.self.emptyReport(), s.cfg.Destination)
	s.self.ssrc, s.status.SSRC, s.announce = ssrc, ssrc, now
	s.base = s.cfg.Flow(now) // RFC 3550 6.4.1: the counts start again
	s.audience.setMedia(ssrc)
	if s.source != nil && s.source.ssrc == ssrc {
		s.counters.Collisions++
		s.source.renewSSRC()
	}
}

// InUse reports whether another member has an SSRC.
func (s *Sender) InUse(ssrc uint32) bool { return s.audience.find(ssrc) != nil }

// OnLine reports whether any receiver has the flow On Line.
func (s *Sender) OnLine() bool { return s.audience.onLine > 0 }

// Receive takes a datagram. shared says that it may be meant for another session on the same
// port, so that it counts only if it is about this flow.
func (s *Sender) Receive(now time.Duration, datagram []byte, from netip.AddrPort, shared bool) {
	c := s.decode(datagram)
	if c == nil || s.self.isLooped(c) || s.source != nil && s.source.isLooped(c) {
		return
	}
	if shared && !s.audience.concerns(c, from) && c.ssrc != s.self.ssrc {
		return
	}
	s.counters.Received++
	switch {
	case s.source != nil:
		s.source.receive(now, c, from)
	case c.ssrc == s.self.ssrc:
		s.handleCollision(now, c, from)
	default:
		s.audience.take(now, c, from)
	}
}

// handleCollision gives way to another Media Sender at once. A receiver is first given time to give way
// itself, since a new SSRC disturbs the whole audience (RFC 5760 6.5).
func (s *Sender) handleCollision(now time.Duration, c *compound, from netip.AddrPort) {
	s.counters.Collisions++
	td := s.receiverInterval()
	if now-s.collisionTimes[1] > timeoutIntervals*td {
		s.collisionTimes[0] = now
	}
	s.collisionTimes[1] = now
	if (c.fromSender || now-s.collisionTimes[0] > td*15/2) && s.self.mustChangeSSRC(now, from) {
		s.collisionTimes[1] = mono.LongAgo
		s.cfg.Collided(now)
	}
}

// Advance sends what is due, and returns when it must be called again. Call it after
// Receive and SetStatus too.
func (s *Sender) Advance(now time.Duration) time.Duration {
	s.latest = s.cfg.Flow(now)
	s.meter.update(now, s.latest.Bytes+s.latest.Packets*uint64(s.overhead()))
	deadline := s.audience.expire(now, s.receiverInterval())
	if l := s.reportLoad(); s.sendsOwnRTCP() && l.forSenders+l.forReceivers > 0 {
		if s.self.schedule.due(now, l) || now >= s.announce {
			s.countOwn(s.self.transmitReport(s.report(now), &s.status, s.cfg.Destination))
			s.reported = [2]uint64{s.latest.Packets, s.reported[0]}
			s.self.schedule.sent(now, s.reportLoad())
			s.announce = now + latestStatus
		}
		deadline = min(deadline, s.self.schedule.next, s.announce)
	}
	if s.source != nil {
		deadline = min(deadline, s.source.advance(now))
	}
	return deadline
}

// countOwn adds a packet of the sender's to the average size. Under summaries that average sets
// the receivers' interval, and only their own packets use their share.
func (s *Sender) countOwn(size int) {
	if s.cfg.Model != Summary {
		s.audience.size.add(size, true)
	}
}

// report returns an SR, or an RR if no media has left for two reports (RFC 3550 6.4).
func (s *Sender) report(now time.Duration) pion.Packet {
	if s.latest.Packets == s.reported[1] {
		return &pion.ReceiverReport{SSRC: s.self.ssrc}
	}
	ntp := NTP(s.cfg.Wall(now))
	s.audience.noteSenderReport(now, ntp)
	return &pion.SenderReport{
		SSRC: s.self.ssrc, NTPTime: ntp, RTPTime: s.latest.Timestamp,
		PacketCount: uint32(s.latest.Packets - s.base.Packets), OctetCount: uint32(s.latest.Octets - s.base.Octets),
	}
}

// Leave sends BYE, once the media has stopped. A sender does so at once in a session of any size:
// there is only one of it, and a selecting receiver switches when it gets the BYE.
func (s *Sender) Leave(now time.Duration) {
	s.latest = s.cfg.Flow(now)
	if s.sendsOwnRTCP() {
		s.self.bye(s.self.compose(s.report(now)), s.cfg.Destination)
	}
	if s.source != nil {
		s.source.leave(now)
	}
}

// LeaveWithoutBYE ends the session while the media goes on. The channel gets no BYE, not even for the
// Distribution Source's own SSRC: FFmpeg takes any for the end of the stream.
func (s *Sender) LeaveWithoutBYE(now time.Duration) {
	if s.source != nil {
		s.source.leaveUpstream(now)
	}
}

// Announce has the status leave at the next Advance, so that receivers learn a new source port.
func (s *Sender) Announce(now time.Duration) { s.announce = min(s.announce, now) }

// Stats returns the state at now.
func (s *Sender) Stats(now time.Duration) SenderStats {
	return SenderStats{s.self.session(s.ownLoad()), s.status, s.cfg.Model, s.audience.view(now, s.receiverInterval())}
}

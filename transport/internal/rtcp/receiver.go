package rtcp

import (
	"net/netip"
	"time"

	pion "github.com/pion/rtcp"

	"github.com/nmosnode/nmosnode/transport/internal/mono"
	"github.com/nmosnode/nmosnode/transport/tr02"
)

const (
	// changeDeadline is within the 2 s that TR-02 allows for reporting a change.
	changeDeadline = 1800 * time.Millisecond
	// changeGap is the least time between two reports of a change.
	changeGap = 50 * time.Millisecond
	// typicalSession paces the reports of a change while the session's bandwidth is unknown.
	typicalSession = 10_000_000
)

// ReceiverConfig describes one leg of a receiver.
type ReceiverConfig struct {
	Config
	// Destination is the group or the Feedback Target. If zero, reports go to where the sender's
	// RTCP comes from.
	Destination netip.AddrPort
	// Source is the sender's address, if it is known beforehand.
	Source netip.Addr
	// SenderSSRC is the sender's SSRC, if it is known beforehand.
	SenderSSRC uint32
	// Model is what the session description declared. Summaries are obeyed in any case.
	Model Model
	// StatusTimeout is how long a sender's status holds. Zero means 125 s.
	StatusTimeout time.Duration
	// Allow reports whether reports may go to an address that a packet named. Nil allows any.
	Allow func(netip.Addr) bool
	// FromSender, if set, is given each datagram of the sender's.
	FromSender func(now time.Duration, datagram []byte)
}

// Receiver is the RTCP of one leg of a receiver.
type Receiver struct {
	// The fields that each media packet touches come first.
	flow    reception
	ticks   float64
	bytes   uint64
	packets uint64
	others  []reception

	endpoint
	self    participant
	cfg     ReceiverConfig
	members table
	size    average
	peer    peer
	summary summaryState
	// announced holds the status of up to maxSources senders, the latest last.
	announced []announcement

	status tr02.PartB
	// changed is when a change began to wait for a report, or Never. dither, from 0 to 1, is
	// this receiver's place among those that answer the same change.
	changed  time.Duration
	dither   float64
	reported time.Duration
	last     *pion.ReceptionReport
}

// NewReceiver joins a session.
func NewReceiver(now time.Duration, cfg ReceiverConfig) *Receiver {
	r := &Receiver{cfg: cfg, changed: mono.Never, reported: mono.LongAgo}
	r.init(cfg.Config)
	r.cfg.Config = Config{}
	r.ticks = float64(r.ClockRate) / float64(time.Second)
	r.members = newTable(now, &r.endpoint)
	r.size = average(typicalReport + r.overhead())
	r.summary = summaryState{active: cfg.Model == Summary, heard: now}
	r.self = r.newParticipant(0, true)
	r.self.chooseSSRC(r.inUse)
	r.self.schedule.start(now, r.ownLoad())
	return r
}

func (r *Receiver) inUse(ssrc uint32) bool {
	return ssrc == r.cfg.SenderSSRC || r.reception(ssrc) != nil || r.members.find(ssrc) != nil
}

// changeSSRCForSender leaves an SSRC to the Media Sender (RFC 5760 6.4). No BYE is sent, for the
// other members would take it as the sender's.
func (r *Receiver) changeSSRCForSender() {
	r.counters.Collisions++
	r.self.chooseSSRC(r.inUse)
}

// changeSSRC leaves an SSRC that another receiver has too (RFC 3550 8.2).
func (r *Receiver) changeSSRC(now time.Duration) {
	r.counters.Collisions++
	if to := r.destination(); to.IsValid() && !r.silent(now) {
		r.self.bye(r.self.emptyReport(), to)
	}
	r.self.chooseSSRC(r.inUse)
	r.noteChange(now)
}

// Receive takes a datagram from the RTCP channel.
func (r *Receiver) Receive(now time.Duration, datagram []byte, from netip.AddrPort) {
	if c := r.decode(datagram); c != nil {
		r.take(now, c, from)
	}
}

func (r *Receiver) take(now time.Duration, c *compound, from netip.AddrPort) {
	if r.self.isLooped(c) && !c.fromSender {
		return
	}
	r.counters.Received++
	if c.ssrc == r.self.ssrc {
		if !r.self.mustChangeSSRC(now, from) {
			return
		}
		if c.fromSender {
			r.changeSSRCForSender()
		} else {
			r.changeSSRC(now)
		}
	}
	r.size.add(len(c.data)+r.overhead(), len(c.reports) > 0)
	for _, report := range c.reports {
		role := roleReceiver
		if report.sender {
			role = roleSender
		} else if len(c.summaries) > 0 {
			role = roleSummariser
		}
		if m, _ := r.members.noteMember(now, report.ssrc, c.cname(report.ssrc)); m != nil {
			r.members.setRole(m, role)
		}
	}
	for _, ssrc := range c.byes {
		r.members.leave(ssrc)
	}
	r.takeFromSource(now, c, from)
}

// SetStatus changes what the leg announces.
func (r *Receiver) SetStatus(now time.Duration, status tr02.PartB) {
	status.SSRC = r.status.SSRC
	if status != r.status {
		r.status = status
		r.noteChange(now)
	}
}

func (r *Receiver) noteChange(now time.Duration) {
	if r.changed == mono.Never {
		r.changed, r.dither = now, r.Rand.Float64()
	}
}

// changeDue is when a change is reported ahead of the regular interval (TR-02 7.3.1). Every
// receiver answers a change at the sender, so they spread over the time that their share needs.
// Where that is over 2 s, the share prevails and the change waits for the next report.
func (r *Receiver) changeDue(l load) time.Duration {
	if r.bandwidthUnknown() {
		l.forSenders, l.forReceivers = r.Bandwidth.shares(typicalSession)
	}
	window := l.rawInterval()
	if r.changed == mono.Never || window > changeDeadline {
		return mono.Never
	}
	gap := max(window, changeGap)
	if r.reported == mono.LongAgo && r.cfg.Destination.IsValid() {
		window = changeDeadline // it does not yet know how many joined with it
	}
	return max(r.changed+time.Duration(r.dither*float64(window)), r.reported+gap)
}

// bandwidthUnknown reports whether the receivers' share rests on nothing stated or measured,
// as on a leg that has had no media yet.
func (r *Receiver) bandwidthUnknown() bool {
	return r.Bandwidth.Session <= 0 && r.meter.rate < minSessionBandwidth && r.summary.allowanceLeft == 0
}

// ownLoad is the session as this receiver sees it (RFC 5760 9.1).
func (r *Receiver) ownLoad() load {
	senders := r.members.roles[roleSender]
	switch s := &r.summary; {
	case s.allowanceLeft > 0:
		return allowed(s.allowance, r.self.ownSize)
	case s.size > 0:
		return r.load(load{members: max(s.view.Receivers, 1) + senders, senders: senders, size: s.size})
	}
	return r.load(load{members: 1 + r.members.present(), senders: senders, size: float64(r.size)})
}

// Advance sends what is due, and returns when it must be called again. Call it after
// Receive and SetStatus too.
func (r *Receiver) Advance(now time.Duration) time.Duration {
	r.meter.update(now, r.bytes+r.packets*uint64(r.overhead()))
	if r.flow.valid && now-r.flow.heard < minInterval {
		// A source of RTP is a member and a sender, whether or not it sends RTCP.
		if m := r.members.find(r.flow.ssrc); m == nil || m.role != roleSender || r.flow.heard-m.sent > time.Second {
			r.noteSender(r.flow.heard)
		}
	}
	l := r.ownLoad()
	deadline := r.members.sweep(now, l.timeoutUnit())
	deadline = min(deadline, r.expireStatus(now))
	to := r.destination()
	able := to.IsValid() && !r.silent(now)
	if r.self.schedule.due(now, l) || able && now >= r.changeDue(l) {
		if able {
			r.report(now, to)
		}
		// While it cannot send, the timer runs on, so that receivers do not all resume together.
		r.self.schedule.sent(now, r.ownLoad())
	}
	if able {
		deadline = min(deadline, r.changeDue(l))
	}
	return min(deadline, r.self.schedule.next)
}

func (r *Receiver) noteSender(at time.Duration) {
	if r.peer.left && r.peer.ssrc == r.flow.ssrc && at-r.peer.heard < time.Second {
		return // stragglers after its BYE (RFC 3550 6.2.1)
	}
	if m, _ := r.members.noteMember(at, r.flow.ssrc, ""); m != nil {
		r.members.setRole(m, roleSender)
	}
}

func (r *Receiver) report(now time.Duration, to netip.AddrPort) {
	rr := &pion.ReceiverReport{SSRC: r.self.ssrc}
	add := func(source *reception) {
		if source.fresh() {
			source.closeInterval()
			rr.Reports = append(rr.Reports, source.block(now))
		}
	}
	r.last = nil
	add(&r.flow)
	if len(rr.Reports) > 0 {
		r.last = new(rr.Reports[0])
	}
	for i := range r.others {
		add(&r.others[i])
	}
	r.status.SSRC = r.self.ssrc
	r.size.add(r.self.transmitReport(rr, &r.status, to), true)
	r.changed, r.reported = mono.Never, now
}

// Forward sends another participant's datagram to where the receiver's reports go.
func (r *Receiver) Forward(now time.Duration, datagram []byte) {
	if to := r.destination(); to.IsValid() && !r.silent(now) {
		r.counters.Forwarded++
		r.Send(datagram, to)
	}
}

// Reception reports on the flow, if it arrives, without ending the receiver's own interval.
func (r *Receiver) Reception(now time.Duration) []pion.ReceptionReport {
	if !r.flow.valid || now-r.flow.heard > minInterval {
		return nil
	}
	return []pion.ReceptionReport{r.flow.block(now)}
}

// Leave sends BYE. In a large session it leaves without one, as RFC 3550 6.3.7 allows.
func (r *Receiver) Leave(now time.Duration) {
	small := r.ownLoad().members <= byeLimit && r.summary.allowanceLeft == 0
	if to := r.destination(); to.IsValid() && small && !r.silent(now) {
		r.self.bye(r.self.emptyReport(), to)
	}
}

// Stats returns the state at now.
func (r *Receiver) Stats(now time.Duration) ReceiverStats {
	s := ReceiverStats{
		SessionStats: r.self.session(r.ownLoad()), Status: r.status,
		Destination: r.destination(), Redirected: r.summary.target.IsValid(), Silent: r.silent(now),
		Feedback: r.cfg.Model, SenderCNAME: r.peer.cname, SenderReports: r.peer.reports,
	}
	s.Status.SSRC = r.self.ssrc
	if r.last != nil {
		s.Report = r.newReport(r.last.FractionLost, signedLoss(r.last.TotalLost), r.last.Jitter, 0)
	}
	if status, ok := r.SenderStatus(now); ok {
		s.SenderStatus = &status
	}
	if r.summary.count > 0 {
		s.Feedback, s.Audience = Summary, new(r.summary.view)
		s.Audience.ClockRate = r.ClockRate
	}
	return s
}

package rtcp

import (
	"net/netip"
	"slices"
	"time"

	pion "github.com/pion/rtcp"

	"github.com/nmosnode/nmosnode/transport/internal/mono"
	"github.com/nmosnode/nmosnode/transport/internal/rtp"
	"github.com/nmosnode/nmosnode/transport/rsi"
)

const (
	// earlySummaryGap is the least time between two early summaries.
	earlySummaryGap = 50 * time.Millisecond
	// excessReports is how many reports beyond twice the share cause an early summary.
	excessReports = 32
)

// Distribution describes a Distribution Source (RFC 5760).
type Distribution struct {
	Model Model
	Rules []rsi.Rule
	// Target, if set, is the Feedback Target that every summary names.
	Target netip.AddrPort
	// SummariesFrom lists who, besides Target, may send summaries.
	SummariesFrom []netip.Prefix
	// ReceiverBandwidth, if set, is announced in place of the group size, in bits a second.
	ReceiverBandwidth float64
	// MaxForwardRate is in packets a second. Zero means 2,000.
	MaxForwardRate int
	// Upstream, if set, leads to a separate Media Sender (appendix A.2).
	Upstream Upstream
}

// Upstream is the contribution session of a Distribution Source that relays a Media Sender.
type Upstream interface {
	// Forward sends a datagram towards the Media Sender.
	Forward(now time.Duration, datagram []byte)
	// Reception reports on the flow from the Media Sender, if any arrives.
	Reception(now time.Duration) []pion.ReceptionReport
}

// source is the part of a Sender that is a Distribution Source.
type source struct {
	Distribution
	summariser
	sender *Sender

	// feedback limits what receivers can make the source send; media limits the Media Sender apart,
	// so that a flood of the one cannot keep out the other.
	feedback, media limiter
	// toGroup and toSender hold packets to forward; appended waits for the next summary.
	toGroup, toSender batch
	appended          []byte

	// excess is the bytes of reports that came beyond twice their share.
	excess                   float64
	excessAt, earlySummaryAt time.Duration

	seen         Flow
	sequence     int64
	jitterResume time.Duration
}

func newSource(now time.Duration, s *Sender, cfg Distribution) *source {
	trusted := slices.Clone(cfg.SummariesFrom)
	if addr := cfg.Target.Addr(); addr.IsValid() {
		trusted = append(trusted, netip.PrefixFrom(addr, addr.BitLen()))
	}
	d := &source{
		Distribution: cfg, summariser: newSummariser(&s.audience, s.cfg.Wall, trusted), sender: s,
		feedback: newLimiter(&s.endpoint, cfg.MaxForwardRate), media: newLimiter(&s.endpoint, cfg.MaxForwardRate),
		excessAt: now, earlySummaryAt: mono.LongAgo, seen: s.latest, sequence: int64(s.latest.Sequence), jitterResume: mono.LongAgo,
	}
	s.audience.ignoreSenders = true
	d.toGroup.flush = func(now time.Duration, packets []byte) {
		if out := append(d.minimalReport(now), packets...); d.allow(now, len(out)) {
			d.Send(out, s.cfg.Destination)
		}
	}
	d.toSender.flush = func(now time.Duration, packets []byte) {
		if out := append(d.summary(now, d.reception(now), d.group()), packets...); d.allow(now, len(out)) {
			d.Upstream.Forward(now, out)
		}
	}
	if d.Model == Summary {
		d.schedule.start(now, d.ownLoad())
	} else {
		d.schedule.start(now, d.load(load{members: 1, size: float64(d.ownSize)}))
	}
	return d
}

// allow limits forwarding to twice the session's RTCP bandwidth, the most that RFC 3550 6.3.7
// expects of well-behaved members.
func (d *source) allow(now time.Duration, size int) bool {
	l := d.load(load{})
	return d.feedback.allow(now, size, 2*(l.forSenders+l.forReceivers))
}

// receive takes a datagram from the feedback port.
func (d *source) receive(now time.Duration, c *compound, from netip.AddrPort) {
	if c.ssrc == d.ssrc {
		d.counters.Collisions++
		if d.mustChangeSSRC(now, from) {
			d.leave(now)
			d.renewSSRC()
		}
	}
	if c.ssrc == d.audience.media {
		d.counters.Collisions++
		d.audience.noteCollision(c.ssrc)
	}
	if !d.permits(c, from) || c.claimsSSRC(d.audience.media) {
		d.counters.Rejected++
		return
	}
	d.audience.take(now, c, from)
	switch {
	case d.Model == Summary:
		d.process(now, c)
		d.answer(now, c, from, d.sender.receiverInterval())
	case len(c.summaries) == 0 && d.allow(now, len(c.data)):
		// RFC 5760 6.2: each is reflected by itself, and unchanged. Sending one back to a unicast
		// peer could start a loop.
		if from != d.sender.cfg.Destination {
			d.Send(c.data, d.sender.cfg.Destination)
		}
		if d.Upstream != nil {
			d.Upstream.Forward(now, c.data)
		}
	}
}

// process applies the rules of the summary model (RFC 5760 7.2.2).
func (d *source) process(now time.Duration, c *compound) {
	if len(c.summaries) == 0 {
		d.excess += float64(len(c.data) + d.overhead())
	}
	for _, part := range c.parts {
		switch processing(d.Rules, part) {
		case rsi.Forward:
			if !d.toGroup.add(now, part) {
				d.counters.RateLimited++
			}
		case rsi.Aggregate:
			if len(d.appended)+len(part) > maxAppended {
				d.counters.RateLimited++
				continue
			}
			d.appended = append(d.appended, part...)
		}
	}
	if d.Upstream != nil && !d.toSender.add(now, forSender(c, d.Rules)) {
		d.counters.RateLimited++
	}
}

// FromUpstream takes a datagram of the upstream Media Sender's, and forwards it unchanged
// (RFC 5760 6.2 and 7.2.4).
func (s *Sender) FromUpstream(now time.Duration, datagram []byte) {
	c := s.decode(datagram)
	if c == nil || s.sendsOwnRTCP() || !s.source.media.allow(now, len(datagram), 0) {
		return
	}
	s.SetSSRC(now, c.ssrc)
	if len(c.reports) > 0 && c.reports[0].sender {
		s.audience.noteSenderReport(now, c.reports[0].ntp)
	}
	for _, status := range c.partA {
		s.status = status
	}
	s.countOwn(len(datagram) + s.overhead())
	s.Send(datagram, s.cfg.Destination)
}

func (d *source) advance(now time.Duration) time.Duration {
	d.follow(now)
	l := d.ownLoad()
	if d.Model == Reflection {
		// RFC 5760 9.2: here the source is one more receiver.
		l = d.sender.ownLoad()
		l.weSent = false
	}
	if d.schedule.due(now, l) {
		d.report(now)
		d.schedule.sent(now, l)
	}
	early := d.sendEarlySummary(now)
	toGroup := d.toGroup.advance(now, false)
	toSender := d.toSender.advance(now, false)
	return min(d.schedule.next, early, toGroup, toSender)
}

// follow keeps up with the flow that the source distributes.
func (d *source) follow(now time.Duration) {
	flow := d.sender.latest
	if d.seen.Packets == 0 {
		d.sequence = int64(flow.Sequence)
	} else {
		d.sequence = rtp.Extend(d.sequence+int64(flow.Packets-d.seen.Packets), flow.Sequence)
		if flow.PayloadType != d.seen.PayloadType {
			// RFC 5760 7.1.5: the unit of jitter may have changed with it.
			d.jitterResume = now + 3*d.sender.receiverInterval()
		}
	}
	d.seen = flow
}

// reception reports on the flow as it reaches the source: without loss, where the two are one.
func (d *source) reception(now time.Duration) []pion.ReceptionReport {
	switch {
	case d.Upstream != nil:
		return d.Upstream.Reception(now)
	case !d.sender.ownLoad().weSent:
		return nil
	}
	return []pion.ReceptionReport{{SSRC: d.audience.media, LastSequenceNumber: uint32(d.sequence)}}
}

// mandatoryBlocks returns the sub-reports that every summary to the group must have.
func (d *source) mandatoryBlocks() []rsi.Block {
	blocks := []rsi.Block{d.group()}
	if d.ReceiverBandwidth > 0 {
		blocks[0] = allowance(d.ReceiverBandwidth)
	}
	if d.Target.IsValid() {
		blocks = append(blocks, rsi.FeedbackTarget{Addr: d.Target.Addr(), Port: d.Target.Port()})
	}
	return blocks
}

// minimalReport returns the least that the source may send to the group.
func (d *source) minimalReport(now time.Duration) []byte {
	if d.Model == Reflection {
		return d.compose(&pion.ReceiverReport{SSRC: d.ssrc, Reports: d.reception(now)})
	}
	return d.summary(now, d.reception(now), d.mandatoryBlocks()...)
}

// report sends the source's regular packet.
func (d *source) report(now time.Duration) {
	if d.Model == Reflection {
		// The relay's receiver already reports upstream for this node.
		d.sender.countOwn(d.transmit(d.minimalReport(now), d.sender.cfg.Destination))
		return
	}
	details := d.details(now, d.sender.receiverInterval(), now >= d.jitterResume)
	out := d.summary(now, d.reception(now), append(d.mandatoryBlocks(), details...)...)
	d.ownSize.add(d.transmit(append(out, d.appended...), d.sender.cfg.Destination), true)
	d.appended = d.appended[:0]
	if d.Upstream != nil {
		d.Upstream.Forward(now, d.summary(now, d.reception(now), append(details, d.group())...))
	}
}

// sendEarlySummary sends a minimal summary ahead of time while reports come at over twice their share.
// Receivers that join together hear of each other only through summaries; without these they
// would all report within their first interval. RFC 5760 7.2.5 gives the source the bandwidth.
func (d *source) sendEarlySummary(now time.Duration) time.Duration {
	l := d.ownLoad()
	d.excess = max(d.excess-2*l.forReceivers*(now-d.excessAt).Seconds(), 0)
	d.excessAt = now
	gap := l.rawInterval()
	if d.excess < excessReports*float64(d.audience.size) || gap == mono.Never {
		return mono.Never
	}
	if due := d.earlySummaryAt + max(earlySummaryGap, 2*gap); now < due {
		return due
	}
	d.transmit(d.minimalReport(now), d.sender.cfg.Destination)
	d.excess, d.earlySummaryAt = 0, now
	return mono.Never
}

func (d *source) leave(now time.Duration) {
	d.leaveUpstream(now)
	d.bye(d.minimalReport(now), d.sender.cfg.Destination)
}

func (d *source) leaveUpstream(now time.Duration) {
	if d.Upstream != nil && d.Model == Summary && d.hasSent {
		d.toSender.advance(now, true)
		d.Upstream.Forward(now, appendPackets(d.emptyReport(), &pion.Goodbye{Sources: []uint32{d.ssrc}}))
	}
}

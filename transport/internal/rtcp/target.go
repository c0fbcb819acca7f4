package rtcp

import (
	"math"
	"net/netip"
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/mono"
	"github.com/nmosnode/nmosnode/transport/rsi"
)

// TargetConfig describes a Feedback Target that is apart from its Distribution Source.
type TargetConfig struct {
	Config
	// Source is the Distribution Source's feedback port, or another Feedback Target.
	Source netip.AddrPort
	// Summarise sends summaries (RFC 5760 7.3). Otherwise every report is forwarded (6.3).
	Summarise bool
	// Rules say which other packets accompany the summaries.
	Rules []rsi.Rule
	// SummariesFrom lists the Feedback Targets that may send summaries to this one.
	SummariesFrom []netip.Prefix
	// MaxForwardRate is in packets a second. Zero means 2,000.
	MaxForwardRate int
	// Wall returns the wall-clock time.
	Wall func(now time.Duration) time.Time
}

// Target takes the reports of one session's receivers for a Distribution Source.
type Target struct {
	endpoint
	self      summariser
	audience  audience
	source    netip.AddrPort
	summarise bool
	rules     []rsi.Rule
	limiter   limiter
	toSource  batch

	// allowance is what the source says that each receiver may send, in bits a second.
	allowance float64
	// confirmed is when the SSRC of the flow was last named, by the source or in a report.
	confirmed time.Duration
}

// NewTarget returns a Target that has heard nobody yet.
func NewTarget(now time.Duration, cfg TargetConfig) *Target {
	t := &Target{source: cfg.Source, summarise: cfg.Summarise, rules: cfg.Rules, confirmed: mono.LongAgo}
	t.init(cfg.Config)
	t.audience = newAudience(now, &t.endpoint, 0)
	t.audience.ignoreSenders = true
	t.self = newSummariser(&t.audience, cfg.Wall, cfg.SummariesFrom)
	t.self.schedule.start(now, t.self.ownLoad())
	t.limiter = newLimiter(&t.endpoint, cfg.MaxForwardRate)
	t.toSource.flush = func(now time.Duration, packets []byte) {
		t.forward(now, append(t.self.summary(now, nil, t.self.group()), packets...))
	}
	return t
}

// forward needs no limit in bytes: one unicast datagram in makes at most one out.
func (t *Target) forward(now time.Duration, datagram []byte) {
	if t.limiter.allow(now, len(datagram), math.Inf(1)) {
		t.Send(datagram, t.source)
	}
}

// Receive takes a datagram.
func (t *Target) Receive(now time.Duration, datagram []byte, from netip.AddrPort) {
	c := t.decode(datagram)
	if c == nil || t.self.isLooped(c) {
		return
	}
	t.counters.Received++
	if from == t.source {
		t.takeSourceSummary(now, c)
		return
	}
	if c.ssrc == t.self.ssrc {
		t.counters.Collisions++
		if t.self.mustChangeSSRC(now, from) {
			t.Leave(now)
			t.self.renewSSRC()
		}
	}
	if !t.self.permits(c, from) {
		t.counters.Rejected++
		return
	}
	td := t.audience.receiverLoad(t.allowance).timeoutUnit()
	if len(c.blocks) > 0 && (c.blocks[0].SSRC == t.audience.media || now-t.confirmed > 2*td) {
		t.setMedia(now, c.blocks[0].SSRC)
	}
	// One packet in the Media Sender's name would have the source refuse a whole batch.
	if t.confirmed != mono.LongAgo && c.claimsSSRC(t.audience.media) {
		t.counters.Rejected++
		return
	}
	t.audience.take(now, c, from)
	if !t.summarise {
		t.forward(now, datagram)
		return
	}
	if !t.toSource.add(now, forSender(c, t.rules)) {
		t.counters.RateLimited++
	}
	t.self.answer(now, c, from, td)
}

// takeSourceSummary reads the source's answer to a summary. One that is meant for a target further down is
// of the same use here.
func (t *Target) takeSourceSummary(now time.Duration, c *compound) {
	for _, summary := range c.summaries {
		t.setMedia(now, summary.SummarizedSSRC)
		for _, block := range summary.Blocks {
			if bandwidth, ok := block.(rsi.Bandwidth); ok && bandwidth.Receivers {
				t.allowance = bandwidth.BitsPerSecond()
			}
		}
	}
}

func (t *Target) setMedia(now time.Duration, ssrc uint32) {
	t.confirmed = now
	if ssrc != t.audience.media {
		t.audience.setMedia(ssrc)
	}
	if ssrc == t.self.ssrc {
		t.self.renewSSRC()
	}
}

// Advance sends what is due, and returns when it must be called again. Call it after Receive too.
func (t *Target) Advance(now time.Duration) time.Duration {
	td := t.audience.receiverLoad(t.allowance).timeoutUnit()
	deadline := t.audience.expire(now, td)
	if !t.summarise {
		return deadline
	}
	if l := t.self.ownLoad(); t.self.schedule.due(now, l) {
		summary := t.self.summary(now, nil, append(t.self.details(now, td, true), t.self.group())...)
		t.self.ownSize.add(t.self.transmit(summary, t.source), true)
		t.self.schedule.sent(now, l)
	}
	return min(deadline, t.self.schedule.next, t.toSource.advance(now, false))
}

// Leave sends what waits, and BYE.
func (t *Target) Leave(now time.Duration) {
	t.toSource.advance(now, true)
	t.self.bye(t.self.emptyReport(), t.source)
}

// Stats returns the state at now.
func (t *Target) Stats(now time.Duration) (SessionStats, Audience) {
	session := t.self.session(load{members: 1 + t.audience.present() + t.audience.summarised()})
	session.Interval = t.audience.receiverLoad(t.allowance).timeoutUnit()
	return session, t.audience.view(now, session.Interval)
}

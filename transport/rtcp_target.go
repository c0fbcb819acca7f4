package transport

import (
	"errors"
	"net/netip"

	"github.com/nmosnode/nmosnode/transport/internal/loop"
	"github.com/nmosnode/nmosnode/transport/internal/rtcp"
	"github.com/nmosnode/nmosnode/transport/internal/udp"
	"github.com/nmosnode/nmosnode/transport/rsi"
)

// FeedbackTargetConfig describes a FeedbackTarget.
type FeedbackTargetConfig struct {
	// Name identifies the target in the log.
	Name string
	// CNAME is its canonical name. Empty means a random one.
	CNAME string
	// Listen is where receivers report.
	Listen netip.AddrPort
	// Source is the RTCP source port of the Distribution Source's leg, or another target.
	Source netip.AddrPort
	// Summarise sends summaries in place of each report. The source must use FeedbackRSI,
	// and have this target among its Targets or SummariesFrom.
	Summarise bool
	// ClockRate is the flow's RTP clock in Hz, for the statistics. Zero means 90 kHz.
	ClockRate uint32
	// The rest are as in SenderRTCP.
	Rules          []rsi.Rule
	SummariesFrom  []netip.Prefix
	MaxMembers     int
	MaxForwardRate int
	// SRTP is that of the sender.
	SRTP SRTP
}

// FeedbackTarget takes the reports of one leg's receivers on behalf of a Distribution Source
// elsewhere (RFC 5760 6.3 and 7.3). It is safe for concurrent use.
type FeedbackTarget struct {
	endpoint
	cfg FeedbackTargetConfig

	// On the loop.
	link    rtcpLink
	session *rtcp.Target
	timer   *loop.Timer
}

// NewFeedbackTarget returns a FeedbackTarget that is listening.
func (e *Engine) NewFeedbackTarget(cfg FeedbackTargetConfig) (*FeedbackTarget, error) {
	if !cfg.Listen.IsValid() || !cfg.Source.IsValid() || cfg.Listen == cfg.Source || cfg.Listen.Addr().Is4() != cfg.Source.Addr().Is4() {
		return nil, errors.New("a feedback target needs an address and a source, different and of one IP version")
	}
	w, err := e.place(nil)
	if err != nil {
		return nil, err
	}
	defer e.opening.Done()
	t := &FeedbackTarget{cfg: cfg}
	t.endpoint = endpoint{engine: e, worker: w, weight: 1, kind: "feedback_target", name: cfg.Name, shutDown: t.shutDown}
	t.timer = w.NewTimer(t.run)
	if err := t.keys.init(cfg.SRTP); err != nil {
		return nil, err
	}
	t.keys.protect(&t.link, func() { t.session.CountInvalid() })
	c := &Change{endpoint: &t.endpoint, swap: t.start}
	defer c.Release()
	if t.link.unicast, err = c.open(udp.Spec{Addr: cfg.Listen, Receive: true}); err != nil {
		return nil, err
	}
	Commit(c)
	e.register(&t.endpoint)
	return t, nil
}

func (t *FeedbackTarget) start() {
	cfg, task := t.cfg, t.worker.NewTask(t.run)
	t.session = rtcp.NewTarget(t.worker.Now(), rtcp.TargetConfig{
		Config: rtcp.Config{Send: t.link.send, CNAME: cfg.CNAME, ClockRate: cfg.ClockRate, IPv6: cfg.Listen.Addr().Is6(), MaxMembers: cfg.MaxMembers},
		Source: cfg.Source, Summarise: cfg.Summarise, Rules: cfg.Rules, SummariesFrom: cfg.SummariesFrom,
		MaxForwardRate: cfg.MaxForwardRate, Wall: t.wall,
	})
	anyone := func(netip.AddrPort) (otherLeg, bool) { return otherLeg{}, true }
	t.link.listen(t.link.unicast, anyone, func(d udp.Datagram) {
		t.session.Receive(d.At, d.Data, d.From)
		task.Defer()
	})
	task.Defer()
}

func (t *FeedbackTarget) run() {
	if !t.closed {
		t.timer.Set(t.session.Advance(t.worker.Now()))
	}
}

// Stats returns the target's counters and its part of the audience.
func (t *FeedbackTarget) Stats() (stats FeedbackTargetStats) {
	t.worker.Do(func() { stats.SessionStats, stats.Audience = t.session.Stats(t.worker.Now()) })
	return stats
}

// Close sends what waits, and stops listening. A second call does nothing.
func (t *FeedbackTarget) Close() error { return t.close() }

func (t *FeedbackTarget) shutDown() error {
	t.finish(func() {
		t.session.Leave(t.worker.Now())
		t.timer.Stop()
	})
	return nil
}

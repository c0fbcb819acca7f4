package rtcp

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/mono"
	"github.com/nmosnode/nmosnode/transport/rsi"
)

const (
	// allowanceLife is for how many summaries an allowance holds (RFC 5760 7.4).
	allowanceLife = 5
	// reorderWindow is how long after a summary an older one is taken for a late copy.
	reorderWindow = 2 * time.Second
)

// peer is what a receiver knows of its sender's RTCP.
type peer struct {
	ssrc    uint32
	cname   string
	addr    netip.AddrPort
	heard   time.Duration
	left    bool
	reports uint64
}

// summaryState is what a receiver keeps of the Distribution Source's summaries (RFC 5760 7.4).
type summaryState struct {
	// active says that summaries are expected, because they were declared or have come.
	active bool
	heard  time.Duration
	count  uint64
	ssrc   uint32
	ntp    uint64

	view Audience
	// size is the announced average packet size; zero until one is announced.
	size float64
	// allowance and senderAllowance are in bits a second.
	allowance, senderAllowance float64
	allowanceLeft              int
	target                     netip.AddrPort
}

// sourceAddr returns the sender's address: the one that was stated, or else the one that media
// has lately come from. It is invalid when neither is known.
func (r *Receiver) sourceAddr(now time.Duration) netip.Addr {
	if r.cfg.Source.IsValid() || !r.flow.valid || now-r.flow.heard > sourceSilence && !r.summary.active {
		return r.cfg.Source
	}
	return r.flow.from
}

// takeFromSource reads what only the sender or its Distribution Source may say.
func (r *Receiver) takeFromSource(now time.Duration, c *compound, from netip.AddrPort) {
	if len(c.reports) > 0 && c.reports[0].sender {
		if source := r.reception(c.ssrc); source != nil && source.from == from.Addr() {
			source.lastSR, source.lastSRAt = ntpMiddle(c.reports[0].ntp), now
		}
	}
	ofFlow := r.flow.valid && c.ssrc == r.flow.ssrc
	known := r.peer.addr.IsValid() && c.ssrc == r.peer.ssrc
	hasStatus := slices.ContainsFunc(r.announced, func(a announcement) bool { return a.SSRC == c.ssrc })
	if !c.fromSender && !ofFlow && !known && !hasStatus && len(c.summaries) == 0 {
		return
	}
	source := r.sourceAddr(now)
	if source.IsValid() && source != from.Addr() {
		r.counters.Rejected++
		return
	}
	for i := range c.summaries {
		r.takeSummary(now, &c.summaries[i], from, source.IsValid())
	}
	if len(c.summaries) > 0 && slices.Contains(c.byes, c.ssrc) {
		// The Distribution Source has left, and what follows it may use another model.
		r.summary = summaryState{active: r.cfg.Model == Summary, heard: now}
	}
	r.takeStatus(now, c, from.Addr())
	if ofFlow || known || r.representsSender(now, c) {
		r.takeSender(now, c, from)
	}
}

// representsSender reports whether an SSRC other than the flow's is taken for its sender. TR-02 ties
// status to a flow by its address, so any SSRC may send it, unless the flow's own sends reports.
func (r *Receiver) representsSender(now time.Duration, c *compound) bool {
	p, flow := &r.peer, &r.flow
	running := flow.valid && now-flow.heard < sourceSilence
	ownReports := running && p.addr.IsValid() && !p.left && p.ssrc == flow.ssrc
	status, ok := r.SenderStatus(now)
	return c.fromSender && !ownReports || len(c.partA) > 0 && ok && status.SSRC == c.ssrc
}

func (r *Receiver) takeSender(now time.Duration, c *compound, from netip.AddrPort) {
	p := &r.peer
	p.ssrc, p.addr, p.heard, p.left = c.ssrc, from, now, slices.Contains(c.byes, c.ssrc)
	if cname := c.cname(c.ssrc); cname != "" {
		p.cname = cname
	}
	if len(c.reports) > 0 && c.reports[0].sender {
		p.reports++
	}
	if r.cfg.FromSender != nil {
		r.cfg.FromSender(now, c.data)
	}
}

// takeSummary obeys a summary. verified says that it came from the source's own address.
func (r *Receiver) takeSummary(now time.Duration, p *rsi.Packet, from netip.AddrPort, verified bool) {
	s := &r.summary
	if s.count > 0 && p.SSRC == s.ssrc && int64(p.NTPTime-s.ntp) < 0 && now-s.heard < reorderWindow {
		return
	}
	s.active, s.heard, s.ssrc, s.ntp = true, now, p.SSRC, p.NTPTime
	s.count++
	s.view.read(p)
	s.allowanceLeft, s.target = max(s.allowanceLeft-1, 0), netip.AddrPort{}
	collided := false
	for _, block := range p.Blocks {
		switch block := block.(type) {
		case rsi.Group:
			s.size = float64(max(block.AveragePacketSize, uint16(r.overhead())))
		case rsi.Bandwidth:
			if block.Receivers {
				s.allowance, s.allowanceLeft = block.BitsPerSecond(), allowanceLife
			}
			if block.Senders {
				s.senderAllowance = block.BitsPerSecond()
			}
		case rsi.Collisions:
			collided = collided || slices.Contains(block, r.self.ssrc)
		case rsi.FeedbackTarget:
			if block.Addr.IsValid() && block.Addr.Is4() != from.Addr().Is4() {
				continue // the same target, for receivers of the other family
			}
			if to := netip.AddrPortFrom(block.Addr, block.Port); verified && r.mayReportTo(to) {
				if to != r.cfg.Destination {
					s.target = to
				}
			} else {
				r.counters.Rejected++
			}
		}
	}
	if collided {
		r.changeSSRC(now)
	}
}

// mayReportTo checks an address that a packet has named.
func (r *Receiver) mayReportTo(to netip.AddrPort) bool {
	addr := to.Addr()
	unicast := addr.IsGlobalUnicast() || addr.IsLinkLocalUnicast() || addr.IsLoopback()
	// A packet from the network must not aim reports at this host's own services.
	source := cmp.Or(r.cfg.Source, r.flow.from)
	local := addr.IsLoopback() && source.IsValid() && !source.IsLoopback()
	return unicast && !local && !addr.Is4In6() && to.Port() != 0 && (r.cfg.Allow == nil || r.cfg.Allow(addr))
}

// destination is where reports go. It is invalid while there is nowhere.
func (r *Receiver) destination() netip.AddrPort {
	switch {
	case r.summary.target.IsValid():
		return r.summary.target
	case r.cfg.Destination.IsValid():
		return r.cfg.Destination
	case r.peer.addr.IsValid() && r.mayReportTo(r.peer.addr):
		return r.peer.addr
	}
	return netip.AddrPort{}
}

// SummaryEffects returns what summaries have made the receiver do: where they have redirected its
// reports, if anywhere, and whether their absence has silenced it.
func (r *Receiver) SummaryEffects(now time.Duration) (target netip.AddrPort, silent bool) {
	return r.summary.target, r.silent(now)
}

// silent reports whether summaries have stopped for five of the sender's intervals (RFC 5760 7.4).
func (r *Receiver) silent(now time.Duration) bool {
	s := &r.summary
	if !s.active || now-s.heard <= timeoutIntervals*minInterval {
		return false
	}
	l := r.load(load{members: 4, senders: 1, weSent: true, size: float64(r.size)})
	if s.senderAllowance > 0 {
		l = allowed(s.senderAllowance, r.size)
	}
	td := l.interval()
	return td == mono.Never || now-s.heard > timeoutIntervals*td
}

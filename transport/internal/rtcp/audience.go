package rtcp

import (
	"net/netip"
	"slices"
	"time"

	pion "github.com/pion/rtcp"

	"github.com/nmosnode/nmosnode/transport/internal/mono"
	"github.com/nmosnode/nmosnode/transport/rsi"
)

const (
	// maxSummarisers bounds the Feedback Targets and relays that report to one participant.
	maxSummarisers = 256
	// longestBranchSilence keeps a branch from outliving its summariser by the size that it claimed.
	longestBranchSilence = time.Minute
	// maxPendingCollisions bounds the collisions that wait to be announced.
	maxPendingCollisions = 1024
	// rememberedReports is how many sender reports a receiver can have missed and still give a
	// round-trip time.
	rememberedReports = 16
)

// feedback is what a member last said about the flow.
type feedback struct {
	reported time.Duration
	// lost is cumulative. baseLost and baseSeq are from the member's first report.
	lost, baseLost    int32
	baseSeq           uint32
	jitter, roundTrip uint32
	fraction          uint8
	// cumulative is the fraction lost since its first report (RFC 5760 7.1.7).
	cumulative              uint8
	hasReport, hasRoundTrip bool
	// receivesNothing says that its latest RR had no report block for the flow.
	receivesNothing bool
}

// branch is the part of the audience that another has summarised (RFC 5760 7.3).
type branch struct {
	heard time.Duration
	view  Audience
	// senderAllowance, if it has given one, is in bits a second (RFC 5760 7.1.11).
	senderAllowance float64
}

// audience gathers what the other members of a session say about one flow.
type audience struct {
	*endpoint
	table
	// media is the SSRC of the flow.
	media uint32
	// ignoreSenders leaves out the report blocks of SRs (RFC 5760 7.2.1).
	ignoreSenders bool
	// size averages the reports that the members send.
	size     average
	branches map[uint32]*branch
	// collisions wait for a summary to announce them, oldest first.
	collisions []uint32

	senderReports [rememberedReports]sentReport
	nextReport    int

	cached   Audience
	cachedAt time.Duration
}

type sentReport struct {
	lsr uint32
	at  time.Duration
}

func newAudience(now time.Duration, e *endpoint, media uint32) audience {
	return audience{
		endpoint: e, table: newTable(now, e), media: media, branches: map[uint32]*branch{},
		size: average(typicalReport + e.overhead()), cachedAt: mono.LongAgo,
	}
}

// setMedia turns to a flow with another SSRC, of which nothing has been said yet.
func (a *audience) setMedia(ssrc uint32) {
	a.media, a.cachedAt = ssrc, mono.LongAgo
	for i := range a.rows {
		a.rows[i].feedback = feedback{}
	}
}

// noteSenderReport remembers when an SR left. Round trips are timed on the monotonic clock, so
// they survive a step of the wall clock and hold for forwarded reports too (RFC 5760 7.1.6).
func (a *audience) noteSenderReport(now time.Duration, ntp uint64) {
	a.senderReports[a.nextReport] = sentReport{ntpMiddle(ntp), now}
	a.nextReport = (a.nextReport + 1) % rememberedReports
}

// concerns reports whether a datagram is about the flow, or from a known member at its known address:
// a receiver may use one SSRC towards several senders.
func (a *audience) concerns(c *compound, from netip.AddrPort) bool {
	m := a.find(c.ssrc)
	return m != nil && m.addr == from && len(c.blocks) == 0 ||
		slices.ContainsFunc(c.blocks, a.isAboutFlow) ||
		slices.ContainsFunc(c.summaries, func(p rsi.Packet) bool { return p.SummarizedSSRC == a.media })
}

func (a *audience) isAboutFlow(b pion.ReceptionReport) bool { return b.SSRC == a.media }

// take files a datagram from another member.
func (a *audience) take(now time.Duration, c *compound, from netip.AddrPort) {
	summariser := len(c.summaries) > 0
	if !summariser {
		a.size.add(len(c.data)+a.overhead(), len(c.reports) > 0)
	}
	// A report and the status that follows it are from one member, which is looked up once.
	var m *member
	looked, lookedFor := false, uint32(0)
	row := func(ssrc uint32) *member {
		if !looked || ssrc != lookedFor {
			m, looked, lookedFor = a.admit(now, ssrc, c.cname(ssrc), from), true, ssrc
		}
		return m
	}
	for _, r := range c.reports {
		if m := row(r.ssrc); m != nil {
			a.takeReport(now, m, r, c)
		}
	}
	for i := range c.partB {
		// PrtB names no flow: it is about the one that its owner reports on (TR-02 7.3.1).
		if m := row(c.partB[i].SSRC); m != nil && (m.role != roleOtherFlow || summariser) {
			if summariser && m.ssrc != c.ssrc {
				a.setRole(m, roleSummarised)
				m.feedback = feedback{} // from before it was redirected
			}
			a.setStatus(m, &c.partB[i])
		}
	}
	for i := range c.summaries {
		a.takeSummary(now, &c.summaries[i])
	}
	for _, ssrc := range c.byes {
		a.leave(ssrc)
		delete(a.branches, ssrc)
	}
}

func (a *audience) admit(now time.Duration, ssrc uint32, cname string, from netip.AddrPort) *member {
	m, collision := a.noteMember(now, ssrc, cname)
	if collision {
		a.noteCollision(ssrc)
	}
	if m != nil {
		m.addr = from
	}
	return m
}

func (a *audience) noteCollision(ssrc uint32) {
	if len(a.collisions) < maxPendingCollisions && !slices.Contains(a.collisions, ssrc) {
		a.collisions = append(a.collisions, ssrc)
	}
}

func (a *audience) takeReport(now time.Duration, m *member, r report, c *compound) {
	summariser, i := len(c.summaries) > 0, slices.IndexFunc(r.blocks, a.isAboutFlow)
	switch {
	case r.sender:
		a.setRole(m, roleSender)
	case summariser:
		a.setRole(m, roleSummariser)
	case c.fromSender, len(c.blocks) > 0 && !slices.ContainsFunc(c.blocks, a.isAboutFlow):
		a.setRole(m, roleOtherFlow)
		a.setStatus(m, nil)
		m.feedback = feedback{}
	case i >= 0 || m.role != roleOtherFlow:
		a.setRole(m, roleReceiver)
	}
	if summariser || r.sender && a.ignoreSenders {
		return
	}
	if i < 0 {
		m.receivesNothing = m.reported != now // a second RR may follow one that had the block
		return
	}
	block, f := r.blocks[i], &m.feedback
	f.lost, f.fraction, f.jitter = signedLoss(block.TotalLost), block.FractionLost, block.Jitter
	if expected := int32(block.LastSequenceNumber - f.baseSeq); !f.hasReport || expected < 0 {
		f.baseLost, f.baseSeq, f.cumulative = f.lost, block.LastSequenceNumber, block.FractionLost
	} else if expected > 0 {
		f.cumulative = uint8(min(max(int64(f.lost-f.baseLost)<<8/int64(expected), 0), 255))
	}
	f.reported, f.hasReport, f.receivesNothing = now, true, false
	if block.LastSenderReport == 0 {
		return
	}
	for _, sr := range a.senderReports {
		if sr.lsr == block.LastSenderReport {
			elapsed := shortTime(now - sr.at)
			f.roundTrip, f.hasRoundTrip = elapsed-min(block.Delay, elapsed), true
			return
		}
	}
}

func (a *audience) takeSummary(now time.Duration, p *rsi.Packet) {
	b := a.branches[p.SSRC]
	if b == nil {
		if len(a.branches) >= maxSummarisers {
			a.endpoint.counters.TableFull++
			return
		}
		b = new(branch)
		a.branches[p.SSRC] = b
	}
	b.heard = now
	b.view.read(p)
	// It is kept in our own buckets, however many it came in, so that each later summary is cheap.
	own := Audience{Receivers: b.view.Receivers, Statistics: noStatistics}
	if p.SummarizedSSRC == a.media {
		own.merge(&b.view)
	}
	b.view = own
	for _, block := range p.Blocks {
		switch block := block.(type) {
		case rsi.Group:
			if block.Size > 0 {
				a.size.add(int(block.AveragePacketSize), true)
			}
		case rsi.Bandwidth:
			if block.Senders {
				b.senderAllowance = block.BitsPerSecond()
			}
		case rsi.Collisions:
			for _, ssrc := range block {
				a.noteCollision(ssrc)
			}
		}
	}
}

// summarised is the number of receivers in the branches.
func (a *audience) summarised() (n int) {
	for _, b := range a.branches {
		n = min(n+b.view.Receivers, maxGroup)
	}
	return n
}

// groupSize is the number of receivers to announce. Those that left count until they time out.
func (a *audience) groupSize() int {
	return a.roles[roleReceiver] + a.roles[roleOtherFlow] + a.roles[roleLeft] + a.summarised()
}

// receiverLoad is the session as a receiver sees it under summaries. allowance is what they give it, if anything.
func (a *audience) receiverLoad(allowance float64) load {
	if allowance > 0 {
		return allowed(allowance, a.size)
	}
	return a.load(load{members: a.groupSize() + 1, senders: 1, size: float64(a.size)})
}

// expire times out members and branches, and returns when to call it again.
func (a *audience) expire(now, td time.Duration) time.Duration {
	for ssrc, b := range a.branches {
		if now-b.heard > min(timeoutIntervals*td, longestBranchSilence) {
			delete(a.branches, ssrc)
		}
	}
	return a.sweep(now, td)
}

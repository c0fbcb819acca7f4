package rtcp

import (
	"math"
	"net/netip"
	"slices"
	"time"

	pion "github.com/pion/rtcp"

	"github.com/nmosnode/nmosnode/transport/rsi"
)

// maxAnnouncedCollisions is how many collisions one summary lists. The rest wait their turn.
const maxAnnouncedCollisions = 32

// summariser is the participant with which a Distribution Source or a Feedback Target reports
// for an audience. It is a receiver with an SSRC of its own (RFC 5760 sections 7 and 7.3).
type summariser struct {
	participant
	audience *audience
	// wall returns the wall-clock time that stamps a summary.
	wall func(now time.Duration) time.Time
	// trusted lists who may add a branch to the audience.
	trusted []netip.Prefix
}

func newSummariser(a *audience, wall func(time.Duration) time.Time, trusted []netip.Prefix) summariser {
	s := summariser{participant: a.newParticipant(a.media, false), audience: a, wall: wall, trusted: trusted}
	s.renewSSRC()
	return s
}

func (s *summariser) renewSSRC() {
	s.chooseSSRC(func(ssrc uint32) bool { return ssrc == s.audience.media || s.audience.find(ssrc) != nil })
}

// permits reports whether a datagram holds only what a receiver or a trusted summariser may
// send. Anything else would gain the source's own address if it were passed on.
func (s *summariser) permits(c *compound, from netip.AddrPort) bool {
	if c.fromSender || c.claimsSSRC(s.ssrc) {
		return false
	}
	return len(c.summaries) == 0 || slices.ContainsFunc(s.trusted, func(p netip.Prefix) bool { return p.Contains(from.Addr()) })
}

// ownLoad lets the summariser use the receivers' whole share, for it alone sends on their behalf
// (RFC 5760 7.2.5). Where they have none it uses that of the senders (9.2).
func (s *summariser) ownLoad() load {
	l := s.load(load{members: 1, size: float64(s.ownSize)})
	if l.forReceivers == 0 {
		l.forReceivers = l.forSenders
	}
	return l
}

// summary returns the summariser's RR and SDES, followed by an RSI packet.
func (s *summariser) summary(now time.Duration, reports []pion.ReceptionReport, blocks ...rsi.Block) []byte {
	return appendPackets(s.compose(&pion.ReceiverReport{SSRC: s.ssrc, Reports: reports}), &rsi.Packet{
		SSRC: s.ssrc, SummarizedSSRC: s.audience.media, NTPTime: NTP(s.wall(now)), Blocks: blocks,
	})
}

func (s *summariser) group() rsi.Group {
	return rsi.Group{Size: uint32(s.audience.groupSize()), AveragePacketSize: uint16(s.audience.size + 0.5)}
}

// details returns the sub-reports about reception, and takes the next collisions off their queue.
func (s *summariser) details(now, td time.Duration, withJitter bool) []rsi.Block {
	a := s.audience
	view := a.summarise(now, td)
	if !withJitter {
		view.Jitter, view.Statistics.MedianJitter = rsi.Distribution{}, rsi.NoJitter
	}
	blocks := view.blocks()
	if n := min(len(a.collisions), maxAnnouncedCollisions); n > 0 {
		blocks = append(blocks, rsi.Collisions(slices.Clone(a.collisions[:n])))
		a.collisions = slices.Delete(a.collisions, 0, n)
	}
	return blocks
}

// answer tells another summariser the SSRC of the flow and each receiver's allowance, from which
// it knows when they time out (RFC 5760 section 3 has the two share what they need).
func (s *summariser) answer(now time.Duration, c *compound, to netip.AddrPort, td time.Duration) {
	detailed := func(p rsi.Packet) bool {
		return slices.ContainsFunc(p.Blocks, func(b rsi.Block) bool { return b.BlockType() == rsi.TypeStatistics })
	}
	if slices.ContainsFunc(c.summaries, detailed) {
		s.transmit(s.summary(now, nil, allowance(8*float64(s.audience.size)/td.Seconds())), to)
	}
}

// allowance returns the sub-report that gives each receiver so many bits a second.
func allowance(bitsPerSecond float64) rsi.Bandwidth {
	return rsi.Bandwidth{Receivers: true, Rate: uint32(min(max(math.Round(bitsPerSecond*65536/1000), 1), math.MaxUint32))}
}

// allowed returns the load of a receiver that has an allowance of its own (RFC 5760 7.1.11).
func allowed(bitsPerSecond float64, size average) load {
	return load{members: 1, size: float64(size), forReceivers: bitsPerSecond / 8}
}

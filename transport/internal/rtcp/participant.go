package rtcp

import (
	"cmp"
	"encoding/base64"
	"encoding/binary"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	pion "github.com/pion/rtcp"

	"github.com/nmosnode/nmosnode/transport/internal/mono"
	"github.com/nmosnode/nmosnode/transport/internal/rtp"
)

const (
	// maxDatagram is the most that is sent in one datagram: within a 1,500-byte MTU over IPv6 and SRTCP.
	maxDatagram = 1400
	// typicalReport is the size assumed for a report before any is seen, without lower-layer headers.
	typicalReport = 80
	// conflictMemory is how long an address that caused a change of SSRC cannot cause another
	// (RFC 3550 8.2).
	conflictMemory = 10 * minInterval
	maxConflicts   = 8
	// byeLimit is the size of session above which a BYE may not be sent at once (RFC 3550 6.3.7).
	byeLimit = 50
)

// endpoint is what the participants behind one socket share.
type endpoint struct {
	Config
	counters SessionStats // session fills in what is not a counter
	in       compound
	meter    meter
}

func (e *endpoint) init(cfg Config) {
	if cfg.Rand == nil {
		cfg.Rand = rand.New(rand.NewPCG(rand.Uint64(), rand.Uint64()))
	}
	if cfg.CNAME == "" {
		cfg.CNAME = RandomCNAME(cfg.Rand.Uint32)
	}
	cfg.CNAME = cfg.CNAME[:min(len(cfg.CNAME), 255)]
	cfg.ClockRate = cmp.Or(cfg.ClockRate, rtp.VideoClockRate)
	e.Config = cfg
}

// RandomCNAME returns a name of 96 random bits (RFC 7022 section 5).
func RandomCNAME(random func() uint32) string {
	var raw []byte
	for range 3 {
		raw = binary.BigEndian.AppendUint32(raw, random())
	}
	return base64.StdEncoding.EncodeToString(raw)
}

// SetClockRate changes the flow's RTP clock.
func (e *endpoint) SetClockRate(rate uint32) { e.ClockRate = rate }

// SetBandwidth changes what RTCP takes its share from.
func (e *endpoint) SetBandwidth(b Bandwidth) { e.Bandwidth = b }

// CountInvalid counts a datagram that was dropped before it could be handed in.
func (e *endpoint) CountInvalid() { e.counters.Invalid++ }

// decode parses a datagram. The result lasts until the next call, and is nil for an invalid one.
func (e *endpoint) decode(datagram []byte) *compound {
	if e.in.parse(datagram) != nil {
		e.counters.Invalid++
		return nil
	}
	return &e.in
}

// overhead is the size of the IP and UDP headers.
func (e *endpoint) overhead() int { return rtp.LowerHeaders(e.IPv6) }

// load fills in the bandwidth.
func (e *endpoint) load(l load) load {
	l.forSenders, l.forReceivers = e.Bandwidth.shares(e.meter.rate)
	return l
}

// participant is one SSRC that sends RTCP.
type participant struct {
	*endpoint
	ssrc     uint32
	schedule schedule
	// ownSize averages the participant's own packets alone.
	ownSize average
	// hasSent says that it has sent under this SSRC, so that a BYE is in order.
	hasSent   bool
	conflicts []conflict
}

type conflict struct {
	from netip.AddrPort
	at   time.Duration
}

func (e *endpoint) newParticipant(ssrc uint32, paced bool) participant {
	return participant{
		endpoint: e, ssrc: ssrc, ownSize: average(typicalReport + e.overhead()),
		schedule: schedule{rand: e.Rand, paced: paced},
	}
}

// compose starts a compound packet: a report, then the CNAME (RFC 3550 6.1).
func (p *participant) compose(report pion.Packet) []byte {
	return appendPackets(make([]byte, 0, 128), report, pion.NewCNAMESourceDescription(p.ssrc, p.CNAME))
}

// transmit sends a datagram of the participant's own, and returns its size on the wire.
func (p *participant) transmit(datagram []byte, to netip.AddrPort) int {
	p.counters.Sent++
	p.hasSent = true
	p.Send(datagram, to)
	return len(datagram) + p.overhead()
}

// transmitReport sends a report with TR-02 status, and returns their size on the wire.
func (p *participant) transmitReport(report, status pion.Packet, to netip.AddrPort) (size int) {
	if p.AppAlone {
		size = p.transmit(p.compose(report), to)
		size += p.transmit(appendPackets(nil, status), to)
	} else {
		size = p.transmit(appendPackets(p.compose(report), status), to)
	}
	p.ownSize.add(size, true)
	return size
}

// bye ends a compound packet with a BYE and sends it, unless nobody has heard of this SSRC.
func (p *participant) bye(start []byte, to netip.AddrPort) {
	if p.hasSent {
		p.transmit(appendPackets(start, &pion.Goodbye{Sources: []uint32{p.ssrc}}), to)
	}
	p.hasSent = false
}

func (p *participant) emptyReport() []byte { return p.compose(&pion.ReceiverReport{SSRC: p.ssrc}) }

// isLooped reports whether a datagram is the participant's own, looped or reflected.
// Status in a datagram of its own has no CNAME, and counts as looped.
func (p *participant) isLooped(c *compound) bool {
	if c.ssrc != p.ssrc {
		return false
	}
	cname := c.cname(p.ssrc)
	return cname == "" || cname == p.CNAME
}

// mustChangeSSRC is called when another uses the participant's SSRC. It is true once for each address,
// so that a loop or a forger cannot make it change without end (RFC 3550 8.2).
func (p *participant) mustChangeSSRC(now time.Duration, from netip.AddrPort) bool {
	p.conflicts = slices.DeleteFunc(p.conflicts, func(c conflict) bool { return now-c.at > conflictMemory })
	if len(p.conflicts) == maxConflicts || slices.ContainsFunc(p.conflicts, func(c conflict) bool { return c.from == from }) {
		return false
	}
	p.conflicts = append(p.conflicts, conflict{from, now})
	return true
}

// chooseSSRC takes a new identifier that is not known to be in use.
func (p *participant) chooseSSRC(used func(uint32) bool) {
	old := p.ssrc
	for p.ssrc == old || used(p.ssrc) {
		p.ssrc = p.Rand.Uint32()
	}
	p.hasSent = false
}

func (p *participant) session(l load) SessionStats {
	s := p.counters
	s.SSRC, s.CNAME, s.Members = p.ssrc, p.CNAME, l.members
	if td := l.interval(); td != mono.Never {
		s.Interval = td
	}
	return s
}

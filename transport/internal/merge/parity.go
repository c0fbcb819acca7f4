package merge

import (
	"encoding/binary"
	"math/bits"
	"net/netip"
	"slices"
	"time"

	"github.com/nmosnode/nmosnode/transport/fec"
	"github.com/nmosnode/nmosnode/transport/internal/rtp"
)

// Parity does not name its stream, and XOR has no checksum: parity made from other packets with the same
// numbers rebuilds something that was never sent. So each parity packet is given to one run, or to none.

const (
	maxPending = 1 << 16
	// auditsToPass is how many parity packets in a row must be right after one was wrong.
	auditsToPass = 8
	// parityLead is how long parity may arrive before its packets, beyond the stream's usual pause:
	// GStreamer sends parity at once, while the media waits for its time.
	parityLead = 10 * time.Millisecond
	// maxStray is how near the numbers of two parity packets must be for them to start a flow anew.
	maxStray = 16
)

// label is what tells one parity packet from another.
type label struct {
	header fec.Header
	base   int64
	seq    uint16 // its own RTP sequence number
	from   netip.AddrPort
	kin    kin
	at     time.Duration
}

func (l *label) member(i int) int64 { return l.base + int64(i*l.header.Offset) }
func (l *label) last() int64        { return l.member(l.header.NA - 1) }

// size is the number of packets in its matrix, or in its row.
func (l *label) size() int64 { return int64(l.header.Offset * l.header.NA) }

func (l *label) sameMatrix(p *label) bool {
	return p.header.Offset == l.header.Offset && p.header.NA == l.header.NA
}

// inStep reports whether two packets have one matrix, and own numbers as far apart as their media.
func (l *label) inStep(p *label) bool {
	packets := int64(int16(p.seq-l.seq)) * int64(l.header.NA)
	return l.sameMatrix(p) && abs(p.base-l.base-packets) < l.size()
}

// parity is a FEC packet that may cover a missing packet.
type parity struct {
	label
	leg      int
	dim      fec.Dimension
	run      *run
	expected time.Duration // by when its first member should have come. The last has MaxSkew more.
	borrowed bool          // it came on a leg without media
	buf      handle
	// missing holds up to two of its missing members. While both stay missing it is not examined.
	missing [2]int64
	count   int
}

func (p *parity) flow() *flow { return &p.run.flows[p.dim] }

// flow is a run's column or row parity.
type flow struct {
	began   time.Duration
	label          // of its newest packet
	changed int64  // the SN base from which it has had that packet's matrix
	matched label  // of the last that passed an audit
	stray   uint16 // the number of the last packet that did not continue it
	// failed counts the audits still to pass since one failed.
	failed int
	// hasLengths is set once it has shown a length recovery that is not its L and D.
	hasLengths bool
}

func (f *flow) used() bool { return f.size() > 0 }

// continuedBy reports whether p's own number has moved with the media that it covers, and the flow has not
// covered that media by another matrix. If not, the sender has restarted or p is another's.
func (f *flow) continuedBy(p *parity) bool {
	numbers, packets := int64(int16(p.seq-f.seq)), p.base-f.base
	covered := f.changed < p.base && p.base < f.base && !f.sameMatrix(&p.label)
	return !f.used() || abs(numbers) <= abs(packets)+int64(p.header.Offset) && numbers*packets >= 0 && !covered
}

// Parity takes a datagram that arrived on a leg's column or row port. A zero format is detected.
func (m *Merger) Parity(at time.Duration, leg int, from netip.AddrPort, dim fec.Dimension, format fec.Format, datagram []byte) {
	header, data, err := fec.Parse(datagram, format)
	if err != nil && format != 0 {
		// An SDP may name the wrong header: IS-05's own example gives both one encoding id.
		header, data, err = fec.Parse(datagram, 0)
	}
	if err != nil {
		m.stats.Legs[leg].Malformed++
		return
	}
	m.stats.Legs[leg].FECPackets++
	if m.window == nil || !m.cfg.FEC {
		return
	}
	if header.Row {
		dim = fec.Row
	} else if header.Format == fec.ST20221 {
		dim = fec.Column
	}
	p := parity{label: label{header: header, seq: rtp.Packet(datagram).Sequence(), from: from, at: at}, leg: leg, dim: dim}
	// Parity on a leg that brings no media may protect the other leg's.
	if p.borrowed = !slices.ContainsFunc(m.runs, func(r *run) bool { return r.leg == leg }); p.borrowed {
		leg = 1 - leg
	}
	if r := m.owner(leg, &p); r != nil {
		p.base = rtp.Extend(r.ext, header.SNBase)
		m.file(r, p, data)
	}
}

// owner returns the run on a leg that p protects. If it could be of two streams, it is of neither.
func (m *Merger) owner(leg int, p *parity) (owner *run) {
	best, tied := -1, false
	for _, r := range m.runs {
		live := m.live(r, p.at)
		if r.leg != leg || p.at < r.began || !live && !r.onProbation && r.window != m.window {
			continue
		}
		p.base = rtp.Extend(r.ext, p.header.SNBase)
		score := 0
		if live {
			score = 2 + 2*int(kinship(p.from, r.from))
		}
		if r.flows[p.dim].continuedBy(p) && abs(p.base-r.ext) <= maxDropout+2*p.size() {
			score++
		}
		if score > best {
			owner, best, tied = r, score, false
		} else if score == best && r.window != owner.window {
			tied = true
		} else if score == best && r.heard > owner.heard {
			owner = r
		}
	}
	if owner == nil || tied || !m.pace.contemporary(p.at, max(owner.at, owner.grew)) {
		return nil
	}
	return owner
}

// kin is how much a source of parity looks like that of some media. It is a hint and no filter:
// FFmpeg and GStreamer send parity from unrelated ports, and it may come from another host.
type kin int

const (
	otherHost kin = iota
	sameHost
	usualPort // the media's own (H.701), or 2 or 4 above it (IS-05)
)

func kinship(parity, media netip.AddrPort) kin {
	if parity.Addr() != media.Addr() {
		return otherHost
	}
	if above := parity.Port() - media.Port(); above == 0 || above == 2 || above == 4 {
		return usualPort
	}
	return sameHost
}

// file adds p to a run's parity, and keeps it if it covers a packet that is missing.
func (m *Merger) file(r *run, p parity, data []byte) {
	f := &r.flows[p.dim]
	if int16(p.seq-f.seq) < 0 && (p.base > r.ext+maxDropout || f.used() && p.base < f.base-largeMatrix) {
		return // a copy so late that its number may have come round
	}
	p.run, p.kin = r, kinship(p.from, r.from)
	if f.used() && p.from != f.from && p.at-f.at < parityTime && p.kin != usualPort && p.kin <= f.kin {
		return // a second sender's, whose media has not been heard
	}
	continued := f.continuedBy(&p)
	if step := p.seq - f.stray; !continued && (step == 0 || step > maxStray) { // one alone may be a late copy
		f.stray = p.seq
		return
	}
	// Parity that lies wholly before the run may be its predecessor's, so the flow does not go by it.
	if !continued || (!f.used() || p.base > f.base) && p.last() >= r.window.first {
		if !f.used() {
			f.began = p.at
		}
		if !continued || !f.sameMatrix(&p.label) {
			f.changed = p.base
		}
		f.label = p.label
	}
	f.hasLengths = f.hasLengths || int(p.header.Length) != p.header.Offset<<8|p.header.NA

	switch {
	case r.onProbation:
		if len(r.parity) < maxPending && m.pool.used < m.cfg.MaxBuffer/2 {
			p.buf = m.pool.put(data)
			r.parity = append(r.parity, p)
		}
	case r.window != m.window:
	case !continued:
		// The sender has restarted unseen, perhaps on numbers that it had used.
		m.dispute(max(r.ext, p.last()), p.at)
	default:
		m.repair.heard, p.expected = p.at, p.at+parityLead+m.pace.pause
		m.learn(&p, r.ext)
		if !m.audit(&p, data) && (p.base >= m.kept || m.starting && m.low-p.base <= largeMatrix) &&
			len(m.repair.pending) < maxPending && m.pool.used <= m.cfg.MaxBuffer {
			m.scan(&p)
			p.buf = m.pool.put(data)
			m.repair.pending = append(m.repair.pending, p)
		}
	}
}

// audit checks parity whose members have all arrived, and reports whether they have.
func (m *Merger) audit(p *parity, data []byte) bool {
	ts, length, sum := p.header.Timestamp, p.header.Length, sample(data)
	for i := range p.header.NA {
		s := m.get(p.member(i))
		if s == nil || s.size == 0 {
			return false
		}
		ts, length, sum = ts^s.ts, length^(s.size-rtp.HeaderSize), sum^s.sample
	}
	switch f := p.flow(); {
	case ts != 0 || sum != 0:
		m.refuse(errMismatch)
		f.failed = auditsToPass
	case length != 0 && f.hasLengths:
		m.refuse(errLengths)
		f.failed = auditsToPass
	case p.from == f.from:
		f.failed, f.matched = max(f.failed-1, 0), p.label
	}
	return true
}

// credible reports whether p, whose members came from first to last, may repair. Its address is enough if
// that is its media's host and no other run could have made it. Otherwise it needs an audit to vouch for it:
// one from its address, and in step with it where the address does not tell the two runs apart.
func (m *Merger) credible(p *parity, first, last time.Duration) bool {
	f, other := p.flow(), &p.run.flows[1-p.dim]
	passed := f.matched.size() > 0 && f.matched.from == p.from
	inStep := passed && f.matched.inStep(&p.label)
	// One sender's columns and rows come from ports alike, and have one L at a time.
	unlike := other.used() && other.began < f.began && (p.kin < other.kin || p.dim == fec.Row && p.header.NA != other.header.Offset && p.base <= other.base)
	// Parity ahead of all its members may be left over from other packets with their numbers.
	if f.failed > 0 || !passed && (p.borrowed || p.kin == otherHost || unlike) || passed && !inStep && first > p.at+parityLead {
		return false
	}
	return !slices.ContainsFunc(m.runs, func(r *run) bool {
		switch {
		case r.window == m.window || !m.live(r, p.at):
			return false
		case p.kin != usualPort:
			return !passed
		case r.began > max(p.at+min(parityLead, m.cfg.MaxSkew), last):
			return false
		case r.leg != p.leg: // a restart may have been heard only there
			return !passed && m.legs[r.leg].placed && r.from == m.stats.Legs[r.leg].Source
		}
		return kinship(p.from, r.from) == usualPort && (!inStep || p.at >= r.began && f.matched.at <= r.grew)
	})
}

// live reports whether a run's parity may still be arriving at a time.
func (m *Merger) live(r *run, at time.Duration) bool { return at-r.heard < maxQuiet+m.cfg.MaxSkew }

// sample folds words from all over a payload into one. The samples of a group's members XOR to its parity's.
func sample(body []byte) uint16 {
	var sum uint64
	for k, i := range [...]int{0, 8, 24, 72, 160, 400, 720, 1120} {
		var word [8]byte
		if i+len(word) <= len(body) {
			word = [8]byte(body[i:])
		} else if i < len(body) {
			copy(word[:], body[i:])
		}
		sum ^= bits.RotateLeft64(binary.LittleEndian.Uint64(word[:]), k)
	}
	return uint16(sum) ^ bits.RotateLeft16(uint16(sum>>16), 3) ^ bits.RotateLeft16(uint16(sum>>32), 7) ^ bits.RotateLeft16(uint16(sum>>48), 12)
}

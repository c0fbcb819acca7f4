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

// parity is a FEC packet that may cover a missing packet.
type parity struct {
	header   fec.Header
	base     int64
	seq      uint16 // its own RTP sequence number
	leg      int
	from     netip.AddrPort
	at       time.Duration
	expected time.Duration // by when its first member should have come. The last has MaxSkew more.
	dim      fec.Dimension
	flow     *flow
	flows    *[2]flow // of its run
	kin      kin
	borrowed bool // it came on a leg without media
	buf      handle
	// missing holds up to two of its missing members. While both stay missing it is not examined.
	missing [2]int64
	count   int
}

func (p *parity) member(i int) int64 { return p.base + int64(i*p.header.Offset) }
func (p *parity) last() int64        { return p.member(p.header.NA - 1) }

// size is the number of packets in its matrix, or in its row.
func (p *parity) size() int64 { return int64(p.header.Offset * p.header.NA) }

// flow is a run's column or row parity.
type flow struct {
	// These are of its newest packet.
	used   bool
	from   netip.AddrPort
	base   int64
	seq    uint16
	at     time.Duration
	offset int
	kin    kin
	stray  uint16 // the number of the last packet that did not continue it
	// failed counts the audits still to pass since one failed.
	failed int
	passed bool // one has, from its present address
	began  time.Duration
	// hasLengths is set once it has shown a length recovery that is not its L and D.
	hasLengths bool
}

// continuedBy reports whether p's own number has moved with the media that it covers.
// If not, the sender has restarted or p is another's.
func (f *flow) continuedBy(p *parity) bool {
	numbers, packets := int64(int16(p.seq-f.seq)), p.base-f.base
	return !f.used || abs(numbers) <= abs(packets)+int64(p.header.Offset) && numbers*packets >= 0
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
	p := parity{header: header, seq: rtp.Packet(datagram).Sequence(), leg: leg, from: from, at: at, dim: dim}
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
		live := p.at-r.heard < maxQuiet+m.cfg.MaxSkew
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
	if int16(p.seq-f.seq) < 0 && (p.base > r.ext+maxDropout || f.used && p.base < f.base-largeMatrix) {
		return // a copy so late that its number may have come round
	}
	p.kin = kinship(p.from, r.from)
	if f.used && p.from != f.from && p.at-f.at < parityTime && p.kin != usualPort && p.kin <= f.kin {
		return // a second sender's, whose media has not been heard
	}
	continued := f.continuedBy(&p)
	if step := p.seq - f.stray; !continued && (step == 0 || step > maxStray) { // one alone may be a late copy
		f.stray = p.seq
		return
	}
	// Parity that lies wholly before the run may be its predecessor's, so the flow does not go by it.
	if !continued || (!f.used || p.base > f.base) && p.last() >= r.window.first {
		if !f.used {
			f.began = p.at
		}
		f.passed, f.kin = f.passed && p.from == f.from, p.kin
		f.used, f.from, f.base, f.seq, f.at, f.offset = true, p.from, p.base, p.seq, p.at, p.header.Offset
	}
	f.hasLengths = f.hasLengths || int(p.header.Length) != p.header.Offset<<8|p.header.NA
	p.flow, p.flows = f, &r.flows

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
	switch f := p.flow; {
	case ts != 0 || sum != 0:
		m.refuse(errMismatch)
		f.failed = auditsToPass
	case length != 0 && f.hasLengths:
		m.refuse(errLengths)
		f.failed = auditsToPass
	case p.from == f.from:
		f.failed, f.passed = max(f.failed-1, 0), true
	}
	return true
}

// credible reports whether p may repair. Until its flow has passed an audit, only its address speaks for it.
func (m *Merger) credible(p *parity) bool {
	// What is on probation may be this parity's media: a second programme of the same host, or a restart
	// that has been heard only on the other leg.
	rival := func(r *run) bool {
		restart := r.leg != p.leg && r.from == m.stats.Legs[r.leg].Source && !m.concurrent(r) && r.began < p.at+parityLead && r.began < p.flow.began+m.cfg.MaxSkew
		return r.onProbation && (p.kin == sameHost || restart)
	}
	near := !p.borrowed && p.kin != otherHost && !slices.ContainsFunc(m.runs, rival)
	if first := &p.flows[1-p.dim]; first.used && first.began < p.flow.began { // one sender's columns and rows come from ports alike, and have one L at a time
		near = near && p.kin >= first.kin && (p.dim == fec.Column || p.header.NA == first.offset || p.base > first.base)
	}
	return p.flow.failed == 0 && (near || p.flow.passed && p.from == p.flow.from)
}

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

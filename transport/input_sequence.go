package transport

import (
	"hash/crc32"
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/extseq"
	"github.com/nmosnode/nmosnode/transport/internal/rtp"
)

const (
	// maxFollow is how far in sequence a packet may follow one on probation and confirm it.
	maxFollow = 16
	// remembered is how many of the input's numbers a sequencer knows. It divides the sequence space.
	remembered = 4096
	// sectorSize is how many numbers on the wire have their last use recorded together.
	sectorSize = 1024
	// maxCopyDelay covers the skew of ST 2022-7's class C. The same bytes any later are a recording played again.
	maxCopyDelay = 500 * time.Millisecond
)

// placing is where a packet stands against the input's stream so far.
type placing uint8

const (
	placeAhead   placing = iota // it is the newest
	placeBehind                 // it fills a gap, or is the very packet that had its number
	placeTooLate                // the same, but too far back to be sent
	placeNone                   // it is a stray, or the first after a restart or an outage
)

// sequencer gives the packets of an RTP input their numbers on the wire, where one number never
// stands for two different packets: parity made of one would repair wrongly beside the other.
//
// It keeps the input's steps, so that loss and reordering upstream stay visible. When the input
// restarts it shifts the numbers, so that the stream on the legs runs on unbroken.
type sequencer struct {
	// send takes each packet that is to leave, and its number.
	send func(p rtp.Packet, seq uint16)
	// stats has its Lost, Malformed and Restarts counted.
	stats     *InputStats
	clockRate uint32
	// ordered says that the input has no strays, so that one packet shows a restart.
	ordered bool
	// transparent says that the input's own numbers are wanted after a restart too.
	transparent bool

	// ssrc, highest and timestamp are those of the newest packet, as the input gave them.
	ssrc, timestamp uint32
	highest         uint16
	// number is the newest packet's on the wire, with the upper half that RFC 4175 and RFC 8331 have.
	number uint32
	// renumbered says that the numbers on the wire are the sequencer's, not the input's.
	renumbered bool
	// run is how many numbers up to highest are remembered since the last restart.
	run     int
	history *[remembered]arrival // by the input's number; nil before the first packet
	// passed counts the numbers sent or lost, and freeAt is what it must reach before a sector is used again.
	passed uint64
	freeAt [1 << 16 / sectorSize]uint64
	// onProbation is a packet that did not fit the stream. The next packet shows whether it was a stray.
	onProbation rtp.Packet
}

// arrival is what came under one number.
type arrival struct {
	at       time.Duration
	checksum uint32
	missing  bool
}

// take passes a valid packet to send, now or with the next one, or drops it.
func (q *sequencer) take(now time.Duration, p rtp.Packet) {
	this := arrival{at: now, checksum: crc32.ChecksumIEEE(p)}
	if q.history == nil {
		q.begin(p)
	}
	place := q.place(p, this)
	switch held := q.onProbation; {
	case len(held) == 0:
	case q.follows(p, held, place):
		q.advance(held, arrival{at: now, checksum: crc32.ChecksumIEEE(held)})
		q.onProbation, place = held[:0], placeAhead
	case place == placeAhead || place == placeNone:
		q.stats.Malformed++
		q.onProbation = held[:0]
	}
	switch {
	case place == placeBehind:
		q.history[p.Sequence()%remembered] = this
		q.send(p, uint16(q.number)-(q.highest-p.Sequence()))
	case place == placeTooLate:
		q.stats.Malformed++
	case place == placeAhead || q.ordered:
		q.advance(p, this)
	default:
		q.onProbation = append(q.onProbation, p...)
	}
}

// skip takes the place of a packet of an ordered input that is not to be sent. The numbers on the wire close up,
// so that no one takes it for loss, unless the input's own are wanted.
func (q *sequencer) skip(p rtp.Packet) {
	if step := q.step(p); q.history == nil || p.SSRC() != q.ssrc || step <= 0 || step > rtp.MaxDropout {
		return
	}
	q.highest++
	q.run = 0 // The packets before it no longer lie as far back on the wire as in the input.
	if q.transparent {
		q.number++
		q.passed++
	} else {
		q.renumbered = true
	}
}

// begin starts just before the input's first packet. Those that it overtook may still come, as into a gap.
func (q *sequencer) begin(p rtp.Packet) {
	q.history = new([remembered]arrival)
	q.ssrc, q.highest, q.number = p.SSRC(), p.Sequence()-1, extseq.Number(p)-1
	for back := range uint16(rtp.MaxMisorder) {
		q.history[(q.highest-back)%remembered].missing = true
	}
}

// extend returns all 32 bits of the number just given to send.
func (q *sequencer) extend(seq uint16) uint32 { return uint32(rtp.Extend(int64(q.number), seq)) }

// step is how far p is ahead of the newest packet.
func (q *sequencer) step(p rtp.Packet) int { return int(int16(p.Sequence() - q.highest)) }

func (q *sequencer) place(p rtp.Packet, this arrival) placing {
	step, before := q.step(p), &q.history[p.Sequence()%remembered]
	reach := q.run
	if uint64(q.run) == q.passed && !q.ordered {
		reach = max(reach, rtp.MaxMisorder) // in the first run, into the gap that begin left
	}
	inRun := p.SSRC() == q.ssrc && step <= 0 && -step < reach
	repeats := !before.missing && before.checksum == this.checksum
	// The timestamp tells a late packet from a restart that lands in a gap.
	fills := inRun && before.missing && ticksApart(p.Timestamp(), q.timestamp) <= q.clockRate
	switch {
	case inRun && (repeats || fills) && step >= -rtp.MaxMisorder:
		return placeBehind
	case fills || repeats && this.at-before.at < maxCopyDelay:
		return placeTooLate
	case p.SSRC() == q.ssrc && step > 0 && step <= rtp.MaxMisorder:
		return placeAhead
	}
	return placeNone
}

// follows reports whether p continues the packet on probation rather than the stream so far. Where its number
// fits both, as after a restart one number back, the nearer timestamp decides.
func (q *sequencer) follows(p, onProbation rtp.Packet, place placing) bool {
	step := p.Sequence() - onProbation.Sequence()
	if p.SSRC() != onProbation.SSRC() || step == 0 || step > maxFollow {
		return false
	}
	return place == placeNone ||
		step == 1 && ticksApart(p.Timestamp(), onProbation.Timestamp()) <= ticksApart(p.Timestamp(), q.timestamp)
}

// advance sends p as the newest packet.
func (q *sequencer) advance(p rtp.Packet, this arrival) {
	seq, step := p.Sequence(), q.step(p)
	restart := p.SSRC() != q.ssrc || step <= 0 || step > rtp.MaxDropout
	if restart {
		q.stats.Restarts++
		q.run, step, q.renumbered = 0, 1, !q.keepsNumbers(p)
	}
	for back := uint16(step) - 1; back > 0; back-- {
		q.history[(seq-back)%remembered] = arrival{missing: true}
		q.stats.Lost++
	}
	q.number += uint32(step)
	// The input's upper half can change only here. FFmpeg and GStreamer leave it at zero even so.
	if !q.renumbered && (seq == 0 || step > 1 || restart) {
		q.number = extseq.Number(p)
	}
	q.ssrc, q.timestamp, q.highest = p.SSRC(), p.Timestamp(), seq
	q.history[seq%remembered] = this
	q.run = min(q.run+step, remembered)
	q.passed += uint64(step)
	q.freeAt[uint16(q.number)/sectorSize] = q.passed + remembered
	q.send(p, uint16(q.number))
}

// keepsNumbers reports whether a stream that starts with p leaves under its own numbers.
func (q *sequencer) keepsNumbers(p rtp.Packet) bool {
	jump := int16(p.Sequence() - uint16(q.number))
	if !q.transparent || p.SSRC() == q.ssrc && jump <= 0 {
		return false
	}
	if jump == 1 {
		return true // numbering on would give the same
	}
	// A new SSRC has numbers of its own, but ST 2022-1 parity does not say whose it covers.
	for ahead := uint16(0); ahead <= remembered; ahead += sectorSize {
		if q.freeAt[(p.Sequence()+ahead)/sectorSize] > q.passed {
			return false
		}
	}
	return true
}

// ticksApart is the distance between two RTP timestamps, either way round.
func ticksApart(a, b uint32) uint32 { return min(a-b, b-a) }

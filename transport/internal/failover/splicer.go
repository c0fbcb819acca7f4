package failover

import (
	"cmp"
	"strings"
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/extseq"
	"github.com/nmosnode/nmosnode/transport/internal/rtp"
)

const (
	// maxStep is how far the timestamps of two packets in a row may lie apart, unless their source has started again.
	maxStep = time.Second
	// minOutage is the silence that makes a gap an outage, around which no part of a frame is let out.
	minOutage = 50 * time.Millisecond
	// firstDynamicType is the lowest payload type that does not tell its encoding (RFC 3551).
	firstDynamicType = 96
)

// Splicer joins pieces of independent flows into one RTP stream, with one SSRC, one payload type,
// unbroken sequence numbers and timestamps on one clock. Loss within a flow stays visible.
// It follows two flows at a time, of which one is chosen.
type Splicer struct {
	// Emit takes each packet of the stream, which is valid only during the call, and the time of its arrival.
	Emit func(at time.Duration, p rtp.Packet)
	// Foreign, if set, tells a packet whose payload type is not the stream's. It keeps that type, and begins no piece.
	Foreign func(rtp.Packet) bool
	// Strict makes a stream that any player can follow. Video is cut between frames, and so leaves a frame late,
	// through Advance. A leap in a flow's timestamps is a restart, foreign packets are left out, and MP2T has type 33.
	Strict bool

	// Dropped counts the chosen flow's packets that were left out at the edges of a piece, and
	// Unfinished the times that a flow broke off a frame or began in the middle of one, and yet ran on.
	Dropped, Unfinished uint64

	clockRate uint32
	encoding  string // in lower case
	stream
}

// stream is the state that a Reset discards.
type stream struct {
	flows [2]source
	// typed says that payloadType is set, started that a packet has been taken, and rewrites that packets no longer pass untouched.
	typed, started, rewrites bool
	// inPiece is false between pieces. leg is the flow in use, and the rest are of its last packet.
	inPiece bool
	// resumes says that an outage ended the last piece, so that the next goes on from its numbers and timestamps.
	resumes        bool
	leg            int
	sourceType     uint8
	sourceSequence uint32
	// The last packet out. Sequence numbers have 32 bits where the payload has the upper half.
	ssrc        uint32
	payloadType uint8
	sequence    uint32

	timeline   timeline
	format     format
	continuity *continuity // nil until a transport stream is seen
	framer     framer
	hold       hold
	// beforeFrame is the number before the first of the frame that is being held.
	beforeFrame uint32

	buffer, filler []byte
}

// source is what a splice to a flow must know beforehand.
type source struct {
	ssrc     uint32
	sequence uint16
	at       time.Duration
	clock    clock
	tally    tally
	pids     *pidTable // nil until a transport stream is seen
}

func (f *source) forget() {
	f.clock, f.tally = clock{}, tally{}
	if f.pids != nil {
		clear(f.pids[:])
	}
}

// Describe gives the a=rtpmap of the flows. Without an encoding or a clock rate, those are read from the packets.
// A Strict stream takes its payload type from its first description, so that a player can be told it beforehand.
func (s *Splicer) Describe(payloadType uint8, encoding string, clockRate uint32) {
	s.encoding, s.clockRate = strings.ToLower(encoding), clockRate
	if s.Strict && !s.typed && encoding != "" {
		if s.payloadType, s.typed = payloadType, true; s.encoding == "mp2t" {
			s.payloadType = payloadTypeMP2T // FFmpeg takes no other
		}
	}
}

// PayloadType returns the stream's, once it has one.
func (s *Splicer) PayloadType() (payloadType uint8, known bool) { return s.payloadType, s.typed }

// Break ends the piece in use, because another flow has been chosen.
func (s *Splicer) Break() {
	s.dropFrame()
	s.inPiece, s.resumes, s.timeline.lagging, s.framer = false, false, false, framer{}
}

// Restart forgets a leg's flow, since its sender has started again or the leg has another.
func (s *Splicer) Restart(leg int) {
	if s.flows[leg].forget(); s.leg == leg {
		s.Break()
	}
}

// Reset ends the stream. The next packet begins another, with that packet's SSRC, number and timestamp.
func (s *Splicer) Reset() {
	s.Break()
	s.hold.flush(s.Emit)
	s.stream = stream{}
}

// Idle frees the memory of the frames, once Advance has no more to do and no flow is expected.
func (s *Splicer) Idle() { s.hold = hold{} }

// Advance emits the held packets that are due, and returns when it must be called again.
// Call it after each batch of packets.
func (s *Splicer) Advance(now time.Duration) time.Duration { return s.hold.advance(now, s.Emit) }

// Packet takes the next packet of either flow with the time of its arrival, and says whether that is the chosen flow.
func (s *Splicer) Packet(at time.Duration, leg int, p rtp.Packet, chosen bool) {
	f := &s.flows[leg]
	if s.Strict && s.Foreign != nil && s.Foreign(p) {
		if f.sequence++; chosen {
			s.sourceSequence++
		}
		return
	}
	if s.Strict && chosen && s.changesEncoding(p) {
		s.Reset()
	}
	follows := p.Sequence() == f.sequence+1
	if p.SSRC() != f.ssrc {
		s.Restart(leg)
	} else if s.Strict {
		s.noteRestart(at, leg, p, follows)
	}
	f.ssrc, f.sequence, f.at = p.SSRC(), p.Sequence(), at
	f.clock.observe(at, p.Timestamp(), float64(s.clockRate))
	size := tsPacketSize(p.Payload())
	if chosen {
		s.choose(at, leg, p, size, follows)
	}
	if size != 0 {
		if f.pids == nil {
			f.pids = new(pidTable)
		}
		f.pids.observe(p.Payload(), size)
	}
}

// changesEncoding reports whether p would begin a piece that no SDP describes, and whose type shows it to be of another encoding.
func (s *Splicer) changesEncoding(p rtp.Packet) bool {
	return s.started && !s.inPiece && s.encoding == "" && p.PayloadType() != s.sourceType && min(p.PayloadType(), s.sourceType) < firstDynamicType
}

// noteRestart ends the piece where a flow's sender may have started again under the same SSRC.
func (s *Splicer) noteRestart(at time.Duration, leg int, p rtp.Packet, follows bool) {
	f, inUse := &s.flows[leg], leg == s.leg
	if f.clock.count == 0 {
		return
	}
	advance := p.Timestamp() - f.clock.latest.timestamp
	if follows {
		if f.tally.add(int32(advance)); advance == 0 {
			return
		}
	}
	// Across an outage the timestamps may have run on for any part of it.
	outage := !follows && at-f.at > minOutage
	rate, silence := cmp.Or(float64(s.clockRate), f.clock.measured, rtp.VideoClockRate), int64(0)
	if outage {
		silence = ticks(at-f.at, rate)
	}
	ahead, limit := int64(int32(advance-uint32(silence))), ticks(maxStep, rate)
	switch leaps := ahead > limit || ahead < -silence-limit; {
	case follows && leaps:
		// A sender may keep its numbering while its input starts again, as this node's do.
		if f.forget(); inUse {
			s.inPiece, s.resumes = false, false
		}
	case follows:
	case outage && leaps, !f.tally.explains(p.Sequence()-f.sequence, int32(advance), outage || leaps):
		s.Restart(leg)
	case outage && inUse && s.inPiece:
		// The gap stays, and grows by the parts of frames beside it.
		sequence := s.sequence
		s.dropFrame()
		s.sequence, s.inPiece, s.resumes = sequence, false, true
	}
}

// choose takes a packet of the chosen flow. size is that of its transport stream packets, or zero.
func (s *Splicer) choose(at time.Duration, leg int, p rtp.Packet, size int, follows bool) {
	if leg != s.leg {
		s.Break()
		s.leg = leg
	}
	foreign := (!s.inPiece || p.PayloadType() != s.sourceType) && s.Foreign != nil && s.Foreign(p)
	if foreign && !s.inPiece {
		return
	}
	s.format.observe(p, size)
	where, video := s.place(p)
	edges := edges{begins: true}
	if video {
		edges = s.framer.packet(where, follows)
		s.endFrame(edges)
	}
	first := !s.inPiece && !s.resumes
	if !s.inPiece {
		s.dropFrame()
		if !edges.begins || !s.begin(at, p, size) {
			s.Dropped++
			return
		}
	}
	if p.PayloadType() != s.sourceType && !foreign {
		s.payloadType, s.sourceType = p.PayloadType(), p.PayloadType() // the flow has itself changed its format
	}
	out := s.rewrite(at, p, size, s.timeline.packet(at, p, float64(s.clockRate), first, video && where.second), first, foreign)
	if !video {
		s.hold.release(s.Emit)
		s.hold.flush(s.Emit)
		s.Emit(at, out)
		return
	}
	if len(s.hold.filling.packets) == 0 {
		s.beforeFrame = s.sequence - 1
	}
	if s.hold.add(at, out, s.Emit); edges.ends {
		s.hold.release(s.Emit)
	}
}

// place reports whether p is video that is to be cut between frames, and where it lies if so.
func (s *Splicer) place(p rtp.Packet) (at place, video bool) {
	switch {
	case !s.Strict:
		return place{}, false
	case s.encoding == "" && s.format.isVideo(s.timeline.framed):
		return placeOf("raw", p)
	}
	return placeOf(s.encoding, p)
}

// endFrame lets out or drops the frame that is held, if a packet shows it to be over.
func (s *Splicer) endFrame(e edges) {
	held := len(s.hold.filling.packets) > 0
	if held && e.unfinished || s.inPiece && e.headless {
		s.Unfinished++
		s.inPiece = false
	}
	if e.unfinished {
		s.dropFrame()
	} else if e.after {
		s.hold.release(s.Emit)
	}
}

// dropFrame drops the frame that is held, and takes back its numbers.
func (s *Splicer) dropFrame() {
	if n := len(s.hold.filling.packets); n > 0 {
		s.Dropped, s.sequence = s.Dropped+uint64(n), s.beforeFrame
		s.hold.filling.empty()
	}
}

// begin starts a piece at p, unless the stream has passed its time.
func (s *Splicer) begin(at time.Duration, p rtp.Packet, size int) bool {
	f := &s.flows[s.leg]
	switch {
	case !s.started:
		s.ssrc, s.sequence, s.timeline.clock = p.SSRC(), extseq.Number(p)-1, f.clock
		if !s.typed {
			s.payloadType, s.typed = p.PayloadType(), true
		}
	case s.resumes:
		if s.format.isTS() && s.continuity != nil {
			s.continuity.newTimeBase()
		}
	case !s.timeline.splice(at, &f.clock, p, float64(s.clockRate)):
		return false
	case s.format.isTS() && s.continuity != nil:
		s.continuity.splice(f.pids, size)
	}
	s.started, s.rewrites = true, s.started || s.Strict
	s.inPiece, s.resumes, s.sourceType = true, false, p.PayloadType()
	return true
}

// rewrite returns p as the stream's next packet. first says that it starts a piece.
func (s *Splicer) rewrite(at time.Duration, p rtp.Packet, size int, timestamp uint32, first, foreign bool) rtp.Packet {
	extended := s.format.hasExtendedSequence(s.timeline.framed)
	if s.Strict && s.encoding != "" {
		extended = extseq.Has(s.encoding, p)
	}
	s.count(p, extended, first)
	if size != 0 && s.continuity == nil {
		s.continuity = new(continuity)
	}
	out := p
	if s.rewrites {
		s.buffer = append(s.buffer[:0], p...)
		out = s.buffer
	}
	if s.rewrites && s.format.isTS() {
		s.flagDiscontinuities(at, out.Payload(), size, timestamp)
	} else if size != 0 {
		s.continuity.pids.observe(p.Payload(), size)
	}
	if !s.rewrites {
		return p
	}
	out.SetSSRC(s.ssrc)
	if !foreign {
		out.SetPayloadType(s.payloadType)
	}
	out.SetSequence(uint16(s.sequence))
	out.SetTimestamp(timestamp)
	if extended {
		extseq.SetUpper(out, s.sequence)
	}
	return out
}

// count moves the sequence number on by as much as the flow's has, or by one at a splice.
func (s *Splicer) count(p rtp.Packet, extended, first bool) {
	step := uint32(p.Sequence() - uint16(s.sourceSequence))
	number := extseq.Number(p)
	// FFmpeg and GStreamer leave the upper half at zero, so that their numbers fall at the wrap.
	if whole := number - s.sourceSequence; extended && int32(whole) > 0 {
		step = whole
	}
	s.sourceSequence = number
	switch {
	case !s.rewrites:
		s.sequence = number
	case first:
		s.sequence++
	default:
		s.sequence += step
	}
}

// flagDiscontinuities sets flags in a payload, and emits those that need packets of their own
// ahead of it. These have its length, since ST 2022-2 keeps that constant.
func (s *Splicer) flagDiscontinuities(at time.Duration, payload []byte, size int, timestamp uint32) {
	c := s.continuity
	for c.packets(payload, size); len(c.added) > 0; s.sequence++ {
		s.filler = c.appendAdded(append(s.filler[:0], make([]byte, rtp.HeaderSize)...), len(payload), size)
		rtp.Packet(s.filler).SetHeader(s.payloadType, false, uint16(s.sequence), timestamp, s.ssrc)
		s.Emit(at, s.filler)
	}
}

package failover

import (
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/extseq"
	"github.com/nmosnode/nmosnode/transport/internal/rtp"
)

// Splicer joins pieces of two independent flows into one RTP stream, with one SSRC, one payload
// type, unbroken sequence numbers and timestamps on one clock. Loss within a flow stays visible.
type Splicer struct {
	// ClockRate is the RTP clock in Hz. If zero, it is measured.
	ClockRate uint32
	// Emit takes each packet of the stream, which is valid only during the call.
	Emit func(rtp.Packet)
	// Foreign, if set, tells a packet whose payload type is not the stream's. It keeps that type, and begins no piece.
	Foreign func(rtp.Packet) bool

	flows [2]source
	// started says that a packet has left, and spliced that a second piece has begun.
	started, spliced bool
	// The flow in use, or None between pieces, and its last packet.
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

	buffer, filler []byte
}

// source is what a splice to a flow must know beforehand.
type source struct {
	ssrc  uint32
	clock clock
	pids  *pidTable // nil until a transport stream is seen
}

// Break ends the piece in use, because another flow has been chosen.
func (s *Splicer) Break() { s.leg, s.timeline.lagging = None, false }

// Restart forgets a flow whose sender has started again.
func (s *Splicer) Restart(leg int) {
	f := &s.flows[leg]
	f.clock = (clock{})
	if f.pids != nil {
		clear(f.pids[:])
	}
	if s.leg == leg {
		s.Break()
	}
}

// Packet takes the next packet of either flow, and says whether that is the chosen one.
func (s *Splicer) Packet(now time.Duration, leg int, p rtp.Packet, chosen bool) {
	f := &s.flows[leg]
	if p.SSRC() != f.ssrc {
		f.ssrc = p.SSRC()
		s.Restart(leg)
	}
	f.clock.observe(now, p.Timestamp(), float64(s.ClockRate))
	size := tsPacketSize(p.Payload())
	if chosen {
		s.send(now, leg, p, size)
	}
	if size != 0 {
		if f.pids == nil {
			f.pids = new(pidTable)
		}
		f.pids.observe(p.Payload(), size)
	}
}

// send makes a packet part of the stream. size is that of its transport stream packets, or zero.
func (s *Splicer) send(now time.Duration, leg int, p rtp.Packet, size int) {
	first, f := leg != s.leg || !s.started, &s.flows[leg]
	foreign := (first || p.PayloadType() != s.sourceType) && s.Foreign != nil && s.Foreign(p)
	switch {
	case first && foreign:
		return
	case first:
		if !s.started {
			s.ssrc, s.payloadType, s.timeline.clock = p.SSRC(), p.PayloadType(), f.clock
		} else if !s.timeline.splice(now, &f.clock, p, float64(s.ClockRate)) {
			return
		}
		s.started, s.spliced, s.leg, s.sourceType = true, s.started, leg, p.PayloadType()
	case p.PayloadType() != s.sourceType && !foreign:
		s.payloadType, s.sourceType = p.PayloadType(), p.PayloadType() // the flow has itself changed its format
	}
	timestamp := s.timeline.packet(now, p, float64(s.ClockRate), first)
	s.format.observe(p, size)
	extended := s.format.hasExtendedSequence(s.timeline.framed)
	s.count(p, extended, first)
	if size != 0 && s.continuity == nil {
		s.continuity = new(continuity)
	}
	if !s.spliced {
		if size != 0 {
			s.continuity.pids.observe(p.Payload(), size)
		}
		s.Emit(p)
		return
	}

	s.buffer = append(s.buffer[:0], p...)
	out := rtp.Packet(s.buffer)
	if s.format.isTS() {
		if first {
			s.continuity.splice(f.pids, size)
		}
		s.flagDiscontinuities(out.Payload(), size, timestamp)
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
	s.Emit(out)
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
	case !s.spliced:
		s.sequence = number
	case first:
		s.sequence++
	default:
		s.sequence += step
	}
}

// flagDiscontinuities sets flags in a payload, and emits those that need packets of their own
// ahead of it. These have its length, since ST 2022-2 keeps that constant.
func (s *Splicer) flagDiscontinuities(payload []byte, size int, timestamp uint32) {
	c := s.continuity
	for c.packets(payload, size); len(c.added) > 0; s.sequence++ {
		s.filler = c.appendAdded(append(s.filler[:0], make([]byte, rtp.HeaderSize)...), len(payload), size)
		rtp.Packet(s.filler).SetHeader(s.payloadType, false, uint16(s.sequence), timestamp, s.ssrc)
		s.Emit(s.filler)
	}
}

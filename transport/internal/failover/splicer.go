package failover

import (
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/rtp"
)

// sameClock is how far two flows' timestamps may lie apart and still be taken for one clock.
const sameClock = 100 * time.Millisecond

// Splicer joins pieces of independent flows into one RTP stream, with one SSRC, one payload type,
// unbroken sequence numbers and timestamps that run on. Loss within a flow stays visible.
type Splicer struct {
	// ClockRate is the RTP clock in Hz.
	ClockRate uint32

	started bool
	// The flow in use, and what is added to its fields.
	leg             int
	source          uint32
	sourceType      uint8
	sequenceOffset  uint16
	timestampOffset uint32
	// The last packet out.
	ssrc        uint32
	payloadType uint8
	sequence    uint16
	timestamp   uint32
	marker      bool
	at          time.Duration
	// framed says that packets have shared a timestamp, as those of a video frame do.
	framed bool

	buffer []byte
}

// Break makes the next packet start a piece, as when its flow has restarted under one SSRC.
func (s *Splicer) Break() { s.leg = None }

// Packet takes the next packet of the chosen flow and returns it as part of the stream, valid
// until the next call. It returns nil for a packet from a time that the stream has passed.
func (s *Splicer) Packet(now time.Duration, leg int, p rtp.Packet) rtp.Packet {
	if leg == s.leg && p.SSRC() == s.source && s.started {
		s.framed = s.framed || p.Timestamp()+s.timestampOffset == s.timestamp
	} else if !s.splice(now, leg, p) {
		return nil
	}
	s.marker = p.Marker()
	if pt := p.PayloadType(); pt != s.sourceType {
		s.sourceType, s.payloadType = pt, pt // the flow has itself changed its format
	}
	s.sequence, s.timestamp, s.at = p.Sequence()+s.sequenceOffset, p.Timestamp()+s.timestampOffset, now
	if s.source == s.ssrc && s.sequenceOffset == 0 && s.timestampOffset == 0 && s.sourceType == s.payloadType {
		return p
	}
	s.buffer = append(s.buffer[:0], p...)
	out := rtp.Packet(s.buffer)
	out.SetSSRC(s.ssrc)
	out.SetPayloadType(s.payloadType)
	out.SetSequence(s.sequence)
	out.SetTimestamp(s.timestamp)
	return out
}

func (s *Splicer) splice(now time.Duration, leg int, p rtp.Packet) bool {
	if s.started {
		elapsed := max(s.ticks(now-s.at), 1)
		step := int64(int32(p.Timestamp() + s.timestampOffset - s.timestamp))
		if max(step-elapsed, elapsed-step) > s.ticks(sameClock) {
			s.timestampOffset = s.timestamp + uint32(elapsed) - p.Timestamp()
		} else if step < 0 || step == 0 && (!s.framed || s.marker) {
			// Flows stamped from one clock, such as TAI, keep their timestamps. This one lags:
			// the last timestamp out has more to come only in the middle of a frame.
			return false
		}
		s.sequenceOffset = s.sequence + 1 - p.Sequence()
	} else {
		s.started, s.ssrc, s.payloadType = true, p.SSRC(), p.PayloadType()
	}
	s.leg, s.source, s.sourceType = leg, p.SSRC(), p.PayloadType()
	return true
}

func (s *Splicer) ticks(d time.Duration) int64 { return int64(d.Seconds() * float64(s.ClockRate)) }

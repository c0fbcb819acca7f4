package transport

import (
	"errors"
	"slices"

	"github.com/nmosnode/nmosnode/transport/internal/rtp"
)

// RFC 3550 A.1: a step in sequence beyond these is a new stream, not loss or reordering.
const (
	maxDropout  = 3000
	maxMisorder = 100
)

// forwarder sends RTP packets on under the sender's SSRC and payload type.
//
// It keeps the input's sequence numbers, so that loss and reordering upstream stay visible.
// When the input restarts it shifts them, so that the stream on the legs runs on unbroken.
type forwarder struct {
	sender  *Sender
	started bool
	ssrc    uint32
	highest uint16
	shift   uint16
}

// breaks reports whether p is no part of the stream so far.
func (f *forwarder) breaks(p rtp.Packet) bool {
	step := int16(p.Sequence() - f.highest)
	return f.started && (p.SSRC() != f.ssrc || step > maxDropout || step < -maxMisorder)
}

func (f *forwarder) forward(in rtp.Packet) {
	s, seq := f.sender, in.Sequence()
	switch step := int(int16(seq - f.highest)); {
	case !f.started:
		f.started, f.ssrc, f.highest = true, in.SSRC(), seq
	case f.breaks(in):
		s.stats.Input.Restarts++
		s.largest.Store(0)
		f.shift += f.highest + 1 - seq
		f.ssrc, f.highest = in.SSRC(), seq
	case step > 0:
		s.stats.Input.Lost += uint64(step - 1)
		f.highest = seq
	}
	if s.cfg.RTCP.Upstream {
		// The upstream sender's reports pass too, so its SSRC and sequence must stand.
		if f.shift = 0; f.ssrc != s.ssrc {
			s.rtcp.setSSRC(s.worker.Now(), f.ssrc)
		}
	}
	s.noteInput(len(in))
	if size := int32(len(in)); size > s.largest.Load() {
		s.largest.Store(size)
	}
	if !s.enabled {
		return
	}
	p := s.reserve(len(in))
	copy(p, in)
	p.SetSequence(seq + f.shift)
	p.SetSSRC(s.ssrc)
	p.SetPayloadType(s.cfg.PayloadType)
	s.push(len(p))
}

// relayInput forwards the output of a Receiver on the same loop.
type relayInput struct {
	forwarder
	receiver *Receiver
}

func newRelayInput(s *Sender) (input, error) {
	in := &relayInput{forwarder: forwarder{sender: s}, receiver: s.cfg.Input.Receiver}
	if in.receiver == nil || in.receiver.engine != s.engine {
		return nil, errors.New("a relay needs a receiver of the same engine")
	}
	s.worker.Post(func() { in.receiver.relays = append(in.receiver.relays, in) })
	return in, nil
}

func (in *relayInput) stop() {
	in.receiver.relays = slices.DeleteFunc(in.receiver.relays, func(other *relayInput) bool { return other == in })
}

func (in *relayInput) enable(bool) func() { return nil }
func (in *relayInput) close()             {}
func (in *relayInput) report(*InputStats) {}

package transport

import (
	"errors"
	"net/netip"
	"slices"

	"github.com/nmosnode/nmosnode/transport/internal/extseq"
	"github.com/nmosnode/nmosnode/transport/internal/rtp"
)

// forwarder sends RTP packets on under the sender's SSRC and payload type.
type forwarder struct {
	sender    *Sender
	sequencer sequencer
	// restarts and passed are the counts as of the last packet.
	restarts, passed uint64
}

func newForwarder(s *Sender) *forwarder {
	f := &forwarder{sender: s}
	f.sequencer = sequencer{send: f.send, stats: &s.stats.Input, clockRate: s.cfg.ClockRate, transparent: s.cfg.RTCP.Upstream}
	return f
}

func (f *forwarder) forward(p rtp.Packet) { f.sequencer.take(f.sender.worker.Now(), p) }

// forwardIfValid forwards a datagram that is RTP, and counts any other.
func (f *forwarder) forwardIfValid(from netip.Addr, p rtp.Packet) {
	if p.Valid() {
		f.forward(p)
	} else {
		f.sender.noteMalformed(from, p)
	}
}

func (f *forwarder) send(in rtp.Packet, seq uint16) {
	s := f.sender
	if f.restarts != s.stats.Input.Restarts {
		f.restarts = s.stats.Input.Restarts
		s.largest.Store(0)
	}
	if s.cfg.RTCP.Upstream && in.SSRC() != s.ssrc {
		// The upstream sender's reports pass too, so its SSRC must stand.
		s.rtcp.setSSRC(s.worker.Now(), in.SSRC())
	}
	s.noteInput(len(in))
	if size := int32(len(in)); size > s.largest.Load() {
		s.largest.Store(size)
	}
	if !s.enabled {
		return
	}
	if f.passed != f.sequencer.passed { // It is the newest, and neither late nor a duplicate.
		f.passed = f.sequencer.passed
		s.stream.packet(s.worker.Now(), in)
	}
	p := s.reserve(len(in))
	copy(p, in)
	p.SetSequence(seq)
	// Each packet is judged alone, so that a duplicate leaves with the bytes of its original.
	if q := &f.sequencer; q.renumbered && extseq.Has(s.cfg.Encoding, p) {
		extseq.SetUpper(p, q.extend(seq))
	}
	p.SetSSRC(s.ssrc)
	p.SetPayloadType(s.cfg.PayloadType)
	s.push(len(p))
}

// relayInput forwards the output of a Receiver on the same loop.
type relayInput struct {
	*forwarder
	receiver *Receiver
}

func newRelayInput(s *Sender) (input, error) {
	in := &relayInput{forwarder: newForwarder(s), receiver: s.cfg.Input.Receiver}
	if in.receiver == nil || in.receiver.engine != s.engine {
		return nil, errors.New("a relay needs a receiver of the same engine")
	}
	in.sequencer.ordered = true
	s.worker.Post(func() { in.receiver.relays = append(in.receiver.relays, in) })
	return in, nil
}

func (in *relayInput) stop() {
	in.receiver.relays = slices.DeleteFunc(in.receiver.relays, func(other *relayInput) bool { return other == in })
}

func (in *relayInput) enable(bool) func() { return nil }
func (in *relayInput) close()             {}
func (in *relayInput) report(*InputStats) {}

package transport

import (
	"cmp"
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
	if s.retimed != nil {
		f.sequencer.send = func(p rtp.Packet, _ uint16) { s.retimed.take(p, f.isNewest()) }
	}
	return f
}

// isNewest reports whether the packet being sent is neither late nor a duplicate.
func (f *forwarder) isNewest() (newest bool) {
	newest, f.passed = f.passed != f.sequencer.passed, f.sequencer.passed
	return newest
}

func (f *forwarder) forward(p rtp.Packet) { f.sequencer.take(f.sender.worker.Now(), p) }

// forwardIfValid forwards a datagram that is RTP, and counts any other.
func (f *forwarder) forwardIfValid(from netip.Addr, p rtp.Packet) {
	// A datagram of a bare transport stream that starts within a packet may pass for RTP. Once
	// there is a stream, the sequencer keeps it out.
	if s := f.sender; p.Valid() && (s.stats.Input.Packets > 0 || s.cfg.Encoding != "MP2T" || !s.strays.IsBareTS(s.worker.Now(), p)) {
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
	if f.isNewest() {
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
	// configured is what the sender carries while its receiver has no description.
	configured SenderConfig
}

func newRelayInput(s *Sender) (input, error) {
	in := &relayInput{forwarder: newForwarder(s), receiver: s.cfg.Input.Receiver, configured: s.cfg}
	if in.receiver == nil || in.receiver.engine != s.engine {
		return nil, errors.New("a relay needs a receiver of the same engine")
	}
	in.sequencer.ordered = true
	s.worker.Post(func() {
		in.receiver.relays = append(in.receiver.relays, in)
		in.follow(in.receiver.params.Description)
	})
	return in, nil
}

// follow has the sender carry what its receiver is routed to, from the next packet on.
func (in *relayInput) follow(d Description) {
	s, c := in.sender, &in.configured
	if d.Encoding == "" {
		d, s.cfg.PayloadType, s.cfg.Encoding, s.cfg.ClockRate = c.Description, c.PayloadType, c.Encoding, c.ClockRate
	} else {
		s.cfg.PayloadType, s.cfg.Encoding, s.cfg.ClockRate = c.RelayedPayloadType(d), d.Encoding, cmp.Or(d.ClockRate, c.ClockRate)
	}
	d.WatchPicture, in.sequencer.clockRate = c.Description.WatchPicture, s.cfg.ClockRate
	s.stream.describe(d)
	s.rtcp.setClockRate(s.cfg.ClockRate)
}

func (in *relayInput) stop() {
	in.receiver.relays = slices.DeleteFunc(in.receiver.relays, func(other *relayInput) bool { return other == in })
}

func (in *relayInput) enable(bool) func() { return nil }
func (in *relayInput) close()             {}
func (in *relayInput) report(*InputStats) {}

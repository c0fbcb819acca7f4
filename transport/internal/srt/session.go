package srt

import (
	"fmt"
	"net/netip"
	"time"

	"github.com/datarhei/gosrt/packet"

	"github.com/nmosnode/nmosnode/transport/internal/mono"
)

// The round trip and its variance that both ends assume until they have measured them (4.10).
const firstRoundTrip, firstVariance = 100 * time.Millisecond, 50 * time.Millisecond

// session is a connection to a peer.
type session struct {
	agent      *agent
	to         path
	id, peerID uint32
	// start is the zero of the timestamps that it sends.
	start time.Duration
	// keys is nil without a passphrase.
	keys *keys
	// acceptance is a listener's answer, which may have to be repeated.
	acceptance *packet.CIFHandshake

	flow                flow
	latency             time.Duration
	roundTrip, variance time.Duration
	heard, spoke        time.Duration
}

// flow is the direction in which a session carries its stream.
type flow interface {
	// data takes a packet over, and control only reads one.
	data(packet.Packet)
	control(packet.Packet)
	// advance returns when it should next be called.
	advance() time.Duration
	// finish disposes of what is held.
	finish()
}

// begin puts a session in force, on the terms of the peer's conclusion.
func (a *agent) begin(s *session, peer *packet.CIFHandshake) {
	s.agent, s.heard, s.spoke, s.roundTrip, s.variance = a, a.now, a.now, firstRoundTrip, firstVariance
	if receive, send := a.latencies(peer.SRTHS); a.deliver != nil {
		s.latency = receive
		s.flow = newInflow(s, peer.InitialPacketSequenceNumber)
	} else {
		s.latency = send
		s.flow = newOutflow(s, peer.InitialPacketSequenceNumber, int(min(mtu, peer.MaxTransmissionUnitSize)))
	}
	a.session = s
	a.stats.Connections++
	a.stats.Peer, a.stats.Latency, a.stats.Refusal, a.stats.Parting = s.to.peer, s.latency, "", ""
}

func (s *session) receive(p packet.Packet) {
	s.heard = s.agent.now
	h := p.Header()
	if !h.IsControlPacket {
		s.flow.data(p)
		return
	}
	defer p.Decommission()
	switch {
	case h.ControlType == packet.CTRLTYPE_SHUTDOWN:
		s.end("closed the connection")
	case h.ControlType == packet.CTRLTYPE_ACK && h.TypeSpecific != 0: // A light one has no number.
		confirmation := control(packet.CTRLTYPE_ACKACK, nil)
		confirmation.Header().TypeSpecific = h.TypeSpecific
		s.send(confirmation)
		fallthrough
	default:
		s.flow.control(p)
	}
}

func (s *session) advance() time.Duration {
	now := s.agent.now
	if now-s.heard >= peerTimeout {
		s.end("fell silent")
		return mono.Never
	}
	next := s.flow.advance()
	if now-s.spoke >= keepAlive {
		s.send(control(packet.CTRLTYPE_KEEPALIVE, nil))
	}
	return min(next, s.spoke+keepAlive, s.heard+peerTimeout)
}

func (s *session) send(p packet.Packet) {
	if a := s.agent; a.session == s {
		s.spoke = a.now
		a.emit(s.to, s.peerID, s.start, p)
	}
}

// end closes the session. why is what the peer has done.
func (s *session) end(why string) {
	s.send(control(packet.CTRLTYPE_SHUTDOWN, nil))
	a := s.agent
	a.session = nil
	s.flow.finish()
	a.stats.Peer, a.stats.Latency, a.stats.RoundTrip, a.stats.Refusal = netip.AddrPort{}, 0, 0, ""
	if why != "" {
		a.stats.Parting = fmt.Sprintf("%s %s", s.to.peer.Addr(), why)
	}
}

// breakOff ends a session whose peer cannot be served.
func (s *session) breakOff(why string) {
	s.end("")
	s.agent.refuse("the connection to %s was given up: %s", s.to.peer.Addr(), why)
}

// measured takes the round trip.
func (s *session) measured(roundTrip, variance time.Duration) {
	s.roundTrip, s.variance, s.agent.stats.RoundTrip = roundTrip, variance, max(roundTrip, time.Microsecond)
}

// timeout is how long an answer may take (4.8.2).
func (s *session) timeout() time.Duration { return s.roundTrip + 4*s.variance + 2*tick }

package srt

import (
	"github.com/datarhei/gosrt/packet"
)

// answer takes a caller's handshake (4.3.1). It keeps nothing of a caller that it does not accept.
func (a *agent) answer(from path, p packet.Packet) {
	request, ok := readHandshake(p)
	if !ok {
		return
	}
	reply := &packet.CIFHandshake{
		Version: 5, HandshakeType: request.HandshakeType, SRTSocketId: request.SRTSocketId, SynCookie: request.SynCookie,
		InitialPacketSequenceNumber: request.InitialPacketSequenceNumber,
		MaxTransmissionUnitSize:     min(mtu, request.MaxTransmissionUnitSize), MaxFlowWindowSize: maxHeld,
	}
	reply.PeerIP.FromNetIP(from.peer.Addr().AsSlice())
	start := a.now
	switch s := a.session; {
	case request.HandshakeType == packet.HSTYPE_INDUCTION:
		reply.ExtensionField, reply.SynCookie = magic, a.cookies.Get(from.peer.String())
	case request.HandshakeType != packet.HSTYPE_CONCLUSION || !a.cookies.Verify(request.SynCookie, from.peer.String()):
		return
	case s != nil && s.to.peer == from.peer && s.peerID == request.SRTSocketId:
		reply, start = s.acceptance, s.start // The first was lost.
	default:
		if reason := a.accept(from, request, reply); reason != 0 {
			reply.HandshakeType = reason
			a.refuse("the caller at %s was refused: %s", from.peer.Addr(), explain(reason))
		}
	}
	a.emit(from, request.SRTSocketId, start, control(packet.CTRLTYPE_HANDSHAKE, reply))
}

// accept starts a session and completes the reply, or returns why not.
func (a *agent) accept(from path, request, reply *packet.CIFHandshake) packet.HandshakeType {
	switch reason := unfit(request); {
	case a.session != nil:
		return rejectedBusy
	case reason != 0:
		return reason
	case a.cfg.StreamID != "" && request.StreamId != a.cfg.StreamID:
		return rejectedNotFound
	case request.HasKM != (a.cfg.Passphrase != ""):
		return rejectedUnsecure
	}
	s := &session{to: from, id: randomID(), peerID: request.SRTSocketId, start: a.now, acceptance: reply}
	if request.HasKM {
		if s.keys = unwrapKeys(request.SRTKM, a.cfg.Passphrase); s.keys == nil {
			return rejectedSecret
		}
		reply.HasKM, reply.SRTKM = true, request.SRTKM
	}
	reply.SRTSocketId, reply.HasHS, reply.SRTHS = s.id, true, options(a.latencies(request.SRTHS))
	a.begin(s, request)
	return 0
}

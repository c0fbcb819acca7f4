package srt

import (
	"net/netip"
	"time"

	"github.com/datarhei/gosrt/circular"
	"github.com/datarhei/gosrt/packet"

	"github.com/nmosnode/nmosnode/transport/internal/mono"
)

// callInterval is how often a call is repeated, as in libsrt.
const callInterval = 250 * time.Millisecond

// call is a caller's handshake (4.3.1).
type call struct {
	to          path
	id          uint32
	start, next time.Duration
	// heard is when the listener last answered, or else start. One that takes a single caller must not be left halfway.
	heard time.Duration
	// request is repeated until it is answered: first the induction, then the conclusion.
	request *packet.CIFHandshake
	keys    *keys
}

// dial begins a call, which leaves at the next advance.
func (a *agent) dial(now time.Duration, to netip.AddrPort) {
	c := &call{to: path{peer: to}, id: randomID(), start: now, next: now, heard: now}
	c.request = &packet.CIFHandshake{
		IsRequest: true, Version: 4, HandshakeType: packet.HSTYPE_INDUCTION, SRTSocketId: c.id,
		InitialPacketSequenceNumber: circular.New(randomID(), packet.MAX_SEQUENCENUMBER),
		MaxTransmissionUnitSize:     mtu, MaxFlowWindowSize: maxHeld,
	}
	c.request.PeerIP.FromNetIP(to.Addr().AsSlice())
	a.call = c
}

func (a *agent) repeatCall() time.Duration {
	c := a.call
	if a.now-c.heard >= peerTimeout {
		a.call, a.stats.Refusal = nil, ""
		return mono.Never
	}
	if a.now >= c.next {
		c.next = a.now + callInterval
		a.emit(c.to, 0, c.start, control(packet.CTRLTYPE_HANDSHAKE, c.request))
	}
	return c.next
}

// proceed takes the listener's answer.
func (a *agent) proceed(p packet.Packet) {
	c := a.call
	reply, ok := readHandshake(p)
	var reason packet.HandshakeType
	switch {
	case !ok:
	case reply.HandshakeType.IsRejection():
		reason = reply.HandshakeType
	case reply.HandshakeType != c.request.HandshakeType:
	case reply.HandshakeType == packet.HSTYPE_INDUCTION:
		reason = a.conclude(reply)
	default:
		if reason = a.connect(reply); reason != 0 {
			a.emit(c.to, reply.SRTSocketId, c.start, control(packet.CTRLTYPE_SHUTDOWN, nil))
		}
	}
	if reason != 0 {
		a.call = nil
		a.refuse("the call to %s was refused: %s", c.to.peer, explain(reason))
	}
}

// conclude turns the induction into a conclusion.
func (a *agent) conclude(reply *packet.CIFHandshake) packet.HandshakeType {
	c, r := a.call, a.call.request
	if reply.Version != 5 || reply.ExtensionField != magic {
		return rejectedVersion
	}
	r.Version, r.HandshakeType, r.SynCookie, c.next = 5, packet.HSTYPE_CONCLUSION, reply.SynCookie, a.now
	c.heard = a.now
	r.HasHS, r.SRTHS, r.HasSID, r.StreamId = true, options(a.cfg.Latency, a.cfg.Latency), true, a.cfg.StreamID
	if a.cfg.Passphrase == "" {
		return 0
	}
	length := a.cfg.KeyLength
	if cipher := int(reply.EncryptionField); cipher >= 2 && cipher <= 4 {
		length = max(length, 8*cipher)
	}
	if c.keys, r.SRTKM = newKeys(length, a.cfg.Passphrase); c.keys == nil {
		return rejectedSecret
	}
	r.HasKM = true
	return 0
}

// connect starts a session, or returns why not. A listener that does not enforce encryption accepts any passphrase.
func (a *agent) connect(reply *packet.CIFHandshake) packet.HandshakeType {
	c := a.call
	switch reason := unfit(reply); {
	case reason != 0:
		return reason
	case reply.HasKM != (c.keys != nil):
		return rejectedUnsecure
	case reply.HasKM && reply.SRTKM == nil:
		return rejectedSecret
	}
	a.call = nil
	a.begin(&session{to: c.to, id: c.id, peerID: reply.SRTSocketId, start: c.start, keys: c.keys}, reply)
	return 0
}

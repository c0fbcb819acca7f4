package srt

import (
	"bytes"
	"fmt"
	"time"

	srtnet "github.com/datarhei/gosrt/net"
	"github.com/datarhei/gosrt/packet"

	"github.com/nmosnode/nmosnode/transport/internal/mono"
)

// agent is a listener or a caller, with at most one peer.
type agent struct {
	cfg Config
	// send takes each datagram, which is valid only during the call.
	send func(path, []byte)
	// deliver takes the stream. It is nil for an agent that sends one.
	deliver func(Payload)
	stats   Stats
	// now is the time of the present call.
	now time.Duration

	cookies *srtnet.SYNCookie // of a listener
	call    *call             // of a caller, until it is answered
	session *session
	wire    bytes.Buffer
}

func newAgent(cfg Config, send func(path, []byte), deliver func(Payload)) (a *agent, err error) {
	a = &agent{cfg: cfg, send: send, deliver: deliver}
	if cfg.Listen {
		a.cookies, err = srtnet.NewSYNCookie(cfg.Addr.String(), nil)
	}
	return a, err
}

// idle reports whether there is neither a peer nor a call to one.
func (a *agent) idle() bool { return a.call == nil && a.session == nil }

// receive takes a packet over.
func (a *agent) receive(now time.Duration, from path, p packet.Packet) {
	a.now = now
	switch h, s := p.Header(), a.session; {
	case h.IsControlPacket && h.ControlType == packet.CTRLTYPE_HANDSHAKE:
		if a.cfg.Listen {
			a.answer(from, p)
		} else if a.call != nil && from.peer == a.call.to.peer && h.DestinationSocketId == a.call.id {
			a.proceed(p)
		}
	case s != nil && from.peer == s.to.peer && h.DestinationSocketId == s.id:
		s.receive(p)
		return
	case s == nil && a.cfg.Listen && isBareTS(p):
		a.stats.Refusal = fmt.Sprintf("%s sends a transport stream over plain UDP; have it use SRT, or use udp:// in place of srt://", from.peer.Addr())
	}
	p.Decommission()
}

// isBareTS reports whether what was read as a packet is a transport stream without SRT.
func isBareTS(p packet.Packet) bool {
	return p.Header().PacketSequenceNumber.Val()>>24 == 0x47 && (headerSize+p.Len())%tsSize == 0
}

// write reports whether it has taken a payload, which was ready at a time that has come. It leaves at the next advance.
func (a *agent) write(ready time.Duration, payload []byte) bool {
	return a.session != nil && a.session.flow.(*outflow).write(ready, payload)
}

// advance does what is due, and returns when it should next be called.
func (a *agent) advance(now time.Duration) time.Duration {
	a.now = now
	switch {
	case a.session != nil:
		return a.session.advance()
	case a.call != nil:
		return a.repeatCall()
	}
	return mono.Never
}

// hangUp ends the call or the connection, for a reason that is empty if no one will read it.
func (a *agent) hangUp(now time.Duration, why string) {
	if a.now, a.call = now, nil; a.session != nil {
		a.session.end(why)
	}
}

// refuse notes why a handshake has failed, at either end.
func (a *agent) refuse(format string, args ...any) {
	a.stats.Refused++
	a.stats.Refusal = fmt.Sprintf(format, args...)
}

// emit sends a packet to a peer's socket. One of control is stamped with the time since start, and used up.
func (a *agent) emit(to path, socket uint32, start time.Duration, p packet.Packet) {
	h := p.Header()
	if h.DestinationSocketId = socket; h.IsControlPacket {
		h.Timestamp = uint32(micros(a.now - start))
		defer p.Decommission()
	}
	a.wire.Reset()
	_ = p.Marshal(&a.wire) // It writes to memory.
	a.send(to, a.wire.Bytes())
}

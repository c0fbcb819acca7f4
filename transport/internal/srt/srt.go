// Package srt carries one stream, in one direction, over SRT's live mode (draft-sharabayko-srt-01).
//
// The packets, the cipher and the buffers that ask for and repeat lost packets are datarhei/gosrt's. Its Listen and Dial
// are not used. They do not follow the peer's clock, so that a feed uses up its latency within hours; they discard
// what they hold when the peer leaves; they repeat no lost handshake; and they pass on clear packets under a passphrase.
//
// An agent is the protocol, and owns no socket, goroutine or clock. A Link runs one.
package srt

import (
	"net/netip"
	"time"

	"github.com/datarhei/gosrt/packet"
)

const (
	// tick is the interval of acknowledgements (4.8.1).
	tick = 10 * time.Millisecond
	// keepAlive is the longest silence towards the peer, and peerTimeout the longest from it. Both are libsrt's.
	keepAlive   = time.Second
	peerTimeout = 5 * time.Second
	// maxHeld bounds the packets of each buffer: three seconds at 200 Mb/s.
	maxHeld = 1 << 16
	// maxPayload is seven packets of a transport stream. Receivers are not ready for more unless told.
	maxPayload = 7 * tsSize
	tsSize     = 188
	// mtu includes headers, which are SRT's, UDP's and IPv4's.
	mtu, headers, headerSize = 1500, 44, 16
)

// Config describes one end of a connection.
type Config struct {
	Listen     bool
	Addr       netip.AddrPort
	Host       string
	Latency    time.Duration
	StreamID   string
	Passphrase string
	KeyLength  int
}

// Stats describes a Link. Its counters run for the Link's whole life.
type Stats struct {
	Peer                                         netip.AddrPort
	Latency, RoundTrip                           time.Duration
	Connections, Refused, Retransmitted, Dropped uint64
	Refusal, Parting                             string
}

// Payload is what one packet has brought.
type Payload struct {
	// Due is when it should go on: the latency after its usual time of arrival.
	Due time.Duration
	// Gap says that it does not follow on from the one before.
	Gap    bool
	packet packet.Packet
}

// Data is valid only during the call that was given the Payload.
func (p Payload) Data() []byte { return p.packet.Data() }

// path leads to a peer.
type path struct {
	peer netip.AddrPort
	// source is the control message that makes an answer leave from the address that was called, if one is needed.
	source []byte
}

// micros converts a time for gosrt.
func micros(t time.Duration) uint64 { return uint64(t.Microseconds()) }

func control(kind packet.CtrlType, info packet.CIF) packet.Packet {
	p := packet.NewPacket(nil)
	p.Header().IsControlPacket, p.Header().ControlType = true, kind
	if info == nil {
		p.SetData(make([]byte, 4)) // libsrt pads what has no content.
	} else {
		_ = p.MarshalCIF(info) // It writes to memory.
	}
	return p
}

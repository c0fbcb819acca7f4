package srt

import (
	"crypto/rand"
	"encoding/binary"
	"time"

	"github.com/datarhei/gosrt/packet"
)

const (
	// version is that of libsrt whose features are spoken here.
	version = 0x010401
	// magic tells SRT's answer to an induction from UDT's (4.3.1.1).
	magic = 0x4A17
	// handshakeSize is what comes before the extensions.
	handshakeSize = 48
	// minMTU leaves room for one packet of a transport stream.
	minMTU = headers + tsSize
)

// The reasons for a rejection (table 7), and libsrt's for a cipher and for a stream id that is not found.
const (
	rejectedByPeer   packet.HandshakeType = 1002
	rejectedRogue    packet.HandshakeType = 1004
	rejectedBusy     packet.HandshakeType = 1005
	rejectedVersion  packet.HandshakeType = 1008
	rejectedSecret   packet.HandshakeType = 1010
	rejectedUnsecure packet.HandshakeType = 1011
	rejectedMode     packet.HandshakeType = 1012
	rejectedControl  packet.HandshakeType = 1013
	rejectedCipher   packet.HandshakeType = 1017
	rejectedNotFound packet.HandshakeType = 2404
)

// readHandshake parses a handshake. Where the key material cannot be used, it has HasKM and no SRTKM.
func readHandshake(p packet.Packet) (_ *packet.CIFHandshake, ok bool) {
	data := p.Data()
	if len(data) < handshakeSize || len(data)%4 != 0 {
		return nil, false // gosrt would read beyond the end.
	}
	// gosrt wants the cipher of the header to match the key, but libsrt names there only what it was told to prefer.
	advertised := binary.BigEndian.Uint16(data[4:])
	var h *packet.CIFHandshake
	for cipher := uint16(2); cipher <= 4 && !ok; cipher++ {
		binary.BigEndian.PutUint16(data[4:], cipher)
		h = new(packet.CIFHandshake)
		ok = h.Unmarshal(data) == nil
	}
	if h.EncryptionField = advertised; !ok {
		h.SRTKM = nil
	}
	return h, ok || h.HasKM
}

// options is the extension by which each end gives its latencies (3.2.1.1).
func options(receive, send time.Duration) *packet.CIFHandshakeExtension {
	return &packet.CIFHandshakeExtension{
		SRTVersion:     version,
		SRTFlags:       packet.CIFHandshakeExtensionFlags{TSBPDSND: true, TSBPDRCV: true, CRYPT: true, TLPKTDROP: true, PERIODICNAK: true, REXMITFLG: true},
		RecvTSBPDDelay: uint16(receive.Milliseconds()), SendTSBPDDelay: uint16(send.Milliseconds()),
	}
}

// latencies returns the greater of what the two ends ask for, in each direction.
func (a *agent) latencies(peer *packet.CIFHandshakeExtension) (receive, send time.Duration) {
	return max(a.cfg.Latency, time.Duration(peer.SendTSBPDDelay)*time.Millisecond),
		max(a.cfg.Latency, time.Duration(peer.RecvTSBPDDelay)*time.Millisecond)
}

// unfit returns why the peer's conclusion rules out a live stream, or zero.
func unfit(h *packet.CIFHandshake) packet.HandshakeType {
	switch {
	case h.Version != 5 || h.SRTHS == nil:
		return rejectedVersion
	case h.SRTHS.SRTFlags.STREAM || h.HasCongestionCtl && h.CongestionCtl != "live":
		return rejectedMode
	case h.MaxTransmissionUnitSize < minMTU:
		return rejectedRogue
	case h.SRTKM != nil && h.SRTKM.Cipher != aesCTR:
		return rejectedCipher
	}
	return 0
}

// explain says what a reason for a rejection means, whichever end gave it.
func explain(reason packet.HandshakeType) string {
	switch reason {
	case rejectedSecret:
		return "the two ends have different passphrases"
	case rejectedUnsecure:
		return "only one end has a passphrase; give both the same, or neither"
	case rejectedCipher:
		return "the peer's cipher is not AES-CTR; remove cryptomode there"
	case rejectedBusy:
		return "the listener has a peer already"
	case rejectedNotFound:
		return "the stream id is not the listener's"
	case rejectedVersion:
		return "the peer's version of SRT does not suit; it must be 1.3 or later"
	case rejectedMode, rejectedControl:
		return "the peer is not in live mode; set transtype=live there"
	case rejectedRogue:
		return "the handshake was not understood, or its mss is too small"
	}
	if reason == rejectedByPeer || reason >= 1400 {
		return "the listener does not admit the caller; check the stream id, and that no other caller has it"
	}
	return "the listener gives no usual reason; see its log"
}

// randomID returns a socket id or a first sequence number that no stranger can guess. libsrt keeps bit 30 for groups.
func randomID() uint32 {
	var b [4]byte
	rand.Read(b[:])
	return max(1, binary.BigEndian.Uint32(b[:])>>2)
}

// Package sap announces sessions and hears those of others, by the Session Announcement Protocol (RFC 2974) on IPv4.
package sap

import (
	"bytes"
	"compress/zlib"
	"encoding/binary"
	"errors"
	"io"
	"net/netip"
)

// The bits of a packet's first byte (RFC 2974 section 6).
const (
	versionMask    = 0xe0
	version1       = 0x20
	flagIPv6       = 0x10
	flagDeletion   = 0x04
	flagEncrypted  = 0x02
	flagCompressed = 0x01
)

const (
	payloadType = "application/sdp\x00"
	// maxPayload is eight times what RFC 2974 recommends.
	maxPayload = 8 << 10
)

var (
	errHeader    = errors.New("not a SAP packet")
	errEncrypted = errors.New("the announcement is encrypted")
	errTooLarge  = errors.New("the announcement is too large")
	errNotSDP    = errors.New("the announcement is not SDP")
)

// packet is an announcement or a deletion.
type packet struct {
	deletion bool
	// hash and origin name one version of one session.
	hash   uint16
	origin netip.Addr
	// sdp may be the o= line alone in a deletion, or empty.
	sdp string
}

func (p packet) marshal() []byte {
	b := binary.BigEndian.AppendUint16([]byte{version1, 0}, p.hash)
	if p.deletion {
		b[0] |= flagDeletion
	}
	if p.origin.Is6() {
		b[0] |= flagIPv6
	}
	return append(append(append(b, p.origin.AsSlice()...), payloadType...), p.sdp...)
}

// parsePacket passes over any authentication data, for which there is no key.
func parsePacket(b []byte) (packet, error) {
	if len(b) < 4 || b[0]&versionMask != version1 {
		return packet{}, errHeader
	}
	flags, originEnd := b[0], 4+4
	if flags&flagIPv6 != 0 {
		originEnd = 4 + 16
	}
	start := originEnd + 4*int(b[1])
	if len(b) < start {
		return packet{}, errHeader
	}
	if flags&flagEncrypted != 0 {
		return packet{}, errEncrypted
	}
	p, payload := packet{deletion: flags&flagDeletion != 0, hash: binary.BigEndian.Uint16(b[2:])}, b[start:]
	p.origin, _ = netip.AddrFromSlice(b[4:originEnd])
	if flags&flagCompressed != 0 {
		r, err := zlib.NewReader(bytes.NewReader(payload))
		if err == nil {
			payload, err = io.ReadAll(io.LimitReader(r, int64(len(payloadType))+maxPayload+1))
		}
		if err != nil {
			return packet{}, err
		}
	}
	// The payload type is optional.
	if n := len(payloadType); len(payload) >= n && bytes.EqualFold(payload[:n], []byte(payloadType)) {
		payload = payload[n:]
	}
	if len(payload) > maxPayload {
		return packet{}, errTooLarge
	}
	if payload = bytes.TrimRight(payload, "\x00"); bytes.IndexByte(payload, 0) >= 0 {
		return packet{}, errNotSDP
	}
	p.sdp = string(payload)
	return p, nil
}

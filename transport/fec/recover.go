package fec

import (
	"crypto/subtle"
	"encoding/binary"
	"errors"
	"slices"

	"github.com/nmosnode/nmosnode/transport/internal/rtp"
)

var (
	errMembers   = errors.New("fec: the packets given are not all but one of those covered")
	errTooShort  = errors.New("fec: parity is shorter than a packet that it covers")
	errLength    = errors.New("fec: recovered length exceeds the parity")
	errRemainder = errors.New("fec: parity does not cancel past the recovered length")
	errNotRTP    = errors.New("fec: recovered packet is not valid RTP")
)

// Recover rebuilds the RTP packet numbered seq into dst[:0], from a parity packet and all the other
// packets that it covers, in any order. Parity does not cover the SSRC, so the caller supplies it.
// dst must overlap none of the inputs; it is grown if it cannot hold 12 + len(parity) bytes.
//
// It fails, returning an empty slice, wherever the bytes show that the parity does not belong to
// these packets. XOR has no checksum, so a mismatch among packets of one length cannot be seen.
func Recover(dst []byte, h Header, parity []byte, seq uint16, ssrc uint32, others [][]byte) ([]byte, error) {
	dst = dst[:0]
	distance := int(seq - h.SNBase)
	if h.Offset < 1 || len(others) != h.NA-1 || distance%h.Offset != 0 || distance/h.Offset >= h.NA {
		return dst, errMembers
	}
	for _, p := range others {
		if len(p) < rtp.HeaderSize {
			return dst, errMembers
		}
		if len(p)-rtp.HeaderSize > len(parity) {
			return dst, errTooShort
		}
		h.toggle(p)
	}
	if int(h.Length) > len(parity) {
		return dst, errLength
	}

	dst = slices.Grow(dst, rtp.HeaderSize+len(parity))[:rtp.HeaderSize+len(parity)]
	body, done := dst[rtp.HeaderSize:], 0
	if len(others) > 0 {
		done = subtle.XORBytes(body, parity, others[0][rtp.HeaderSize:])
		others = others[1:]
	}
	copy(body[done:], parity[done:])
	for _, p := range others {
		subtle.XORBytes(body, body, p[rtp.HeaderSize:])
	}
	for _, b := range body[h.Length:] {
		if b != 0 {
			return dst[:0], errRemainder
		}
	}

	dst = dst[:rtp.HeaderSize+int(h.Length)]
	dst[0], dst[1] = version2|h.Flags&flagsMask, h.MarkerType
	binary.BigEndian.PutUint16(dst[2:], seq)
	binary.BigEndian.PutUint32(dst[4:], h.Timestamp)
	binary.BigEndian.PutUint32(dst[8:], ssrc)
	if !wellFormed(dst) {
		return dst[:0], errNotRTP
	}
	return dst, nil
}

// wellFormed reports whether the CSRC list, extension and padding fit the packet (RFC 3550 A.1).
func wellFormed(p rtp.Packet) bool {
	const paddingBit = 0x20
	return p.Fits() && (p[0]&paddingBit == 0 || p[len(p)-1] != 0)
}

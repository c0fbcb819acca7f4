package fec

import (
	"encoding/binary"
	"errors"

	"github.com/nmosnode/nmosnode/transport/internal/rtp"
)

// Overhead is how much longer a parity packet is than the longest packet it covers.
const Overhead = 16

const (
	parityStart = rtp.HeaderSize + Overhead

	version2    = 0x80
	versionMask = 0xC0
	flagsMask   = 0x3F // P, X and CC
	markerBit   = 0x80
	typeMask    = 0x7F

	// Bits of the ST 2022-1 header.
	bitE     = 0x80 // byte 4
	bitD     = 0x40 // byte 12
	codeMask = 0x38 // byte 12: the type, zero for XOR

	// ST 2022-5 keeps offset and NA in the top ten bits of sixteen.
	fieldShift   = 6
	reservedMask = 1<<fieldShift - 1
)

var (
	errShort   = errors.New("fec: packet is shorter than its RTP and FEC headers")
	errVersion = errors.New("fec: RTP version is not 2")
	errLayout  = errors.New("fec: header is not XOR parity in the expected format")
	errEmpty   = errors.New("fec: offset or NA is zero")
	errSpan    = errors.New("fec: offset x NA exceeds the largest matrix")
)

// Header is what a parity packet says of the media packets that it covers:
// those numbered SNBase + i*Offset, for i from 0 to NA-1.
type Header struct {
	Format     Format
	SNBase     uint16
	Offset, NA int
	// Row is the D bit of ST 2022-1. ST 2022-5 has none: there, only the port tells.
	Row bool

	// The rest are recovery fields, each the XOR of that field over the covered packets.

	// Flags recovers P, X and CC, placed as in byte 0 of an RTP header.
	Flags byte
	// MarkerType recovers M and PT, placed as in byte 1.
	MarkerType byte
	Timestamp  uint32
	// Length recovers the number of bytes after the fixed 12 of the RTP header.
	Length uint16
}

// Detect returns the format of a parity packet, RTP header included, or zero if it has neither.
func Detect(packet []byte) Format {
	if len(packet) < parityStart || packet[0]&versionMask != version2 {
		return 0
	}
	b := packet[rtp.HeaderSize:parityStart]
	one, five := fits20221(b), fits20225(b)
	switch {
	case one && five:
		// Only an ST 2022-1 offset of 64, 128 or 192, or a rare ST 2022-5 timestamp, gets here.
		if b[12]&^bitD == 0 && b[15] == 0 && packet[1]&typeMask != PayloadType(ST20225) {
			return ST20221
		}
		return ST20225
	case one:
		return ST20221
	case five:
		return ST20225
	}
	return 0
}

// fits20221 wants E set, no mask and the XOR code. Anything else would be rebuilt wrongly.
func fits20221(b []byte) bool {
	return b[4]&bitE != 0 && b[5]|b[6]|b[7] == 0 && b[12]&codeMask == 0
}

// fits20225 wants E clear, and nothing below offset and NA.
func fits20225(b []byte) bool {
	return b[0]&bitE == 0 && (b[13]|b[15])&reservedMask == 0
}

// Parse reads a parity packet, RTP header included. A zero f detects the format.
// The parity that it returns is a part of packet.
//
// Payload type and SSRC are not checked, since senders differ, and a matrix beyond a format's own
// limits is accepted up to MaxSpan.
func Parse(packet []byte, f Format) (h Header, parity []byte, err error) {
	if len(packet) < parityStart {
		return Header{}, nil, errShort
	}
	if packet[0]&versionMask != version2 {
		return Header{}, nil, errVersion
	}
	if f == 0 {
		f = Detect(packet)
	}
	// The FEC header is at byte 12 whatever X and CC say: in ST 2022-1 they are recovery fields.
	b := packet[rtp.HeaderSize:parityStart]
	switch {
	case f == ST20221 && fits20221(b):
		h = Header{
			Format:     f,
			SNBase:     binary.BigEndian.Uint16(b),
			Offset:     int(b[13]),
			NA:         int(b[14]),
			Row:        b[12]&bitD != 0,
			Flags:      packet[0] & flagsMask,
			MarkerType: packet[1]&markerBit | b[4]&typeMask,
			Timestamp:  binary.BigEndian.Uint32(b[8:]),
			Length:     binary.BigEndian.Uint16(b[2:]),
		}
	case f == ST20225 && fits20225(b):
		h = Header{
			Format:     f,
			SNBase:     binary.BigEndian.Uint16(b[2:]),
			Offset:     int(binary.BigEndian.Uint16(b[12:]) >> fieldShift),
			NA:         int(binary.BigEndian.Uint16(b[14:]) >> fieldShift),
			Flags:      b[0] & flagsMask,
			MarkerType: b[1],
			Timestamp:  binary.BigEndian.Uint32(b[4:]),
			Length:     binary.BigEndian.Uint16(b[8:]),
		}
	default:
		return Header{}, nil, errLayout
	}
	if h.Offset == 0 || h.NA == 0 {
		return Header{}, nil, errEmpty
	}
	if h.Offset*h.NA > MaxSpan {
		return Header{}, nil, errSpan
	}
	return h, packet[parityStart:], nil
}

// put writes the RTP and FEC headers at the start of packet.
func (h *Header) put(packet []byte, seq uint16, timestamp, mediaSSRC uint32) {
	clear(packet[:parityStart])
	packet[0], packet[1] = version2, PayloadType(h.Format)
	binary.BigEndian.PutUint16(packet[2:], seq)
	binary.BigEndian.PutUint32(packet[4:], timestamp)

	b := packet[rtp.HeaderSize:parityStart]
	if h.Format == ST20225 {
		binary.BigEndian.PutUint32(packet[8:], mediaSSRC)
		b[0], b[1] = h.Flags, h.MarkerType
		binary.BigEndian.PutUint16(b[2:], h.SNBase)
		binary.BigEndian.PutUint32(b[4:], h.Timestamp)
		binary.BigEndian.PutUint16(b[8:], h.Length)
		binary.BigEndian.PutUint16(b[12:], uint16(h.Offset)<<fieldShift)
		binary.BigEndian.PutUint16(b[14:], uint16(h.NA)<<fieldShift)
		return
	}
	packet[0] |= h.Flags
	packet[1] |= h.MarkerType & markerBit
	binary.BigEndian.PutUint16(b, h.SNBase)
	binary.BigEndian.PutUint16(b[2:], h.Length)
	b[4] = bitE | h.MarkerType&typeMask
	binary.BigEndian.PutUint32(b[8:], h.Timestamp)
	if h.Row {
		b[12] = bitD
	}
	b[13], b[14] = byte(h.Offset), byte(h.NA)
}

// toggle XORs a media packet into the recovery fields.
func (h *Header) toggle(media []byte) {
	h.Flags ^= media[0] & flagsMask
	h.MarkerType ^= media[1]
	h.Timestamp ^= binary.BigEndian.Uint32(media[4:])
	h.Length ^= uint16(len(media) - rtp.HeaderSize)
}

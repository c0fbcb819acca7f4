// Package rtp reads and writes the fields of an RTP header in place (RFC 3550 5.1).
// The packet path touches two or three fields of each packet, so nothing is unmarshalled.
package rtp

import "encoding/binary"

const (
	// HeaderSize is the size of the fixed header.
	HeaderSize = 12
	// MaxDropout is the step forward in sequence beyond which a packet starts a new stream (RFC 3550 A.1).
	MaxDropout = 3000
	// MaxMisorder is the same for a step back.
	MaxMisorder = 100
	// VideoClockRate is the RTP clock of video and transport streams in Hz, and is assumed where none is known.
	VideoClockRate = 90_000
)

// LowerHeaders is the size of the IP and UDP headers together.
func LowerHeaders(ipv6 bool) int {
	if ipv6 {
		return 40 + 8
	}
	return 20 + 8
}

// Packet is the bytes of an RTP packet. Methods other than Valid and Fits need a valid one.
type Packet []byte

// Valid reports whether p is RTP version 2 whose CSRC list, extension and padding fit.
func (p Packet) Valid() bool {
	if len(p) < HeaderSize || p[0]>>6 != 2 {
		return false
	}
	// RFC 3550 A.1: an RTCP packet sent to the media port is not media.
	if p[1] >= 200 && p[1] <= 204 {
		return false
	}
	return p[0] == 0x80 || p.Fits()
}

// Fits reports whether the CSRC list, extension and padding fit. It needs only a whole fixed header.
func (p Packet) Fits() bool {
	start, end := p.bounds()
	return start <= end
}

func (p Packet) bounds() (start, end int) {
	start, end = HeaderSize+4*int(p[0]&0x0f), len(p)
	if p[0]&0x10 != 0 {
		if start+4 > end {
			return start + 4, end
		}
		start += 4 + 4*int(binary.BigEndian.Uint16(p[start+2:]))
	}
	if p[0]&0x20 != 0 {
		end -= int(p[len(p)-1])
	}
	return start, end
}

// Payload returns what lies between the headers and the padding.
func (p Packet) Payload() []byte {
	start, end := p.bounds()
	return p[start:end]
}

// Marker returns the M bit.
func (p Packet) Marker() bool { return p[1]&0x80 != 0 }

// PayloadType returns the PT field.
func (p Packet) PayloadType() uint8 { return p[1] & 0x7f }

// Sequence returns the sequence number.
func (p Packet) Sequence() uint16 { return binary.BigEndian.Uint16(p[2:]) }

// Timestamp returns the RTP timestamp.
func (p Packet) Timestamp() uint32 { return binary.BigEndian.Uint32(p[4:]) }

// SSRC returns the synchronisation source.
func (p Packet) SSRC() uint32 { return binary.BigEndian.Uint32(p[8:]) }

// SetPayloadType sets the PT field and keeps the marker.
func (p Packet) SetPayloadType(pt uint8) { p[1] = p[1]&0x80 | pt&0x7f }

// SetSequence sets the sequence number.
func (p Packet) SetSequence(seq uint16) { binary.BigEndian.PutUint16(p[2:], seq) }

// SetTimestamp sets the RTP timestamp.
func (p Packet) SetTimestamp(ts uint32) { binary.BigEndian.PutUint32(p[4:], ts) }

// SetSSRC sets the synchronisation source.
func (p Packet) SetSSRC(ssrc uint32) { binary.BigEndian.PutUint32(p[8:], ssrc) }

// SetHeader writes a fixed header with no padding, extension or CSRC.
func (p Packet) SetHeader(pt uint8, marker bool, seq uint16, ts, ssrc uint32) {
	p[0], p[1] = 0x80, pt&0x7f
	if marker {
		p[1] |= 0x80
	}
	p.SetSequence(seq)
	p.SetTimestamp(ts)
	p.SetSSRC(ssrc)
}

// Extend returns the extended sequence number nearest to ref whose low 16 bits are seq.
func Extend(ref int64, seq uint16) int64 { return ref + int64(int16(seq-uint16(ref))) }

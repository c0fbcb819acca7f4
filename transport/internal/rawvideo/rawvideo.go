// Package rawvideo reads the payload of RFC 4175 (4.2): two bytes of sequence number, the headers of its segments,
// and their pixels.
package rawvideo

import "encoding/binary"

const (
	firstHeader = 2
	headerSize  = 6
	topBit      = 0x8000 // F beside the line's number, and C beside the offset
)

// Headers are those of one or more segments.
type Headers []byte

// Split returns the parts of a payload, if the lengths in its headers add up to it.
// ST 2110-20 may pad the last packet of a frame.
func Split(payload []byte, padded bool) (headers Headers, pixels []byte, ok bool) {
	size := 0
	for end := firstHeader + headerSize; end <= len(payload); end += headerSize {
		h := Headers(payload[end-headerSize : end])
		if size += h.Length(); h.Length() == 0 || end+size > len(payload) {
			break
		}
		if binary.BigEndian.Uint16(h[4:])&topBit == 0 {
			return payload[firstHeader:end], payload[end : end+size], end+size == len(payload) || padded
		}
	}
	return nil, nil, false
}

// Rest returns the headers after the first, which the other methods read.
func (h Headers) Rest() Headers { return h[headerSize:] }

// Length is the segment's, in bytes.
func (h Headers) Length() int { return int(binary.BigEndian.Uint16(h)) }

// Field is 1 for a second field, and otherwise 0.
func (h Headers) Field() int { return int(h[2] >> 7) }

// Line is the number that the sender gives the line.
func (h Headers) Line() int { return int(binary.BigEndian.Uint16(h[2:]) &^ topBit) }

// Offset is the place of the first pixel in the line.
func (h Headers) Offset() int { return int(binary.BigEndian.Uint16(h[4:]) &^ topBit) }

// TopByte returns the first 8 bits of the sample that starts at a bit of some pixels.
func TopByte(b []byte, bit int) byte {
	if shift := bit % 8; shift != 0 {
		return b[bit/8]<<shift | b[bit/8+1]>>(8-shift)
	}
	return b[bit/8]
}

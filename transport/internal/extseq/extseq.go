// Package extseq handles the 32-bit sequence number of RFC 4175 video and RFC 8331 data.
// Its lower half is in the RTP header, and its upper half starts the payload.
package extseq

import (
	"encoding/binary"
	"strings"

	"github.com/nmosnode/nmosnode/transport/internal/rawvideo"
	"github.com/nmosnode/nmosnode/transport/internal/rtp"
)

// Number returns p's 32-bit number. In any other format only the lower half means anything.
func Number(p rtp.Packet) uint32 {
	number := uint32(p.Sequence())
	if payload := p.Payload(); len(payload) >= 2 {
		number |= uint32(binary.BigEndian.Uint16(payload)) << 16
	}
	return number
}

// SetUpper writes the upper half of number into p, which must have one of the two formats.
func SetUpper(p rtp.Packet, number uint32) {
	binary.BigEndian.PutUint16(p.Payload(), uint16(number>>16))
}

// Has reports whether p, of a stream with that a=rtpmap encoding name, has the upper half.
// The name alone will not do, since a source may send other than what is declared.
func Has(encoding string, p rtp.Packet) bool {
	if strings.EqualFold(encoding, "raw") {
		return IsRawVideo(p.Payload(), p.Marker())
	}
	return strings.EqualFold(encoding, "smpte291") && IsAncillary(p.Payload())
}

// IsRawVideo reports whether the payload has the shape of RFC 4175's. See rawvideo.Split.
func IsRawVideo(payload []byte, padded bool) bool {
	_, _, ok := rawvideo.Split(payload, padded)
	return ok
}

// IsAncillary reports whether the payload has the header of RFC 8331: the length of the rest,
// a count of packets that agrees with it, and 22 reserved bits.
func IsAncillary(payload []byte) bool {
	const header = 8
	return len(payload) >= header && int(binary.BigEndian.Uint16(payload[2:])) == len(payload)-header &&
		(payload[4] == 0) == (len(payload) == header) && binary.BigEndian.Uint32(payload[4:])&(1<<22-1) == 0
}

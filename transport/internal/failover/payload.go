package failover

import (
	"encoding/binary"

	"github.com/nmosnode/nmosnode/transport/internal/rtp"
)

const (
	// certainRun is how many packets in a row must have a format's shape before one is altered.
	certainRun = 3
	// payloadTypeMP2T is the static type of a transport stream (RFC 3551).
	payloadTypeMP2T = 33
)

// format tells from a stream's packets what its payloads hold, since there may be no SDP.
type format struct {
	// The packets in a row, up to certainRun, that have had each shape.
	video, ancillary, ts int
}

// observe takes the stream's next packet, with its tsPacketSize.
func (f *format) observe(p rtp.Packet, size int) {
	count := func(run *int, fits bool) {
		if *run = min(*run+1, certainRun); !fits {
			*run = 0
		}
	}
	payload := p.Payload()
	count(&f.video, isRawVideo(payload, p.Marker() && f.video == certainRun))
	count(&f.ancillary, isAncillary(payload))
	count(&f.ts, size != 0)
	if f.ts > 0 && p.PayloadType() == payloadTypeMP2T {
		f.ts = certainRun
	}
}

// hasExtendedSequence reports whether the payload starts with 16 more bits of sequence number.
// A steady audio level can have the shape of video, but is never framed.
func (f *format) hasExtendedSequence(framed bool) bool {
	return f.video == certainRun && framed || f.ancillary == certainRun
}

func (f *format) isTS() bool { return f.ts == certainRun }

// isRawVideo reports whether the lengths in RFC 4175's line headers add up to the payload.
// ST 2110-20 may pad the last packet of a frame.
func isRawVideo(payload []byte, padded bool) bool {
	const lineHeader, more = 6, 0x80
	total := 2
	for at := 2; at+lineHeader <= len(payload); at += lineHeader {
		length := int(binary.BigEndian.Uint16(payload[at:]))
		if total += lineHeader + length; length == 0 || total > len(payload) {
			return false
		}
		if payload[at+4]&more == 0 {
			return total == len(payload) || padded
		}
	}
	return false
}

// isAncillary reports whether the payload has the header of RFC 8331: the length of the rest,
// a count of packets that agrees with it, and 22 reserved bits.
func isAncillary(payload []byte) bool {
	const header = 8
	return len(payload) >= header && int(binary.BigEndian.Uint16(payload[2:])) == len(payload)-header &&
		(payload[4] == 0) == (len(payload) == header) && binary.BigEndian.Uint32(payload[4:])&(1<<22-1) == 0
}

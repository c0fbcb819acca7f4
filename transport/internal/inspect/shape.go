package inspect

import (
	"encoding/binary"

	"github.com/nmosnode/nmosnode/transport/internal/essence"
	"github.com/nmosnode/nmosnode/transport/internal/extseq"
	"github.com/nmosnode/nmosnode/transport/internal/rtp"
)

var tsSizes = [...]int{essence.TSSize, essence.TSLongSize, essence.M2TSSize}

// startsTS reports whether a payload has the size and the first byte of a transport stream's (RFC 2250 2).
func startsTS(b []byte) bool {
	return len(b) > 0 && b[0] == essence.TSSync && (len(b)%essence.TSSize == 0 || len(b)%essence.TSLongSize == 0)
}

// isTS reports whether a payload is beyond doubt a transport stream's.
func isTS(b []byte) bool {
	return startsTS(b) && (len(b)%essence.TSSize == 0 && syncs(b, 0, essence.TSSize) >= 2 ||
		len(b)%essence.TSLongSize == 0 && syncs(b, 0, essence.TSLongSize) >= 2)
}

// syncs returns how many packets of a size start in b from offset, or 0 if one of them lacks its sync byte.
func syncs(b []byte, offset, size int) (n int) {
	for at := offset; at < len(b); at += size {
		if b[at] != essence.TSSync {
			return 0
		}
		n++
	}
	return n
}

// holdsTS reports whether b is a piece of a transport stream, cut anywhere.
func holdsTS(b []byte) bool {
	for offset := range min(len(b), essence.TSLongSize) {
		for _, size := range tsSizes {
			if syncs(b, offset, size) >= 3 {
				return true
			}
		}
	}
	return startsTS(b)
}

// shapeOf says what a payload looks like.
func shapeOf(payload []byte) Kind {
	switch {
	case isTS(payload):
		return TS
	case extseq.IsRawVideo(payload, false):
		return RawVideo
	}
	return Unknown
}

// kindOf says what a datagram looks like. RTP has little to be told by, so it must follow the header before.
func kindOf(b []byte, before rtp.Packet) Kind {
	switch p := rtp.Packet(b); {
	// SRT's first packet is a control packet of type 0, a handshake, of version 4 or 5.
	case len(b) >= 64 && binary.BigEndian.Uint32(b) == 1<<31 && binary.BigEndian.Uint32(b[16:])&^1 == 4:
		return SRT
	case len(b) >= 8 && b[0]>>6 == 2 && b[1] >= 200 && b[1] <= 204 && 4*int(binary.BigEndian.Uint16(b[2:])) < len(b):
		return RTCP
	case p.Valid() && p.SSRC() == before.SSRC() && p.Sequence() == before.Sequence()+1:
		return RTP
	case holdsTS(b) && (!p.Valid() || !startsTS(p.Payload())):
		return TS
	}
	return Unknown
}

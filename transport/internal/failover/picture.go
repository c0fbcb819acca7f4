package failover

import (
	"github.com/nmosnode/nmosnode/transport/internal/rawvideo"
	"github.com/nmosnode/nmosnode/transport/internal/rtp"
)

// place is where a packet of video lies. A picture is a frame or a field.
type place struct {
	// picture is the same for all the packets of one, and second says that it is a second field.
	picture uint32
	second  bool
	// position rises through the picture, where the payload tells it, and is otherwise zero.
	position uint32
	// opens says that this packet alone shows the start of a frame.
	opens  bool
	marker bool
}

// placeOf reports whether p is video of that a=rtpmap encoding name, and where it lies if so.
func placeOf(encoding string, p rtp.Packet) (at place, video bool) {
	at, payload := place{picture: p.Timestamp(), marker: p.Marker()}, p.Payload()
	if len(payload) < 2 {
		return at, false
	}
	switch encoding {
	case "raw":
		h, _, ok := rawvideo.Split(payload, at.marker)
		if !ok {
			return at, false
		}
		at.second, at.position = h.Field() == 1, uint32(h.Line()<<16|h.Offset())
		at.opens = !at.second && at.position == 0
	case "jxsv": // RFC 9134 4.3: the I bits
		at.second = payload[0]>>3&3 == 3
	case "smpte2022-6": // FRCount, since each packet has a timestamp of its own
		at.picture = uint32(payload[1])
	case "h264": // RFC 6184
		const sps, delimiter, aggregate = 7, 9, 24
		kind := payload[0] & 0x1f
		if kind == aggregate && len(payload) > 3 {
			kind = payload[3] & 0x1f
		}
		at.opens = kind == sps || kind == delimiter
	case "h265": // RFC 7798
		const vps, delimiter, aggregate = 32, 35, 48
		kind := payload[0] >> 1 & 0x3f
		if kind == aggregate && len(payload) > 4 {
			kind = payload[4] >> 1 & 0x3f
		}
		at.opens = kind == vps || kind == delimiter
	default:
		return at, false
	}
	return at, true
}

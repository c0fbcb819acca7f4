package h701

import "encoding/binary"

const (
	rtpHeader = 12
	fecHeader = 16
	tsPacket  = 188
	tsSync    = 0x47
	typeMP2T  = 33
	// maxSpan is the largest L x D of any profile.
	maxSpan = 6000
)

func be16(b []byte) uint16 { return binary.BigEndian.Uint16(b) }
func be32(b []byte) uint32 { return binary.BigEndian.Uint32(b) }

// distance returns how far sequence number to lies after from, by the shorter way round.
func distance(from, to uint16) int { return int(int16(to - from)) }

// extend returns the extended number nearest to near whose low bits are seq.
func extend(near int64, seq uint16) int64 { return near + int64(distance(uint16(near), seq)) }

// rtp is a packet of at least rtpHeader bytes.
type rtp []byte

func (p rtp) version() uint32     { return uint32(p[0] >> 6) }
func (p rtp) padded() bool        { return p[0]&0x20 != 0 }
func (p rtp) extended() bool      { return p[0]&0x10 != 0 }
func (p rtp) csrcCount() int      { return int(p[0] & 0x0F) }
func (p rtp) payloadType() uint32 { return uint32(p[1] & 0x7F) }
func (p rtp) seq() uint16         { return be16(p[2:]) }
func (p rtp) timestamp() uint32   { return be32(p[4:]) }
func (p rtp) ssrc() uint32        { return be32(p[8:]) }

// extensionLength returns the bytes that the header extension claims, its own header included.
func (p rtp) extensionLength() int {
	at := rtpHeader + 4*p.csrcCount()
	switch {
	case !p.extended():
		return 0
	case len(p) < at+4:
		return 4
	}
	return 4 + 4*int(be16(p[at+2:]))
}

// payload returns what lies between the headers and the padding, or false if those do not fit.
func (p rtp) payload() ([]byte, bool) {
	start, end := rtpHeader+4*p.csrcCount()+p.extensionLength(), len(p)
	if p.padded() {
		end -= int(p[len(p)-1])
	}
	if start > end || p.padded() && end == len(p) {
		return nil, false
	}
	return p[start:end], true
}

// isRTCP tells RTCP from RTP as RFC 5761 does.
func isRTCP(p []byte) bool { return len(p) >= 4 && p[0]>>6 == 2 && p[1] >= 192 && p[1] <= 223 }

// isTS reports whether p is whole transport stream packets, of 188 or 204 bytes.
func isTS(p []byte) bool {
	for _, size := range []int{tsPacket, 204} {
		if len(p) > 0 && len(p)%size == 0 && p[0] == tsSync && p[len(p)-size] == tsSync {
			return true
		}
	}
	return false
}

// layout is one of the two FEC headers.
type layout uint8

const (
	layout1 layout = iota // ST 2022-1
	layout5               // ST 2022-5
	layouts
)

func (l layout) String() string { return [layouts]string{"ST 2022-1", "ST 2022-5"}[l] }

// group names the packets base + i*offset, for i from 0 to na-1.
type group struct {
	base int64
	shape
}

type shape struct{ offset, na int }

func (s shape) span() int { return s.offset * s.na }

func (g group) member(i int) int64 { return g.base + int64(i*g.offset) }

// recovery is the XOR of the header fields of a group's packets.
type recovery struct {
	// flags holds P, X and CC, and markerType M and PT, as an RTP header does.
	flags, markerType byte
	length            uint16
	timestamp         uint32
}

// header is a FEC packet as its sender wrote it.
type header struct {
	snBase uint16
	shape
	recovery
	// fields is the FEC header, and payload the parity after it.
	fields, payload []byte
	// shift counts the bytes between the fixed RTP header and the FEC header. There should be none.
	shift int
}

// exact reports whether b starts with a FEC header whose every fixed bit is right.
func (l layout) exact(b []byte) bool {
	if len(b) < fecHeader {
		return false
	}
	if l == layout1 {
		return be32(b[4:])&0x80FFFFFF == 0x80000000 && b[12]&0xBF == 0 && b[15] == 0 && b[13] != 0 && b[14] != 0
	}
	return b[0]&0xC0 == 0 && be16(b[10:]) == 0 && be32(b[12:])&0x003F003F == 0 && be16(b[12:]) != 0 && be16(b[14:]) != 0
}

// read takes the FEC header from a packet long enough to hold one. A header is looked for further
// on if it is not in its place, since a general RTP library would put a CSRC list or an extension first.
func (l layout) read(p rtp) header {
	const furthest = 128
	var h header
	for shift := 0; shift <= furthest && rtpHeader+shift < len(p); shift += 4 {
		if l.exact(p[rtpHeader+shift:]) {
			h.shift = shift
			break
		}
	}
	b := p[rtpHeader+h.shift:]
	h.fields, h.payload = b[:fecHeader], b[fecHeader:]
	if l == layout1 {
		h.snBase, h.shape = be16(b), shape{int(b[13]), int(b[14])}
		h.recovery = recovery{p[0] & 0x3F, p[1]&0x80 | b[4]&0x7F, be16(b[2:]), be32(b[8:])}
	} else {
		h.snBase, h.shape = be16(b[2:]), shape{int(be16(b[12:]) >> 6), int(be16(b[14:]) >> 6)}
		h.recovery = recovery{b[0] & 0x3F, b[1], be16(b[8:]), be32(b[4:])}
	}
	return h
}

// rowBit returns the D bit of an ST 2022-1 header.
func (h *header) rowBit() uint32 { return uint32(h.fields[12] >> 6 & 1) }

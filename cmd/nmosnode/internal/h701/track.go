package h701

import (
	"bytes"
	"hash/crc32"
	"slices"

	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/capture"
)

// maxWaiting bounds the parity packets that wait for their media.
const maxWaiting = 4096

// track checks the parity of one dimension.
type track struct {
	*stream
	flow      *flow
	dimension dimension
	// sourcePort is the one configured, or zero.
	sourcePort uint16
	// waiting holds packets until any media that they were sent ahead of has come.
	waiting []*parity
	// recent holds checksums by sequence number, to know a second copy.
	recent [256]uint32

	shapes []shapeAt
	coverage
	groupSearch
	packets, recomputed, copies int
}

// parity is a FEC packet that waits to be recomputed.
type parity struct {
	place
	header
	partial bool
	// ordinal counts the packets of its flow up to it.
	ordinal int
	// arrived and newest are the count and the highest number of the media packets before it.
	arrived int
	newest  int64
	// next is the highest number once another has come, which sets followed.
	next     int64
	followed bool
}

// shapeAt is a shape, and the first packet that had it.
type shapeAt struct {
	place
	shape
}

func (t *track) push(d *capture.Datagram) {
	at, p := placeOf(d), rtp(d.Payload)
	sum, seen := crc32.ChecksumIEEE(p), &t.recent[uint8(at.seq)]
	if *seen == sum && sum != 0 {
		t.copies++
		return
	}
	*seen = sum
	t.packets++
	t.longestParity = t.checkLength(parityLength, d, t.longestParity)
	t.checkSourcePort(at, d.Source.Port())
	switch other := t.flow.layout(); {
	case other != t.layout:
		t.fail(parityFormat, at, "it has the header of %v, not of %v", other, t.layout)
	case !t.holds(parityFormat, len(p) >= rtpHeader+fecHeader):
		t.fail(parityFormat, at, "%d bytes are too few for the RTP and FEC headers", len(p))
	default:
		h := t.layout.read(bytes.Clone(p))
		t.checkRTPHeader(at, p, &h)
		t.checkFECHeader(at, &h)
		t.waiting = append(t.waiting, &parity{
			place: at, header: h, partial: d.Fragmented, ordinal: t.packets, arrived: t.order.packets, newest: t.order.newest,
		})
		t.recomputeDue(false)
	}
}

func (t *track) checkSourcePort(at place, port uint16) {
	switch {
	case t.sourcePort != 0:
		t.equal(paritySourcePort, at, "the source port", uint32(port), uint32(t.sourcePort))
	case !t.holds(paritySourcePort, slices.Contains(t.media.sourcePorts, port)):
		t.report(t.strict(), paritySourcePort, at, "%v FEC leaves from port %d, but the media from %d",
			t.dimension, port, t.media.sourcePorts[0])
	}
}

func (t *track) checkRTPHeader(at place, p rtp, h *header) {
	t.equal(parityVersion, at, "V", p.version(), 2)
	if t.layout == layout1 {
		t.equal(parityPT, at, "PT", p.payloadType(), 96)
		t.equal(paritySSRC, at, "SSRC", p.ssrc(), 0)
	} else if !t.holds(parityPT, p.payloadType() >= 96) {
		t.fail(parityPT, at, "PT %d is not a dynamic one; 99 is usual", p.payloadType())
	}
	// Bytes before the FEC header are an extension if they state their own length, and otherwise CSRCs.
	list := min(4*p.csrcCount(), h.shift)
	if rest := p[rtpHeader+list : rtpHeader+h.shift]; len(rest) > 0 && len(rest) != 4+4*int(be16(rest[2:])) {
		list = h.shift
	}
	if !t.holds(parityCSRC, list == 0) {
		t.fail(parityCSRC, at, "a list of %d comes before the FEC header", list/4)
	}
	if !t.holds(parityExtension, list == h.shift) {
		t.fail(parityExtension, at, "an extension of %d bytes comes before the FEC header", h.shift-list)
	}
}

// checkFECHeader checks the fields that do not depend on the media.
func (t *track) checkFECHeader(at place, h *header) {
	b := h.fields
	if h.offset == 0 {
		t.fail(fieldOffset, at, "offset is 0")
	}
	if h.na == 0 {
		t.fail(fieldNA, at, "NA is 0")
	}
	if t.layout == layout5 {
		t.equal(fieldE, at, "E", uint32(b[0]>>7), 0)
		t.equal(fieldN, at, "the reserved bit R", uint32(b[0]>>6&1), 0)
		t.equal(fieldN, at, "the reserved word after the length", uint32(be16(b[10:])), 0)
		t.equal(fieldN, at, "the reserved field after offset or NA", uint32((b[13]|b[15])&0x3F), 0)
		return
	}
	t.equal(fieldE, at, "E", uint32(b[4]>>7), 1)
	t.equal(fieldMask, at, "the mask", be32(b[4:])&0xFFFFFF, 0)
	t.equal(fieldN, at, "N", uint32(b[12]>>7), 0)
	if t.profile == H701 && t.dimension == row {
		t.fail(fieldD, at, "it is row FEC, but H.701 has columns only")
	} else {
		t.equal(fieldD, at, "D", h.rowBit(), uint32(t.dimension))
	}
	t.equal(fieldType, at, "type", uint32(b[12]>>3&7), 0)
	t.equal(fieldIndex, at, "index", uint32(b[12]&7), 0)
	t.equal(fieldSNBaseExt, at, "SNBase ext", uint32(b[15]), 0)
}

// recomputeDue recomputes the packets that have waited long enough, or all of them.
func (t *track) recomputeDue(all bool) {
	for _, p := range slices.Backward(t.waiting) {
		if p.followed || p.arrived == t.order.packets {
			break
		}
		p.next, p.followed = t.order.newest, true
	}
	for len(t.waiting) > 0 {
		p := t.waiting[0]
		if !all && len(t.waiting) < maxWaiting && t.order.packets-p.arrived <= t.span+2*maxMisorder {
			return
		}
		t.waiting[0] = nil
		t.waiting = t.waiting[1:]
		t.judge(p)
	}
}

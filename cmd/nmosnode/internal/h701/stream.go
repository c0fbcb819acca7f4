package h701

import (
	"cmp"
	"slices"

	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/capture"
)

// stream checks one session.
type stream struct {
	findings
	media   *flow
	profile Profile
	layout  layout
	mtu     int
	// span is the largest L x D in the capture.
	span   int
	window window
	order  order
	tracks []*track
	// first is the first media packet, which the rest must be like.
	first struct {
		seen, extended bool
		ssrc           uint32
		extension      int
	}
	longestMedia, longestParity int
	joined, withoutParity       int
}

func newStream(session *session, o Options) *stream {
	s := &stream{findings: make(findings, len(checklist)), media: session.media, profile: o.Profile, mtu: o.MTU}
	if parity := cmp.Or(session.parity[column], session.parity[row]); s.profile == "" {
		s.profile = ST20221
		if parity != nil && parity.layout() == layout5 {
			s.profile = ST20225
		}
	}
	if s.profile == ST20225 {
		s.layout = layout5
	}
	port := s.media.destination.Port()
	if !s.holds(mediaPort, port%2 == 0 || len(o.FECPorts) > 0) {
		s.fail(mediaPort, s.media.first, "port %d is odd", port)
	}
	if !s.holds(enabling, session.parity[column] != nil) {
		s.fail(enabling, s.media.first, "no column FEC was found for this stream, on port %d or elsewhere", session.ports[column])
	}
	for d := range dimensions {
		f := session.parity[d]
		if f == nil {
			continue
		}
		if want := session.ports[d]; !s.holds(parityPort, int(f.destination.Port()) == want) {
			s.fail(parityPort, f.first, "%v FEC goes to port %d, but should go to %d unless another is configured (--fec-port)",
				d, f.destination.Port(), want)
		}
		s.span = max(s.span, f.as[s.layout].span*count(f.layout() == s.layout))
		s.tracks = append(s.tracks, &track{stream: s, flow: f, dimension: d, sourcePort: configured(o.FECSourcePorts, d)})
	}
	s.window = newWindow(s.span)
	return s
}

// strict reports whether faults that the network may have caused, or that only H.701 forbids, are failures.
func (s *stream) strict() bool { return s.profile == H701 }

// checkLength checks a packet against the MTU, and returns the longest length so far.
func (s *stream) checkLength(i item, d *capture.Datagram, longest int) int {
	s.joined += count(d.Joined)
	switch {
	case d.Fragmented:
		s.fail(i, placeOf(d), "an IP packet of %d bytes was fragmented", d.IPLength)
	case !s.holds(i, d.IPLength <= s.mtu):
		s.fail(i, placeOf(d), "the IP packet is %d bytes long, but the MTU is %d", d.IPLength, s.mtu)
	}
	return max(longest, d.IPLength)
}

func (s *stream) pushMedia(d *capture.Datagram) {
	at, p := placeOf(d), rtp(d.Payload)
	s.longestMedia = s.checkLength(mediaLength, d, s.longestMedia)
	switch {
	case len(p) < rtpHeader:
		s.fail(mediaFormat, at, "%d bytes are too few for an RTP header", len(p))
		return
	case isTS(p):
		s.fail(mediaFormat, at, "it is a transport stream with no RTP header")
		return
	}
	s.checkMediaHeader(at, p, d.Fragmented)
	s.sequence(arrival{at, d.Time, p, d.Fragmented})
	for _, t := range s.tracks {
		t.recomputeDue(false)
	}
}

func (s *stream) checkMediaHeader(at place, p rtp, partial bool) {
	first := &s.first
	if !first.seen {
		first.seen, first.extended, first.ssrc = true, p.extended(), p.ssrc()
	}
	s.equal(mediaVersion, at, "V", p.version(), 2)
	s.equal(mediaCC, at, "CC", uint32(p.csrcCount()), 0)
	if !s.holds(mediaX, p.extended() == first.extended) {
		s.fail(mediaX, at, "X is %d, but was %d in the first packet", count(p.extended()), count(first.extended))
	}
	if !s.holds(mediaSSRC, p.ssrc() == first.ssrc) {
		s.fail(mediaSSRC, at, "SSRC is 0x%08x, but was 0x%08x in the first packet", p.ssrc(), first.ssrc)
	}
	first.extension = cmp.Or(first.extension, p.extensionLength())
	if n := p.extensionLength(); !s.holds(mediaExtension, n == 0 || n == first.extension) {
		s.fail(mediaExtension, at, "the extension is %d bytes long, but was %d", n, first.extension)
	}
	if _, fits := p.payload(); !s.holds(mediaFormat, fits || partial) {
		s.fail(mediaFormat, at, "its CSRC list, extension or padding does not fit its %d bytes", len(p))
	}
	if n := csrcListLength(p); !s.holds(mediaCSRC, n == 0) {
		s.fail(mediaCSRC, at, "a list of %d follows the fixed header", n)
	}
}

// csrcListLength returns CC, unless the start of a transport stream shows otherwise.
func csrcListLength(p rtp) int {
	const most = 15
	if p.payloadType() == typeMP2T && !p.extended() {
		for n := 0; n <= most && rtpHeader+4*n < len(p); n++ {
			if isTS(p[rtpHeader+4*n:]) {
				return n
			}
		}
	}
	return p.csrcCount()
}

// finish judges what is still waiting, and the items that take the whole capture.
func (s *stream) finish() {
	s.finishSequence()
	for _, t := range s.tracks {
		t.recomputeDue(true)
		t.finishCoverage()
	}
	columns, rows := s.shapes(column), s.shapes(row)
	for _, c := range columns {
		withRows := slices.ContainsFunc(rows, func(r shapeAt) bool { return r.na == c.offset })
		s.checkMatrix(c, withRows)
	}
	for _, r := range rows {
		if r.offset != 1 {
			s.fail(fieldOffset, r.place, "a row's offset is %d, but should be 1", r.offset)
		}
		// Where the matrix changes, a capture may hold the rows of one and none of its columns.
		if len(rows) == 1 && len(columns) == 1 && r.na != columns[0].offset {
			s.fail(fieldNA, r.place, "a row covers %d packets, but the matrix has %d columns", r.na, columns[0].offset)
		}
	}
}

// shapes returns the offsets and NAs with which a dimension's parity was made.
func (s *stream) shapes(d dimension) []shapeAt {
	for _, t := range s.tracks {
		if t.dimension == d {
			return t.shapes
		}
	}
	return nil
}

func (s *stream) checkMatrix(c shapeAt, withRows bool) {
	l, d := c.offset, c.na
	narrow := withRows && l < 4
	switch {
	case s.profile == ST20225:
		if !s.holds(matrixSize, l <= 1020 && d >= 4 && d <= 255 && l*d <= maxSpan && !narrow) {
			s.fail(matrixSize, c.place, "%d x %d is outside L <= 1020 (at least 4 with rows), D 4 to 255, L*D <= 6000", l, d)
		}
	case !s.holds(matrixSize, l <= 40 && l*d <= 400):
		s.fail(matrixSize, c.place, "%d x %d is outside L <= 40, L*D <= 400", l, d)
	case s.profile == ST20221 && (l > 20 || d < 4 || d > 20 || l*d > 100 || narrow):
		s.warn(matrixSize, c.place, "%d x %d suits H.701, but an ST 2022-1 receiver need only take "+
			"L <= 20 (at least 4 with rows), D 4 to 20, L*D <= 100", l, d)
	}
}

// Package assemble puts the packets of RFC 4175 video together into whole frames.
// It owns no socket, goroutine or clock, and allocates nothing for each packet.
package assemble

import (
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/rawvideo"
	"github.com/nmosnode/nmosnode/transport/internal/rtp"
)

// fieldSlack is how many ticks a second field may be later than usual. No frame is as short.
const fieldSlack = 100

// Frame is a whole frame: the wire's pixel groups, in the rows of the picture from its top.
type Frame struct {
	Data []byte
	// Timestamp is that of the first field.
	Timestamp uint32
	// Began is the time that AddAt was given with its first packet.
	Began time.Duration
	// Concealed is how many of its bytes did not come. They are those of the frame before, or black in the first.
	Concealed int
	// Follows says that no packet is missing since the start of the frame before.
	Follows bool
}

// Assembler takes one stream's packets, in order. A packet that comes late is left out.
type Assembler struct {
	format Format
	emit   func(Frame) []byte
	// frame is being filled, and last is the one before it. They may share a buffer.
	frame Frame
	last  []byte
	stream
}

// stream is what is known of one source.
type stream struct {
	numbering
	heard    bool
	ssrc     uint32
	sequence uint16
	// timestamp and field are those of the latest segment.
	timestamp uint32
	field     int
	// fieldDelay is how much later the second field is stamped, once delayKnown. For PsF and from FFmpeg it is zero.
	fieldDelay uint32
	delayKnown bool
	// started says that the first pixel of a frame has come, and open that a frame is being filled.
	started, open bool
	// filled is how many bytes of the frame are done, in the order in which they are sent.
	filled int
	// intact says that no packet is missing since this frame began.
	intact bool
}

// New returns an Assembler for a valid format.
//
// It calls emit with each frame as soon as that is complete, or once a packet of a later one shows that it never
// will be. emit returns the buffer for the next frame, of FrameSize bytes. That may be the same one, if emit has done
// with it. Otherwise the Assembler reads the old one until the next call, so no one else may write to it until then.
func New(f Format, emit func(Frame) (next []byte)) *Assembler {
	a := &Assembler{format: f, emit: emit, frame: Frame{Data: make([]byte, f.FrameSize())}}
	a.last = a.frame.Data
	f.black(a.last)
	return a
}

// Restart says that the next packet begins another stream, as a new SSRC does. The frame under way is
// given up, and the next begins with the new stream's first whole one.
func (a *Assembler) Restart() { a.stream = stream{} }

// Add takes a valid RTP packet. It returns false if that is not RFC 4175 video, or has pixels outside the format.
func (a *Assembler) Add(p rtp.Packet) (fits bool) { return a.AddAt(0, p) }

// AddAt is Add for a caller that needs to know when each frame began. One that lacks its end comes out much later.
func (a *Assembler) AddAt(now time.Duration, p rtp.Packet) (fits bool) {
	if a.heard && p.SSRC() != a.ssrc {
		a.Restart()
	}
	step := int16(p.Sequence() - a.sequence)
	if a.heard && step <= 0 && step > -rtp.MaxMisorder && int32(p.Timestamp()-a.timestamp) <= 0 {
		return true
	}
	headers, pixels, fits := rawvideo.Split(p.Payload(), p.Marker())
	if !fits {
		return false
	}
	follows := a.heard && step == 1
	a.heard, a.ssrc, a.sequence = true, p.SSRC(), p.Sequence()
	a.intact = a.intact && follows

	for h := headers; len(h) > 0; h = h.Rest() {
		s := segment{timestamp: p.Timestamp(), field: h.Field(), line: h.Line(), offset: h.Offset(), pixels: pixels[:h.Length()], at: now, follows: follows}
		fits = a.addSegment(&s) && fits
		pixels, follows = pixels[h.Length():], true
	}
	if p.Marker() {
		a.endField(a.format, a.field)
	}
	return fits
}

// segment is a part of a line.
type segment struct {
	timestamp           uint32
	field, line, offset int
	pixels              []byte
	at                  time.Duration
	// follows says that no packet is missing before it.
	follows bool
}

func (a *Assembler) addSegment(s *segment) bool {
	f := a.format
	sameField := s.field == a.field && s.timestamp == a.timestamp
	if s.follows && s.field > a.field {
		a.fieldDelay, a.delayKnown = s.timestamp-a.timestamp, true
	}
	sameFrame := sameField || s.field > a.field && (!a.delayKnown || s.timestamp-a.timestamp <= a.fieldDelay+fieldSlack)
	a.timestamp, a.field = s.timestamp, s.field
	a.observe(f, s, sameField)
	if a.open && !sameFrame {
		a.finish()
	}

	row, known := a.row(f, s.field, s.line)
	if !known {
		return true
	}
	column := s.offset / pgroupPixels * f.pgroupSize()
	if row < 0 || row >= f.rows(s.field) || s.offset%pgroupPixels != 0 || len(s.pixels)%f.pgroupSize() != 0 || column+len(s.pixels) > f.rowSize() {
		return false
	}
	at := (s.field*f.rows(0)+row)*f.rowSize() + column
	if !a.open {
		if at != 0 && (!a.started || sameFrame && a.filled > 0) {
			return true
		}
		a.begin(s)
	}
	if at < a.filled {
		return false // Rows and offsets only rise.
	}
	a.conceal(at)
	copy(a.frame.Data[f.rowStart(s.field, row)+column:], s.pixels)
	if a.filled += len(s.pixels); a.filled == len(a.frame.Data) {
		a.finish()
	}
	return true
}

func (a *Assembler) begin(s *segment) {
	a.frame = Frame{Data: a.frame.Data, Timestamp: s.timestamp - uint32(s.field)*a.fieldDelay, Began: s.at, Follows: a.intact}
	a.started, a.open, a.intact, a.filled = true, true, true, 0
}

func (a *Assembler) finish() {
	a.conceal(len(a.frame.Data))
	a.open, a.last = false, a.frame.Data
	a.frame.Data = a.emit(a.frame)
}

// conceal fills the frame from the last one, up to a place in the order of sending.
func (a *Assembler) conceal(to int) {
	f := a.format
	for a.frame.Concealed += to - a.filled; a.filled < to; {
		field, row, column := 0, a.filled/f.rowSize(), a.filled%f.rowSize()
		if row >= f.rows(0) {
			field, row = 1, row-f.rows(0)
		}
		start, n := f.rowStart(field, row)+column, min(f.rowSize()-column, to-a.filled)
		copy(a.frame.Data[start:start+n], a.last[start:])
		a.filled += n
	}
}

package essence

import (
	"encoding/binary"
	"math"
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/rtp"
)

// sweepSeconds is how long the moving block takes to cross the picture.
const sweepSeconds = 4

// bars is 75 % colour bars above a black band in which a white block moves. The picture
// follows from the time alone. Every line is a slice of one of two tables.
type bars struct {
	video        Video
	width, lines int // of a field, in pixel groups and lines
	packing      packing
	packets      int     // in a field
	frames       cadence // of frames
	clock        cadence // of packets

	barLine  []byte
	bandLine []byte // two widths, so that any rotation is one slice

	field        uint64 // since the epoch
	packet       int    // within the field
	line, offset int    // where the next packet starts
	timestamp    uint32
	band         []byte // bandLine as this field shows it
}

// NewBars returns a generator of colour bars with a moving block, in BT.709 colours.
// Its packets are spread evenly over each frame.
func NewBars(v Video, maxPayload int) (Generator, error) {
	if err := v.Validate(); err != nil {
		return nil, err
	}
	b := &bars{video: v, width: v.Width / pgroupPixels, lines: v.Height / v.fields()}
	var err error
	if b.packing, err = pack(b.width, b.lines, maxPayload); err != nil {
		return nil, err
	}
	b.packets = (b.width*b.lines + b.packing.pgroups - 1) / b.packing.pgroups
	b.frames = perSecond(v.RateNum, v.RateDen)
	b.clock = b.frames
	b.clock.num *= uint64(v.fields() * b.packets)
	return b, nil
}

func (b *bars) SeekTo(tai time.Duration) {
	b.field, b.packet = b.frames.first(tai)*uint64(b.video.fields()), 0
}

func (b *bars) Due() time.Duration {
	return b.clock.at(b.field*uint64(b.packets) + uint64(b.packet))
}

func (b *bars) MaxPayload() int { return b.packing.payloadSize() }

func (b *bars) Next(dst []byte, seq uint32) ([]byte, uint32, bool) {
	if b.packet == 0 {
		b.startField()
	}
	var fieldBit uint16
	if b.video.Interlaced && b.field%2 == 1 {
		fieldBit = 0x8000
	}
	dst = binary.BigEndian.AppendUint16(dst, uint16(seq>>16))

	var data [maxSegments][]byte
	left := min(b.packing.pgroups, (b.lines-b.line)*b.width-b.offset)
	for i := 0; left > 0; i++ {
		n := min(left, b.width-b.offset)
		if n == left && i+1 < b.packing.segments {
			n = (n + 1) / 2 // no line ends here, but the packet must be as long as the others
		}
		left -= n
		var moreBit uint16
		if left > 0 {
			moreBit = 0x8000
		}
		// ST 2110-20 counts the lines of each field from 0.
		dst = binary.BigEndian.AppendUint16(dst, uint16(n*pgroupSize))
		dst = binary.BigEndian.AppendUint16(dst, fieldBit|uint16(b.line))
		dst = binary.BigEndian.AppendUint16(dst, moreBit|uint16(b.offset*pgroupPixels))
		data[i] = b.pixels()[b.offset*pgroupSize:][:n*pgroupSize]
		b.offset += n
		if b.offset == b.width {
			b.line, b.offset = b.line+1, 0
		}
	}
	for _, d := range data[:b.packing.segments] {
		dst = append(dst, d...)
	}

	b.packet++
	last := b.packet == b.packets
	if last {
		b.field, b.packet = b.field+1, 0
	}
	return dst, b.timestamp, last
}

func (b *bars) pixels() []byte {
	if b.line >= b.lines*3/4 {
		return b.band
	}
	return b.barLine
}

func (b *bars) startField() {
	if b.barLine == nil {
		b.paint()
	}
	rateNum, rateDen := uint64(b.video.RateNum*b.video.fields()), uint64(b.video.RateDen)
	b.line, b.offset = 0, 0
	b.timestamp = uint32(mulDiv(b.field, rtp.VideoClockRate*rateDen, rateNum))
	width := uint64(b.width)
	moved := mulDiv(b.field, width*rateDen, sweepSeconds*rateNum) % width
	b.band = b.bandLine[(width-moved)*pgroupSize:]
}

func (b *bars) paint() {
	// White, yellow, cyan, green, magenta, red, blue and black.
	colours := [...][3]float64{{1, 1, 1}, {1, 1, 0}, {0, 1, 1}, {0, 1, 0}, {1, 0, 1}, {1, 0, 0}, {0, 0, 1}, {}}
	b.barLine = make([]byte, 0, b.width*pgroupSize)
	b.bandLine = make([]byte, 0, 2*b.width*pgroupSize)
	for x := range b.width {
		c := colours[x*len(colours)/b.width]
		b.barLine = appendPgroup(b.barLine, 0.75*c[0], 0.75*c[1], 0.75*c[2])
		var level float64
		if x*16 < b.width {
			level = 1
		}
		b.bandLine = appendPgroup(b.bandLine, level, level, level)
	}
	b.bandLine = append(b.bandLine, b.bandLine...)
}

// appendPgroup appends two pixels of one colour, in the narrow range of BT.709.
func appendPgroup(dst []byte, r, g, b float64) []byte {
	luma := 0.2126*r + 0.7152*g + 0.0722*b
	y := uint64(math.Round(64 + 876*luma))
	cb := uint64(math.Round(512 + 896*(b-luma)/1.8556))
	cr := uint64(math.Round(512 + 896*(r-luma)/1.5748))
	v := cb<<30 | y<<20 | cr<<10 | y
	return binary.BigEndian.AppendUint32(append(dst, byte(v>>32)), uint32(v))
}

package essence

import (
	"encoding/binary"
	"math"
)

// sweepSeconds is how long the moving block takes to cross the picture.
const sweepSeconds = 4

// bars is 75 % colour bars above a black band in which a white block moves. The picture
// follows from the time alone. Every line is a slice of one of two tables.
type bars struct {
	*Packetiser
	barLine  []byte
	bandLine []byte // two widths, so that any rotation is one slice
	band     []byte // bandLine as this field shows it
	bandRow  int    // the first row of the band
}

// NewBars returns a generator of colour bars with a moving block, in BT.709 colours.
func NewBars(v Video, maxPayload int) (Generator, error) {
	p, err := NewPacketiser(v, maxPayload)
	if err != nil {
		return nil, err
	}
	return &bars{Packetiser: p, bandRow: p.lines * 3 / 4 * v.fields()}, nil
}

func (b *bars) Next(dst []byte, seq uint32) ([]byte, uint32, bool) {
	if b.packet == 0 {
		b.startField()
	}
	return b.Cut(dst, seq, b.row)
}

func (b *bars) row(n int) []byte {
	if n >= b.bandRow {
		return b.band
	}
	return b.barLine
}

func (b *bars) startField() {
	if b.barLine == nil {
		b.paint()
	}
	rateNum, rateDen := uint64(b.video.RateNum*b.video.fields()), uint64(b.video.RateDen)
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

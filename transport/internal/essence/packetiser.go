package essence

import (
	"encoding/binary"
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/rtp"
)

// Packetiser cuts frames into the payloads of RFC 4175, and gives each its time: frames start
// on the TAI grid, and their packets are spread evenly. With a picture to cut, it is a Generator.
type Packetiser struct {
	video        Video
	width, lines int // of a field, in pixel groups and lines
	packing      packing
	packets      int     // in a field
	clock        cadence // of packets

	field        uint64 // since the epoch
	packet       int    // within the field
	line, offset int    // where the next packet starts
	timestamp    uint32
}

// NewPacketiser returns a Packetiser whose payloads have at most maxPayload bytes.
func NewPacketiser(v Video, maxPayload int) (*Packetiser, error) {
	if err := v.Validate(); err != nil {
		return nil, err
	}
	p := &Packetiser{video: v, width: v.Width / pgroupPixels, lines: v.Height / v.fields()}
	var err error
	if p.packing, err = pack(p.width, p.lines, maxPayload); err != nil {
		return nil, err
	}
	p.packets = (p.width*p.lines + p.packing.pgroups - 1) / p.packing.pgroups
	p.clock = perSecond(v.RateNum, v.RateDen)
	p.clock.num *= uint64(v.fields() * p.packets)
	return p, nil
}

// SeekTo moves to the first frame that starts at or after tai.
func (p *Packetiser) SeekTo(tai time.Duration) {
	p.field, p.packet = p.video.SlotAt(tai)*uint64(p.video.fields()), 0
}

// Due returns the TAI at which the next packet leaves.
func (p *Packetiser) Due() time.Duration {
	return p.clock.at(p.field*uint64(p.packets) + uint64(p.packet))
}

// MaxPayload returns the size of the longest payload.
func (p *Packetiser) MaxPayload() int { return p.packing.payloadSize() }

// Slot returns the slot of the grid that the next packet is in, and whether it is the first there.
func (p *Packetiser) Slot() (slot uint64, first bool) {
	if p.video.Interlaced {
		return p.field / 2, p.packet == 0 && p.field%2 == 0
	}
	return p.field, p.packet == 0
}

// SkipFrame leaves a slot empty. It is called in place of the slot's first Cut.
func (p *Packetiser) SkipFrame() { p.field += uint64(p.video.fields()) }

// Cut appends the next payload to dst. row gives a row of the frame in the wire's layout, counted from the top.
// The first field is the one with the top row (ST 2110-20 6.1.5).
func (p *Packetiser) Cut(dst []byte, seq uint32, row func(int) []byte) (payload []byte, timestamp uint32, marker bool) {
	fields := p.video.fields()
	if p.packet == 0 {
		p.line, p.offset = 0, 0
		p.timestamp = uint32(mulDiv(p.field, rtp.VideoClockRate*uint64(p.video.RateDen), uint64(p.video.RateNum*fields)))
	}
	second := int(p.field) & (fields - 1)
	dst = binary.BigEndian.AppendUint16(dst, uint16(seq>>16))

	var data [maxSegments][]byte
	left := min(p.packing.pgroups, (p.lines-p.line)*p.width-p.offset)
	for i := 0; left > 0; i++ {
		n := min(left, p.width-p.offset)
		if n == left && i+1 < p.packing.segments {
			n = (n + 1) / 2 // no line ends here, but the packet must be as long as the others
		}
		left -= n
		var moreBit uint16
		if left > 0 {
			moreBit = 0x8000
		}
		// ST 2110-20 counts the lines of each field from 0.
		dst = binary.BigEndian.AppendUint16(dst, uint16(n*pgroupSize))
		dst = binary.BigEndian.AppendUint16(dst, uint16(second<<15|p.line))
		dst = binary.BigEndian.AppendUint16(dst, moreBit|uint16(p.offset*pgroupPixels))
		data[i] = row(p.line*fields + second)[p.offset*pgroupSize:][:n*pgroupSize]
		p.offset += n
		if p.offset == p.width {
			p.line, p.offset = p.line+1, 0
		}
	}
	for _, d := range data[:p.packing.segments] {
		dst = append(dst, d...)
	}

	p.packet++
	last := p.packet == p.packets
	if last {
		p.field, p.packet = p.field+1, 0
	}
	return dst, p.timestamp, last
}

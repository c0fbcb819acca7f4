package fec

import (
	"crypto/subtle"
	"encoding/binary"
	"math"
	"math/bits"
	"slices"

	"github.com/nmosnode/nmosnode/transport/internal/rtp"
)

// Encoder makes the parity of one RTP stream, in block-aligned matrices.
// It is not safe for concurrent use.
type Encoder struct {
	format Format
	matrix Matrix

	// columns belong to the matrix being filled, and waiting to the one before it.
	columns, waiting []group
	row              group
	// released counts the waiting columns that have had their turn.
	released int

	// next is the sequence number expected, and position its place in the matrix.
	next     uint16
	position int
	// ssrc and timestamp are those of the newest media packet.
	ssrc, timestamp uint32
	// recent holds a sample of each packet that a late one could repeat, by sequence number.
	recent []sample
	// sequence numbers the two parity streams.
	sequence [2]uint16
}

// NewEncoder returns an encoder, or the error of m.Check. It holds no buffers until the first Push.
func NewEncoder(f Format, m Matrix) (*Encoder, error) {
	if err := m.Check(f); err != nil {
		return nil, err
	}
	return &Encoder{format: f, matrix: m}, nil
}

// Succeed numbers e's parity packets on from those of the encoder that it replaces,
// so that a change of matrix leaves the sequence of each parity stream unbroken.
func (e *Encoder) Succeed(previous *Encoder) { e.sequence = previous.sequence }

// Push takes the next media packet, and calls emit for each parity packet that is to be sent after
// it. The packet given to emit is valid only during the call.
//
// A row follows its last packet. Columns are spread over the next matrix, one for every D media
// packets, so that a burst of loss does not take a packet together with its parity.
//
// A gap in the sequence spoils only the rows and columns that it touches. A late or repeated packet
// is ignored, as is one that cannot be RTP. A jump of a matrix or more, a new SSRC, or another packet
// under a number already used starts a new matrix, and drops the unsent parity that covers that number
// or a later one. Parity already sent cannot be taken back, so renumber a source that steps backwards.
func (e *Encoder) Push(media []byte, emit func(Dimension, []byte)) {
	if len(media) < rtp.HeaderSize || len(media)-rtp.HeaderSize > math.MaxUint16 {
		return
	}
	l, d := e.matrix.Columns, e.matrix.Rows
	size := l * d
	seq, ssrc := binary.BigEndian.Uint16(media[2:]), binary.BigEndian.Uint32(media[8:])
	gap, misorder := int(int16(seq-e.next)), max(size, rtp.MaxMisorder)
	if e.columns == nil {
		e.columns, e.waiting = make([]group, l), make([]group, l)
		e.recent = make([]sample, 1<<bits.Len(uint(misorder)))
		e.ssrc, gap = ssrc, 0
	}
	this, before := sampleOf(media), &e.recent[int(seq)&(len(e.recent)-1)]
	switch {
	case ssrc != e.ssrc || gap >= size || gap < -misorder || gap < 0 && before.contradicts(this):
		e.dropFrom(seq)
		e.Flush(emit)
		e.position = size
	case gap < 0:
		return
	case gap > 0:
		e.position += gap
		e.row.members = 0
	}
	*before = this
	e.next, e.ssrc, e.timestamp = seq+1, ssrc, binary.BigEndian.Uint32(media[4:])

	if e.position >= size {
		e.release(l, emit)
		e.columns, e.waiting = e.waiting, e.columns
		e.position -= size
		e.released = 0
	}
	row, column := e.position/l, e.position%l
	e.columns[column].add(media, row)
	if e.matrix.RowParity {
		e.row.add(media, column)
		if e.row.members == l {
			e.send(&e.row, Row, emit)
		}
	}
	if e.position >= e.released*d {
		e.release(e.position/d+1, emit)
	}
	e.position++
}

// Flush sends the complete columns that are still waiting. Call it when the input goes quiet or
// stops. If the stream then goes on, so does the matrix.
func (e *Encoder) Flush(emit func(Dimension, []byte)) {
	e.release(len(e.waiting), emit)
	for i := range e.columns {
		if g := &e.columns[i]; g.members == e.matrix.Rows {
			e.send(g, Column, emit)
		}
	}
}

// dropFrom drops the unsent columns that a stream which starts again at seq would contradict.
// Further back than two matrices, they leave before it reaches their numbers.
func (e *Encoder) dropFrom(seq uint16) {
	l, d := e.matrix.Columns, e.matrix.Rows
	for _, groups := range [...][]group{e.waiting, e.columns} {
		for i := range groups {
			if last := groups[i].header.SNBase + uint16(l*(d-1)); int(last-seq) < 2*l*d {
				groups[i].members = 0
			}
		}
	}
}

// release gives the first n waiting columns their turn.
func (e *Encoder) release(n int, emit func(Dimension, []byte)) {
	for ; e.released < n; e.released++ {
		g := &e.waiting[e.released]
		if g.members == e.matrix.Rows {
			e.send(g, Column, emit)
		}
		g.members = 0
	}
}

func (e *Encoder) send(g *group, d Dimension, emit func(Dimension, []byte)) {
	h := &g.header
	h.Format, h.Offset, h.NA, h.Row = e.format, e.matrix.Columns, g.members, d == Row
	if h.Row {
		h.Offset = 1
	}
	h.put(g.packet, e.sequence[d], e.timestamp, e.ssrc)
	e.sequence[d]++
	g.members = 0
	emit(d, g.packet)
}

// group builds the parity packet of one row or column in place.
type group struct {
	header  Header
	packet  []byte
	members int
}

// add takes media as the group's member number index, unless an earlier member is missing.
func (g *group) add(media []byte, index int) {
	if index == 0 {
		g.header = Header{SNBase: binary.BigEndian.Uint16(media[2:])}
		g.packet = slices.Grow(g.packet[:0], len(media)+Overhead)[:parityStart]
		g.members = 0
	}
	if index != g.members {
		return
	}
	g.members++
	g.header.toggle(media)
	// What lies past the parity so far is XORed with zeros, which is a copy.
	parity, body := g.packet[parityStart:], media[rtp.HeaderSize:]
	n := subtle.XORBytes(parity, parity, body)
	g.packet = append(g.packet, body[n:]...)
}

// sample tells two packets of one number apart by their header, their length and three words of the rest.
type sample struct {
	digest   uint32
	sequence uint16
	taken    bool
}

func sampleOf(media []byte) sample {
	digest, last := uint64(len(media)), len(media)-8
	for _, at := range [...]int{0, min(rtp.HeaderSize, last), last / 2, last} {
		const odd = 0x9E3779B97F4A7C15 // carries every bit upwards
		digest = bits.RotateLeft64((digest^binary.LittleEndian.Uint64(media[at:]))*odd, 32)
	}
	return sample{uint32(digest), binary.BigEndian.Uint16(media[2:]), true}
}

func (s sample) contradicts(other sample) bool {
	return s.taken && s.sequence == other.sequence && s.digest != other.digest
}

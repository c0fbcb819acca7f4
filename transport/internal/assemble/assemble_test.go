package assemble

import (
	"bytes"
	"encoding/binary"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/nmosnode/nmosnode/transport/internal/rtp"
)

// source sends frames as some peer does.
type source struct {
	Format
	line       func(field, row int) int
	fieldDelay uint32
	// unknown is how many frames it takes to learn its numbering.
	unknown  int
	sequence uint16
}

const (
	period = 3600
	epoch  = 1<<32 - 2*period // The timestamps wrap.
)

func stamp(n int) uint32 { return epoch + uint32(n*period) }

func perField(_, row int) int { return row }

var sources = map[string]source{
	"progressive":          {Format: Format{16, 6, 10, false}, line: perField},
	"8 bits":               {Format: Format{16, 6, 8, false}, line: perField},
	"ST 2110-20":           {Format: Format{16, 8, 10, true}, line: perField, fieldDelay: period / 2},
	"odd height":           {Format: Format{16, 7, 10, true}, line: perField, fieldDelay: period / 2},
	"PsF and FFmpeg":       {Format: Format{16, 8, 10, true}, line: perField},
	"GStreamer":            {Format: Format{16, 8, 10, true}, line: func(field, row int) int { return 2*row + field }, fieldDelay: period / 2},
	"RFC 4175 progressive": {Format: Format{16, 6, 10, false}, line: func(_, row int) int { return 42 + row }, unknown: 1},
	"RFC 4175 interlaced":  {Format: Format{16, 8, 10, true}, line: func(field, row int) int { return 21 + 563*field + row }, fieldDelay: period / 2, unknown: 1},
}

func (s *source) picture(n int) []byte {
	b := make([]byte, s.FrameSize())
	_, _ = rand.NewChaCha8([32]byte{byte(n)}).Read(b) // It never fails.
	return b
}

// sent is a packet, and the bytes of the frame that it carries.
type sent struct {
	rtp.Packet
	places []int
}

// frame cuts frame n into packets of five pixel groups, which run on from line to line.
func (s *source) frame(n int) (packets []sent) {
	picture, size, width := s.picture(n), s.pgroupSize(), s.Width/2
	for field := range 2 {
		for at, total := 0, s.rows(field)*width; at < total; s.sequence++ {
			p, end := sent{Packet: make(rtp.Packet, rtp.HeaderSize+2)}, min(at+5, total)
			p.SetHeader(96, end == total, s.sequence, stamp(n)+uint32(field)*s.fieldDelay, 7)
			for at < end {
				row, column := at/width, at%width
				count, more := min(end-at, width-column), 0
				if at += count; at < end {
					more = 0x8000
				}
				for _, word := range []int{count * size, field<<15 | s.line(field, row), more | 2*column} {
					p.Packet = binary.BigEndian.AppendUint16(p.Packet, uint16(word))
				}
				if s.Interlaced {
					row = 2*row + field
				}
				for i := range count * size {
					p.places = append(p.places, (row*width+column)*size+i)
				}
			}
			for _, i := range p.places {
				p.Packet = append(p.Packet, picture[i])
			}
			packets = append(packets, p)
		}
	}
	return packets
}

// collect returns an Assembler that gets a new buffer for each frame.
func collect(f Format) (*Assembler, *[]Frame) {
	frames := new([]Frame)
	return New(f, func(frame Frame) []byte {
		*frames = append(*frames, frame)
		return make([]byte, f.FrameSize())
	}), frames
}

func addAll(a *Assembler, packets []sent) {
	for _, p := range packets {
		a.Add(p.Packet)
	}
}

func TestEachFrameComesWholeAtItsLastPacket(t *testing.T) {
	for name, s := range sources {
		a, frames := collect(s.Format)
		for n := range 5 {
			*frames = nil
			addAll(a, s.frame(n))
			if n < s.unknown {
				if len(*frames) > 0 {
					t.Errorf("%s: a frame before the numbering was known", name)
				}
				continue
			}
			if len(*frames) != 1 {
				t.Fatalf("%s: frame %d gave %d frames", name, n, len(*frames))
			}
			if f := (*frames)[0]; !bytes.Equal(f.Data, s.picture(n)) || f.Timestamp != stamp(n) || f.Concealed != 0 || f.Follows != (n > s.unknown) {
				t.Errorf("%s: frame %d is %+v", name, n, f)
			}
		}
	}
}

// Every run of lost packets, from one to two whole frames, leaves the last frame's pixels in exactly its places.
func TestLossIsConcealedFromTheLastFrame(t *testing.T) {
	for name, s := range sources {
		var stream [][]sent
		for n := range 6 {
			stream = append(stream, s.frame(n))
		}
		each := len(stream[0])
		for from := 2 * each; from < 3*each; from++ {
			for to := from + 1; to <= from+2*each; to++ {
				a, frames := collect(s.Format)
				var want []Frame
				for n, packets := range stream {
					f := Frame{Data: make([]byte, s.FrameSize()), Timestamp: stamp(n), Concealed: s.FrameSize()}
					if len(want) > 0 {
						copy(f.Data, want[len(want)-1].Data)
					}
					for i, p := range packets {
						if i += n * each; i >= from && i < to {
							continue
						}
						a.Add(p.Packet)
						for j, place := range p.places {
							f.Data[place] = p.Packet[len(p.Packet)-len(p.places)+j]
						}
						f.Concealed -= len(p.places)
					}
					if n >= s.unknown && f.Concealed < s.FrameSize() {
						want = append(want, f)
					}
				}
				if !slices.EqualFunc(*frames, want, func(a, b Frame) bool {
					return bytes.Equal(a.Data, b.Data) && a.Timestamp == b.Timestamp && a.Concealed == b.Concealed
				}) {
					t.Fatalf("%s without packets %d to %d:\n got %v\nwant %v", name, from, to, *frames, want)
				}
			}
		}
	}
}

func TestAStreamStartsAtAWholeFrame(t *testing.T) {
	for name, s := range sources {
		for skip := 1; skip < len(s.frame(0)); skip++ {
			a, frames := collect(s.Format)
			addAll(a, s.frame(0)[skip:])
			addAll(a, s.frame(1))
			addAll(a, s.frame(2))
			if f := *frames; len(f) != 2-s.unknown || !bytes.Equal(f[0].Data, s.picture(1+s.unknown)) {
				t.Errorf("%s, joined at packet %d: %v", name, skip, f)
			}
		}
	}
}

func TestAnotherSourceMayNumberOtherwise(t *testing.T) {
	first, second := sources["GStreamer"], sources["ST 2110-20"]
	a, frames := collect(first.Format)
	addAll(a, first.frame(0))
	addAll(a, first.frame(1)[:3])
	for _, p := range second.frame(2) {
		p.SetSSRC(8)
		a.Add(p.Packet)
	}
	if f := *frames; len(f) != 2 || !bytes.Equal(f[1].Data, second.picture(2)) || f[1].Follows {
		t.Errorf("got %v", f)
	}
}

func TestTheFirstFrameIsConcealedWithBlack(t *testing.T) {
	for name, black := range map[string][]byte{"progressive": {0x80, 0x04, 0x08, 0x00, 0x40}, "8 bits": {128, 16, 128, 16}} {
		s := sources[name]
		a, frames := collect(s.Format)
		addAll(a, slices.Delete(s.frame(0), 1, 2))
		if got := (*frames)[0].Data[5*len(black):][:5*len(black)]; !bytes.Equal(got, bytes.Repeat(black, 5)) {
			t.Errorf("%s: % x", name, got)
		}
	}
}

func TestLateAndRepeatedPacketsAreLeftOut(t *testing.T) {
	s := sources["ST 2110-20"]
	a, frames := collect(s.Format)
	first, second := s.frame(0), s.frame(1)
	addAll(a, slices.Concat(first, second[:2], first[len(first)-1:], first[:1], second))
	if f := *frames; len(f) != 2 || !bytes.Equal(f[1].Data, s.picture(1)) || !f[1].Follows {
		t.Errorf("got %v", f)
	}
}

func TestWhatDoesNotFitIsRefused(t *testing.T) {
	s := sources["ST 2110-20"]
	for name, f := range map[string]Format{
		"narrower": {8, 8, 10, true}, "lower": {16, 4, 10, true}, "8 bits": {16, 8, 8, true}, "progressive": {16, 8, 10, false},
	} {
		a, _ := collect(f)
		if !slices.ContainsFunc(s.frame(0), func(p sent) bool { return !a.Add(p.Packet) }) {
			t.Errorf("%s: every packet fits", name)
		}
	}
}

func TestAddDoesNotAllocate(t *testing.T) {
	s := sources["GStreamer"]
	a := New(s.Format, func(f Frame) []byte { return f.Data })
	packets := slices.Concat(s.frame(0), s.frame(1)[3:])
	if n := testing.AllocsPerRun(10, func() { a.Restart(); addAll(a, packets) }); n != 0 {
		t.Errorf("%v allocations", n)
	}
}

// FuzzAssembler takes packets that each follow a byte of length. Whatever they were, a sound stream then comes out right.
func FuzzAssembler(f *testing.F) {
	for _, s := range sources {
		var b []byte
		for _, p := range slices.Concat(s.frame(0), s.frame(1)) {
			b = append(append(b, byte(len(p.Packet))), p.Packet...)
		}
		f.Add(b, s.Interlaced)
	}
	f.Fuzz(func(t *testing.T, b []byte, interlaced bool) {
		s := sources["progressive"]
		if interlaced {
			s = sources["GStreamer"]
		}
		a, frames := collect(s.Format)
		for len(b) > 0 {
			n := min(int(b[0]), len(b)-1)
			if p := rtp.Packet(b[1 : 1+n]); p.Valid() {
				a.Add(p)
			}
			b = b[1+n:]
		}
		s.sequence = a.sequence + 1
		for n := range 3 {
			addAll(a, s.frame(n))
		}
		for _, f := range *frames {
			if f.Concealed < 0 || f.Concealed >= len(f.Data) {
				t.Fatalf("%d of %d bytes are concealed", f.Concealed, len(f.Data))
			}
		}
		if f := *frames; len(f) == 0 || !bytes.Equal(f[len(f)-1].Data, s.picture(2)) {
			t.Fatalf("it did not recover: %v", f)
		}
	})
}

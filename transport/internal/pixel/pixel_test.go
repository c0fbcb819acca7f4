package pixel

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"testing"
)

var names = map[Layout]string{UYVP: "uyvp", V210: "v210", Planar10: "yuv422p10le", UYVY: "uyvy422", Planar8: "yuv422p"}

// encode lays samples out one bit or byte at a time. They are in the order Cb, Y, Cr, Y, and have the layout's depth.
func encode(l Layout, samples []int, width int) []byte {
	var out []byte
	var plane [3][]byte
	switch l {
	case UYVP:
		out = make([]byte, len(samples)*10/8)
		for bit := range 10 * len(samples) {
			out[bit/8] |= byte(samples[bit/10]>>(9-bit%10)&1) << (7 - bit%8)
		}
	case V210:
		for row := range slices.Chunk(samples, 2*width) {
			line := make([]byte, (len(row)+95)/96*128)
			for bit := range 10 * len(row) {
				at := bit/30*32 + bit%30
				line[at/8] |= byte(row[bit/10]>>(bit%10)&1) << (at % 8)
			}
			out = append(out, line...)
		}
	default:
		for i, s := range samples {
			p := &plane[[]int{1, 0, 2, 0}[i%4]]
			if l == UYVY {
				p = &out
			}
			if *p = append(*p, byte(s)); l == Planar10 {
				*p = append(*p, byte(s>>8))
			}
		}
	}
	return slices.Concat(out, plane[0], plane[1], plane[2])
}

func isEightBit(l Layout) bool { return l == UYVY || l == Planar8 }

// everySize covers each length of the tail that follows a kernel, and the widths of SD, HD and 720p, which v210 pads.
func everySize(test func(l Layout, width, height int, r *rand.Rand)) {
	r := rand.New(rand.NewPCG(1, 2))
	for l := range Layout(len(names)) {
		for width := 2; width <= 130; width += 2 {
			test(l, width, 1+width%3, r)
		}
		for _, width := range []int{720, 1280, 1920} {
			test(l, width, 2, r)
		}
	}
}

// convert gives f a buffer with other bytes in and around it, and fails if f writes outside.
func convert(t *testing.T, size int, f func(dst []byte)) []byte {
	t.Helper()
	guard := bytes.Repeat([]byte{0xA5}, 64)
	buffer := bytes.Repeat(guard[:1], size+2*len(guard))
	f(buffer[len(guard):])
	if !bytes.HasPrefix(buffer, guard) || !bytes.HasSuffix(buffer, guard) {
		t.Fatal("bytes outside the frame were written")
	}
	return buffer[len(guard):][:size]
}

func TestPack(t *testing.T) {
	everySize(func(l Layout, width, height int, r *rand.Rand) {
		in, want := make([]int, 2*width*height), make([]int, 2*width*height)
		for i := range in {
			switch in[i] = r.IntN(1024); {
			case isEightBit(l):
				in[i] /= 4
				want[i] = 4 * in[i]
			case l == Planar10 && r.IntN(8) == 0:
				in[i], want[i] = 1024+r.IntN(65536-1024), 1023
			default:
				want[i] = in[i]
			}
		}
		frame := encode(l, in, width)
		if len(frame) != l.FrameSize(width, height) {
			t.Fatalf("%s %dx%d: FrameSize is %d, want %d", names[l], width, height, l.FrameSize(width, height), len(frame))
		}
		for i := 3; l == V210 && i < len(frame); i += 4 {
			frame[i] |= byte(r.IntN(4)) << 6 // the spare bits mean nothing
		}
		got := convert(t, width*height*5/2, func(wire []byte) { l.Pack(wire, frame, width, height) })
		if want := encode(UYVP, want, width); !bytes.Equal(got, want) {
			t.Fatalf("%s %dx%d:\n got %x\nwant %x", names[l], width, height, got, want)
		}
	})
}

func TestUnpack(t *testing.T) {
	everySize(func(l Layout, width, height int, r *rand.Rand) {
		in, samples := make([]int, 2*width*height), make([]int, 2*width*height)
		for i := range in {
			in[i] = min(r.IntN(1040), 1023)
			if samples[i] = in[i]; isEightBit(l) {
				samples[i] = min(int(float64(in[i])/4+0.5), 255)
			}
		}
		want := encode(l, samples, width)
		got := convert(t, len(want), func(frame []byte) { l.Unpack(frame, encode(UYVP, in, width), width, height) })
		if !bytes.Equal(got, want) {
			t.Fatalf("%s %dx%d:\n got %x\nwant %x", names[l], width, height, got, want)
		}
	})
}

func TestBlack(t *testing.T) {
	for groups := range 20 {
		got := convert(t, 5*groups, func(wire []byte) { Black(wire[:5*groups]) })
		if want := bytes.Repeat([]byte{0x80, 0x04, 0x08, 0x00, 0x40}, groups); !bytes.Equal(got, want) {
			t.Fatalf("%d pixel groups: got %x, want %x", groups, got, want)
		}
	}
}

// BenchmarkFrame converts one frame of 1920x1080.
func BenchmarkFrame(b *testing.B) {
	const width, height = 1920, 1080
	for l := range Layout(len(names)) {
		wire, frame := bytes.Repeat([]byte{1}, UYVP.FrameSize(width, height)), bytes.Repeat([]byte{1}, l.FrameSize(width, height))
		b.Run("pack/"+names[l], func(b *testing.B) {
			for b.Loop() {
				l.Pack(wire, frame, width, height)
			}
		})
		b.Run("unpack/"+names[l], func(b *testing.B) {
			for b.Loop() {
				l.Unpack(frame, wire, width, height)
			}
		})
	}
}

package preview

import (
	"bytes"
	"encoding/binary"
	"image"
	"image/color"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/nmosnode/nmosnode/transport/internal/inspect"
	"github.com/nmosnode/nmosnode/transport/internal/rtp"
)

func packet(timestamp uint32, marker bool, payload []byte) rtp.Packet {
	p := append(make([]byte, rtp.HeaderSize), payload...)
	if p[0] = 0x80; marker {
		p[1] = 0x80
	}
	binary.BigEndian.PutUint32(p[4:], timestamp)
	return p
}

// quarters are the colours of a test picture: top left, top right, bottom left and bottom right.
// They are red, green, blue and white at 100 %, with BT.709's Y, Cb and Cr from its tables.
var quarters = []struct {
	rgb       color.RGBA
	y, cb, cr int
}{
	{color.RGBA{255, 0, 0, 255}, 63, 102, 240}, {color.RGBA{0, 255, 0, 255}, 173, 42, 26},
	{color.RGBA{0, 0, 255, 255}, 32, 240, 118}, {color.RGBA{255, 255, 255, 255}, 235, 128, 128},
}

// orders spell out RFC 4175 4.3: the samples of a group, and its pixels in a line.
var orders = map[string]struct {
	samples string
	pixels  int
}{
	"YCbCr-4:4:4": {"uyv", 1}, "YCbCr-4:2:2": {"uyvy", 2}, "YCbCr-4:2:0": {"yyyyuv", 2}, "YCbCr-4:1:1": {"uyyvyy", 4},
	"RGB": {"rgb", 1}, "BGR": {"bgr", 1}, "RGBA": {"rgba", 1}, "BGRA": {"bgra", 1},
}

// field returns the packets of one field of the test picture. Each has the end of one line and the start of the next.
func field(d inspect.Description, timestamp uint32, number func(row int) int) (packets []rtp.Packet) {
	order, rows := orders[d.Sampling], d.Height
	if d.Interlaced || d.Sampling == "YCbCr-4:2:0" {
		rows /= 2
	}
	type segment struct{ header, data []byte }
	segments := []segment{{}}
	for half := range 2 * rows {
		q := quarters[half%2+2*(half/rows)]
		studio := func(v uint8) int { return 16 + int(v)*219/255 }
		values := map[rune]int{'y': q.y, 'u': q.cb, 'v': q.cr, 'r': studio(q.rgb.R), 'g': studio(q.rgb.G), 'b': studio(q.rgb.B)}
		samples := strings.Repeat(order.samples, d.Width/2/order.pixels)
		data := make([]byte, len(samples)*d.Depth/8)
		for i, name := range samples {
			for bit := range 8 {
				at := i*d.Depth + bit
				data[at/8] |= byte(values[name]>>(7-bit)&1) << (7 - at%8)
			}
		}
		offset := half % 2 * d.Width / 2
		if half%2 == 1 && half < 2*rows-1 {
			offset |= 0x8000
		}
		header := []byte{byte(len(data) >> 8), byte(len(data)), byte(number(half/2) >> 8), byte(number(half / 2)), byte(offset >> 8), byte(offset)}
		segments = append(segments, segment{header, data})
	}
	for segments = append(segments, segment{}); len(segments) > 0; segments = segments[2:] {
		a, b := segments[0], segments[1]
		packets = append(packets, packet(timestamp, len(segments) == 2, bytes.Join([][]byte{{0, 0}, a.header, b.header, a.data, b.data}, nil)))
	}
	return packets
}

func take(t *testing.T, d inspect.Description, fields ...[]rtp.Packet) image.Image {
	t.Helper()
	p, err := NewPicture(d)
	if err != nil {
		t.Fatal(err)
	}
	for _, packets := range fields {
		for _, packet := range packets {
			p.Packet(packet)
		}
	}
	select {
	case <-p.Done():
	default:
		t.Fatal("no picture was taken")
	}
	return p.Image()
}

func wantQuarters(t *testing.T, picture image.Image, width, height int) {
	t.Helper()
	if size := picture.Bounds().Size(); size != image.Pt(width, height) {
		t.Fatalf("the size is %v, want %dx%d", size, width, height)
	}
	near := func(a, b uint8) bool { return max(a, b)-min(a, b) <= 2 }
	for y := range height {
		for x := range width {
			got, want := picture.At(x, y).(color.RGBA), quarters[2*x/width+2*(2*y/height)].rgb
			if !near(got.R, want.R) || !near(got.G, want.G) || !near(got.B, want.B) || got.A != 255 {
				t.Fatalf("pixel %d,%d is %v, want %v", x, y, got, want)
			}
		}
	}
}

func fromZero(row int) int { return row }

func TestPictureOfEverySampling(t *testing.T) {
	for sampling := range orders {
		for _, depth := range []int{8, 10, 12, 16} {
			d := inspect.Description{Encoding: "raw", Sampling: sampling, Depth: depth, Width: 64, Height: 36}
			// It joins in the middle of a frame, which it must pass over.
			wantQuarters(t, take(t, d, field(d, 1, fromZero)[5:], field(d, 2, fromZero)), 64, 36)
		}
	}
}

func TestPictureFitsItsBox(t *testing.T) {
	for _, c := range []struct{ width, height, wantWidth, wantHeight int }{{1280, 720, 320, 180}, {640, 480, 240, 180}, {400, 1200, 60, 180}} {
		d := inspect.Description{Encoding: "raw", Sampling: "YCbCr-4:2:2", Depth: 10, Width: c.width, Height: c.height}
		frame := field(d, 2, fromZero)
		wantQuarters(t, take(t, d, []rtp.Packet{packet(1, true, frame[0].Payload())}, frame), c.wantWidth, c.wantHeight)
	}
}

func TestPictureOfInterlacedVideoHoweverItIsNumbered(t *testing.T) {
	d := inspect.Description{Encoding: "raw", Sampling: "YCbCr-4:2:2", Depth: 10, Width: 64, Height: 36, Interlaced: true}
	for name, number := range map[string]func(row int) int{
		"in each field": fromZero, "in the frame": func(row int) int { return 2 * row }, "as in SDI": func(row int) int { return 21 + row },
	} {
		t.Run(name, func(t *testing.T) {
			// FFmpeg gives both fields one timestamp, and marks only the second.
			first, second := field(d, 2, number), field(d, 2, func(row int) int { return 0x8000 | number(row) })
			first[len(first)-1][1] = 0
			wantQuarters(t, take(t, d, second, first, second), 64, 36)
		})
	}
}

func TestPictureIsBlackWherePacketsAreLost(t *testing.T) {
	d := inspect.Description{Encoding: "raw", Sampling: "YCbCr-4:2:2", Depth: 10, Width: 64, Height: 36}
	picture := take(t, d, field(d, 1, fromZero), field(d, 2, fromZero)[:30], field(d, 3, fromZero)[:1])
	if got := picture.At(63, 35); got != (color.RGBA{A: 255}) {
		t.Errorf("the last pixel is %v", got)
	}
	if got := picture.At(63, 20).(color.RGBA); got.R != 255 {
		t.Errorf("a pixel that came is %v", got)
	}
}

func TestPictureFollowsTheColorimetryAndTheRange(t *testing.T) {
	for _, c := range []struct {
		d    inspect.Description
		data []byte // Cb, Y and Cr of red
	}{
		{inspect.Description{Colorimetry: "BT601"}, []byte{90, 81, 240}},
		{inspect.Description{Colorimetry: "BT601", FullRange: true}, []byte{85, 76, 255}},
		{inspect.Description{Colorimetry: "BT2020"}, []byte{97, 74, 240}},
	} {
		c.d.Encoding, c.d.Sampling, c.d.Depth, c.d.Width, c.d.Height = "raw", "YCbCr-4:4:4", 8, 1, 1
		payload := append([]byte{0, 0, 0, 3, 0, 0, 0, 0}, c.data...)
		if got := take(t, c.d, []rtp.Packet{packet(1, true, payload), packet(2, true, payload)}).At(0, 0).(color.RGBA); got.R < 253 || got.G > 1 || got.B > 1 {
			t.Errorf("%+v: red is %v", c.d, got)
		}
	}
}

func TestPictureSurvivesAnySegments(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 2))
	for range 20 {
		for sampling := range orders {
			p, _ := NewPicture(inspect.Description{Encoding: "raw", Sampling: sampling, Depth: 8 + r.IntN(9), Width: 1 + r.IntN(700), Height: 1 + r.IntN(20)})
			for i := range 50 {
				length := 1 + r.IntN(200)
				p.Packet(packet(uint32(min(i, 1)), i == 49, append([]byte{0, 0, 0, byte(length), 0, byte(r.IntN(4)), byte(r.IntN(4)), byte(r.Int())}, make([]byte, length)...)))
			}
			if <-p.Done(); p.Image().Bounds().Empty() {
				t.Fatal("the picture is empty")
			}
		}
	}
}

func TestWhatCannotBePreviewedSaysWhy(t *testing.T) {
	for want, d := range map[string]inspect.Description{
		"not described as uncompressed video": {Encoding: "H264"},
		`"XYZ" at 12 bits cannot be shown`:    {Encoding: "raw", Sampling: "XYZ", Depth: 12},
		"lacks the width or the height":       {Encoding: "raw", Sampling: "RGB", Depth: 8},
	} {
		if _, err := NewPicture(d); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	for want, channels := range map[string][]int{"are 1 to 8, not 9": {1, 9}, "are 1 to 8, not 0": {0}, "at most 2": {1, 2, 3}} {
		if _, err := NewSound(inspect.Description{Encoding: "L24", Channels: 8}, channels); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestSoundPicksChannelsAndIsBounded(t *testing.T) {
	s, err := NewSound(inspect.Description{Encoding: "l16", ClockRate: 48000, Channels: 3}, []int{3, 1})
	if err != nil {
		t.Fatal(err)
	}
	s.Packet(packet(0, false, []byte("aAbBcCdDeEfF")))
	s.Packet(packet(2, false, []byte("not whole")))
	if got := string(s.Take()); got != "cCaAfFdD" {
		t.Errorf("took %q", got)
	}
	long := packet(4, false, make([]byte, 1200))
	for range 1000 {
		s.Packet(long)
	}
	if got := len(s.Take()); got > maxWaiting || got < maxWaiting-800 {
		t.Errorf("%d bytes waited for a slow listener", got)
	}
	if got := s.Take(); len(got) > 0 {
		t.Errorf("took %d bytes twice", len(got))
	}
}

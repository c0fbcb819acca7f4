package essence

import (
	"bytes"
	"encoding/binary"
	"testing"
	"time"
)

var hd = Video{Width: 1920, Height: 1080, RateNum: 60000, RateDen: 1001}

// field is one field or progressive frame, read back by the rules of RFC 4175.
type field struct {
	pixels    []byte
	sizes     []int
	due       []time.Duration
	timestamp uint32
	second    bool
}

func readField(t *testing.T, g Generator, v Video) field {
	t.Helper()
	var f field
	be, lineSize := binary.BigEndian, v.Width/2*5
	for {
		f.due = append(f.due, g.Due())
		p, timestamp, marker := g.Next(nil, 0xABCD1234)
		if len(f.sizes) > 0 && timestamp != f.timestamp || be.Uint16(p) != 0xABCD || len(p) > g.MaxPayload() {
			t.Fatalf("packet %d: timestamp %d, %d bytes, header % x", len(f.sizes), timestamp, len(p), p[:8])
		}
		f.sizes, f.timestamp, f.second = append(f.sizes, len(p)), timestamp, p[4]&0x80 != 0
		at, headers, more := len(f.pixels), 0, true
		for p = p[2:]; more; p, headers = p[6:], headers+1 {
			length, line, offset := int(be.Uint16(p)), int(be.Uint16(p[2:])&0x7FFF), int(be.Uint16(p[4:])&0x7FFF)
			if length == 0 || length%5 != 0 || offset%2 != 0 || offset/2*5+length > lineSize || line*lineSize+offset/2*5 != at {
				t.Fatalf("packet %d: a segment of %d bytes at line %d, pixel %d", len(f.sizes), length, line, offset)
			}
			at, more = at+length, p[4]&0x80 != 0
		}
		if f.pixels = append(f.pixels, p...); len(f.pixels) != at || headers > 3 {
			t.Fatalf("packet %d: %d headers describe %d bytes, not %d", len(f.sizes), headers, at, len(f.pixels))
		}
		if marker {
			if want := lineSize * v.Height / v.fields(); at != want {
				t.Fatalf("a field of %d bytes, want %d", at, want)
			}
			return f
		}
	}
}

func TestBarsPacking(t *testing.T) {
	for _, c := range []struct {
		width, height, maxPayload int
		size, packets             int
	}{
		{1920, 1080, 1424, 2 + 6 + 1200, 4320},
		{3840, 2160, 1424, 2 + 6 + 1200, 17280},
		{1280, 720, 1424, 2 + 12 + 1280, 1800},
		{720, 576, 1424, 2 + 12 + 1350, 768},
		{1920, 1080, 8900, 2 + 6 + 4800, 1080},
		{96, 27, 1424, 2 + 18 + 720, 9},
		{320, 180, 1424, 2 + 6 + 800, 180},
		{1294, 2, 1424, 2 + 12 + 1410, 5}, // 647 pixel groups, a prime: the last packet is short
	} {
		v := Video{Width: c.width, Height: c.height, RateNum: 25, RateDen: 1}
		f := readField(t, mustGenerator(NewBars(v, c.maxPayload)), v)
		if len(f.sizes) != c.packets {
			t.Errorf("%+v: %d packets", c, len(f.sizes))
		}
		for i, size := range f.sizes {
			if size != c.size && (c.width != 1294 || i < c.packets-1) {
				t.Fatalf("%+v: packet %d has %d bytes", c, i, size)
			}
		}
	}
}

func TestBarsOfAnySizeAreWhole(t *testing.T) {
	for width := 16; width < 1500; width += 14 {
		for _, maxPayload := range []int{24, 100, 1000, 1424} {
			v := Video{Width: width, Height: 2 + width%7, RateNum: 50, RateDen: 1}
			g := mustGenerator(NewBars(v, maxPayload))
			if readField(t, g, v); g.MaxPayload() > maxPayload {
				t.Fatalf("%+v: payloads of %d bytes, over %d", v, g.MaxPayload(), maxPayload)
			}
		}
	}
}

func TestBarsPicture(t *testing.T) {
	g := mustGenerator(NewBars(hd, testMaxPayload))
	first, second := readField(t, g, hd), readField(t, g, hd)
	// Y, Cb and Cr of 75 % bars in BT.709, as SMPTE RP 219 tabulates them.
	for i, want := range [][3]uint64{
		{721, 512, 512}, {674, 176, 543}, {581, 589, 176}, {534, 253, 207},
		{251, 771, 817}, {204, 435, 848}, {111, 848, 481}, {64, 512, 512},
	} {
		v := binary.BigEndian.Uint64(first.pixels[i*600:]) >> 24
		if got := [3]uint64{v >> 20 & 1023, v >> 30, v >> 10 & 1023}; got != want || v&1023 != want[0] {
			t.Errorf("bar %d is %v, want %v", i, got, want)
		}
	}
	const band = 810 * 4800
	if !bytes.Equal(first.pixels[:band], second.pixels[:band]) || bytes.Equal(first.pixels[band:], second.pixels[band:]) {
		t.Error("from frame to frame the bars must stand still and the band must move")
	}
}

func TestBarsTiming(t *testing.T) {
	if testing.Short() {
		t.Skip("too slow for -short")
	}
	for _, interlaced := range []bool{false, true} {
		v := Video{Width: 64, Height: 36, RateNum: 30000, RateDen: 1001, Interlaced: interlaced}
		g := mustGenerator(NewBars(v, testMaxPayload))
		// A frame starts exactly at every 1001st second.
		start := knownTAI - knownTAI%(1001*time.Second)
		g.SeekTo(start - time.Millisecond)
		fields := int64(v.fields())
		for n := range 30000*fields + 1 {
			f := readField(t, g, v)
			if want := uint32(int64(start/time.Second)*90000 + n*3003/fields); f.timestamp != want || f.second != (n%fields == 1) {
				t.Fatalf("field %d: timestamp %d, want %d; second field %v", n, f.timestamp, want, f.second)
			}
			packets := int64(len(f.due))
			for i, due := range f.due {
				want := start + time.Duration((n*packets+int64(i))*1001e9/(30000*fields*packets))
				if due < want || due > want+1 {
					t.Fatalf("field %d, packet %d is due at %d, want %d", n, i, due, want)
				}
			}
		}
	}
	v := Video{Width: 16, Height: 2, RateNum: 25, RateDen: 1}
	g := mustGenerator(NewBars(v, testMaxPayload))
	if g.SeekTo(knownTAI); readField(t, g, v).timestamp != 2_460_938_240 {
		t.Error("the timestamp does not count from the TAI epoch")
	}
}

func TestVideoErrors(t *testing.T) {
	for text, v := range map[string]Video{
		"width 1919":      {1919, 1080, 25, 1, false},
		"width 32768":     {32768, 1080, 25, 1, false},
		"height 0":        {1920, 0, 25, 1, false},
		"even number of":  {1920, 1081, 25, 1, true},
		"frame rate 25/0": {1920, 1080, 25, 0, false},
		"frame rate 0/1":  {1920, 1080, 0, 1, false},
		"frame rate 301":  {1920, 1080, 301, 1, false},
	} {
		_, err := NewBars(v, testMaxPayload)
		wantError(t, err, text)
	}
	_, err := NewBars(hd, 20)
	wantError(t, err, "too small")
}

// BenchmarkBars sets a packet of bars beside a plain copy of its size.
func BenchmarkBars(b *testing.B) {
	b.Run("1080p59.94", func(b *testing.B) { benchmarkGenerator(b, mustGenerator(NewBars(hd, testMaxPayload))) })
	b.Run("copy", func(b *testing.B) {
		dst, src := make([]byte, 1208), make([]byte, 1208)
		b.SetBytes(1208)
		for b.Loop() {
			copy(dst, src)
		}
	})
}

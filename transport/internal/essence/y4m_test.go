package essence

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/nmosnode/nmosnode/transport/internal/pixel"
)

var goodY4M = map[string]FrameFormat{
	// As FFmpeg and GStreamer write it.
	"YUV4MPEG2 W1920 H1080 F30000:1001 It A1:1 C422p10 XYSCSS=422P10 XCOLORRANGE=LIMITED\n": {
		Video: Video{1920, 1080, 30000, 1001, true}, Layout: pixel.Planar10, PixelWidth: 1, PixelHeight: 1,
	},
	"YUV4MPEG2 C422 W96 H64 Ip F30:1 A0:0\n": {Video: Video{96, 64, 30, 1, false}, Layout: pixel.Planar8},
	"YUV4MPEG2 W720  H576 F50:2 I? A32:30 C422 XCOLORRANGE=FULL Z\n": {
		Video: Video{720, 576, 25, 1, false}, Layout: pixel.Planar8, FullRange: true, PixelWidth: 16, PixelHeight: 15,
	},
}

var badY4M = map[string]string{
	"RIFF":                                    "-f yuv4mpegpipe",
	"YUV4":                                    "ends within its header",
	"YUV4MPEG2 W16 H2":                        "ends within its header",
	"YUV4MPEG2 W16 H2 F25:1\n":                `"C420jpeg", not 4:2:2 of 8 or 10 bits: write it with FFmpeg's -pix_fmt yuv422p10le -strict -1`,
	"YUV4MPEG2 W16 H2 F25:1 C422p12\n":        "-pix_fmt yuv422p10le",
	"YUV4MPEG2 W16 H2 F25:1 C422 Ib\n":        "-vf fieldorder=tff",
	"YUV4MPEG2 W16 H2 F25:1 C422 Im\n":        "-field_order tt",
	"YUV4MPEG2 W17 H2 F25:1 C422\n":           "width 17",
	"YUV4MPEG2 W-16 H2 F25:1 C422\n":          `"W-16", which is not a number`,
	"YUV4MPEG2 W16 H3 F25:1 C422 It\n":        "height 3",
	"YUV4MPEG2 W16 H2 F25:0 C422\n":           "frame rate",
	"YUV4MPEG2 W32766 H32767 F25:1 C422\n":    "no more pixels than",
	"YUV4MPEG2 " + strings.Repeat("X ", 1000): "longer than",
}

func TestY4MHeaders(t *testing.T) {
	for text, want := range goodY4M {
		r := bufio.NewReader(iotest.OneByteReader(strings.NewReader(text + "FRAME Itp? Xa\n" + text)))
		if got, err := ReadY4MHeader(r); got != want || err != nil {
			t.Errorf("%q: got %+v, %v", text, got, err)
		}
		if first, second := ReadY4MFrameHeader(r), ReadY4MFrameHeader(r); first != nil || !errors.Is(second, ErrY4MHeader) {
			t.Errorf("%q: the lines after it give %v and %v", text, first, second)
		}
	}
	for text, want := range badY4M {
		if _, err := ReadY4MHeader(bufio.NewReader(strings.NewReader(text))); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.40q: got %v, want %q", text, err, want)
		}
	}
}

func FuzzY4M(f *testing.F) {
	for text := range goodY4M {
		f.Add(text + "FRAME\n")
	}
	for text := range badY4M {
		f.Add(text)
	}
	f.Add("YUV4MPEG2 W16 H2 F25:1 C422p10\nFRAME\n" + strings.Repeat("\xff", 128))
	f.Fuzz(func(t *testing.T, text string) {
		r := bufio.NewReader(strings.NewReader(text))
		format, err := ReadY4MHeader(r)
		if err != nil {
			if errors.Is(err, io.EOF) != (text == "") {
				t.Fatalf("got %v", err)
			}
			return
		}
		if _, err := NewPacketiser(format.Video, 1424); err != nil {
			t.Fatalf("%+v is accepted and cannot be sent: %v", format, err)
		}
		frames := NewFrameReader(format.Video, format.Layout)
		for frames.Size() < 1<<16 && ReadY4MFrameHeader(r) == nil && frames.Read(make([]byte, format.RowSize()*format.Height), r) == nil {
			if text = text[min(len(text), frames.Size()):]; text == "" {
				t.Fatal("there are more frames than bytes for them")
			}
		}
	})
}

func TestFramesAreReadInBands(t *testing.T) {
	v := Video{Width: 1000, Height: 150, RateNum: 25, RateDen: 1} // Its last band is a short one.
	for _, layout := range []pixel.Layout{pixel.UYVP, pixel.V210, pixel.Planar10, pixel.UYVY, pixel.Planar8} {
		r := NewFrameReader(v, layout)
		file := make([]byte, 3+r.Size())
		_, _ = rand.NewChaCha8([32]byte{}).Read(file) // It cannot fail.
		frame, size := file[3:], v.RowSize()*v.Height
		want, streamed, sought := make([]byte, size), make([]byte, size), make([]byte, size)
		layout.Pack(want, frame, v.Width, v.Height)
		err := errors.Join(r.Read(streamed, iotest.HalfReader(bytes.NewReader(frame))), r.ReadAt(sought, bytes.NewReader(file), 3))
		if err != nil || !bytes.Equal(streamed, want) || !bytes.Equal(sought, want) {
			t.Errorf("layout %d: Read is right: %v, ReadAt: %v; %v", layout, bytes.Equal(streamed, want), bytes.Equal(sought, want), err)
		}
		for _, n := range []int{1, r.band * r.rowSize, len(frame) * 3 / 4, len(frame) - 1} {
			part := bytes.NewReader(frame[:n])
			if a, b := r.Read(streamed, part), r.ReadAt(sought, part, 0); !errors.Is(a, ErrPartFrame) || !errors.Is(b, ErrPartFrame) {
				t.Errorf("layout %d: %d bytes give %v and %v", layout, n, a, b)
			}
		}
		if err := r.Read(streamed, bytes.NewReader(nil)); !errors.Is(err, io.EOF) {
			t.Errorf("layout %d: no bytes give %v", layout, err)
		}
	}
}

func TestY4MIsNotTakenForATransportStream(t *testing.T) {
	r := NewTSReader(strings.NewReader("YUV4MPEG2 W16 H2 F25:1 C422\nFRAME\n"+strings.Repeat("\x47", 1<<20)), false, 1316, 1e6)
	for range 3 {
		if _, err := r.Next(nil); !errors.Is(err, errY4MForTS) {
			t.Fatalf("got %v", err)
		}
		r.Resume()
	}
}

package essence

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"io"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"time"
)

// Format chunks for 48 kHz, 24 bits.
const (
	stereoFormat = "\x01\x00" + "\x02\x00" + "\x80\xBB\x00\x00" + "\x00\x65\x04\x00" + "\x06\x00" + "\x18\x00"
	threeFormat  = "\xFE\xFF" + "\x03\x00" + "\x80\xBB\x00\x00" + "\x80\x97\x06\x00" + "\x09\x00" + "\x18\x00" +
		"\x16\x00" + "\x18\x00" + "\x00\x00\x00\x00" + "\x01\x00\x00\x00\x00\x00\x10\x00\x80\x00\x00\xAA\x00\x38\x9B\x71"
)

var threeChannels = Audio{Rate: 48000, Channels: 3, Bits: 24, PacketTime: time.Millisecond}

func chunk(id, body string) string {
	return id + string(binary.LittleEndian.AppendUint32(nil, uint32(len(body)))) + body + "\x00"[:len(body)%2]
}

func riff(chunks ...string) string { return chunk("RIFF", "WAVE"+strings.Join(chunks, "")) }

// ramp returns 24-bit samples that count up, as a file and as the wire has them.
func ramp(n int) (little string, big []byte) {
	var file []byte
	for i := range n {
		file, big = append(file, byte(i), byte(i>>8), 0x80), append(big, 0x80, byte(i>>8), byte(i))
	}
	return string(file), big
}

func TestWAVReader(t *testing.T) {
	samples, want := ramp(606)
	format := chunk("fmt ", stereoFormat)
	ds64 := chunk("ds64", string(binary.LittleEndian.AppendUint64(make([]byte, 8), uint64(len(samples))))+strings.Repeat("\x00", 12))
	for name, file := range map[string]string{
		"plain":                          riff(format, chunk("data", samples)),
		"other chunks":                   riff(chunk("bext", "odd"), format, chunk("JUNK", samples), chunk("data", samples), chunk("LIST", samples)),
		"extensible":                     riff(chunk("fmt ", threeFormat), chunk("data", samples)),
		"length -1":                      riff(format) + "data\xFF\xFF\xFF\xFF" + samples,
		"length 0":                       riff(format) + "data\x00\x00\x00\x00" + samples,
		"length 2 GiB":                   riff(format) + "data\x00\x00\xFF\x7F" + samples,
		"tags after a stream":            riff(format) + "data\x00\x00\xFF\x7F" + samples + chunk("LIST", "INFO"),
		"cut mid-frame":                  riff(format) + "data\x00\x00\x01\x00" + samples + "xxxx",
		"no pad byte":                    riff(format, chunk("LIST", "odd")[:11], chunk("data", samples)),
		"no pad before an unknown chunk": riff(chunk("bext", "odd")[:11], chunk("abcd", "1")[:9], format, chunk("data", samples)),
		"a letter for a pad":             riff(format, chunk("LIST", "odd")[:11]+"x", chunk("data", samples)),
		"a space for a pad":              riff(format, chunk("LIST", "odd")[:11]+" ", chunk("abcd", ""), chunk("data", samples)),
		"only the outer length":          riff(format, chunk("data", ""), samples),
		"RF64":                           "RF64\xFF\xFF\xFF\xFFWAVE" + ds64 + format + "data\xFF\xFF\xFF\xFF" + samples + chunk("LIST", samples),
	} {
		t.Run(name, func(t *testing.T) {
			a, isWAV, err := ProbeWAV(strings.NewReader(file))
			if err != nil || !isWAV || a != stereo && a != threeChannels {
				t.Fatalf("probed %+v, %v, %v", a, isWAV, err)
			}
			_, data, err := readAll(NewWAVReader(strings.NewReader(file), false, a, testMaxPayload), 100)
			if !errors.Is(err, io.EOF) || !bytes.Equal(data, want) {
				t.Fatalf("read %d bytes of %d, then %v", len(data), len(want), err)
			}
			packets, data, err := readAll(NewWAVReader(strings.NewReader(file), true, a, testMaxPayload), 100)
			if err != nil || !bytes.Equal(data, bytes.Repeat(want, 30)[:100*48*3*a.Channels]) {
				t.Fatalf("looping read %d bytes, then %v", len(data), err)
			}
			for i, p := range packets {
				if p.At != time.Duration(i)*time.Millisecond || p.Ticks != uint64(48*i) {
					t.Fatalf("packet %d is at %v, tick %d", i, p.At, p.Ticks)
				}
			}
		})
	}
}

// monoWAV returns a file at 48 kHz. With valid bits, its header is extensible.
func monoWAV(tag, bits, valid uint16, samples any) string {
	size := (bits + 7) / 8
	format, _ := binary.Append(nil, binary.LittleEndian, []uint16{tag, 1, 48000, 0, 0, 0, size, bits})
	if valid > 0 {
		format, _ = binary.Append(format, binary.LittleEndian, []uint16{22, valid, 0, 0, tag})
		format = append(format, wavGUIDTail...)
		binary.LittleEndian.PutUint16(format, wavExtensible)
	}
	data, _ := binary.Append(nil, binary.LittleEndian, samples)
	return riff(chunk("fmt ", string(format)), chunk("fact", "1234"), chunk("data", string(data)))
}

func TestWAVSamplesBecomeL16OrL24(t *testing.T) {
	const floats = "400000 c00000 7fffff 800000 7fffff 800000 000001 000000"
	for name, c := range map[string]struct{ file, want string }{
		"8 bits":         {monoWAV(wavPCM, 8, 0, []byte{0, 0x80, 0xFF}), "8000 0000 7f00"},
		"12 bits":        {monoWAV(wavPCM, 12, 0, []uint16{0x1230}), "1230"},
		"20 bits":        {monoWAV(wavPCM, 20, 0, []byte{0x50, 0x34, 0x92}), "923450"},
		"20 bits in 24":  {monoWAV(wavPCM, 24, 20, []byte{0x50, 0x34, 0x92}), "923450"},
		"24 bits in 32":  {monoWAV(wavPCM, 32, 24, []uint32{0x92345600}), "923456"},
		"32 bits":        {monoWAV(wavPCM, 32, 0, []uint32{0x7FFFFFFF, 0x80000000, 0x12345678}), "7fffff 800000 123456"},
		"float":          {monoWAV(wavFloat, 32, 0, []float32{0.5, -0.5, 1, -1, 9, float32(math.Inf(-1)), 0x1p-23, float32(math.NaN())}), floats},
		"64, extensible": {monoWAV(wavFloat, 64, 64, []float64{0.5, -0.5, 1, -1, 9, math.Inf(-1), 0x1p-23, math.NaN()}), floats},
	} {
		a, _, err := ProbeWAV(strings.NewReader(c.file))
		if err != nil || a.Bits != 4*len(strings.Fields(c.want)[0]) {
			t.Fatalf("%s: probed %+v, %v", name, a, err)
		}
		_, data, err := readAll(NewWAVReader(strings.NewReader(c.file), true, a, testMaxPayload), 2)
		if want := strings.Repeat(strings.ReplaceAll(c.want, " ", ""), 96/len(strings.Fields(c.want))); err != nil || hex.EncodeToString(data) != want {
			t.Errorf("%s: got %x, %v; want %s", name, data, err, c.want)
		}
	}
}

func TestWhatFollowsAnEmptyDataChunkIsNotPlayed(t *testing.T) {
	format, list := chunk("fmt ", stereoFormat), chunk("LIST", "INFOISFT and other text")
	rest := format + "data\xFF\xFF\xFF\xFF" + list
	ds64 := chunk("ds64", string(binary.LittleEndian.AppendUint64(nil, uint64(4+36+len(rest))))+strings.Repeat("\x00", 20))
	for _, file := range []string{riff(format, chunk("data", ""), list), "RF64\xFF\xFF\xFF\xFFWAVE" + ds64 + rest} {
		if _, data, err := readAll(NewWAVReader(strings.NewReader(file), false, stereo, testMaxPayload), 9); len(data) > 0 || !errors.Is(err, io.EOF) {
			t.Errorf("%.4s: played %q, then %v", file, data, err)
		}
	}
}

func TestWAVReaderJoinsFilesThatFollowOneAnother(t *testing.T) {
	streamed := riff(chunk("fmt ", stereoFormat)) + "data\xFF\xFF\xFF\xFF"
	// Wherever the first writer stopped, no header is played and no sample is out of step.
	for cut := range 600 {
		samples, wire := ramp(200)
		samples = "RIFFRI" + samples[6:]
		copy(wire, "FIRIRF")
		input := streamed + samples[:cut] + riff(chunk("fmt ", stereoFormat), chunk("data", samples), chunk("LIST", "text")) + streamed + samples
		_, data, err := readAll(NewWAVReader(iotest.OneByteReader(strings.NewReader(input)), false, stereo, testMaxPayload), 100)
		if !errors.Is(err, io.EOF) || !bytes.Equal(data, slices.Concat(wire[:cut/6*6], wire, wire)) {
			t.Fatalf("cut at %d: read %d bytes, then %v", cut, len(data), err)
		}
	}
}

func TestWAVReaderResumesAtTheNextFileThatFits(t *testing.T) {
	samples, wire := ramp(200)
	good := riff(chunk("fmt ", stereoFormat), chunk("data", samples))
	for _, wrong := range []string{"oops\n", good[:12], good[:30], string(constantTS(9, TSSize, 0)), riff(chunk("fmt ", threeFormat), chunk("data", samples))} {
		r := NewWAVReader(iotest.OneByteReader(strings.NewReader(wrong+good)), false, stereo, testMaxPayload)
		if _, err := r.Next(nil); err == nil || !r.Resume() {
			t.Fatalf("%.8q: error %v", wrong, err)
		}
		if _, data, err := readAll(r, 100); !errors.Is(err, io.EOF) || !bytes.Equal(data, wire) {
			t.Errorf("after %.8q: read %d bytes, then %v", wrong, len(data), err)
		}
	}
}

func TestWAVErrors(t *testing.T) {
	format, data := chunk("fmt ", stereoFormat), chunk("data", "123456")
	for text, file := range map[string]string{
		"not a WAV file":               "RIFF....AVI ",
		"no fmt chunk":                 riff(data, format),
		"ends before its samples":      riff(format),
		"floating-point samples of 24": riff(chunk("fmt ", "\x03"+stereoFormat[1:]), data),
		"is A-law":                     riff(chunk("fmt ", "\x06"+stereoFormat[1:]), data),
		"64 bits":                      riff(chunk("fmt ", stereoFormat[:14]+"\x40\x00"), data),
		"blocks of 8 bytes":            riff(chunk("fmt ", stereoFormat[:12]+"\x08\x00\x18\x00"), data),
		"too short":                    riff(chunk("fmt ", stereoFormat[:14]), data),
		"has 3 channels":               riff(chunk("fmt ", threeFormat), data),
		"has no samples":               riff(format, chunk("data", "")),
		"no samples in the first 64":   riff(format) + "JUNK\xFF\xFF\xFF\xFF",
	} {
		_, err := NewWAVReader(strings.NewReader(file), true, stereo, testMaxPayload).Next(nil)
		wantError(t, err, text)
	}
	for _, other := range []string{"", "RIFF", string(constantTS(9, TSSize, 0))} {
		if _, isWAV, err := ProbeWAV(strings.NewReader(other)); isWAV || err != nil {
			t.Errorf("%.8q: WAV %v, error %v", other, isWAV, err)
		}
	}
}

func TestWAVWriter(t *testing.T) {
	for format, a := range map[string]Audio{stereoFormat: stereo, threeFormat: threeChannels} {
		samples, wire := ramp(101 * a.Channels) // an odd length with three channels
		file, err := os.Create(filepath.Join(t.TempDir(), "out.wav"))
		if err != nil {
			t.Fatal(err)
		}
		var stream bytes.Buffer
		for _, dst := range []io.Writer{file, &stream} {
			w := NewWAVWriter(dst, a)
			for piece := range slices.Chunk(wire, 100) {
				if n, err := w.Write(piece); n != len(piece) || err != nil {
					t.Fatalf("wrote %d of %d: %v", n, len(piece), err)
				}
			}
			if err := w.Close(); err != nil {
				t.Fatal(err)
			}
		}
		file.Close()
		got, _ := os.ReadFile(file.Name())
		if want := riff(chunk("fmt ", format), chunk("data", samples)); string(got) != want {
			t.Errorf("the file starts\n%q, want\n%q", got[:80], want[:80])
		}
		if want := "RIFF\xFF\xFF\xFF\xFFWAVE" + chunk("fmt ", format) + "data\xFF\xFF\xFF\xFF" + samples; stream.String() != want {
			t.Errorf("the stream starts\n%q, want\n%q", stream.String()[:80], want[:80])
		}
	}
	_, err := NewWAVWriter(io.Discard, Audio{}).Write([]byte{1})
	wantError(t, err, "cannot write WAV")
}

func FuzzWAV(f *testing.F) {
	samples, _ := ramp(12)
	f.Add([]byte(riff(chunk("fmt ", stereoFormat), chunk("data", samples))), false)
	f.Add([]byte(riff(chunk("ds64", samples), chunk("fmt ", threeFormat))+"data\xFF\xFF\xFF\xFF"+samples), true)
	f.Add([]byte(monoWAV(wavFloat, 64, 64, []float64{1, 2})), true)
	f.Add([]byte(riff(chunk("odd ", "1")[:9], chunk("fmt ", stereoFormat), chunk("data", ""), chunk("LIST", ""))), true)
	f.Fuzz(func(t *testing.T, file []byte, loop bool) {
		a, isWAV, _ := ProbeWAV(bytes.NewReader(file))
		if !isWAV {
			return
		}
		packets, out, _ := readAll(NewWAVReader(bytes.NewReader(file), loop, a, testMaxPayload), 5)
		if !loop && len(out) > 2*len(file) { // 8 bits become 16
			t.Fatalf("%d bytes out of %d", len(out), len(file))
		}
		for _, p := range packets {
			if n := len(p.Payload); n == 0 || n > testMaxPayload || n%a.frameSize() != 0 {
				t.Fatalf("a payload of %d bytes for %+v", n, a)
			}
		}
	})
}

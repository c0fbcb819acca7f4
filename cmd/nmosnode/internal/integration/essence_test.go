package integration

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math"
	"regexp"
	"slices"
	"testing"
	"time"

	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/e2e"
)

// This file makes test media, and judges what a decoder made of the node's.

var ffmpegQuiet = []string{"-nostdin", "-loglevel", "error", "-y"}

func startFFmpeg(t *testing.T, h *e2e.Host, args ...string) *e2e.Process {
	t.Helper()
	e2e.NeedTools(t, "ffmpeg")
	return h.Start("ffmpeg", slices.Concat(ffmpegQuiet, args)...)
}

func runFFmpeg(t *testing.T, h *e2e.Host, args ...string) string {
	t.Helper()
	e2e.NeedTools(t, "ffmpeg")
	return h.Run("ffmpeg", slices.Concat(ffmpegQuiet, args)...)
}

// makeProgramme writes a transport stream in which every picture differs and stands alone.
func makeProgramme(t *testing.T, path string, seconds int) string {
	t.Helper()
	runFFmpeg(t, e2e.Local(t), "-f", "lavfi", "-i", fmt.Sprint("testsrc2=size=160x90:rate=25:duration=", seconds),
		"-c:v", "mpeg2video", "-g", "1", "-q:v", "8", "-muxrate", "2M", path)
	return path
}

// makeMusic writes a WAV file of one second, with different noise on each channel.
func makeMusic(t *testing.T, path string, rate, channels, bits int) string {
	t.Helper()
	noise := "random(0)-0.5"
	for c := 1; c < channels; c++ {
		noise += fmt.Sprintf("|(random(0)-0.5)/%d", c+1)
	}
	runFFmpeg(t, e2e.Local(t), "-f", "lavfi", "-i", fmt.Sprintf("aevalsrc=%s:sample_rate=%d:duration=1", noise, rate),
		"-af", fmt.Sprint("atrim=end_sample=", rate), "-c:a", fmt.Sprintf("pcm_s%dle", bits), path)
	return path
}

// decodePCM returns a file's samples as L24 has them.
func decodePCM(t *testing.T, path string) []byte {
	t.Helper()
	return []byte(runFFmpeg(t, e2e.Local(t), "-i", path, "-f", "s24be", "-"))
}

// frameSums returns the MD5 of each picture in a file.
func frameSums(t *testing.T, path string) []string {
	t.Helper()
	return regexp.MustCompile(`[0-9a-f]{32}`).FindAllString(runFFmpeg(t, e2e.Local(t), "-i", path, "-map", "0:v", "-f", "framemd5", "-"), -1)
}

// requireRunOf requires at least n pictures, all in a row from the source.
func requireRunOf(t *testing.T, got, source []string, n int) {
	t.Helper()
	if len(got) < n {
		t.Fatalf("got %d pictures, want %d", len(got), n)
	}
	start := slices.Index(source, got[0])
	if start < 0 || !slices.Equal(got, source[start:min(len(source), start+len(got))]) {
		t.Fatalf("the %d pictures are not a run of the source's; the first is its number %d", len(got), start)
	}
}

// requireTone requires at least n samples of an unbroken 1 kHz at -18 dBFS, big-endian.
func requireTone(t *testing.T, pcm []byte, rate, channels, bits, n int) {
	t.Helper()
	width := bits / 8
	sample := func(i int) float64 {
		var b [4]byte
		copy(b[:width], pcm[i*width:])
		return float64(int32(binary.BigEndian.Uint32(b[:]))) / (1 << 31)
	}
	if len(pcm) < n*channels*width {
		t.Fatalf("got %d samples, want %d", len(pcm)/channels/width, n)
	}
	// Any three samples in a row of a sine obey this, whatever its phase.
	step, peak := 2*math.Cos(2*math.Pi*1000/float64(rate)), 0.0
	for i := 2 * channels; i < len(pcm)/width; i++ {
		if math.Abs(sample(i)-step*sample(i-channels)+sample(i-2*channels)) > 1e-4 {
			t.Fatalf("the tone breaks at sample %d", i/channels)
		}
		peak = max(peak, sample(i))
	}
	if level := 20 * math.Log10(peak); math.Abs(level+18) > 0.05 {
		t.Errorf("the level is %.2f dBFS", level)
	}
}

// requireBars requires two pictures, in planar 10-bit 4:2:2, that have every sample of the bars
// right and differ below them. Others may be torn, as the first is when a decoder joins. A busy
// machine tears more, so decode is called again if, and only if, stalls has counted a cause.
func requireBars(t *testing.T, stalls func() int, width, height int, decode func() []byte) {
	t.Helper()
	var err error
	for range 5 {
		before := stalls()
		if err = findBars(decode(), width, height); err == nil {
			return
		}
		if stalls() == before {
			break
		}
		t.Log(err)
	}
	t.Fatal(err)
}

func findBars(yuv []byte, width, height int) error {
	// Y, Cb and Cr of 75 % bars in BT.709.
	colours := [8][3]uint16{
		{721, 512, 512}, {674, 176, 543}, {581, 589, 176}, {534, 253, 207},
		{251, 771, 817}, {204, 435, 848}, {111, 848, 481}, {64, 512, 512},
	}
	right := func(picture []byte) bool {
		for plane, w := range [3]int{width, width / 2, width / 2} {
			for i := range w * (height * 3 / 4) {
				if binary.LittleEndian.Uint16(picture[2*i:]) != colours[i%w*8/w][plane] {
					return false
				}
			}
			picture = picture[2*w*height:]
		}
		return true
	}
	var first []byte
	for picture := range slices.Chunk(yuv, 4*width*height) {
		switch {
		case len(picture) < 4*width*height || !right(picture):
		case first == nil:
			first = picture
		case !bytes.Equal(picture, first):
			return nil
		}
	}
	return fmt.Errorf("among %d pictures no two show the bars and differ; one shows them: %v", len(yuv)/(4*width*height), first != nil)
}

// pacedTS returns a transport stream of numbered packets, each tenth with a PCR.
func pacedTS(packets, size int, duration time.Duration) []byte {
	ts := make([]byte, packets*size)
	for n := range packets {
		p := ts[n*size:][:size]
		copy(p, "\x47\x01\x00\x10")
		if n%10 == 0 {
			pcr := uint64(duration.Microseconds()) * 27 * uint64(n) / uint64(packets)
			p[3] = 0x30
			binary.BigEndian.PutUint64(p[4:], 7<<56|0x10<<48|pcr/300<<15|0x3F<<9|pcr%300)
		}
		binary.BigEndian.PutUint32(p[size-4:], uint32(n))
	}
	return ts
}

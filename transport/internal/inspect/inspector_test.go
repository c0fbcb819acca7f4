package inspect

import (
	"bytes"
	"encoding/binary"
	"math"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/rtp"
)

const ms = time.Millisecond

var (
	stereo = Description{Encoding: "L24", ClockRate: 48000, Channels: 2}
	video  = Description{Encoding: "raw", ClockRate: 90000, Sampling: "YCbCr-4:2:2", Depth: 10, WatchPicture: true}
)

// source feeds an Inspector.
type source struct {
	Inspector
	now       time.Duration
	seq       uint16
	timestamp uint32
	ssrc      uint32
	pt        uint8
}

func newSource(d Description) *source {
	s := &source{now: time.Hour, seq: 65500, timestamp: math.MaxUint32 - 5000, ssrc: 7, pt: 96}
	s.Describe(d)
	return s
}

func (s *source) send(payload []byte) (restart bool) {
	p := append(make(rtp.Packet, rtp.HeaderSize), payload...)
	p.SetHeader(s.pt, false, s.seq, s.timestamp, s.ssrc)
	s.seq++
	return s.Packet(s.now, p)
}

// play sends a payload so many times, each followed by a step of the timestamp and of the time.
func (s *source) play(n int, payload []byte, ticks uint32, interval time.Duration) {
	for range n {
		s.send(payload)
		s.timestamp += ticks
		s.now += interval
	}
}

func (s *source) facts() Facts { return s.Facts(s.now, s.now) }

func want[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got %+v, want %+v", what, got, want)
	}
}

func transportStream(packets, size int) []byte {
	return bytes.Repeat(append([]byte{0x47, 0x1f, 0xff, 0x10}, bytes.Repeat([]byte{0xff}, size-4)...), packets)
}

func TestPayloadsAgainstTheirEncoding(t *testing.T) {
	line := []byte{0, 0, 0, 5, 0, 0, 0, 0, 0x80, 0x04, 0x08, 0x00, 0x40} // one black pixel group at the top left
	for _, c := range []struct {
		name, encoding string
		payload        []byte
		unfit          bool
		shape          Kind
	}{
		{"seven packets", "MP2T", transportStream(7, 188), false, Unknown},
		{"one long packet", "mp2t", transportStream(1, 204), false, Unknown},
		{"no sync byte", "MP2T", make([]byte, 1316), true, Unknown},
		{"cut short", "MP2T", transportStream(7, 188)[:1300], true, Unknown},
		{"video for TS", "MP2T", line, true, RawVideo},
		{"video", "raw", line, false, Unknown},
		{"TS for video", "raw", transportStream(7, 188), true, TS},
		{"whole samples", "L24", make([]byte, 288), false, Unknown},
		{"part of a sample", "L24", make([]byte, 289), true, Unknown},
		{"no ancillary packets", "smpte291", make([]byte, 8), false, Unknown},
		{"video for data", "smpte291", line, true, RawVideo},
		{"FU-A", "H264", []byte{0x7c, 0x85, 0x88}, false, Unknown},
		{"NAL type 0", "H264", []byte{0, 0, 1, 0xb6}, true, Unknown},
		{"TS for H.264", "H264", transportStream(7, 188), true, TS},
		{"unknown encoding", "opus", []byte{0xfc, 1, 2}, false, Unknown},
		{"TS for an unknown encoding", "opus", transportStream(2, 188), true, TS},
		{"no SDP", "", line, false, Unknown},
		{"empty", "MP2T", nil, true, Unknown},
	} {
		s := newSource(Description{Encoding: c.encoding, ClockRate: 90000, Channels: 2})
		s.play(30, c.payload, 48, 10*ms)
		f := s.facts()
		want(t, c.name, [...]any{f.Measured, f.Unfit, f.Shape, f.Size, f.PayloadType}, [...]any{true, c.unfit, c.shape, len(c.payload), uint8(96)})
	}
}

func TestTransportStreamWithoutAnSDP(t *testing.T) {
	s := newSource(Description{})
	s.send(transportStream(1, 188))
	want(t, "one sync byte under a dynamic type", s.IsTS(), false)
	s.send(transportStream(7, 188))
	want(t, "seven", s.IsTS(), true)
	s.ssrc++
	s.send(make([]byte, 288))
	want(t, "the next source", s.IsTS(), false)
	s.pt = 33
	s.send(transportStream(1, 188))
	want(t, "one under type 33", s.IsTS(), true)
}

func TestWithoutAnSDPMostPayloadsDecide(t *testing.T) {
	s := newSource(Description{})
	s.play(100, make([]byte, 376), 94, ms)
	s.send(transportStream(2, 188))
	want(t, "audio that has two sync bytes by chance", s.IsTS(), false)
	s.pt = 33
	s.play(2000, transportStream(7, 188), 90, ms)
	s.play(3000, make([]byte, 1316), 90, ms)
	want(t, "damage under type 33", s.IsTS(), true)
	s.pt = 96
	s.play(2000, make([]byte, 288), 48, ms)
	want(t, "the same source once it sends audio", s.IsTS(), false)
}

func TestCodedAudioIsNotPCMWhateverItsSize(t *testing.T) {
	s := newSource(stereo)
	s.play(30, make([]byte, 240), 960, 20*ms)
	want(t, "Opus at 96 kb/s", s.facts().Unfit, true)
}

func TestRestarts(t *testing.T) {
	s := newSource(stereo)
	want(t, "the first packet", s.send(nil), true)
	want(t, "the next", s.send(nil), false)
	s.seq += 100
	want(t, "after a gap", s.send(nil), false)
	s.seq -= 50
	want(t, "a step back", s.send(nil), true)
	s.play(300, make([]byte, 288), 48, ms)
	s.ssrc++
	want(t, "another SSRC", s.send(nil), true)
	want(t, "what is known of it", s.facts().Measured, false)
	s.now += 3 * time.Second
	want(t, "what is known after a pause", s.facts(), Facts{})
	want(t, "the packet that ends it", s.send(nil), true)
}

func TestSourcesThatTakeTurns(t *testing.T) {
	s := newSource(stereo)
	mixed := func(ssrc uint32, packets int) bool {
		s.ssrc = ssrc
		s.play(packets, nil, 480, 10*ms)
		return s.facts().Mixed
	}
	want(t, "one", mixed(1, 4), false)
	want(t, "a second", mixed(2, 4), false)
	want(t, "the first again", mixed(1, 4), true)
	want(t, "the first alone", mixed(1, 300), false)
	want(t, "the second, much later", mixed(2, 4), false)
}

func TestSampleSize(t *testing.T) {
	s := newSource(stereo)
	s.play(300, make([]byte, 192), 48, ms)
	f := s.facts()
	want(t, "L16 for L24", [...]int{f.BytesPerTick, f.Audio.Channels}, [...]int{4, 0})

	// FFmpeg cuts 1,024 samples up as it can. Loss and jumps of the timestamp change nothing.
	for i := range 100 {
		s.play(4, make([]byte, 243*6), 243, 0)
		s.play(1, make([]byte, 52*6), 52, 21333*time.Microsecond)
		switch i % 10 {
		case 0:
			s.seq, s.timestamp = s.seq+1, s.timestamp+243
		case 5:
			s.timestamp += 4800
		}
	}
	f = s.facts()
	want(t, "uneven packets", [...]int{f.BytesPerTick, f.Size, f.LargestSize, f.Audio.Channels}, [...]int{6, 1458, 1458, 2})
}

func TestPeaks(t *testing.T) {
	for encoding, payload := range map[string][]byte{
		"L24": {0x40, 0, 0, 0x80, 0, 0, 0, 0, 0 /**/, 0xe0, 0, 0, 0x7f, 0xff, 0xff, 0, 0, 0},
		"L16": {0x40, 0, 0x80, 0, 0, 0 /**/, 0xe0, 0, 0x7f, 0xff, 0, 0},
	} {
		s := newSource(Description{Encoding: encoding, ClockRate: 48000, Channels: 3})
		s.play(30, payload, 2, 10*ms)
		want(t, encoding, s.facts().Audio, AudioFacts{Channels: 3, Peaks: [MaxChannels]float32{0.5, 1, 0}})
		s.play(301, make([]byte, len(payload)), 2, 10*ms)
		want(t, encoding+", then silence", s.facts().Audio, AudioFacts{Channels: 3, SilentFor: 3010 * ms})
	}
}

func TestSilenceEndsAtMinus60(t *testing.T) {
	s := newSource(stereo)
	s.play(101, []byte{0, 0x20, 0, 0xff, 0xe0, 0}, 1, 10*ms) // ±8,192 is -60.2 dBFS
	want(t, "below", s.facts().Audio.SilentFor, time.Second)
	s.play(1, []byte{0, 0, 0, 0xff, 0xdf, 0}, 1, 10*ms) // -8,448 is -59.9
	want(t, "above, on one channel", s.facts().Audio.SilentFor, 0)
}

func TestClockRate(t *testing.T) {
	for _, rate := range []float64{0, 8000, 44100, 48000, 96000, 4e6} {
		s, random := newSource(stereo), rand.New(rand.NewPCG(1, 2))
		for range 350 {
			// Bursts, each up to 5 ms late.
			late := time.Duration(random.Int64N(int64(5 * ms)))
			s.now += late
			s.play(4, nil, uint32(rate/200+0.5), 0)
			s.now += 20*ms - late
		}
		if got := s.facts().ClockRate; got <= 0 || math.Abs(got-rate) > 1+rate/100 {
			t.Errorf("%v Hz is measured as %v", rate, got)
		}
	}
}

func TestClockRateIgnoresStallsAndJumps(t *testing.T) {
	for name, disturb := range map[string]func(*source){
		"a stall that is made up for": func(s *source) { s.now += 900 * ms; s.play(90, nil, 480, 0) },
		"a stall that is not":         func(s *source) { s.now += 900 * ms },
		"a jump ahead":                func(s *source) { s.timestamp += 1 << 30 },
		"a jump back":                 func(s *source) { s.timestamp -= 100000 },
	} {
		s := newSource(stereo)
		for i := range 3000 {
			if s.play(1, nil, 480, 10*ms); i%730 == 0 {
				disturb(s)
			}
			if got := s.facts().ClockRate; got != 0 && math.Abs(got-48000) > 1 {
				t.Fatalf("%s: %v Hz at packet %d", name, got, i)
			}
		}
	}
}

func TestLag(t *testing.T) {
	// 1,800,000,000 s at 48 kHz is 86,400,000,000,000 ticks, and 2,437,873,664 modulo 2^32.
	const tai, stamp = 1_800_000_000 * time.Second, 86_400_000_000_000 % (1 << 32)
	for _, lag := range []time.Duration{-time.Hour, 0, 2 * ms, 37 * time.Second} {
		s := newSource(stereo)
		s.timestamp = stamp
		offset := tai + lag - s.now
		s.play(1, nil, 480, 10*ms)
		want(t, "at the first packet", s.Facts(s.now, s.now+offset).Lag, lag)
		s.play(149, nil, 480, 10*ms)
		s.now += 300 * ms
		s.play(5, nil, 480, 0)
		want(t, "in a stall", s.Facts(s.now, s.now+offset).Lag, lag)
	}
}

// picture is a raster whose pixel groups hold two pixels.
type picture struct {
	width, height int
	group         []byte
	interlaced    bool
	firstLine     int
}

var (
	black = []byte{0x80, 0x04, 0x08, 0x00, 0x40} // Cb 512, Y 64, Cr 512, Y 64
	dim   = []byte{0x80, 0x0a, 0x08, 0x00, 0xa0} // Y 160: 11 % of the way to white
)

// frame sends a picture as RFC 4175 4.2 lays it out. Each packet has one line, in two segments.
func (s *source) frame(p picture, ticks uint32, lose bool) {
	half := bytes.Repeat(p.group, p.width/4)
	for i := range p.height {
		line := uint16(p.firstLine + i)
		if p.interlaced && i >= p.height/2 {
			line = 0x8000 | uint16(p.firstLine+i-p.height/2)
		}
		payload := []byte{0, 0}
		for _, word := range []uint16{uint16(len(half)), line, 0x8000, uint16(len(half)), line, uint16(p.width / 2)} {
			payload = binary.BigEndian.AppendUint16(payload, word)
		}
		if lose && i == 1 {
			s.seq++
		} else {
			s.send(append(append(payload, half...), half...))
		}
	}
	s.timestamp += ticks
	s.now += time.Duration(ticks) * time.Second / 90000
}

func TestRaster(t *testing.T) {
	for name, c := range map[string]struct {
		picture
		want PictureFacts
	}{
		"10 bits":            {picture{width: 64, height: 8, group: black}, PictureFacts{Lines: 8, LineBytes: 160, PixelBits: 20}},
		"8 bits":             {picture{width: 80, height: 8, group: black[:4]}, PictureFacts{Lines: 8, LineBytes: 160, PixelBits: 16}},
		"fields":             {picture{width: 64, height: 8, group: black, interlaced: true}, PictureFacts{Lines: 8, LineBytes: 160, PixelBits: 20, Interlaced: true}},
		"numbered as in SDI": {picture{width: 64, height: 8, group: black, firstLine: 42}, PictureFacts{Lines: 8, LineBytes: 160, PixelBits: 20}},
	} {
		s := newSource(Description{Encoding: "raw", ClockRate: 90000})
		for range 12 {
			s.frame(c.picture, 3600, false)
		}
		c.want.ShortestFrame, c.want.LongestFrame = 3600, 3600
		want(t, name, s.facts().Picture, c.want)

		// Neither loss nor a frame that is cut short is another raster.
		short := c.picture
		short.height = 4
		for i := range 20 {
			if i == 10 {
				s.frame(short, 3600, false)
			}
			s.frame(c.picture, 3600, i < 5)
			want(t, name+", disturbed", s.facts().Picture, c.want)
		}
	}
}

func TestFrameSteps(t *testing.T) {
	s, p := newSource(video), picture{width: 64, height: 8, group: black}
	for i := range 40 {
		s.frame(p, uint32(1501+i%2), false)
	}
	f := s.facts().Picture
	want(t, "59.94", [...]float64{f.ShortestFrame, f.LongestFrame}, [...]float64{1501.5, 1501.5})
	s.frame(p, 3003, false)
	s.frame(p, 1501, false)
	f = s.facts().Picture
	want(t, "with a frame skipped", [...]float64{f.ShortestFrame, f.LongestFrame}, [...]float64{1501, 3003})
}

func TestSlowStreamHasItsInterval(t *testing.T) {
	s := newSource(Description{Encoding: "H264", ClockRate: 90000})
	s.play(10, []byte{0x65}, 3*90000, 3*time.Second)
	want(t, "video", s.Interval(), 3*time.Second)
	s = newSource(stereo)
	s.play(2, nil, 48000, time.Second)
	want(t, "audio that stutters", s.Interval(), 0)
	want(t, "by the description", newSource(Description{Encoding: "raw", FramePeriod: time.Second}).Interval(), time.Second)
}

func TestBlackAndFreeze(t *testing.T) {
	s := newSource(video)
	show := func(frames int, lose bool, group func(i int) []byte) [2]time.Duration {
		for i := range frames {
			s.frame(picture{width: 64, height: 8, group: group(i)}, 3600, lose)
		}
		f := s.facts().Picture
		return [2]time.Duration{f.BlackFor.Truncate(time.Second), f.FrozenFor.Truncate(time.Second)}
	}
	still := func(group []byte) func(int) []byte { return func(int) []byte { return group } }
	noisy := func(group []byte) func(int) []byte {
		return func(i int) []byte { return append(group[:4:4], group[4]+byte(i%2)) }
	}
	const second = time.Second
	want(t, "moving", show(60, false, noisy(dim)), [2]time.Duration{})
	want(t, "still", show(60, false, still(dim)), [2]time.Duration{0, 2 * second})
	show(20, true, still(dim))
	want(t, "still, after some loss", show(5, false, still(dim)), [2]time.Duration{0, 3 * second})
	want(t, "black with noise", show(60, false, noisy(black)), [2]time.Duration{2 * second, 0})
	want(t, "black", show(60, false, still(black)), [2]time.Duration{4 * second, 2 * second})
	want(t, "moving again", show(3, false, noisy(dim)), [2]time.Duration{})

	s = newSource(Description{Encoding: "raw", ClockRate: 90000, Sampling: "RGB", Depth: 8, WatchPicture: true})
	want(t, "blue", show(60, false, still([]byte{0, 0, 255, 0, 0, 255})), [2]time.Duration{0, 2 * second})
	want(t, "black in RGB", show(60, false, still(make([]byte, 6))), [2]time.Duration{2 * second, 2 * second})
}

func FuzzPacket(f *testing.F) {
	f.Add([]byte{0, 0, 0, 5, 0, 0, 0x80, 0, 0, 1, 0, 0, 0, 2, 1, 2, 3, 4, 5, 6}, uint32(48))
	f.Add(transportStream(2, 188), uint32(1<<31))
	f.Add([]byte{}, uint32(0))
	f.Fuzz(func(_ *testing.T, payload []byte, ticks uint32) {
		rgb := Description{Encoding: "raw", Sampling: "RGB", Depth: 10, WatchPicture: true}
		for _, d := range []Description{stereo, video, rgb, {}, {Encoding: "L16"}, {Encoding: "L16", Channels: 100}, {Encoding: "H264"}, {Encoding: "MP2T"}} {
			s := newSource(d)
			s.play(12, payload, ticks, 700*ms)
			s.facts()
		}
		kindOf(payload, make([]byte, rtp.HeaderSize))
	})
}

// streams are typical packets of each kind.
func streams() map[string]func() {
	line := append([]byte{0, 0, 0x04, 0xb0, 0, 0, 0, 0}, bytes.Repeat(dim, 240)...)
	all := map[string]func(){}
	for name, c := range map[string]struct {
		Description
		payload []byte
	}{
		"stereo":        {stereo, bytes.Repeat([]byte{0x12, 0x34, 0x56}, 96)},
		"TS":            {Description{Encoding: "MP2T", ClockRate: 90000}, transportStream(7, 188)},
		"video":         {Description{Encoding: "raw", ClockRate: 90000}, line},
		"watched video": {video, line},
	} {
		s, p := newSource(c.Description), append(make(rtp.Packet, rtp.HeaderSize), c.payload...)
		all[name] = func() {
			s.seq, s.timestamp, s.now = s.seq+1, s.timestamp+48, s.now+ms
			p.SetHeader(96, false, s.seq, s.timestamp, s.ssrc)
			s.Packet(s.now, p)
		}
	}
	return all
}

func TestNoAllocation(t *testing.T) {
	for name, next := range streams() {
		want(t, name, testing.AllocsPerRun(1, func() {
			for range 3000 {
				next()
			}
		}), 0)
	}
}

func BenchmarkPacket(b *testing.B) {
	for name, next := range streams() {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				next()
			}
		})
	}
}

func TestPeakOfEverySample(t *testing.T) {
	for size := 2; size <= 3; size++ {
		for channels := 1; channels <= 3; channels++ {
			for samples := range 6 {
				for at := range samples * channels {
					m, payload := newMeter(channels, size == 3), make([]byte, samples*channels*size)
					copy(payload[at*size:], []byte{0xc0, 0, 0}[:size]) // minus a half
					m.add(0, payload)
					var peaks [MaxChannels]float32
					peaks[at%channels] = 0.5
					want(t, "peaks", m.facts(0).Peaks, peaks)
				}
			}
		}
	}
}

package essence

import (
	"bytes"
	"math"
	"strings"
	"testing"
	"time"
)

const testMaxPayload = 1424

// knownTAI is a time whose 90 kHz timestamp is published: 2,460,938,240.
const knownTAI = 1_356_998_400 * time.Second

var stereo = Audio{Rate: 48000, Channels: 2, Bits: 24, PacketTime: time.Millisecond}

func mustGenerator(g Generator, err error) Generator {
	if err != nil {
		panic(err)
	}
	return g
}

func wantError(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Errorf("got error %v, want one with %q", err, text)
	}
}

func TestTonePackets(t *testing.T) {
	const µs = time.Microsecond
	for _, c := range []struct {
		audio   Audio
		samples int
	}{
		{stereo, 48},
		{Audio{48000, 64, 24, 125 * µs, 0}, 6},
		{Audio{48000, 1, 16, 333 * µs, 440}, 16},
		{Audio{48000, 2, 24, 4000 * µs, 997}, 192}, // too long a period for a table
		{Audio{96000, 4, 24, 1000 * µs, 12345.678}, 96},
		{Audio{44100, 2, 16, 1000 * µs, 0}, 48},
		{Audio{44100, 2, 16, 250 * µs, 0}, 12},
	} {
		a := c.audio
		g := mustGenerator(NewTone(a, testMaxPayload))
		g.SeekTo(knownTAI) // at the start of a sample, a packet and a cycle, for all of these
		hz, width := a.Frequency, a.Bits/8
		if hz == 0 {
			hz = 1000
		}
		startTurns := math.Mod(float64(int64(math.Round(hz*1000))*int64(knownTAI/time.Second)%1000)/1000, 1)
		for n := 0; n < 2*a.Rate; n += c.samples {
			if d := (g.Due() - knownTAI) - time.Duration(n)*time.Second/time.Duration(a.Rate); d < 0 || d > 1 {
				t.Fatalf("%+v: sample %d is due %v off", a, n, d)
			}
			payload, timestamp, marker := g.Next([]byte{7}, 0)
			want := uint32(int64(knownTAI/time.Second)*int64(a.Rate) + int64(n))
			if timestamp != want || marker || payload[0] != 7 || len(payload)-1 != c.samples*a.Channels*width || len(payload)-1 != g.MaxPayload() {
				t.Fatalf("%+v: sample %d: timestamp %d (want %d), marker %v, %d bytes", a, n, timestamp, want, marker, len(payload)-1)
			}
			for i, s := 0, payload[1:]; len(s) > 0; i, s = i+1, s[width:] {
				v := int32(int8(s[0]))
				for _, b := range s[1:width] {
					v = v<<8 | int32(b)
				}
				turns := startTurns + hz*float64(n+i/a.Channels)/float64(a.Rate)
				if want := math.Ldexp(math.Pow(10, -18.0/20), a.Bits-1) * math.Sin(2*math.Pi*turns); math.Abs(float64(v)-want) > 0.51 {
					t.Fatalf("%+v: sample %d is %d, want %.1f", a, n+i/a.Channels, v, want)
				}
			}
		}
	}
}

func TestSeekToFindsTheFirstPacketDue(t *testing.T) {
	g := mustGenerator(NewTone(Audio{Rate: 44100, Channels: 1, Bits: 16, PacketTime: time.Millisecond}, testMaxPayload))
	g.SeekTo(knownTAI + 12345)
	due := g.Due()
	first, _, _ := g.Next(nil, 0)
	next := g.Due()
	if g.SeekTo(due); g.Due() != due {
		t.Errorf("seeking to %d gave %d", due, g.Due())
	}
	if again, _, _ := g.Next(nil, 0); !bytes.Equal(first, again) {
		t.Error("the same packet came out differently")
	}
	if g.SeekTo(due + 1); g.Due() != next {
		t.Errorf("seeking just past a packet gave %d, want %d", g.Due(), next)
	}
}

func TestAudioErrors(t *testing.T) {
	for text, a := range map[string]Audio{
		"sample rate 8000": {8000, 2, 24, time.Millisecond, 0},
		"65 channels":      {48000, 65, 24, time.Millisecond, 0},
		"0 channels":       {48000, 0, 24, time.Millisecond, 0},
		"32 bits":          {48000, 2, 32, time.Millisecond, 0},
		"packet time 2ms":  {48000, 2, 24, 2 * time.Millisecond, 0},
		"frequency 24000":  {48000, 2, 24, time.Millisecond, 24000},
		"frequency NaN":    {48000, 2, 24, time.Millisecond, math.NaN()},
		"takes 2304 bytes": {48000, 16, 24, time.Millisecond, 0},
	} {
		_, err := NewTone(a, testMaxPayload)
		wantError(t, err, text)
	}
}

func TestNoAllocationPerPacket(t *testing.T) {
	buf := make([]byte, 0, testMaxPayload)
	generate := func(g Generator) func() { return func() { g.Due(); g.Next(buf, 0) } }
	read := func(r Reader) func() {
		return func() {
			if _, err := r.Next(buf); err != nil {
				t.Fatal(err)
			}
		}
	}
	odd := stereo
	odd.Frequency = 997
	ts, offset := constantTS(200_000, TSSize, 0), 0
	packer, writer := &TSPacker{MaxPayload: testMaxPayload}, NewWAVWriter(bytes.NewBuffer(make([]byte, 0, 8<<20)), stereo)
	for name, step := range map[string]func(){
		"tone":       generate(mustGenerator(NewTone(stereo, testMaxPayload))),
		"odd tone":   generate(mustGenerator(NewTone(odd, testMaxPayload))),
		"bars":       generate(mustGenerator(NewBars(hd, testMaxPayload))),
		"TS reader":  read(NewTSReader(bytes.NewReader(ts), false, testMaxPayload, 0)),
		"WAV reader": read(NewWAVReader(bytes.NewReader(append(wavHeader(stereo, 0), make([]byte, 8<<20)...)), false, stereo, testMaxPayload)),
		"WAV writer": func() { _, _ = writer.Write(buf[:288]) },
		"TS packer":  func() { packer.Push(ts[offset:][:1472], func([]byte) {}); offset += 1472 },
	} {
		// AllocsPerRun warms up with one run, and rounds its mean down. That hides a stray one of the runtime.
		if n := testing.AllocsPerRun(3, func() {
			for range 5000 {
				step()
			}
		}); n != 0 {
			t.Errorf("%s: %v allocations in 5000 packets", name, n)
		}
	}
}

func BenchmarkTone(b *testing.B) {
	benchmarkGenerator(b, mustGenerator(NewTone(stereo, testMaxPayload)))
}

func benchmarkGenerator(b *testing.B, g Generator) {
	g.SeekTo(knownTAI)
	buf := make([]byte, 0, testMaxPayload)
	b.SetBytes(int64(g.MaxPayload()))
	for b.Loop() {
		g.Due()
		g.Next(buf, 0)
	}
}

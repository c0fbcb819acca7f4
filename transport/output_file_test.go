package transport

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/nmosnode/nmosnode/transport/counters"
	"github.com/nmosnode/nmosnode/transport/internal/rtp"
)

// recordingRig gives packets straight to a receiver's output. That receiver selects, so that they come from its splicer.
type recordingRig struct {
	*Receiver
	dir      string
	sequence uint16
	// now is when the next packet comes.
	now time.Duration
}

func newRecordingRig(t *testing.T, name string, layout Layout) *recordingRig {
	dir := t.TempDir()
	out := Output{Kind: OutputFile, Path: filepath.Join(dir, name), Layout: layout}
	return &recordingRig{Receiver: must(startEngine(t, Options{}).NewReceiver(ReceiverConfig{Output: out, Select: true})), dir: dir}
}

func (r *recordingRig) route(params ReceiverParams) {
	params.Legs = receiveAt(unusedAddr()).Legs
	activate(r.Prepare(params))
}

func (r *recordingRig) send(timestamp uint32, payload string) {
	p := append(make(rtp.Packet, rtp.HeaderSize), payload...)
	p.SetHeader(96, false, r.sequence, timestamp, 1)
	r.sequence++
	r.worker.Do(func() { r.splicing.Emit(r.now, p) })
}

// frame sends rows of two 8-bit pixels, each four times its letter. The packet of a space is lost.
func (r *recordingRig) frame(timestamp uint32, rows string) {
	for row, letter := range []byte(rows) {
		if letter == ' ' {
			r.sequence++
		} else {
			r.send(timestamp, string([]byte{0, 0, 0, 4, 0, byte(row), 0, 0, letter, letter, letter, letter}))
		}
	}
}

// finish closes the receiver, and requires the output's last stats, but for its error.
func (r *recordingRig) finish(t *testing.T, want OutputStats) {
	t.Helper()
	if err := r.Close(); err != nil {
		t.Fatal(err)
	}
	if got := r.Stats().Output; got.Output != want.Output || got.Dropped != want.Dropped {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func (r *recordingRig) file(name string) []byte { return must(os.ReadFile(filepath.Join(r.dir, name))) }

func rawVideo(height int, period time.Duration) ReceiverParams {
	return ReceiverParams{Description: Description{Encoding: "raw", Sampling: "YCbCr-4:2:2", Depth: 8, Width: 2, Height: height, FramePeriod: period}}
}

func TestFramesAreConcealedAndKeepTheirTime(t *testing.T) {
	r := newRecordingRig(t, "out.yuv", LayoutUYVY422)
	r.route(rawVideo(2, time.Second/25))
	for n, rows := range []string{"ab", " c", "  ", "d ", "ef"} {
		r.frame(uint32(3600*n), rows)
	}
	r.finish(t, OutputStats{Output: counters.Output{ConcealedFrames: 2, RepeatedFrames: 1}})
	var want []byte
	for _, letter := range []byte("ab" + "ac" + "ac" + "dc" + "ef") {
		want = append(want, letter, letter, letter, letter)
	}
	if got := r.file("out.yuv"); !bytes.Equal(got, want) {
		t.Errorf("got %q", got)
	}
}

func TestAnotherFormatStartsAnotherY4M(t *testing.T) {
	r := newRecordingRig(t, "out.y4m", 0)
	full := rawVideo(2, 1001*time.Second/60000)
	full.Description.FullRange = true
	r.route(full)
	r.frame(0, "ab")
	// Without a stated rate, it takes two frames in a row.
	r.route(rawVideo(3, 0))
	for n, rows := range []string{"xxx", "   ", "ccc", "ddd"} {
		r.frame(uint32(3003*n), rows)
	}
	r.finish(t, OutputStats{Dropped: 3})
	for name, want := range map[string]string{
		"out.1.y4m": "YUV4MPEG2 W2 H2 F60000:1001 Ip A0:0 C422 XCOLORRANGE=FULL\nFRAME\naabbabab",
		"out.y4m":   "YUV4MPEG2 W2 H3 F30000:1001 Ip A0:0 C422 XCOLORRANGE=LIMITED\nFRAME\nccccccccccccFRAME\ndddddddddddd",
	} {
		if got := r.file(name); string(got) != want {
			t.Errorf("%s holds %q", name, got)
		}
	}
}

func TestPsFIsRecordedAsProgressive(t *testing.T) {
	for segmented, scan := range map[bool]string{false: "It", true: "Ip"} {
		r, params := newRecordingRig(t, "out.y4m", 0), rawVideo(2, time.Second/25)
		params.Description.Interlaced, params.Segmented = true, segmented
		r.route(params)
		r.send(0, "\x00\x00\x00\x04\x00\x00\x00\x00aaaa")
		r.send(0, "\x00\x00\x00\x04\x80\x00\x00\x00bbbb")
		r.finish(t, OutputStats{})
		if got := string(r.file("out.y4m")); !strings.Contains(got, scan) || !strings.HasSuffix(got, "FRAME\naabbabab") {
			t.Errorf("segmented %v: %q", segmented, got)
		}
	}
}

func TestAWAVGoesOnInAnotherEncodingAndKeepsTime(t *testing.T) {
	r := newRecordingRig(t, "out.wav", 0)
	params := receiveAt(unusedAddr())
	params.Audio = Audio{Rate: 48000, Channels: 1, Bits: 24}
	activate(r.Prepare(params))
	r.send(10, "cba")
	params.Audio, params.Description = Audio{}, Description{Encoding: "AM824", ClockRate: 48000, Channels: 1}
	activate(r.Prepare(params))
	r.send(11, "torn!")
	r.send(13, "-fed")
	r.finish(t, OutputStats{Dropped: 1, Output: counters.Output{InsertedSamples: 2}})
	if got := r.file("out.wav")[44:]; string(got) != "abc\x00\x00\x00\x00\x00\x00def" {
		t.Errorf("got %q", got)
	}
}

// The merge holds a restarted sender's packets for a while, and Delay holds them all. Neither lengthens the gap.
func TestTheGapOfARestartIsMeasuredBetweenArrivals(t *testing.T) {
	path := filepath.Join(t.TempDir(), "out.wav")
	r := must(startEngine(t, Options{}).NewReceiver(ReceiverConfig{Output: Output{Kind: OutputFile, Path: path}, Delay: time.Second}))
	params := receiveAt(unusedAddr())
	params.Audio, params.ClockRate = Audio{Rate: 48000, Channels: 1, Bits: 16}, 48000
	activate(r.Prepare(params))
	r.worker.Do(func() {
		m := r.merger.(*merging).Merger
		for ms := range uint32(4000) {
			at, source := r.worker.Now()+time.Duration(ms)*time.Millisecond, ms/2000
			if p := make(rtp.Packet, rtp.HeaderSize+96); ms%2000 < 500 {
				p.SetHeader(96, false, uint16(ms), source<<30+48*ms, source+1)
				m.Media(at, 0, params.Legs[0].RTP, p)
			}
			m.Advance(at)
		}
	})
	if err := r.Close(); err != nil {
		t.Fatal(err)
	}
	if size, out := len(must(os.ReadFile(path))), r.Stats().Output; size != 44+2500*96 || out.InsertedSamples != 1500*48 {
		t.Errorf("%d bytes; %+v", size, out)
	}
}

func TestWithoutAnSDPAWAVTakesOnlyWhatFitsTwoChannelsOfL24(t *testing.T) {
	for samples, want := range map[uint32]struct {
		file    string
		dropped uint64
	}{2: {strings.Repeat("abcdef", 6), 0}, 3: {"", 2}, 1: {"", 2}} {
		r := newRecordingRig(t, "out.wav", 0)
		r.route(ReceiverParams{})
		for n := range uint32(3) {
			r.send(n*samples, "cbafedcbafed")
		}
		if got := r.Stats().Output.Error; !strings.Contains(got, "no SDP") {
			t.Errorf("the error is %q", got)
		}
		r.finish(t, OutputStats{Dropped: want.dropped})
		if got := r.file("out.wav"); string(got[min(44, len(got)):]) != want.file {
			t.Errorf("with %d samples in 12 bytes, the file holds %q", samples, got)
		}
	}
}

func TestWithoutAnSDPAWAVTakesTheRateOfThePackets(t *testing.T) {
	for _, rate := range []uint32{44100, 48000, 96000} {
		r := newRecordingRig(t, "out.wav", 0)
		r.route(ReceiverParams{})
		for n := range uint32(50) {
			if r.now = time.Hour + time.Duration(n)*100*time.Millisecond; n == 40 {
				r.now += 90 * time.Millisecond // One window is as slow as 44.1 kHz is beside 48.
			}
			r.send(n*rate/10, string(make([]byte, 6*rate/10)))
		}
		if got := r.Stats().Output.Error; !strings.Contains(got, fmt.Sprint(rate, " Hz")) {
			t.Errorf("at %d Hz the error is %q", rate, got)
		}
		r.finish(t, OutputStats{})
		want := map[bool]uint32{true: 50, false: 29}[rate == 48000] * 6 * rate / 10
		if file := r.file("out.wav"); binary.LittleEndian.Uint32(file[24:]) != rate || len(file) != 44+int(want) {
			t.Errorf("at %d Hz, %d bytes begin %x", rate, len(file), file[:44])
		}
	}
}

// FFmpeg's SDP is the same at any rate.
func TestAnotherRateThatNoSDPStatesStartsAnotherY4M(t *testing.T) {
	r := newRecordingRig(t, "out.y4m", 0)
	r.route(rawVideo(2, 0))
	for n := uint32(0); n < 100; n++ {
		if r.now = time.Duration(n) * time.Second / 50; n >= 60 || n%2 == 0 {
			r.frame(1800*n, "ab")
		}
	}
	r.finish(t, OutputStats{})
	for name, rate := range map[string]string{"out.1.y4m": " F25:1 ", "out.y4m": " F50:1 "} {
		if got := string(r.file(name)); !strings.Contains(got, rate) {
			t.Errorf("%s holds %q", name, got)
		}
	}
}

func TestWhatCannotBeDecodedIsAnErrorAndNotRecorded(t *testing.T) {
	video := func(change func(*ReceiverParams)) ReceiverParams {
		params := rawVideo(2, time.Second/25)
		change(&params)
		return params
	}
	for _, c := range []struct {
		name   string
		params ReceiverParams
		words  string
	}{
		{"a.wav", rawVideo(2, time.Second/25), "is raw, and not L16"},
		{"a.y4m", ReceiverParams{}, "no SDP"},
		{"a.y4m", video(func(p *ReceiverParams) { p.Description.Encoding = "jxsv" }), "is jxsv"},
		{"a.y4m", video(func(p *ReceiverParams) { p.Description.Sampling = "RGB" }), "is RGB, and not YCbCr-4:2:2"},
		{"a.y4m", video(func(p *ReceiverParams) { p.Description.Depth = 12 }), "depth 12"},
		{"a.y4m", video(func(p *ReceiverParams) { p.Description.Width = 0 }), "needs a usable"},
		{"a.y4m", video(func(p *ReceiverParams) { p.Description.Width, p.Description.Height = 32766, 32767 }), "no more pixels"},
	} {
		r := newRecordingRig(t, c.name, 0)
		r.route(c.params)
		r.frame(0, "ab")
		if got := r.Stats().Output.Error; !strings.Contains(got, c.words) {
			t.Errorf("no %q in %q", c.words, got)
		}
		r.finish(t, OutputStats{Dropped: 2})
		if got := r.Stats().Output.Error; got != "" || len(r.file(c.name)) > 0 {
			t.Errorf("%q: the error is still %q, and the file holds %q", c.words, got, r.file(c.name))
		}
	}
}

func TestFramesOfAnotherDepthAreNotRecorded(t *testing.T) {
	r, params := newRecordingRig(t, "out.y4m", 0), rawVideo(2, time.Second/25)
	params.Description.Depth = 10
	r.route(params)
	for n := range uint32(4) {
		r.frame(3600*n, "ab")
	}
	until(t, "the cause", func() bool {
		r.frame(0, "ab")
		return strings.Contains(r.Stats().Output.Error, "not those of 2x2 at 10 bits")
	})
	if err := r.Close(); err != nil || len(r.file("out.y4m")) > 0 || r.Stats().Output.Dropped == 0 {
		t.Errorf("the file holds %q; %+v, %v", r.file("out.y4m"), r.Stats().Output, err)
	}
}

package ffmpeg

import (
	"bytes"
	"context"
	"fmt"
	"math/big"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/essence"
)

// flashAndBeep gives the options of two inputs: a picture that is white for one frame, and a sound that starts with that frame.
func flashAndBeep(rate string, frames, flash, sampleRate int, sound float64) string {
	r, _ := new(big.Rat).SetString(rate)
	fps, _ := r.Float64()
	at := float64(flash) / fps
	return fmt.Sprintf("-f lavfi -i color=black:32x16:r=%s,trim=end_frame=%d,negate=enable='eq(n,%d)' "+
		"-f lavfi -i aevalsrc='0.8*between(t,%f,%f)*cos(2*PI*1000*(t-%[4]f))':s=%[6]d:d=%f ", rate, frames, flash, at, at+0.05, sampleRate, sound)
}

// flashes returns when each white frame is on air.
func (s *stage) flashes(first uint64, frames [][]byte) (times []time.Duration) {
	for i, frame := range frames {
		if colourAt(frame, 0)[0] > 512 {
			times = append(times, s.clip.grid.time(first+uint64(i)))
		}
	}
	return times
}

// beeps returns when each sound starts.
func (s *stage) beeps(first uint64, samples []int32) (times []time.Duration) {
	quietFrom := 0
	for i, v := range samples {
		if max(v, -v) > 1<<21 {
			if i >= quietFrom {
				times = append(times, ratio{uint64(s.clip.Sound.Rate), 1}.time(first+uint64(i)))
			}
			quietFrom = i + 500
		}
	}
	return times
}

func requireSync(t *testing.T, flashes, beeps []time.Duration, n int) {
	t.Helper()
	if len(flashes) < n || len(beeps) < n {
		t.Fatalf("%d flashes and %d beeps, want %d", len(flashes), len(beeps), n)
	}
	for i := range n {
		if off := beeps[i] - flashes[i]; off.Abs() > time.Millisecond {
			t.Errorf("beep %d is %v after its flash", i, off)
		}
	}
}

func TestLipSyncHoldsAcrossLoops(t *testing.T) {
	const ntsc, delayed = "30000/1001", "-vf setpts=PTS+10/(25*TB) -af adelay=400 "
	for _, c := range []struct {
		name, options string
		frames        int
	}{
		{"aac at 44.1 kHz.mp4", flashAndBeep(ntsc, 37, 20, 44100, 1.235) + "-c:v mpeg4 -bf 2 -c:a aac", 37},
		{"offset start.ts", flashAndBeep("25", 30, 20, 48000, 1.2) + "-c:v mpeg2video -bf 2 -c:a mp2 -output_ts_offset 1000", 30},
		{"longer sound.mkv", flashAndBeep("24000/1001", 24, 20, 48000, 1.51) + "-c:v ffv1 -c:a flac", 37},
		{"shorter sound.mov", flashAndBeep("60000/1001", 70, 20, 44100, 0.5) + "-c:v mpeg4 -c:a pcm_s16le", 70},
		{"late picture.mkv", flashAndBeep("25", 25, 10, 48000, 1) + delayed + "-c:v ffv1 -c:a flac", 35},
		{"late sound.ts", flashAndBeep("25", 30, 20, 48000, 1.2) + "-af atrim=0.5 -c:v mpeg2video -c:a ac3", 30},
		{"variable rate.mkv", flashAndBeep("25", 30, 20, 48000, 1.2) + "-vf select='not(between(n,3,15))' -c:v ffv1 -c:a aac", 30},
		{"short enough to keep.nut", flashAndBeep(ntsc, 7, 3, 44100, 0.23) + "-c:v ffv1 -c:a pcm_s16le", 7},
		{"untimed frames.mpg", flashAndBeep("25", 30, 20, 48000, 1.2) + "-c:v mpeg2video -c:a mp2", 30},
		{"resampled.avi", flashAndBeep("25", 30, 20, 32000, 1.2) + "-c:v mjpeg -c:a pcm_s16le", 30},
	} {
		t.Run(c.name, func(t *testing.T) {
			needFFmpeg(t, c.name == "aac at 44.1 kHz.mp4")
			s := newStage(t, encode(t, c.name, c.options))
			if s.clip.length != uint64(c.frames) {
				t.Errorf("a pass has %d frames, want %d", s.clip.length, c.frames)
			}
			origin, rate := s.hold().origin, ratio{uint64(s.clip.Sound.Rate), 1}
			const passes = 2
			slot, frames := s.frames(true, passes*c.frames)
			sample, sound := s.sound(true, int(s.clip.grid.convert(passes*s.clip.length, rate)))
			if slot != origin || (rate.time(sample)-s.clip.grid.time(slot)).Abs() > rate.time(1) {
				t.Errorf("the picture starts %d frames after the origin, and the sound %v after that", slot-origin, rate.time(sample)-s.clip.grid.time(slot))
			}
			requireSync(t, s.flashes(slot, frames), s.beeps(sample, sound[0]), passes)
		})
	}
}

func TestSendersJoinInSync(t *testing.T) {
	for name, codecs := range map[string]string{
		"clip.mp4": "-c:v mpeg4 -g 50 -bf 2 -c:a aac -b:a 48k",
		"clip.ts":  "-c:v mpeg2video -g 50 -bf 2 -c:a mp2 -b:a 64k",
	} {
		t.Run(name, func(t *testing.T) {
			needFFmpeg(t, false)
			// It is long enough for the sound to be found by a seek.
			s := newStage(t, encode(t, name, flashAndBeep("30000/1001", 1200, 1180, 16000, 40.04)+codecs))
			line := s.hold()
			const pass = 100_000 // 46 days on
			s.now.Store(int64(s.clip.grid.time(line.passStart(pass, s.clip.grid) + 1150)))
			slot, frames := s.frames(true, 60)
			sample, sound := s.sound(true, 96000)
			flashes := s.flashes(slot, frames)
			requireSync(t, flashes, s.beeps(sample, sound[0]), 1)
			if want := s.clip.grid.time(line.origin + pass*1200 + 1180); !slices.Equal(flashes, []time.Duration{want}) {
				t.Errorf("the flash is at %v, want %v", flashes, want)
			}
		})
	}
}

func TestWithoutLoopBothEndTogether(t *testing.T) {
	needFFmpeg(t, false)
	s := newStage(t, encode(t, "clip.mkv", flashAndBeep("25", 10, 9, 48000, 1)+"-c:v ffv1 -c:a flac"))
	_, frames := s.frames(false, 1000)
	_, sound := s.sound(false, 1000_000)
	if len(frames) != 25 || len(sound[0]) != 48000 || len(s.flashes(0, frames)) != 16 {
		t.Errorf("%d frames, of which %d are the last, and %d samples", len(frames), len(s.flashes(0, frames)), len(sound[0]))
	}
	if len(s.lines) > 0 {
		t.Error("the timeline outlasts its senders")
	}
}

func TestSoundAloneLoopsToTheSample(t *testing.T) {
	needFFmpeg(t, false)
	const samples = 50_001
	s := newStage(t, encode(t, "ramp.flac", fmt.Sprintf("-f lavfi -i aevalsrc=(n+1)/8388608:s=48000,atrim=end_sample=%d -sample_fmt s32", samples)))
	_, sound := s.sound(true, 2*samples+100)
	for i, v := range sound[0] {
		if int(v) != i%samples+1 {
			t.Fatalf("sample %d is the file's %d", i, v-1)
		}
	}
}

func TestTransportStreamKeepsToTheTimeline(t *testing.T) {
	for name, codecs := range map[string]string{"copied.mp4": "-c:v mpeg2video -c:a aac", "encoded.mkv": "-c:v ffv1 -c:a flac"} {
		t.Run(name, func(t *testing.T) {
			needFFmpeg(t, false)
			s := newStage(t, encode(t, name, flashAndBeep("25", 30, 20, 48000, 1.2)+codecs))
			origin := s.clip.grid.time(s.hold().origin)
			var first essence.PCR
			var firstAt, last time.Duration
			s.feed(true, func(ctx context.Context, f *Feed, enough func()) {
				f.Mux(ctx, 188, func(p essence.Packet) {
					if p.At < last {
						t.Errorf("time goes back by %v", last-p.At)
					}
					if last = p.At; last > origin+3*time.Second {
						enough()
					}
					pcr, ok := essence.ParsePCR(p.Payload)
					if ok && firstAt == 0 {
						first, firstAt = pcr, p.At
					}
					if off := p.At - firstAt - time.Duration(pcr.Since(first))*time.Second/essence.PCRHz; ok && off.Abs() > 100*time.Millisecond {
						t.Errorf("at %v, a PCR leaves %v after its time", p.At-origin, off)
					}
				})
			})
			if (firstAt-origin).Abs() > 100*time.Millisecond || last < origin+3*time.Second {
				t.Errorf("the stream runs from %v to %v after the origin", firstAt-origin, last-origin)
			}
		})
	}
}

func TestPassesNeverDrift(t *testing.T) {
	line := timeline{clip: &Clip{grid: ratio{60000, 1001}, length: 7}, origin: 107_892_107_893, placed: make(chan struct{})}
	close(line.placed)
	for _, rate := range []ratio{{44100, 1}, {48000, 1}, {96000, 1}} {
		for pass := uint64(0); pass < 1e10; pass = 3*pass + 1 {
			frame := line.clip.grid.time(line.passStart(pass, line.clip.grid))
			if off := rate.time(line.passStart(pass, rate)) - frame; off.Abs() > rate.time(1)/2+1 {
				t.Errorf("at %v Hz, the sound of pass %d starts %v after its picture", rate, pass, off)
			}
			if got, offset := line.position(frame+line.clip.grid.time(6), rate); got != pass || (rate.time(offset)-line.clip.grid.time(6)).Abs() > rate.time(1) {
				t.Errorf("at %v Hz, the last frame of pass %d is sample %d of pass %d", rate, pass, offset, got)
			}
		}
	}
}

func TestCopiedSoundRunsOnAtTheJoin(t *testing.T) {
	needFFmpeg(t, false)
	s := newStage(t, encode(t, "clip.mp4", flashAndBeep("25", 30, 20, 48000, 1.2)+"-c:v mpeg2video -c:a aac"))
	origin := s.clip.grid.time(s.hold().origin)
	var stream []byte
	s.feed(true, func(ctx context.Context, f *Feed, enough func()) {
		f.Mux(ctx, 188, func(p essence.Packet) {
			if stream = append(stream, p.Payload...); p.At > origin+2*time.Second {
				enough()
			}
		})
	})
	probe := exec.CommandContext(t.Context(), "ffprobe", strings.Fields("-v quiet -select_streams a -show_entries packet=pts -of default=nw=1:nk=1 -f mpegts -")...)
	probe.Stdin = bytes.NewReader(stream)
	out, err := probe.Output()
	var times []int
	for field := range strings.FieldsSeq(string(out)) {
		if pts, err := strconv.Atoi(field); err == nil {
			times = append(times, pts)
		}
	}
	if err != nil || len(times) < 60 || !slices.IsSorted(times) {
		t.Errorf("%v; the frames of sound are stamped %v", err, times)
	}
}

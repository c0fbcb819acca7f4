package ffmpeg

import (
	"context"
	"os"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/essence"
	"github.com/nmosnode/nmosnode/transport/internal/playout"
)

func TestSoundRejoinsAfterAChangeOfLayout(t *testing.T) {
	needFFmpeg(t, false)
	path := encode(t, "clip.ts", "-f lavfi -i anullsrc=cl=5.1:r=48000:d=1 -c:a ac3")
	before, _ := os.ReadFile(path)
	after, _ := os.ReadFile(encode(t, "clip.ts", "-f lavfi -i sine=r=48000:d=6,volume=4 -ac 2 -c:a ac3 -output_ts_offset 1.1"))
	if err := os.WriteFile(path, slices.Concat(before, after), 0o600); err != nil {
		t.Fatal(err)
	}
	s := newStage(t, path)
	line := s.hold()
	s.now.Store(int64(s.clip.grid.time(line.origin) + 2500*time.Millisecond))
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	defer cancel()
	f := &Feed{Timelines: &s.Timelines, Path: path, Loop: true}
	var heard bool
	f.Audio(ctx, essence.Audio{Rate: 48000, Channels: 6, Bits: 16, PacketTime: time.Millisecond}, func(p essence.Packet) {
		for b := p.Payload; len(b) > 0; b = b[12:] {
			if heard = heard || b[0] != 0; string(b[4:12]) != string(make([]byte, 8)) {
				t.Fatalf("stereo has reached the other channels: % x", b[:12])
			}
		}
		if heard {
			cancel()
		}
	})
	if !heard {
		t.Errorf("nothing was heard: %v", f.Err())
	}
}

func TestAReplacedFileIsPlayedOnlyIfItFits(t *testing.T) {
	needFFmpeg(t, false)
	film := func(source string) string {
		return encode(t, "clip.nut", "-f lavfi -i color="+source+":d=0.2 -c:v rawvideo")
	}
	path, larger, faster := film("black:32x16:r=25"), film("white:64x32:r=25"), film("black:32x16:r=50")
	s := newStage(t, path)
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	defer cancel()
	f, v := &Feed{Timelines: &s.Timelines, Path: path, Described: s.clip, Loop: true}, s.clip.Picture.Video
	go func() {
		for ctx.Err() == nil && f.Err() == nil {
			time.Sleep(20 * time.Millisecond)
		}
		cancel()
	}()
	var sawWhite bool
	var last uint64
	f.Video(ctx, v, frameSink{v.RowSize() * v.Height, func(frame playout.Frame) {
		// The clock stands still, so the new timeline begins among the frames that have been given.
		if frame.Origin+frame.Number <= last {
			t.Errorf("slot %d follows %d", frame.Origin+frame.Number, last)
		}
		last = frame.Origin + frame.Number
		next := larger
		if sawWhite = colourAt(frame.Data, 0)[0] > 512; sawWhite {
			next = faster
		}
		_ = os.Rename(next, path) // It works the first time.
	}})
	if err := f.Err(); !sawWhite || err == nil || !strings.Contains(err.Error(), "reload the configuration") {
		t.Errorf("the last frame was white: %v; the error is %v", sawWhite, err)
	}
}

func TestATryGivesNothingThatTheLastHasGiven(t *testing.T) {
	const ms = time.Millisecond
	f := &Feed{Timelines: &Timelines{TAI: func() time.Duration { return 0 }}}
	try := func(from, to time.Duration) (given []time.Duration) {
		f.playing = time.Time{}
		for at := from; at < to; at += 100 * ms {
			if ok, _ := f.admit(at, at+100*ms); ok {
				given = append(given, at/ms)
			}
		}
		return given
	}
	if got := slices.Concat(try(0, 400*ms), try(150*ms, 600*ms)); !slices.Equal(got, []time.Duration{100, 200, 300, 450, 550}) {
		t.Errorf("gave %d", got)
	}
}

func TestAProcessThatGivesNothingIsKilled(t *testing.T) {
	p, err := start(t.Context(), "sleep", []string{"60"})
	if err != nil {
		t.Skip(err)
	}
	defer p.Close()
	p.patience = time.Millisecond
	if _, err := p.Read(make([]byte, 1)); err == nil || err.Error() != "sleep has given nothing for 1ms" {
		t.Errorf("got %v", err)
	}
	if <-p.exited; p.status == nil {
		t.Error("it ran to its end")
	}
}

func TestAURLIsNamedAsSuch(t *testing.T) {
	for path, isURL := range map[string]bool{"rtsp://camera.invalid/main": true, "film: part 2.mp4": false} {
		if _, err := Probe(t.Context(), path); err == nil || runtime.GOOS != "windows" && strings.Contains(err.Error(), "for a URL") != isURL {
			t.Errorf("%s: %v", path, err)
		}
	}
}

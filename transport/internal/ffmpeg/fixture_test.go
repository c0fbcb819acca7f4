package ffmpeg

import (
	"context"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/essence"
	"github.com/nmosnode/nmosnode/transport/internal/playout"
)

func inCI() bool { return os.Getenv("CI") == "true" }

// needFFmpeg skips a test that cannot run, or that is left to CI unless it is one of the few.
func needFFmpeg(t *testing.T, always bool) {
	t.Helper()
	if testing.Short() || !always && !inCI() {
		t.Skip("FFmpeg is slow to start; this runs with CI=true")
	}
	if _, err := find("ffmpeg"); err != nil && inCI() {
		t.Fatal(err)
	} else if err != nil {
		t.Skip(err)
	}
	t.Parallel()
}

// encode has FFmpeg write a file of that name, from options that are split at spaces.
func encode(t *testing.T, name, options string) string {
	t.Helper()
	dir := t.TempDir()
	made := "made" + filepath.Ext(name)
	cmd := exec.CommandContext(t.Context(), "ffmpeg", append(strings.Fields("-nostdin -v error "+options), made)...)
	cmd.Dir = dir
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("ffmpeg %s: %v\n%s", options, err, out)
	}
	if err := os.Rename(filepath.Join(dir, made), filepath.Join(dir, name)); err != nil {
		t.Fatal(err)
	}
	return filepath.Join(dir, name)
}

func mustProbe(t *testing.T, path string) *Clip {
	t.Helper()
	clip, err := Probe(t.Context(), path)
	if err != nil {
		t.Fatal(err)
	}
	return clip
}

// stage has a clock that stands still until it is moved, so its feeds run as fast as they can and are never late.
type stage struct {
	Timelines
	t    *testing.T
	clip *Clip
	now  atomic.Int64
}

func newStage(t *testing.T, path string) *stage {
	s := &stage{t: t, clip: mustProbe(t, path)}
	s.now.Store(int64(1_800_000_000*time.Second + 7*time.Millisecond))
	s.TAI = func() time.Duration { return time.Duration(s.now.Load()) }
	s.Uptime = s.TAI
	return s
}

// hold keeps the timeline in being, as a sender that stays enabled does.
func (s *stage) hold() *member {
	m := s.join(s.clip)
	m.place(true)
	return m
}

// feed runs play until it returns or calls enough, and requires that nothing failed.
func (s *stage) feed(loop bool, play func(ctx context.Context, f *Feed, enough func())) {
	s.t.Helper()
	ctx, cancel := context.WithTimeout(s.t.Context(), 2*time.Minute)
	defer cancel()
	f := &Feed{Timelines: &s.Timelines, Path: s.clip.file.path, Described: s.clip, Loop: loop}
	go func() {
		for ctx.Err() == nil && f.Err() == nil {
			time.Sleep(50 * time.Millisecond)
		}
		cancel()
	}()
	play(ctx, f, cancel)
	if f.Err() != nil {
		s.t.Fatal(f.Err())
	}
}

type frameSink struct {
	size int
	put  func(playout.Frame)
}

func (s frameSink) Put(f playout.Frame) { s.put(f) }

func (s frameSink) Buffer(ctx context.Context) []byte {
	if ctx.Err() != nil {
		return nil
	}
	return make([]byte, s.size)
}

// frames returns the slot of the first frame and up to n frames, which must follow one another.
func (s *stage) frames(loop bool, n int) (first uint64, frames [][]byte) {
	s.t.Helper()
	v := s.clip.Picture.Video
	s.feed(loop, func(ctx context.Context, f *Feed, enough func()) {
		f.Video(ctx, v, frameSink{v.RowSize() * v.Height, func(frame playout.Frame) {
			if slot := frame.Origin + frame.Number; len(frames) == 0 {
				first = slot
			} else if slot != first+uint64(len(frames)) {
				s.t.Errorf("frame %d is in slot %d, counted from the first", len(frames), slot-first)
			}
			if frames = append(frames, frame.Data); len(frames) == n {
				enough()
			}
		}})
	})
	return first, frames
}

// sound returns the number of the first sample and about n samples of each channel, which must follow one another.
func (s *stage) sound(loop bool, n int) (first uint64, channels [][]int32) {
	s.t.Helper()
	a := s.clip.Sound.Audio
	a.Bits, a.PacketTime = 24, time.Millisecond
	channels = make([][]int32, a.Channels)
	s.feed(loop, func(ctx context.Context, f *Feed, enough func()) {
		f.Audio(ctx, a, func(p essence.Packet) {
			if len(channels[0]) == 0 {
				first = p.Ticks
			} else if p.Ticks != first+uint64(len(channels[0])) {
				s.t.Errorf("sample %d is stamped %d, counted from the first", len(channels[0]), p.Ticks-first)
			}
			for i, b := 0, p.Payload; len(b) > 0; i, b = (i+1)%a.Channels, b[3:] {
				channels[i] = append(channels[i], int32(int8(b[0]))<<16|int32(b[1])<<8|int32(b[2]))
			}
			if len(channels[0]) >= n {
				enough()
			}
		})
	})
	return first, channels
}

// colourAt returns Y, Cb and Cr of the pixel group that starts at a byte of a frame.
func colourAt(frame []byte, at int) [3]int {
	b := frame[at:]
	return [3]int{int(b[1]&0x3F)<<4 | int(b[2])>>4, int(b[0])<<2 | int(b[1])>>6, int(b[2]&0x0F)<<6 | int(b[3])>>2}
}

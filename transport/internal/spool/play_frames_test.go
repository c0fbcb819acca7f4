package spool

import (
	"bufio"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/essence"
	"github.com/nmosnode/nmosnode/transport/internal/pixel"
	"github.com/nmosnode/nmosnode/transport/internal/playout"
)

// letterY4M returns a stream of two rows, with a frame for each letter, which is all its samples.
func letterY4M(width int, letters string) string {
	stream := fmt.Sprintf("YUV4MPEG2 W%d H2 F25:1 C422\n", width)
	for _, letter := range letters {
		stream += "FRAME\n" + strings.Repeat(string(letter), 4*width)
	}
	return stream
}

// bareFormat is that of the frames of letterFrames.
var bareFormat = &essence.FrameFormat{Video: essence.Video{Width: 16, Height: 2, RateNum: 25, RateDen: 1}, Layout: pixel.UYVY}

func letterFrames(letters string) (frames string) {
	for _, letter := range letters {
		frames += strings.Repeat(string(letter), 64)
	}
	return frames
}

// screen plays frames in a bubble, and notes the width of each format and the letter of each frame.
type screen struct {
	player *playout.Player
	shown  string
}

func (s *screen) options(bare *essence.FrameFormat) FrameOptions {
	return FrameOptions{Bare: bare, Begin: func(f essence.FrameFormat) (*playout.Queue, error) {
		if f.Width == 64 {
			return nil, errors.New("too wide")
		}
		q := playout.NewQueue(f.Video, 3)
		s.player, _ = playout.NewPlayer(f.Video, 1424) // The format is valid.
		s.player.Play(q)
		s.player.SeekTo(time.Hour)
		s.shown += fmt.Sprint("[", f.Width, "]")
		return q, nil
	}}
}

// watch plays so many slots, each once the reader has done all that it can.
func (s *screen) watch(slots int) string {
	for range slots {
		time.Sleep(40 * time.Millisecond)
		if synctest.Wait(); s.player == nil {
			continue
		}
		// Only a slot without a frame lets the reader go on to another format.
		if p, _, _ := s.player.Next(nil, 0); len(p) > 0 {
			s.shown += string(p[2+2*6:][:1]) // The first sample follows two row headers.
		}
	}
	synctest.Wait()
	return s.shown
}

func wantError(t *testing.T, err error, want string) {
	t.Helper()
	if (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
		t.Errorf("got the error %v, want %q", err, want)
	}
}

func TestFramesOfAFile(t *testing.T) {
	for _, c := range []struct {
		name, content string
		bare          *essence.FrameFormat
		loop          bool
		want, err     string
	}{
		{"Y4M", letterY4M(16, "abcdef"), nil, false, "[16]abcdef", ""},
		{"a loop has no gap", letterY4M(16, "abc"), nil, true, "[16]abcabcabcabc", ""},
		{"a still", letterY4M(16, "a"), nil, true, "[16]aaaaaaaaaaaa", ""},
		{"cut short", letterY4M(16, "abc") + "FRAME\nddd", nil, true, "[16]abcabcabcabc", ""},
		{"two joined", letterY4M(16, "abc") + letterY4M(32, "def"), nil, false, "[16]abc[32]def", ""},
		{"no frame", letterY4M(16, ""), nil, true, "[16]", "holds no whole frame"},
		{"damaged", letterY4M(16, "abc") + "xxxxxx", nil, false, "[16]abc", "damaged"},
		{"refused", letterY4M(64, "abc"), nil, false, "", "too wide"},
		{"bare", letterFrames("abc"), bareFormat, true, "[16]abcabcabcabc", ""},
		{"bare of another size", letterFrames("abc") + "d", bareFormat, true, "[16]abcabcabcabc", "not a whole number of frames of 64 bytes"},
		{"Y4M for bare", letterY4M(16, "abc"), bareFormat, false, "", "leave out video.layout"},
	} {
		t.Run(c.name, func(t *testing.T) {
			path := filepath.Join(t.TempDir(), "clip")
			if err := os.WriteFile(path, []byte(c.content), 0o600); err != nil {
				t.Fatal(err)
			}
			synctest.Test(t, func(t *testing.T) {
				var s screen
				f := PlayFrameFile(path, c.loop, s.options(c.bare))
				defer f.Close()
				if got := s.watch(12); got != c.want {
					t.Errorf("got %s, want %s", got, c.want)
				}
				wantError(t, f.Err(), c.err)
			})
		})
	}
}

func TestFramesOfOneWriterAfterAnother(t *testing.T) {
	for _, c := range []struct {
		name      string
		writers   []string
		bare      *essence.FrameFormat
		want, err string
	}{
		{"of one format", []string{letterY4M(16, "abc"), letterY4M(16, "def")}, nil, "[16]abcdef", ""},
		{"of two", []string{letterY4M(16, "abc"), letterY4M(32, "def")}, nil, "[16]abc[32]def", ""},
		{"one is cut off", []string{letterY4M(16, "abc") + "FRAME\nxx", letterY4M(16, "def")}, nil, "[16]abcdef", ""},
		{"the last is cut off", []string{letterY4M(16, "abc") + "FRAME\n"}, nil, "[16]abc", "ends within a frame"},
		{"one is refused", []string{letterY4M(64, "xyz") + letterY4M(16, "abc")}, nil, "[16]abc", ""},
		{"the last is refused", []string{letterY4M(16, "abc"), letterY4M(64, "xyz")}, nil, "[16]abc", "too wide"},
		{"frames of a refused header", []string{letterY4M(16, "abc"), "YUV4MPEG2 W16 H2 F25:1 C444\n", "FRAME\n" + letterFrames("x")}, nil, "[16]abc", "not Y4M"},
		{"joined under way", []string{strings.Repeat("x", 4090) + letterY4M(16, "abc")}, nil, "[16]abc", ""},
		{"bare, and one is cut off", []string{letterFrames("abc") + "xx", letterFrames("def")}, bareFormat, "[16]abcdef", ""},
		{"bare of another size", []string{letterFrames("abc") + "xx"}, bareFormat, "[16]abc", "check video.layout"},
	} {
		t.Run(c.name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				var s screen
				f := &Frames{FrameOptions: s.options(c.bare)}
				f.start(time.Second, func() {
					for _, writer := range c.writers {
						f.readStreams(bufio.NewReader(strings.NewReader(writer)))
					}
				})
				defer f.Close()
				if got := s.watch(12); got != c.want || !f.Done() {
					t.Errorf("got %s, want %s; done: %v", got, c.want, f.Done())
				}
				wantError(t, f.Err(), c.err)
			})
		})
	}
}

package spool

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/nmosnode/nmosnode/transport/internal/essence"
	"github.com/nmosnode/nmosnode/transport/internal/pixel"
	"github.com/nmosnode/nmosnode/transport/internal/record"
)

const y4mHeader = "YUV4MPEG2 W2 H1 F2:1 Ip A0:0 C422 XCOLORRANGE=LIMITED\n"

// These have two frames or samples a second. A frame is four times one letter.
var (
	y4m     = Format{Frames: essence.Frames{Video: essence.Video{Width: 2, Height: 1, RateNum: 2, RateDen: 1}, Depth: 8, Y4M: true, Layout: pixel.Planar8}}
	bare    = Format{Frames: essence.Frames{Video: y4m.Frames.Video, Depth: 8, Layout: pixel.UYVY}}
	slowWAV = Format{Audio: essence.Audio{Rate: 2, Channels: 1, Bits: 16}}
)

func frameAt(f Format, letter string, at, missing int64) run {
	return run{format: f, span: record.Span{At: at, Length: 1, Missing: missing}, data: bytes.Repeat([]byte(letter), 2*f.Frames.Width), packets: 3}
}

func y4mOf(letters string) string {
	text := y4mHeader
	for _, letter := range letters {
		text += "FRAME\n" + strings.Repeat(string(letter), 4)
	}
	return text
}

func streamTo(w io.Writer) *Target {
	target := new(Target)
	target.out.Store(&outlet{Writer: w, borrowed: true})
	return target
}

func TestAFileKeepsTimeUntilAGapIsTooLong(t *testing.T) {
	dir := t.TempDir()
	target := must(Open(filepath.Join(dir, "a.y4m")))
	// Before c, a frame was dropped on its way here.
	for _, r := range []run{frameAt(y4m, "a", 50, 7), frameAt(y4m, "b", 53, 2), frameAt(y4m, "c", 55, 0), frameAt(y4m, "d", 56+7201, 7201)} {
		must(target.write(r))
	}
	check(target.close())
	if first, second := read(t, filepath.Join(dir, "a.1.y4m")), read(t, filepath.Join(dir, "a.y4m")); string(first) != y4mOf("aaabbc") || string(second) != y4mOf("d") || target.Filled() != 3 {
		t.Errorf("the files hold %q and %q, with %d filled", first, second, target.Filled())
	}
}

func TestALargePictureBoundsItsGapByBytes(t *testing.T) {
	hd := Format{Frames: essence.Frames{Video: essence.Video{Width: 1920, Height: 1080, RateNum: 25, RateDen: 1}, Layout: pixel.Planar10}}
	if n := hd.longestGap(true); n != 129 {
		t.Errorf("%d frames", n)
	}
}

func TestALiveReaderGetsOnlyShortGapsOfTheStream(t *testing.T) {
	var out bytes.Buffer
	target := streamTo(&out)
	for _, r := range []run{frameAt(y4m, "a", 0, 0), frameAt(y4m, "b", 3, 2), frameAt(y4m, "c", 5, 0), frameAt(y4m, "d", 9, 3)} {
		must(target.write(r))
	}
	if out.String() != y4mOf("aaabcd") {
		t.Errorf("got %q", out.String())
	}
}

func TestAReaderOfBareFramesNeverGetsAnotherSize(t *testing.T) {
	var out bytes.Buffer
	target, wide := streamTo(&out), bare
	wide.Frames.Width = 4
	must(target.write(frameAt(bare, "a", 0, 0)))
	if n, err := target.write(frameAt(wide, "b", 0, 0)); n != 0 || err == nil || !strings.Contains(err.Error(), "now 4x1") {
		t.Errorf("wrote %d: %v", n, err)
	}
	must(target.write(frameAt(bare, "c", 0, 0)))
	if out.String() != "aaaacccc" || target.err() != nil {
		t.Errorf("got %q, and the error %v", out.String(), target.err())
	}
}

func TestGapsInAWAVAreSilence(t *testing.T) {
	path := filepath.Join(t.TempDir(), "a.wav")
	f := Format{Audio: essence.Audio{Rate: 48000, Channels: 1, Bits: 24}}
	recordTo(t, path, func(r *Recorder) {
		r.WriteSamples([]byte("cba"), &f, record.Span{At: 0, Length: 1})
		r.WriteSamples([]byte("fed"), &f, record.Span{At: 1, Length: 1})
		r.WriteSamples([]byte("ihg"), &f, record.Span{At: 50_003, Length: 1, Missing: 50_001})
	})
	if got := read(t, path)[44:]; string(got) != "abcdef"+strings.Repeat("\x00", 3*50_001)+"ghi" {
		t.Errorf("%d bytes", len(got))
	}
}

func TestAFullDiskLeavesWholeFramesAndTheirTime(t *testing.T) {
	dir := t.TempDir()
	for size := range len(y4mOf("aab")) {
		path := filepath.Join(dir, fmt.Sprint(size))
		target, disk := onSmallDisk(path, y4m, int64(size))
		_, _ = target.write(frameAt(y4m, "a", 0, 0))
		if n, err := target.write(frameAt(y4m, "b", 2, 1)); n != 0 || err == nil {
			t.Errorf("%d bytes took %d packets: %v", size, n, err)
		}
		disk.size = 1000
		must(target.write(frameAt(y4m, "c", 3, 0)))
		check(target.close())
		want := "c"
		if size >= len(y4mOf("aa")) {
			want = "aabc"
		} else if size >= len(y4mOf("a")) {
			want = "aaac"
		}
		if got := read(t, path); string(got) != y4mOf(want) {
			t.Errorf("%d bytes: the file holds %q", size, got)
		}
	}
}

func TestAWAVMakesUpForTheTimeOfAFullDisk(t *testing.T) {
	path := filepath.Join(t.TempDir(), "a.wav")
	target, disk := onSmallDisk(path, slowWAV, 44+3)
	for at, sample := range []string{"aa", "bb", "cc", "dd"} {
		if sample == "dd" {
			disk.size = 1000
		}
		_, _ = target.write(run{format: slowWAV, span: record.Span{At: int64(at), Length: 1}, data: []byte(sample), ends: []int32{2}, packets: 1})
	}
	check(target.close())
	if got := read(t, path)[44:]; string(got) != "aa\x00\x00\x00\x00dd" {
		t.Errorf("the file holds %q", got)
	}
}

func TestFewFramesWaitForABlockedOutput(t *testing.T) {
	for size, kept := range map[int]int{4: maxFrames, 1920 * 1080 * 5 / 2: 12, 3840 * 2160 * 5 / 2: minFrames} {
		synctest.Test(t, func(t *testing.T) {
			pr, pw := io.Pipe()
			r, frame := Record(streamTo(pw)), make([]byte, size)
			for n := range int64(kept + 5) {
				frame = r.WriteFrame(frame, 3, &bare, record.Span{At: n, Length: 1}) // It reads only the first bytes.
			}
			if dropped, err := r.Status(); dropped != 3*5 || !errors.Is(err, ErrBlocked) {
				t.Errorf("frames of %d bytes: %d packets dropped, error %v", size, dropped, err)
			}
			must(io.CopyN(io.Discard, pr, int64(4*kept)))
			check(r.Close())
			if p := r.pool; p.frames != 0 || p.bytes != 0 || len(p.spare) > spareFrames {
				t.Errorf("%d frames of %d bytes are still counted, and %d kept", p.frames, p.bytes, len(p.spare))
			}
		})
	}
}

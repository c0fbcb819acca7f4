package media

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/nmosnode/nmosnode/node/config"
	"github.com/nmosnode/nmosnode/transport"
)

func TestFramesAreDescribed(t *testing.T) {
	type keys = config.VideoConfig
	const hd = "YUV4MPEG2 W1920 H1080 F30000:1001 It A1:1 C422p10\n"
	for _, c := range []struct {
		name, content string
		keys          keys
		want          string
	}{
		{"any name", hd, keys{}, "width=1920; height=1080; exactframerate=30000/1001; depth=10; interlace; TCS=SDR; colorimetry=BT709; PM=2110GPM; SSN=ST2110-20:2017; TP=2110TPW."},
		{"sd.y4m", "YUV4MPEG2 W720 H576 F25:1 A16:15 C422 XCOLORRANGE=FULL\n", keys{}, "colorimetry=BT601; RANGE=FULL; PM=2110GPM; SSN=ST2110-20:2017; TP=2110TPW; PAR=16:15."},
		{"a.y4m", "YUV4MPEG2 W720 H576 F25:1 C422\n", keys{Colorimetry: "BT709"}, "colorimetry=BT709; PM"},
		{"a.y4m", hd, keys{TCS: "HLG"}, "TCS=HLG; colorimetry=BT2100; RANGE=NARROW"},
		{"a.y4m", hd, keys{Width: 1920, Rate: "29.97"}, "exactframerate=30000/1001"},
		{"a.y4m", hd, keys{Rate: "25"}, "waits: input: DIR/a.y4m: the Y4M is 1920x1080 interlaced at 30000/1001 frames a second, which differs"},
		{"a.y4m", "YUV4MPEG2 W16 H2 F25:1 C422 XCOLORRANGE=FULL\n", keys{Range: "NARROW"}, "has the full range, but video.range is NARROW"},
		{"a", "YUV4MPEG2 W16 H2 F25:1 C420mpeg2\n", keys{}, "waits: input: DIR/a: the Y4M is \"C420mpeg2\""},
		{"a.y4m", "", keys{}, "waits: input: DIR/a.y4m is empty"},
		{"a.yuv", "x", keys{Layout: config.LayoutV210, Width: 1280, Height: 720, Rate: "50"}, "width=1280; height=720; exactframerate=50; depth=10; TCS=SDR; colorimetry=BT709"},
		{"a.yuv", "x", keys{Layout: config.LayoutV210}, "video.layout: needs video.width and video.height"},
		{"a.yuv", "x", keys{Width: 1280, Height: 720}, "is not Y4M: describe bare frames with video.layout"},
	} {
		dir := t.TempDir()
		if err := os.WriteFile(filepath.Join(dir, c.name), []byte(c.content), 0o600); err != nil {
			t.Fatal(err)
		}
		in, err := ReadInput(config.SenderConfig{Input: "file:" + filepath.Join(dir, c.name), Video: c.keys}, testEnv())
		got := fmt.Sprint(err)
		switch {
		case err != nil:
		case in.Format != config.FormatVideo || in.Engine.Kind != transport.InputFrames || !in.Ends():
			got = fmt.Sprintf("%+v", in)
		case in.Missing != nil:
			got = fmt.Sprint("waits: ", in.Missing)
		default:
			got = fmt.Sprint(in.Media.Params, ".")
		}
		if got = filepath.ToSlash(strings.ReplaceAll(got, dir, "DIR")); !strings.Contains(got, filepath.ToSlash(c.want)) {
			t.Errorf("got %q, want %q", got, c.want)
		}
	}
}

func TestVideoKeysThatWouldBeIgnored(t *testing.T) {
	for want, c := range map[string]config.SenderConfig{
		"video.layout: is for":        {Input: "bars", Video: config.VideoConfig{Layout: config.LayoutUYVP}},
		"video: cannot give bars":     {Input: "bars", Video: config.VideoConfig{TCS: "PQ"}},
		"loop: is for a regular file": {Input: "-", Loop: true, Video: config.VideoConfig{Width: 16}},
		"audio: does not apply":       {Input: "file:missing.y4m", Audio: config.AudioConfig{Bits: 16}},
	} {
		if _, err := ReadInput(c, testEnv()); err == nil || !strings.HasPrefix(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestAPipeIsDescribedByItsKeysOrItsHeaders(t *testing.T) {
	in, err := ReadInput(config.SenderConfig{Input: "-", Video: config.VideoConfig{Width: 16, Height: 2, Rate: "25"}}, testEnv())
	if err != nil || in.Undescribed {
		t.Fatalf("with all its keys: %+v, %v", in, err)
	}
	in, err = ReadInput(config.SenderConfig{Input: "-", Video: config.VideoConfig{Width: 16}}, testEnv())
	if err != nil || !in.Undescribed || in.Y4M.Params() != nil {
		t.Fatalf("with some: %+v, %v", in, err)
	}
	var told []string
	in.Y4M.OnChange(func() {
		height, _ := in.Y4M.Params().Get("height")
		told = append(told, height)
	})
	for _, size := range [][2]int{{16, 2}, {16, 2}, {32, 6}, {16, 4}} {
		err := in.Engine.Headers.Header(transport.Y4MHeader{Video: transport.Video{Width: size[0], Height: size[1], RateNum: 25, RateDen: 1}})
		if (err == nil) != (size[0] == 16) {
			t.Errorf("%v: %v", size, err)
		}
	}
	if fmt.Sprint(told) != "[2 4]" {
		t.Errorf("told of the heights %v", told)
	}
}

package media

import (
	"fmt"
	"strings"
	"testing"

	"github.com/nmosnode/nmosnode/node/config"
)

func TestRecordings(t *testing.T) {
	for _, c := range []struct {
		output string
		layout config.Layout
		format config.Format
		want   string
	}{
		{"file:a.Y4M", "", "", "layout 0, video of [video/raw]"},
		{"-", config.LayoutV210, "", "layout 2, video of [video/raw]"},
		{"file:a.ts", "", "", "layout 0,  of []"},
		{"file:a.y4m", config.LayoutV210, "", "cannot be set for a .y4m file"},
		{"file:a.wav", config.LayoutV210, "", "cannot be set for a .wav file"},
		{"file:a", config.LayoutV210, config.FormatAudio, "cannot be set for a receiver of audio"},
		{"rtp://127.0.0.1:6000", config.LayoutV210, "", "needs an output that is a file"},
	} {
		cfg := config.ReceiverConfig{Output: c.output, Video: config.ReceiverVideoConfig{Layout: c.layout}}
		cfg.Format = c.format
		out, err := ReadOutput(cfg, testEnv())
		got := fmt.Sprint(err)
		if err == nil {
			got = fmt.Sprintf("layout %d, %s of %v", out.Engine.Layout, out.Format, out.MediaTypes)
		}
		if !strings.Contains(got, c.want) {
			t.Errorf("%+v: %s", c, got)
		}
	}
}

package media

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/nmosnode/nmosnode/node/config"
)

func TestRetime(t *testing.T) {
	const (
		rtp = "rtp://127.0.0.1:6000"
		raw = "m=video 6000 RTP/AVP 96\na=rtpmap:96 raw/90000\na=fmtp:96 sampling=YCbCr-4:2:2; width=64; height=36; "
	)
	described := func(media string) config.SenderConfig {
		path := filepath.Join(t.TempDir(), "in.sdp")
		if err := os.WriteFile(path, []byte("v=0\no=- 1 1 IN IP4 127.0.0.1\ns=x\nc=IN IP4 127.0.0.1\nt=0 0\n"+media+"\n"), 0o600); err != nil {
			t.Fatal(err)
		}
		return config.SenderConfig{Input: rtp, Retime: true, InputSDP: path}
	}
	pcm := func(rest string) config.SenderConfig {
		return described("m=audio 6000 RTP/AVP 97\na=rtpmap:97 " + rest)
	}
	stereo := config.AudioConfig{Channels: 2}
	for _, c := range []struct {
		config config.SenderConfig
		want   string
	}{
		{config.SenderConfig{Input: rtp, Retime: true, Audio: stereo}, "200ms audio/L24 1ms"},
		{config.SenderConfig{Input: rtp, Retime: true, Delay: time.Second, Video: config.VideoConfig{Width: 64}}, "1s video/raw"},
		{pcm("L16/44100/2"), "200ms audio/L16 1.088435ms"},
		{pcm("L24/48000/2\na=ptime:0.25\na=mediaclk:direct=99"), "200ms audio/L24 250µs"},
		{pcm("L24/48000/16\na=ptime:20"), "200ms audio/L24 125µs"},
		{described(raw + "depth=10; exactframerate=50; colorimetry=BT2020; PM=2110BPM; TP=2110TPN; TROFF=9"), "colorimetry=BT2020; PM=2110GPM; SSN=ST2110-20:2017; TP=2110TPW"},

		{pcm("L24/32000/2"), "input_sdp: cannot be retimed: sample rate 32000"},
		{pcm("opus/48000/2"), "retime: is for L16, L24 and uncompressed video, but the input is described as audio/opus"},
		{described(raw + "depth=10"), "add exactframerate"},
		{described(raw + "depth=8; exactframerate=50"), "4:2:2 at 10 bits"},
		{config.SenderConfig{Input: rtp, Retime: true}, "described as video/MP2T: give the audio or video keys"},
		{config.SenderConfig{Input: "tone", Retime: true}, "retime: is for an rtp:// input only"},
		{config.SenderConfig{Input: "receiver://rx", Retime: true}, "retime: does not apply to a relay"},
		{config.SenderConfig{Input: rtp, Retime: true, Audio: stereo, RTCP: config.SenderRTCPConfig{Upstream: true}}, "rtcp.upstream"},
		{config.SenderConfig{Input: rtp, Delay: time.Second}, "delay: is for a sender with retime"},
	} {
		in, err := ReadInput(c.config, testEnv())
		got := fmt.Sprint(err)
		if err == nil {
			got = fmt.Sprint(in.Engine.Retime, " ", in.Media.MediaType(), " ", in.Media.PacketTime, in.Media.Params)
			if in.Media.Clock != direct {
				t.Errorf("%s has the clock %+v", got, in.Media.Clock)
			}
		}
		if !strings.Contains(got, c.want) {
			t.Errorf("got %q, want %q", got, c.want)
		}
	}
}

package transport

import (
	"os"
	"os/exec"
	"path/filepath"
	"sync/atomic"
	"testing"
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/rtp"
)

func TestAClipFollowsAStepOfTheClock(t *testing.T) {
	if os.Getenv("CI") != "true" {
		t.Skip("FFmpeg is slow to start; this runs with CI=true")
	}
	t.Parallel()
	path := filepath.Join(t.TempDir(), "clip.wav")
	if out, err := exec.CommandContext(t.Context(), "ffmpeg", "-nostdin", "-f", "lavfi", "-i", "sine=r=48000:d=0.2", path).CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	var offset, seen atomic.Int64
	seen.Store(-1)
	out := newTap(t, func(_ *tap, d []byte) {
		now := offset.Load()
		if age := int32(ticks(time.Duration(time.Now().UnixNano()+now), 48000) - rtp.Packet(d).Timestamp()); age >= 0 && age < 60*48000 {
			seen.Store(now)
		}
	})
	engine := startEngine(t, Options{TAIOffset: func() time.Duration { return time.Duration(offset.Load()) }})
	audio := Audio{Rate: 48000, Channels: 1, Bits: 16, PacketTime: 4 * time.Millisecond}
	s := must(engine.NewSender(SenderConfig{Input: Input{Kind: InputFFmpeg, Path: path, Loop: true, Audio: audio}}))
	activate(s.Prepare(sendTo(out.addr)))
	for _, step := range []time.Duration{0, -time.Hour, time.Hour} {
		offset.Store(int64(step))
		until(t, "a packet that is stamped by the clock, moved by "+step.String(), func() bool { return seen.Load() == int64(step) })
	}
}

package integration

import (
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/e2e"
	"github.com/nmosnode/nmosnode/node"
)

// A flashing clip has a white frame, and the start of a beep, once in flashFrames frames of 29.97 Hz.
const (
	flashFrames = 15
	flashPeriod = flashFrames * 1001 * time.Second / 30000
)

func makeFlashingClip(t *testing.T, path string, flashes int) string {
	t.Helper()
	phase := fmt.Sprintf("mod(t+%f,%f)", 10*1001/30000.0, flashPeriod.Seconds())
	runFFmpeg(t, e2e.Local(t),
		"-f", "lavfi", "-i", fmt.Sprintf("color=black:16x16:r=30000/1001,trim=end_frame=%d,negate=enable='eq(mod(n,%d),5)'", flashes*flashFrames, flashFrames),
		"-f", "lavfi", "-i", fmt.Sprintf("aevalsrc='0.8*lt(%s,0.05)*cos(2*PI*1000*%[1]s)':s=44100:d=%f", phase, float64(flashes)*flashPeriod.Seconds()),
		"-c:v", "mpeg4", "-c:a", "alac", path)
	return path
}

// onsets returns the TAI of each change from dark or quiet, going by the packets' timestamps alone.
// lit gives the ticks of a payload at which it is bright or loud, and how many it has.
func onsets(sink *e2e.Sink, from int, rate int64, lit func(payload []byte) (at []int64, ticks int64)) (times []time.Duration) {
	var darkSince, end int64
	for _, d := range sink.Datagrams()[from:] {
		now := (d.At.Unix() + 37) * rate
		stamp := now + int64(int32(binary.BigEndian.Uint32(d.Data[4:])-uint32(now)))
		at, ticks := lit(d.Data[12:])
		if stamp != end {
			darkSince = stamp // A busy machine has left a gap.
		}
		for _, tick := range at {
			if tick += stamp; tick-darkSince > rate/20 {
				times = append(times, time.Duration(tick/rate)*time.Second+time.Duration(tick%rate)*time.Second/time.Duration(rate))
			}
			darkSince = tick
		}
		end = stamp + ticks
	}
	return times
}

// awaitLipSync waits for n more flashes and beeps, and requires each beep to be within 1 ms of the time of a flash.
func awaitLipSync(t *testing.T, video, audio *e2e.Sink, n int) {
	t.Helper()
	frames, samples := video.Len(), audio.Len()
	var flashes, beeps []time.Duration
	e2e.Eventually(t, "flashes and beeps", func() bool {
		flashes = onsets(video, frames, 90000, func(payload []byte) (at []int64, ticks int64) {
			if payload[len(payload)-2]&2 != 0 { // the top bit of the last Y
				at = []int64{0}
			}
			if binary.BigEndian.Uint16(payload[4:]) == 14 { // the frame's last two lines
				ticks = 3003
			}
			return at, ticks
		})
		beeps = onsets(audio, samples, 48000, func(payload []byte) (at []int64, ticks int64) {
			for ; int(ticks)*3 < len(payload); ticks++ {
				if v := int8(payload[ticks*3]); v > 32 || v < -32 {
					at = append(at, ticks)
				}
			}
			return at, ticks
		})
		return len(flashes) >= n && len(beeps) >= n
	})
	for _, at := range slices.Concat(flashes, beeps) {
		if off := at - flashes[0]; (off - off.Round(flashPeriod)).Abs() > time.Millisecond {
			t.Fatalf("%v is out of step: the flashes are at %v, and the beeps at %v", at, flashes, beeps)
		}
	}
}

// playToSinks starts a node that sends a file's video and audio to two sinks.
func playToSinks(t *testing.T, path string, options e2e.NodeOptions) (n *e2e.Node, video, audio *e2e.Sink) {
	t.Helper()
	h := e2e.Local(t)
	video, audio = h.Sink(), h.Sink()
	config := "senders:\n"
	for format, sink := range map[string]*e2e.Sink{"video": video, "audio": audio} {
		config += fmt.Sprintf("  - {label: %s, format: %[1]s, input: %q, loop: true, enabled: true, legs: 1, transport_params: [{destination_ip: 127.0.0.1, destination_port: %d}]}\n",
			format, "ffmpeg:"+path, sink.Addr.Port())
	}
	return h.NodeWith(config, options), video, audio
}

func needLongRun(t *testing.T) {
	t.Helper()
	if !e2e.InCI() {
		t.Skip("FFmpeg is slow to start; this runs with CI=true")
	}
	e2e.NeedTools(t, "ffmpeg", "ffprobe")
	t.Parallel()
}

func TestFFmpegInputKeepsLipSyncAcrossLoops(t *testing.T) {
	e2e.NeedTools(t, "ffmpeg", "ffprobe")
	t.Parallel()
	n, video, audio := playToSinks(t, makeFlashingClip(t, filepath.Join(t.TempDir(), "clip.mov"), 1), e2e.NodeOptions{})
	awaitLipSync(t, video, audio, 3)
	for label, want := range map[string]string{"video": "width=16; height=16; exactframerate=30000/1001", "audio": "L24/48000/1"} {
		sender := n.Sender(label)
		if sdp := sender.SDP(); !strings.Contains(sdp, want) {
			t.Errorf("the SDP lacks %q:\n%s", want, sdp)
		}
		if resource := n.Must("GET", "/x-nmos/node/v1.3/senders/"+sender.ID, ""); !strings.Contains(resource, `"clip.mov:`+label+`"`) {
			t.Errorf("the sender is not in the file's group: %s", resource)
		}
	}
}

// childrenOf returns the running processes that pid has started.
func childrenOf(pid int) (children []int) {
	stats, _ := filepath.Glob("/proc/[0-9]*/stat")
	for _, path := range stats {
		child, _ := strconv.Atoi(filepath.Base(filepath.Dir(path)))
		if parent, running := parentOf(child); running && parent == pid {
			children = append(children, child)
		}
	}
	return children
}

func parentOf(pid int) (parent int, running bool) {
	stat, _ := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid))
	var state string
	_, err := fmt.Sscan(string(stat[strings.LastIndex(string(stat), ")")+1:]), &state, &parent)
	return parent, err == nil && state != "Z"
}

func TestFFmpegIsRestartedAndNeverLeftBehind(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("it finds the node's children in /proc")
	}
	needLongRun(t)
	n, video, audio := playToSinks(t, makeFlashingClip(t, filepath.Join(t.TempDir(), "clip.mov"), 120), e2e.NodeOptions{})
	awaitLipSync(t, video, audio, 1)

	n.Sender("audio").Disable()
	var children []int
	e2e.Eventually(t, "one process to be left", func() bool { children = childrenOf(n.Pid()); return len(children) == 1 })
	child, err := os.FindProcess(children[0])
	if err != nil {
		t.Fatal(err)
	}
	_ = child.Kill() // The node may have replaced it already.
	e2e.Eventually(t, "another process", func() bool {
		return slices.ContainsFunc(childrenOf(n.Pid()), func(pid int) bool { return pid != children[0] })
	})
	n.Sender("audio").Enable()
	awaitLipSync(t, video, audio, 1)

	e2e.Eventually(t, "both processes", func() bool { children = childrenOf(n.Pid()); return len(children) >= 2 })
	n.Kill()
	e2e.Eventually(t, "the processes to go with the node", func() bool {
		return !slices.ContainsFunc(children, func(pid int) bool { _, running := parentOf(pid); return running })
	})
}

func TestFFmpegInputWaitsForTheProgramAndTheFile(t *testing.T) {
	needLongRun(t)
	bin, dir := t.TempDir(), t.TempDir()
	path := filepath.Join(dir, "-a:b|c %d\n.mov")
	n, video, audio := playToSinks(t, path, e2e.NodeOptions{Env: []string{"PATH=" + bin}})
	says := func(words string) {
		t.Helper()
		awaitSender(t, n.Sender("video"), words, func(s node.SenderStatus) bool {
			return s.Health == node.HealthDown && slices.ContainsFunc(s.Problems, func(p node.Problem) bool { return strings.Contains(p.Message, words) })
		})
	}
	says("no such file")
	if err := os.WriteFile(path, []byte("not a film"), 0o600); err != nil {
		t.Fatal(err)
	}
	says("no ffmpeg on the PATH")
	for _, name := range []string{"ffprobe", "ffmpeg"} {
		program, err := exec.LookPath(name)
		if err := errors.Join(err, os.Symlink(program, filepath.Join(bin, name))); err != nil {
			t.Fatal(err)
		}
	}
	says("Invalid data")
	if err := os.Rename(makeFlashingClip(t, filepath.Join(dir, "clip.mov"), 1), path); err != nil {
		t.Fatal(err)
	}
	awaitLipSync(t, video, audio, 1)
}

func TestPlayEndsWithItsFile(t *testing.T) {
	needLongRun(t)
	h := e2e.NewPlant(t).Host("player")
	p := h.Start(e2e.Binary(t), "play", "--listen", "127.0.0.1:8080", makeFlashingClip(t, filepath.Join(t.TempDir(), "clip.mov"), 2))
	// A starved machine may be why it fails, and it must then say so.
	if code := p.Wait(); code != 0 && !strings.Contains(p.Output(), "nmosnode: ffmpeg does not keep up") {
		t.Errorf("exit code %d", code)
	}
	for _, want := range []string{`Playing "clip.mov" once, for 1s`, `Page +http://127.0.0.1:8080/`, `ST 2110-20, 16x16p29.97`, `ST 2110-30, 1 ch at 48000 Hz`, `ffplay .*/transportfile`} {
		if !regexp.MustCompile(want).MatchString(p.Output()) {
			t.Errorf("the output lacks %q:\n%s", want, p.Output())
		}
	}
}

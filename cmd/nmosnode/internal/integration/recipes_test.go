//go:build linux

package integration

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/e2e"
)

var recipeBlocks = regexp.MustCompile("(?s)### ([^\n]+)\n.*?```yaml\n(.*?)```\n```sh\n(.*?)\n```")

// recipe is one of docs/media.md, with a host to run it on and another for the far end.
type recipe struct {
	t              *testing.T
	config, script string
	dir            string
	here, far      *e2e.Host
	sender         *e2e.Endpoint // set by send
}

func (r *recipe) path(name string) string { return filepath.Join(r.dir, name) }

func (r *recipe) startNode() *e2e.Node {
	path := r.path("node.yaml") // its relative paths start from here
	return r.here.NodeWith(r.config, e2e.NodeOptions{ConfigPath: path})
}

func (r *recipe) run() {
	r.t.Helper()
	// The last command takes the shell's place, so that ending the one ends the other.
	lines := strings.Split(strings.ReplaceAll(r.script, "\\\n", ""), "\n")
	lines[len(lines)-1] = "exec " + lines[len(lines)-1]
	cmd := exec.Command("sh", "-ec", strings.Join(lines, "\n"))
	cmd.Dir, cmd.Env = r.dir, withoutProxy()
	r.here.RunCmd(cmd)
}

// send runs a recipe for a sender, and returns the payloads that another node receives.
func (r *recipe) send(format string) *e2e.Sink {
	r.t.Helper()
	out := r.far.Sink()
	r.sender = r.startNode().Sender("programme")
	r.far.Node(fmt.Sprintf("interfaces: [red, blue]\nreceivers: [{label: far, format: %s, output: 'udp://%v'}]", format, out.Addr)).
		Receiver("far").Connect(r.sender)
	r.run()
	return out
}

// connect starts the node of a recipe for a receiver, fed by another node's sender with these keys.
func (r *recipe) connect(keys string) {
	r.t.Helper()
	r.startNode().Receiver("monitor").Connect(r.far.Node("interfaces: [red, blue]\nsenders: [{label: far, enabled: true, " + keys + "}]").Sender("far"))
}

func (r *recipe) sendProgramme() {
	want := frameSums(r.t, makeProgramme(r.t, r.path("programme.ts"), 1))
	out := r.send("mux")
	e2e.Wait(r.t, "every picture", func() error {
		out.Wait(1)
		if got := frameSums(r.t, e2e.WriteFile(r.t, "out.ts", string(out.Bytes()))); !slices.Equal(got, want) {
			return fmt.Errorf("%d pictures differ from the %d sent", len(got), len(want))
		}
		return nil
	})
}

func (r *recipe) sendMusic() {
	want := decodePCM(r.t, makeMusic(r.t, r.path("music.wav"), 48000, 2, 24))
	out := r.send("audio")
	for i, d := range out.Wait(len(want) / 288) {
		if len(d.Data) != 288 {
			r.t.Fatalf("packet %d has %d bytes, not the 1 ms that the SDP says", i, len(d.Data))
		}
	}
	requireSameBytes(r.t, out.Bytes(), want)
}

func (r *recipe) retimeMusic() {
	want := decodePCM(r.t, makeMusic(r.t, r.path("music.wav"), 48000, 2, 24))
	out := r.send("audio")
	s := awaitRetimed(r.t, r.sender, out)
	requireRetimedMusic(r.t, payloadsFrom(out, 0), want, s.Input.Retime)
}

func (r *recipe) decodeBars() {
	r.connect("input: bars, video: {width: 128, height: 72}")
	requireBars(r.t, r.here.Overflows, 128, 72, func() []byte {
		r.run()
		return e2e.ReadFile(r.t, r.path("recording.yuv"))
	})
}

func TestRecipes(t *testing.T) {
	t.Parallel()
	e2e.NeedBuffers(t, 4)
	checks := map[string]func(*recipe){
		"Send a transport stream from FFmpeg":    (*recipe).sendProgramme,
		"Send a transport stream from GStreamer": (*recipe).sendProgramme,
		"Send audio from FFmpeg":                 (*recipe).retimeMusic,
		"Send audio from GStreamer":              (*recipe).retimeMusic,
		"Send audio from FFmpeg through a pipe": func(r *recipe) {
			if err := syscall.Mkfifo(r.path("audio.pipe"), 0o600); err != nil {
				r.t.Fatal(err)
			}
			r.sendMusic()
		},
		"Send uncompressed video from FFmpeg": func(r *recipe) {
			source := makeProgramme(r.t, r.path("programme.ts"), 1)
			want := runFFmpeg(r.t, r.here, "-i", source, "-pix_fmt", "yuv422p10le", "-c:v", "bitpacked", "-f", "rawvideo", "-")
			out := r.send("video")
			s := awaitRetimed(r.t, r.sender, out)
			requireRetimedFrames(r.t, payloadsFrom(out, 0), []byte(want), 160, 90, 1, s.Input.Retime)
		},
		"Send uncompressed video from GStreamer": func(r *recipe) {
			source, _, _ := strings.Cut(strings.ReplaceAll(r.script, "\\\n", ""), "! rtpvrawpay")
			r.here.Run("sh", "-c", "exec "+source+"! filesink location="+r.path("source.raw"))
			want, out := e2e.ReadFile(r.t, r.path("source.raw")), r.send("video")
			s := awaitRetimed(r.t, r.sender, out)
			requireRetimedFrames(r.t, payloadsFrom(out, 0), want, 160, 90, 1, s.Input.Retime)
		},
		"Record a transport stream with FFmpeg": func(r *recipe) {
			source := makeProgramme(r.t, r.path("source.ts"), 60)
			r.connect("input: 'file:" + source + "'")
			r.run()
			requireRunOf(r.t, frameSums(r.t, r.path("recording.mkv")), frameSums(r.t, source), 20)
		},
		"Record audio with GStreamer": func(r *recipe) {
			source := makeMusic(r.t, r.path("source.wav"), 48000, 2, 24)
			r.connect("loop: true, input: 'file:" + source + "'")
			r.run()
			got, run := decodePCM(r.t, r.path("recording.wav")), 288_000
			if r.here.Overflows() > 0 {
				run = 288 // The player was held up for longer than its socket lasts.
			}
			music := bytes.Repeat(decodePCM(r.t, source), 3)
			if len(got) != 288_000 || slices.ContainsFunc(slices.Collect(slices.Chunk(got, run)), func(b []byte) bool { return !bytes.Contains(music, b) }) {
				r.t.Errorf("the %d bytes recorded are not a second of the source", len(got))
			}
		},
		"Decode uncompressed video with GStreamer": (*recipe).decodeBars,
		"Decode uncompressed video with FFmpeg":    (*recipe).decodeBars,
		"Play a sender's SDP in FFmpeg": func(r *recipe) {
			e2e.NeedTools(r.t, "curl", "jq")
			r.startNode()
			r.run()
			requireTone(r.t, decodePCM(r.t, r.path("recording.wav")), 48000, 2, 24, 48000)
		},
	}
	page, err := os.ReadFile(e2e.Root("docs", "media.md"))
	if err != nil {
		t.Fatal(err)
	}
	found := recipeBlocks.FindAllStringSubmatch(string(page), -1)
	if len(found) != len(checks) || bytes.Count(page, []byte("```sh")) != len(checks) {
		t.Errorf("the page has %d recipes and there are %d checks", len(found), len(checks))
	}
	for _, m := range found {
		t.Run(m[1], func(t *testing.T) {
			t.Parallel()
			if checks[m[1]] == nil {
				t.Fatal("this recipe has no check")
			}
			if strings.Contains(m[3], "gst-launch") {
				var elements []string
				for _, e := range regexp.MustCompile(`(?:gst-launch-1.0|!) (\w+)\s`).FindAllStringSubmatch(m[3], -1) {
					elements = append(elements, e[1])
				}
				e2e.NeedGStreamer(t, elements...)
			}
			e2e.NeedTools(t, "ffmpeg")
			plant := e2e.NewPlant(t)
			checks[m[1]](&recipe{t: t, config: m[2], script: m[3], dir: t.TempDir(), here: plant.Host("here"), far: plant.Host("far")})
		})
	}
}

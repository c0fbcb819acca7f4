//go:build linux

package integration

import (
	"bytes"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/e2e"
)

// splicedMedia is one kind of stream. Source n decodes to units whose every byte is sourceLevel(n).
type splicedMedia struct {
	format string
	// write makes the file of source n.
	write func(t *testing.T, dir string, n int) string
	// unit is the size of a decoded frame or a run of samples, and enough is how many show that a player has followed.
	unit, enough int
	// coded says that a picture may be damaged where the stream is cut.
	coded bool
	// ffmpeg and gstreamer turn the stream into units.
	ffmpeg, gstreamer string
}

const (
	splicedSources = 3
	splicedWidth   = 64
	splicedHeight  = 48
)

func sourceLevel(n int) byte { return byte(64 + 48*n) }

var splicedKinds = map[string]splicedMedia{
	"audio": {
		format: "audio", unit: 288, enough: 20,
		write: func(t *testing.T, dir string, n int) string {
			path := filepath.Join(dir, fmt.Sprint(n, ".wav"))
			runFFmpeg(t, e2e.Local(t), "-f", "s24le", "-ar", "48000", "-ac", "2", "-i", e2e.WriteFile(t, "pcm", strings.Repeat(string([]byte{sourceLevel(n)}), 288_000)), "-c", "copy", path)
			return path
		},
		ffmpeg: "-af asetpts=N/SR/TB -c:a pcm_s24be -f s24be", gstreamer: "rtpL24depay",
	},
	"raw video": {
		format: "video", unit: splicedWidth * splicedHeight * 2, enough: 2,
		write: func(t *testing.T, _ string, n int) string {
			frame := "FRAME\n" + strings.Repeat(string([]byte{sourceLevel(n)}), splicedWidth*splicedHeight*2)
			return e2e.WriteFile(t, "in.y4m", fmt.Sprintf("YUV4MPEG2 W%d H%d F50:1 Ip C422\n", splicedWidth, splicedHeight)+strings.Repeat(frame, 50))
		},
		ffmpeg:    "-vf setpts=N/TB -fps_mode passthrough -sws_dither none -pix_fmt yuv422p -threads 1 -f rawvideo",
		gstreamer: "rtpvrawdepay ! videoconvert dither=none ! video/x-raw,format=Y42B",
	},
	"transport stream": {
		format: "mux", unit: splicedWidth * splicedHeight * 3 / 2, enough: 2, coded: true,
		write: func(t *testing.T, dir string, n int) string {
			path, frame := filepath.Join(dir, fmt.Sprint(n, ".ts")), strings.Repeat(string([]byte{sourceLevel(n)}), splicedWidth*splicedHeight*3/2)
			runFFmpeg(t, e2e.Local(t), "-f", "rawvideo", "-s", fmt.Sprint(splicedWidth, "x", splicedHeight), "-r", "50", "-i", e2e.WriteFile(t, "yuv", strings.Repeat(frame, 1000)),
				"-c:v", "mpeg2video", "-g", "1", "-muxrate", "1M", "-muxdelay", "0.1", "-output_ts_offset", fmt.Sprint(1000*n), path)
			return path
		},
		ffmpeg:    "-vf setpts=N/TB -fps_mode passthrough -threads 1 -f rawvideo",
		gstreamer: "rtpmp2tdepay ! tsdemux ! mpegvideoparse ! mpeg2dec",
	},
}

// withoutProxy is the environment in which a player fetches from the node itself.
func withoutProxy() []string {
	return slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.Contains(strings.ToLower(v), "_proxy=") })
}

// decoded returns the source of each unit in a player's file, or -1 for one that is not wholly of a source.
func (m splicedMedia) decoded(path string) (sources []int) {
	data, _ := os.ReadFile(path) // It may not be there yet.
	// The player itself starts in the middle of the first.
	for at := m.unit; at+m.unit <= len(data); at += m.unit {
		source := -1
		for n := range splicedSources {
			if data[at] == sourceLevel(n) && bytes.Count(data[at:at+m.unit], data[at:at+1]) == m.unit {
				source = n
			}
		}
		if source >= 0 || !m.coded {
			sources = append(sources, source)
		}
	}
	return sources
}

// Each player is started once, with output.sdp alone. It must then decode every source in turn, and nothing else.
func TestPlayersFollowASplicedOutput(t *testing.T) {
	t.Parallel()
	switches := 3
	if e2e.InCI() {
		switches = 20
	}
	for name, m := range splicedKinds {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			e2e.NeedTools(t, "ffmpeg")
			e2e.NeedGStreamer(t, "souphttpsrc", "sdpdemux", "rtpvrawdepay", "tsdemux", "mpeg2dec")
			e2e.NeedBuffers(t, 4)
			plant, dir := e2e.NewPlant(t), t.TempDir()
			here, far := plant.Host("here"), plant.Host("far")
			var files [splicedSources]string
			for n := range files {
				files[n] = m.write(t, dir, n)
			}
			// Sender n plays the file that is so many places on, so that a restart too shows in what is decoded.
			senders := func(shift int) string {
				config := "interfaces: [red]\nsenders:"
				for n := range files {
					config += fmt.Sprintf("\n  - {label: s%d, input: 'file:%s', loop: true, legs: 1, enabled: true, payload_type: %d}", n, files[(n+shift)%splicedSources], 96+n)
				}
				return config
			}
			sources := far.Node(senders(0))

			// One player gets a group and the other a unicast address, the other way round for video.
			outputs := []netip.AddrPort{here.FreeAddr(), netip.MustParseAddrPort("239.9.9.9:6002")}
			if m.format == "video" {
				slices.Reverse(outputs)
			}
			players := []string{"ffmpeg", "gstreamer"}
			config := "interfaces: [red]\nreceivers:"
			for i, player := range players {
				config += fmt.Sprintf("\n  - {label: %s, format: %s, legs: 1, splice: true, output: 'rtp://%v'}", player, m.format, outputs[i])
			}
			n := here.Node(config)
			route := func(sender int) {
				for _, player := range players {
					n.Receiver(player).Connect(sources.Sender(fmt.Sprint("s", sender)))
				}
			}
			route(0)
			for i, command := range []string{
				"ffmpeg -nostdin -v error -buffer_size 4000000 -analyzeduration 100000 -fpsprobesize 0 -threads 1 -i %s " + m.ffmpeg + " -flush_packets 1 %s",
				"gst-launch-1.0 -q souphttpsrc location=%s ! sdpdemux latency=20 timeout=0 ! " + m.gstreamer + " ! filesink buffer-mode=unbuffered location=%s",
			} {
				args := strings.Fields(fmt.Sprintf(command, n.URL+"/api/v1/receivers/"+players[i]+"/output.sdp", filepath.Join(dir, players[i])))
				cmd := exec.Command(args[0], args[1:]...)
				cmd.Env = withoutProxy()
				here.StartCmd(cmd)
			}

			var want []int
			sender, shift := 0, 0
			for i := range switches + 1 {
				switch {
				case i == 0:
				case i%5 == 3:
					shift++
					sources.Kill()
					sources.WriteConfig(senders(shift))
					sources.Start()
				case i%5 == 2:
					for _, player := range players {
						n.Receiver(player).Disable()
					}
					fallthrough
				default:
					sender = (sender + 1) % splicedSources
					route(sender)
				}
				want = append(want, (sender+shift)%splicedSources)
				for _, player := range players {
					e2e.Wait(t, fmt.Sprintf("%s to follow switch %d", player, i), func() error {
						got := m.decoded(filepath.Join(dir, player))
						if slices.Contains(got, -1) && here.Overflows() > 0 { // A player was held up for longer than its socket lasts.
							got = slices.DeleteFunc(got, func(source int) bool { return source < 0 })
						}
						if runs := slices.Compact(slices.Clone(got)); !slices.Equal(runs, want) || len(got) < m.enough || got[len(got)-m.enough] != want[i] {
							return fmt.Errorf("it has decoded the sources %v, not %v", runs, want)
						}
						return nil
					})
				}
			}
		})
	}
}

//go:build linux

package integration

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/e2e"
	"github.com/nmosnode/nmosnode/node"
)

// recordedClip is frames of noise that a peer sends. Its lines fill no whole block of v210, and no whole packet.
type recordedClip struct {
	peer       string
	depth      int
	interlaced bool
}

const (
	recordedWidth, recordedHeight, recordedFrames = 200, 12, 3
	recordedSize                                  = "200x12"
)

// samples returns the clip as yuv422p10le, and as yuv422p.
func (c recordedClip) samples() (ten, eight []byte) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 2 * recordedWidth * recordedHeight * recordedFrames {
		v := (4 + random.IntN(1012)) >> (10 - c.depth) << (10 - c.depth)
		ten, eight = binary.LittleEndian.AppendUint16(ten, uint16(v)), append(eight, byte((v+2)>>2))
	}
	return ten, eight
}

// sdp is as the peer writes it: FFmpeg states no frame rate.
func (c recordedClip) sdp(port uint16) string {
	params := fmt.Sprintf("sampling=YCbCr-4:2:2; width=%d; height=%d; depth=%d", recordedWidth, recordedHeight, c.depth)
	if c.peer != "FFmpeg" {
		params += "; exactframerate=30000/1001"
	}
	if c.interlaced {
		params += "; interlace"
	}
	return fmt.Sprintf("v=0\no=- 0 0 IN IP4 127.0.0.1\ns=-\nc=IN IP4 127.0.0.1\nt=0 0\nm=video %d RTP/AVP 96\na=rtpmap:96 raw/90000\na=fmtp:96 %s\n", port, params)
}

func (c recordedClip) send(t *testing.T, h *e2e.Host, port uint16) {
	ten, eight := c.samples()
	data, ffmpegIn, ffmpegOut, gstIn, gstOut := ten, "yuv422p10le", "-c:v bitpacked", "i422-10le", "UYVP"
	if c.depth == 8 {
		data, ffmpegIn, ffmpegOut, gstIn, gstOut = eight, "yuv422p", "-pix_fmt uyvy422 -c:v rawvideo", "y42b", "UYVY"
	}
	path := e2e.WriteFile(t, "in.yuv", string(data))
	if c.peer == "FFmpeg" {
		if c.interlaced {
			ffmpegOut += " -vf setfield=tff -field_order tt"
		}
		runFFmpeg(t, h, strings.Fields(fmt.Sprintf("-f rawvideo -pix_fmt %s -s %s -r 30000/1001 -i %s %s -f rtp -rtpflags skip_rtcp rtp://127.0.0.1:%d",
			ffmpegIn, recordedSize, path, ffmpegOut, port))...)
		return
	}
	e2e.NeedGStreamer(t, "rawvideoparse", "videoconvert", "rtpvrawpay", "udpsink")
	h.Run("gst-launch-1.0", strings.Fields(fmt.Sprintf(`-q filesrc location=%s
		! rawvideoparse format=%s width=%d height=%d framerate=30000/1001 interlaced=%v top-field-first=true
		! videoconvert dither=none chroma-mode=none ! video/x-raw,format=%s ! rtpvrawpay ! udpsink host=127.0.0.1 port=%d sync=false`,
		path, gstIn, recordedWidth, recordedHeight, c.interlaced, gstOut, port))...)
}

// Five receivers of one port record what a peer sends, and FFmpeg reads each file back.
func TestThePeersVideoIsRecordedBitForBitInEveryLayout(t *testing.T) {
	t.Parallel()
	e2e.Slow(t)
	e2e.NeedTools(t, "ffmpeg")
	const planar10 = "-pix_fmt yuv422p10le"
	for _, c := range []recordedClip{
		{"GStreamer", 10, false}, {"GStreamer", 10, true}, {"GStreamer", 8, true}, {"FFmpeg", 10, false}, {"FFmpeg", 10, true}, {"FFmpeg", 8, false},
	} {
		t.Run(fmt.Sprint(c), func(t *testing.T) {
			t.Parallel()
			h, dir := e2e.Local(t), t.TempDir()
			ten, eight := c.samples()
			type file struct {
				name, keys, read, as string
				want                 []byte
			}
			y4m := file{"a.y4m", "", "", planar10, ten}
			if c.depth == 8 {
				y4m.as, y4m.want = "-pix_fmt yuv422p", eight
			}
			files := []file{
				y4m,
				{"uyvp", "layout: uyvp", "-f bitpacked -pixel_format yuv422p10le", planar10, ten},
				{"v210", "layout: v210", "-f v210", planar10, ten},
				{"planar", "layout: yuv422p10le", "-f rawvideo " + planar10, planar10, ten},
				{"uyvy", "layout: uyvy422", "-f rawvideo -pix_fmt uyvy422", "-pix_fmt yuv422p", eight},
			}
			port := h.FreePort()
			config, sdp := "receivers:\n", e2e.WriteFile(t, "in.sdp", c.sdp(port))
			var inputs, outputs string
			// With max_skew, a peer that stalls between two frames is not taken to have paused.
			for i, f := range files {
				path := filepath.Join(dir, f.name)
				config += fmt.Sprintf("- {label: r%d, legs: 1, max_skew: 10s, enabled: true, sdp: '%s', output: 'file:%s', video: {%s}}\n", i, sdp, path, f.keys)
				if f.read != "" {
					inputs += fmt.Sprint(" ", f.read, " -video_size ", recordedSize)
				}
				inputs += " -i " + path
				outputs += fmt.Sprintf(" -map %d %s -vsync passthrough -f rawvideo %s.read", i, f.as, path)
			}
			n := h.Node(config)
			c.send(t, h, port)
			// The last frame is whole at its last packet, with none after it.
			for i, f := range files {
				e2e.Eventually(t, f.name, func() bool {
					info, err := os.Stat(filepath.Join(dir, f.name))
					frame := []int{len(f.want) / recordedFrames, 500 * recordedHeight, 640 * recordedHeight, 800 * recordedHeight, 400 * recordedHeight}[i]
					return err == nil && int(info.Size()) >= recordedFrames*frame
				})
				if out := receiverStatusOf(n.Receiver(fmt.Sprint("r", i))).Output; out.Output != (node.OutputStatus{}).Output || out.Dropped != 0 {
					t.Errorf("%s: %+v", f.name, out)
				}
			}
			n.Stop()
			runFFmpeg(t, h, strings.Fields(inputs+outputs)...)
			for _, f := range files {
				t.Log(f.name)
				requireSameBytes(t, e2e.ReadFile(t, filepath.Join(dir, f.name+".read")), f.want)
			}
			want := map[bool]string{false: " F30000:1001 Ip ", true: " F30000:1001 It "}[c.interlaced]
			if header, _, _ := strings.Cut(string(e2e.ReadFile(t, filepath.Join(dir, y4m.name))), "\n"); !strings.Contains(header, want) {
				t.Errorf("the header is %q", header)
			}
		})
	}
}

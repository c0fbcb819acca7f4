//go:build linux

package integration

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/e2e"
	"github.com/nmosnode/nmosnode/node/status"
)

// The rows of the noise clip run on from packet to packet, and do not fill their last block of v210.
const noiseWidth, noiseHeight, noiseFrames = 724, 8, 3

// noiseClip returns planar frames of 8 or 10 bits, and the same at 10 bits.
func noiseClip(depth int) (clip, tenBit []byte) {
	random := rand.New(rand.NewPCG(uint64(depth), 0))
	for range noiseFrames * noiseWidth * noiseHeight * 2 {
		sample := 4 + uint16(random.IntN(1016)) // FFmpeg's v210 holds no others.
		if depth == 8 {
			clip, sample = append(clip, byte(sample>>2)), sample&^3
		}
		tenBit = binary.LittleEndian.AppendUint16(tenBit, sample)
	}
	if depth == 10 {
		clip = tenBit
	}
	return clip, tenBit
}

// fieldsOf returns each planar frame of the noise clip as two pictures, its top field first.
func fieldsOf(clip []byte) (fields []byte) {
	const luma = 2 * noiseWidth * noiseHeight
	for frame := range slices.Chunk(clip, 2*luma) {
		for field := range 2 {
			for _, plane := range [][]byte{frame[:luma], frame[luma : luma*3/2], frame[luma*3/2:]} {
				size := len(plane) / noiseHeight
				for row := field; row < noiseHeight; row += 2 {
					fields = append(fields, plane[row*size:][:size]...)
				}
			}
		}
	}
	return fields
}

// awaitPictures waits until a decoder has written each picture of a clip, bit for bit. It joins within a frame, and a busy machine may cost it others.
func awaitPictures(t *testing.T, decoder *e2e.Process, path string, clip []byte, size int) {
	t.Helper()
	defer decoder.Kill()
	e2e.Wait(t, "each picture in "+filepath.Base(path), func() error {
		if !decoder.Running() {
			t.Fatalf("the decoder has ended:\n%s", decoder.Output())
		}
		written, _ := os.ReadFile(path) // It may not be there yet.
		pictures := slices.Collect(slices.Chunk(written, size))
		for i, want := range slices.Collect(slices.Chunk(clip, size)) {
			if !slices.ContainsFunc(pictures, func(got []byte) bool { return bytes.Equal(got, want) }) {
				return fmt.Errorf("none of %d is picture %d", len(pictures), i)
			}
		}
		return nil
	})
}

func TestPeersDecodeTheFramesOfAFile(t *testing.T) {
	t.Parallel()
	e2e.NeedGStreamer(t, "rtpvrawdepay", "videoconvert")
	e2e.NeedTools(t, "ffmpeg")
	for i, c := range []struct {
		name, layout string
		depth        int
		write        string // FFmpeg's options
	}{
		{"Y4M of 10 bits", "", 10, "-strict -1 -f yuv4mpegpipe"},
		{"v210", "v210", 10, "-c:v v210 -f rawvideo"},
		{"Y4M of 8 bits", "", 8, "-f yuv4mpegpipe"},
		{"uyvp", "uyvp", 10, "-c:v bitpacked -f rawvideo"},
		{"yuv422p10le", "yuv422p10le", 10, "-f rawvideo"},
		{"uyvy422", "uyvy422", 8, "-pix_fmt uyvy422 -f rawvideo"},
	} {
		for scan, order := range []string{"progressive", "tt"} {
			if !e2e.InCI() && i+scan != 1 {
				continue // That leaves interlaced Y4M and progressive v210.
			}
			t.Run(c.name+"/"+order, func(t *testing.T) {
				t.Parallel()
				h, dir, interlaced := e2e.Local(t), t.TempDir(), scan == 1
				planes, want := noiseClip(c.depth)
				clip, keys := filepath.Join(dir, "clip"), ""
				runFFmpeg(t, h, strings.Fields(fmt.Sprintf("-f rawvideo -pixel_format %s -video_size %dx%d -framerate 30000/1001 -i %s -field_order %s %s %s",
					map[int]string{8: "yuv422p", 10: "yuv422p10le"}[c.depth], noiseWidth, noiseHeight, e2e.WriteFile(t, "planes", string(planes)), order, c.write, clip))...)
				if c.layout != "" {
					keys = fmt.Sprintf(", video: {layout: %s, width: %d, height: %d, rate: 29.97, interlaced: %v}", c.layout, noiseWidth, noiseHeight, interlaced)
				}
				sender := h.Node(fmt.Sprintf(`senders: [{label: tx, legs: 1, input: "file:%s", loop: true%s}]`, clip, keys)).Sender("tx")

				// FFmpeg takes the SDP as it is.
				sender.Enable(legTo(h.FreeAddr()))
				out := filepath.Join(dir, "ffmpeg.yuv")
				awaitPictures(t, startFFmpeg(t, h, "-protocol_whitelist", "file,udp,rtp", "-localaddr", "127.0.0.1", "-probesize", "32", "-i", e2e.WriteFile(t, "tx.sdp", sender.SDP()),
					"-threads", "1", "-vsync", "passthrough", "-flush_packets", "1", "-f", "rawvideo", out), out, want, len(want)/noiseFrames)

				// GStreamer refuses interlace, but takes each field for a picture of half the height.
				to, height := h.FreeAddr(), noiseHeight
				if sender.Enable(legTo(to)); interlaced {
					want, height = fieldsOf(want), height/2
				}
				out = filepath.Join(dir, "gstreamer.yuv")
				awaitPictures(t, h.Start("gst-launch-1.0", strings.Fields(fmt.Sprintf("-q udpsrc address=127.0.0.1 port=%d "+
					"caps=application/x-rtp,media=video,encoding-name=RAW,clock-rate=90000,sampling=YCbCr-4:2:2,depth=(string)10,width=(string)%d,height=(string)%d "+
					"! rtpvrawdepay ! videoconvert dither=none ! video/x-raw,format=I422_10LE ! filesink buffer-mode=unbuffered sync=false location=%s",
					to.Port(), noiseWidth, height, out))...), out, want, 4*noiseWidth*height)
			})
		}
	}
}

// flatY4M returns 8-bit frames of two rows, each of which is one packet. All the samples of frame n are 100+n.
func flatY4M(width int, tags string, frames int) string {
	stream := fmt.Sprintf("YUV4MPEG2 W%d H2 %s\n", width, tags)
	for n := range frames {
		stream += "FRAME\n" + strings.Repeat(string(rune(100+n)), 4*width)
	}
	return stream
}

// hasFlatFrame reports whether a frame of flatY4M of a width has come. Its timestamp must be on a grid of so many ticks.
func hasFlatFrame(t *testing.T, sink *e2e.Sink, width int, ticks int64) bool {
	t.Helper()
	const headers = 12 + 2 + 2*6
	return slices.ContainsFunc(sink.Datagrams(), func(d e2e.Datagram) bool {
		if len(d.Data) != headers+5*width {
			return false
		}
		// The nearest time that has this timestamp. TAI is a whole number of seconds ahead, which is on the grid too.
		now := d.At.UnixMilli() * 90
		stamp := now + int64(int32(binary.BigEndian.Uint32(d.Data[4:])-uint32(now)))
		if stamp%ticks != 0 || d.Data[headers] < 100 {
			t.Fatalf("a frame has the timestamp %d and the sample %d", stamp, d.Data[headers])
		}
		return true
	})
}

func frameSenderStatus(e *e2e.Endpoint) (s status.SenderStatus) {
	e.Status(&s)
	return s
}

func TestTheDescriptionFollowsEachWriterOfY4M(t *testing.T) {
	t.Parallel()
	e2e.Slow(t)
	h, pipe := e2e.Local(t), filepath.Join(t.TempDir(), "video.pipe")
	if err := syscall.Mkfifo(pipe, 0o600); err != nil {
		t.Fatal(err)
	}
	config := fmt.Sprintf(`senders: [{label: tx, legs: 1, format: video, input: "file:%s"`, pipe)
	n, sink := h.Node(config+"}]"), h.Sink()
	sender := n.Sender("tx")
	write := func(stream string) {
		e2e.Wait(t, "the node to read the pipe", func() error {
			w, err := os.OpenFile(pipe, os.O_WRONLY|syscall.O_NONBLOCK, 0)
			if err == nil {
				_, err = w.WriteString(stream)
				w.Close()
			}
			return err
		})
	}
	// A stall of the machine may make any one frame late.
	play := func(width int, tags string, ticks int64) {
		t.Helper()
		e2e.Eventually(t, fmt.Sprint("a frame of width ", width), func() bool {
			write(flatY4M(width, tags, 1))
			return hasFlatFrame(t, sink, width, ticks)
		})
	}
	awaitDescription := func(fmtp, flow string) {
		t.Helper()
		e2e.Wait(t, "the SDP and the flow", func() error {
			_, sdp := n.Request(http.MethodGet, sender.Path+"/transportfile", "")
			if flows := n.Must(http.MethodGet, "/x-nmos/node/v1.3/flows", ""); !strings.Contains(sdp, fmtp) || !strings.Contains(flows, flow) {
				return fmt.Errorf("got %s\n%s", sdp, flows)
			}
			return nil
		})
	}

	if code, answer := n.Request(http.MethodGet, sender.Path+"/transportfile", ""); code != http.StatusNotFound || !strings.Contains(answer, "no Y4M header") {
		t.Fatalf("before the header: %d %s", code, answer)
	}
	write(flatY4M(16, "F25:1 C422", 2))
	awaitDescription("width=16; height=2; exactframerate=25;", `"frame_width":16`)
	sender.Enable(legTo(sink.Addr))
	play(16, "F25:1 C422", 3600)

	write(flatY4M(48, "F25:1 C420", 2))
	e2e.Eventually(t, "the writer to be refused", func() bool { return strings.Contains(frameSenderStatus(sender).Input.Error, "-pix_fmt yuv422p10le") })
	awaitDescription("width=16;", `"frame_width":16`)

	play(32, "F50:1 C422 XCOLORRANGE=FULL", 1800)
	if sdp := sender.SDP(); !strings.Contains(sdp, "width=32; height=2; exactframerate=50;") || !strings.Contains(sdp, "RANGE=FULL") {
		t.Errorf("the frames are on air before their SDP:\n%s", sdp)
	}
	awaitDescription("width=32;", `"frame_width":32`)
	if s := frameSenderStatus(sender); s.Input.Error != "" {
		t.Errorf("the error stands: %s", s.Input.Error)
	}

	// The sender that a reload makes takes the pipe over.
	n.WriteConfig(config + ", ttl: 3}]")
	n.Signal(syscall.SIGHUP)
	n.WaitOutput("replaces=true")
	play(64, "F25:1 C422", 3600)
	awaitDescription("width=64;", `"frame_width":64`)
}

func TestBareFramesOnStandardInputAreRepeatedWhileTheWriterStalls(t *testing.T) {
	t.Parallel()
	e2e.Slow(t)
	r, w, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	defer r.Close()
	defer w.Close()
	h := e2e.Local(t)
	sender := h.NodeWith(`senders: [{label: tx, legs: 1, input: "-", video: {layout: uyvy422, width: 16, height: 2, rate: 50}}]`, e2e.NodeOptions{Stdin: r}).Sender("tx")
	sink := h.Sink()
	sender.Enable(legTo(sink.Addr))
	e2e.Eventually(t, "a frame", func() bool {
		_, err := w.WriteString(strings.Repeat("x", 64))
		return err == nil && hasFlatFrame(t, sink, 16, 1800)
	})
	e2e.Eventually(t, "the problem late_frames", func() bool {
		s := frameSenderStatus(sender)
		return s.Input.RepeatedFrames > 0 && slices.ContainsFunc(s.Problems, func(p status.Problem) bool { return p.Code == "late_frames" })
	})
	w.Close()
	e2e.Eventually(t, "the input to stop", func() bool { return !frameSenderStatus(sender).Input.Flowing })
}

func TestAFileOfFramesEndsAndIsPlayedAgain(t *testing.T) {
	t.Parallel()
	e2e.Slow(t)
	h := e2e.Local(t)
	clip := e2e.WriteFile(t, "clip.y4m", flatY4M(16, "F25:1 C422", 3))
	sender, sink := h.Node(fmt.Sprintf(`senders: [{label: tx, legs: 1, input: "file:%s"}]`, clip)).Sender("tx"), h.Sink()
	for i, width := range []int{16, 32} {
		sender.Enable(legTo(sink.Addr))
		e2e.Wait(t, "the file to end", func() error {
			s := frameSenderStatus(sender)
			if !strings.Contains(fmt.Sprint(s.Problems), "played to the end") || s.Packets-s.Input.RepeatedFrames+s.Input.DroppedFrames != uint64(3*(i+1)) {
				return fmt.Errorf("%d frames were sent, with %+v and %v", s.Packets, s.Input, s.Problems)
			}
			return nil
		})
		if sdp := sender.SDP(); !strings.Contains(sdp, fmt.Sprint("width=", width)) {
			t.Errorf("playing %d has the SDP\n%s", i, sdp)
		}
		if err := os.WriteFile(clip, []byte(flatY4M(32, "F25:1 C422", 3)), 0o600); err != nil {
			t.Fatal(err)
		}
	}
}

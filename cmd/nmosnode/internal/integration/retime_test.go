//go:build linux

package integration

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"net/netip"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/e2e"
	"github.com/nmosnode/nmosnode/node/status"
)

// retimedSender is the part of a sender's status that tells how it retimes.
type retimedSender struct {
	Health   status.Health
	Problems []status.Problem
	Packets  uint64
	Input    struct {
		Packets, Lost uint64
		Retime        status.RetimeStatus
	}
}

// awaitRetimed waits until a sender whose source has ended has sent all that it will, and out has that.
func awaitRetimed(t *testing.T, sender *e2e.Endpoint, out *e2e.Sink) (s retimedSender) {
	t.Helper()
	e2e.Wait(t, "the sender to fall silent", func() error {
		before := s.Input.Packets // After a stall it may answer once before it reads its socket.
		sender.Status(&s)
		if s.Input.Packets == 0 || s.Input.Packets != before || s.Input.Retime.LatencySeconds != 0 || s.Health != status.HealthDown || uint64(out.Len()) != s.Packets {
			return fmt.Errorf("%d packets have come of %+v", out.Len(), s)
		}
		return nil
	})
	return s
}

// requireUnits requires the samples or frames of want in their order, but for those that the sender
// counted as dropped, which takes a stall of the machine. Silence and repeats may lie between them.
func requireUnits(t *testing.T, got [][]byte, want []byte, size int, s status.RetimeStatus) {
	t.Helper()
	silence := make([]byte, size)
	plain := func(units [][]byte) [][]byte {
		return slices.CompactFunc(slices.DeleteFunc(units, func(u []byte) bool { return bytes.Equal(u, silence) }), bytes.Equal)
	}
	rest := plain(slices.Collect(slices.Chunk(want, size)))
	got, sent := plain(got), len(rest)
	for n, unit := range got {
		i := slices.IndexFunc(rest, func(u []byte) bool { return bytes.Equal(u, unit) })
		if i < 0 {
			t.Fatalf("unit %d of %d is not the source's next: %+v", n, len(got), s)
		}
		rest = rest[i+1:]
	}
	if sent < 2 || uint64(sent-len(got)) > s.Dropped+s.DriftDropped {
		t.Fatalf("%d of %d units came, and the sender counted %+v", len(got), sent, s)
	}
}

// requireRetimedMusic requires payloads of 1 ms that hold want, which is stereo L24.
func requireRetimedMusic(t *testing.T, payloads [][]byte, want []byte, s status.RetimeStatus) {
	t.Helper()
	for i, p := range payloads {
		if len(p) != 288 {
			t.Fatalf("packet %d has %d bytes, not the 1 ms that the SDP says", i, len(p))
		}
	}
	requireUnits(t, slices.Collect(slices.Chunk(slices.Concat(payloads...), 6)), want, 6, s)
}

// requireRetimedFrames requires payloads of RFC 4175 that hold the frames of want.
func requireRetimedFrames(t *testing.T, payloads [][]byte, want []byte, width, height, fields int, s status.RetimeStatus) {
	t.Helper()
	var frames [][]byte
	row, filled := width/2*5, 0
	frame := make([]byte, row*height)
	for _, p := range payloads {
		end := 8
		for p[end-2]&0x80 != 0 {
			end += 6
		}
		pixels := p[end:]
		for h := range slices.Chunk(p[2:end], 6) {
			length, line, offset := int(binary.BigEndian.Uint16(h)), int(binary.BigEndian.Uint16(h[2:])), int(binary.BigEndian.Uint16(h[4:])&0x7fff)
			at := (line&0x7fff*fields+line>>15)*row + offset/2*5
			if at == 0 {
				filled = 0 // A long stall may have cut the last frame short.
			}
			filled, pixels = filled+copy(frame[at:], pixels[:length]), pixels[length:]
		}
		if filled == len(frame) {
			frames, filled = append(frames, slices.Clone(frame)), 0
		}
	}
	requireUnits(t, frames, want, len(frame), s)
}

func payloadsFrom(out *e2e.Sink, header int) (payloads [][]byte) {
	for _, d := range out.Datagrams() {
		payloads = append(payloads, d.Data[header:])
	}
	return payloads
}

// retimeRig is a node with one sender that retimes, and what that sends.
type retimeRig struct {
	*testing.T
	host    *e2e.Host
	node    *e2e.Node
	sender  *e2e.Endpoint
	in      netip.AddrPort
	out     *e2e.Sink
	started time.Time
}

func newRetimeRig(t *testing.T, keys string) *retimeRig {
	t.Helper()
	t.Parallel()
	e2e.NeedBuffers(t, 4)
	h := e2e.Local(t)
	r := &retimeRig{T: t, host: h, in: h.FreeAddr(), out: h.Sink(), started: time.Now()}
	r.node = h.Node(fmt.Sprintf("interfaces: [127.0.0.1]\nsenders: [{label: tx, legs: 1, enabled: true, retime: true, input: 'rtp://%v', %s, "+
		"transport_params: [{destination_ip: %v, destination_port: %d}]}]", r.in, keys, r.out.Addr.Addr(), r.out.Addr.Port()))
	r.sender = r.node.Sender("tx")
	return r
}

func (r *retimeRig) ffmpeg(input, options string) {
	r.Helper()
	runFFmpeg(r.T, r.host, strings.Fields(fmt.Sprintf("-re %s %s -rtpflags skip_rtcp -f rtp rtp://%v", input, options, r.in))...)
}

func (r *retimeRig) gstreamer(pipeline string) {
	r.Helper()
	r.host.Run("gst-launch-1.0", strings.Fields(fmt.Sprintf("-q %s ! udpsink host=%v port=%d", pipeline, r.in.Addr(), r.in.Port()))...)
}

// sent returns the payloads once the source has ended. It requires one stream, stamped on the TAI grid of step ticks, and an SDP with lines.
func (r *retimeRig) sent(clockRate, step int64, lines ...string) ([][]byte, status.RetimeStatus) {
	r.Helper()
	s := awaitRetimed(r.T, r.sender, r.out)
	tai := func(t time.Time) int64 { return (t.Unix()+37)*clockRate + int64(t.Nanosecond())*clockRate/1e9 }
	all := r.out.Datagrams()
	for i, d := range all {
		now := tai(d.At)
		stamped := now - int64(int32(uint32(now)-binary.BigEndian.Uint32(d.Data[4:])))
		if stamped > now || stamped < tai(r.started) || stamped%step != 0 || binary.BigEndian.Uint16(d.Data[2:])-binary.BigEndian.Uint16(all[0].Data[2:]) != uint16(i) {
			r.Fatalf("packet %d has the header %x, and came at %d", i, d.Data[:12], now)
		}
	}
	for _, line := range append(lines, "a=mediaclk:direct=0") {
		if sdp := r.sender.SDP(); !strings.Contains(sdp, line) {
			r.Errorf("no %q in\n%s", line, sdp)
		}
	}
	if s.Input.Lost > 0 || s.Input.Retime.Unfit > 0 {
		r.Errorf("the sender has %+v", s)
	}
	return payloadsFrom(r.out, 12), s.Input.Retime
}

func retimeInCI(t *testing.T) {
	t.Helper()
	if !e2e.InCI() {
		t.Skip("runs with CI=true; the recipes retime FFmpeg and GStreamer too")
	}
	t.Parallel()
}

func TestRetimeAudio(t *testing.T) {
	retimeInCI(t)
	music := makeMusic(t, filepath.Join(t.TempDir(), "music.wav"), 48000, 2, 24)
	want := decodePCM(t, music)
	// FLAC has blocks of 96 ms, and Matroska rounds the times of those of 21.3 ms.
	for name, options := range map[string]string{"music.flac": "", "music.mkv": "-af asetnsamples=1024:p=0 -c:a pcm_s24le"} {
		t.Run("FFmpeg plays "+name+" twice", func(t *testing.T) {
			r := newRetimeRig(t, "audio: {channels: 2}")
			path := filepath.Join(t.TempDir(), name)
			runFFmpeg(t, r.host, slices.Concat([]string{"-i", music}, strings.Fields(options), []string{path})...)
			r.ffmpeg("-i "+path, "-af atrim=end_sample=24000 -c:a pcm_s24be")
			r.ffmpeg("-i "+path, "-af areverse,atrim=end_sample=24000 -c:a pcm_s24be")
			backwards := slices.Collect(slices.Chunk(want[len(want)/2:], 6))
			slices.Reverse(backwards)
			payloads, s := r.sent(48000, 48, "a=ptime:1\r")
			requireRetimedMusic(t, payloads, slices.Concat(want[:len(want)/2], slices.Concat(backwards...)), s)
		})
	}
}

func TestRetimeInterlacedVideo(t *testing.T) {
	retimeInCI(t)
	const keys = "video: {width: 64, height: 36, interlaced: true}"
	check := func(r *retimeRig, want []byte) {
		payloads, s := r.sent(90000, 1800, "TP=2110TPW", "interlace")
		requireRetimedFrames(r.T, payloads, want, 64, 36, 2, s)
	}
	t.Run("FFmpeg", func(t *testing.T) {
		const input, options = "-f lavfi -i testsrc2=s=64x36:r=25:d=1", "-vf setfield=tff -field_order tt -pix_fmt yuv422p10le -c:v bitpacked"
		r := newRetimeRig(t, keys)
		r.ffmpeg(input, options)
		check(r, []byte(runFFmpeg(t, r.host, strings.Fields(input+" "+options+" -f rawvideo -")...)))
	})
	t.Run("GStreamer", func(t *testing.T) {
		const source = "videotestsrc pattern=snow num-buffers=25 ! video/x-raw,format=UYVP,width=64,height=36,framerate=25/1,interlace-mode=interleaved"
		e2e.NeedGStreamer(t, "videotestsrc", "tee", "queue", "rtpvrawpay", "udpsink")
		r, path := newRetimeRig(t, keys), filepath.Join(t.TempDir(), "source.raw")
		r.gstreamer(source + " ! tee name=t ! queue ! filesink location=" + path + " t. ! queue ! rtpvrawpay")
		check(r, e2e.ReadFile(t, path))
	})
}

func TestRetimeSendsNothingOfAnotherFormat(t *testing.T) {
	retimeInCI(t)
	for code, c := range map[status.ProblemCode]struct{ keys, source string }{
		"sample_format": {"audio: {channels: 2}, delay: 2s", "sine=r=48000:d=120 -ac 2 -c:a pcm_s16be"},
		"raster":        {"video: {width: 64, height: 16}", "testsrc2=s=64x36:d=120 -pix_fmt yuv422p10le -c:v bitpacked"},
	} {
		t.Run(string(code), func(t *testing.T) {
			r := newRetimeRig(t, c.keys)
			startFFmpeg(t, r.host, strings.Fields(fmt.Sprintf("-re -f lavfi -i %s -rtpflags skip_rtcp -f rtp rtp://%v", c.source, r.in))...)
			var s retimedSender
			e2e.Wait(t, "the cause to be named", func() error {
				r.sender.Status(&s)
				has := func(code status.ProblemCode) bool {
					return slices.ContainsFunc(s.Problems, func(p status.Problem) bool { return p.Code == code })
				}
				if s.Health != status.HealthDown || !has(code) || !has("retime_unfit") {
					return fmt.Errorf("the sender has %+v", s)
				}
				return nil
			})
			var later retimedSender
			e2e.Eventually(t, "more input", func() bool {
				r.sender.Status(&later)
				return later.Input.Packets > s.Input.Packets+100
			})
			if later.Packets != s.Packets || later.Input.Retime.Unfit == s.Input.Retime.Unfit {
				t.Errorf("it had %+v, and then %+v", s, later)
			}
			if metrics := r.node.Must("GET", "/metrics", ""); !strings.Contains(metrics, "\nnmosnode_sender_input_retime_latency_seconds{") {
				t.Errorf("no latency in\n%s", metrics)
			}
		})
	}
}

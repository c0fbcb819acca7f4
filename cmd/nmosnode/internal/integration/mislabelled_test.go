package integration

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/e2e"
	"github.com/nmosnode/nmosnode/node/status"
)

// streamFindings is the part of an endpoint's status that its payloads decide.
type streamFindings struct {
	Problems []status.Problem
	Essence  *status.EssenceStatus
}

// TestFFmpegAgainstItsDescription has one FFmpeg feed several senders, rightly and wrongly, and a receiver behind each.
func TestFFmpegAgainstItsDescription(t *testing.T) {
	t.Parallel()
	e2e.Slow(t)
	e2e.NeedTools(t, "ffmpeg")
	const (
		audio, video = "format: audio, audio: {channels: 2}", "format: video, video: {width: 64, height: 16}"
		l24, raw     = "-map 0 -ac 2 -c:a pcm_s24be", "-map 1 -pix_fmt yuv422p10le -c:v bitpacked"
	)
	cases := []struct{ scheme, keys, options, code, says string }{
		{"rtp", audio, l24 + " -af asetnsamples=48 -f rtp", "", ""},
		{"rtp", audio, l24 + " -f rtp", "packet_time", "asetnsamples=48"},
		{"rtp", audio, "-map 0 -f rtp", "sample_format", "mu-law"},
		{"rtp", audio + ", alarms: {silence: 100ms}", l24 + " -af volume=0,asetnsamples=48 -f rtp", "silence", "-60 dBFS"},
		{"rtp", video + ", alarms: {black: 100ms, freeze: 100ms}", raw + " -f rtp", "freeze", "not changed"},
		{"rtp", video, "-map 1 -pix_fmt uyvy422 -c:v rawvideo -f rtp", "raster", "64x16 progressive with 16 bits"},
		{"rtp", "format: mux", "-map 1 -c:v mpeg4 -f rtp", "payload", "-f rtp_mpegts"},
		{"udp", "format: mux", l24 + " -f rtp", "wrong_datagrams", "this is RTP; use rtp://"},
	}
	h := e2e.Local(t)
	config := "interfaces: [127.0.0.1]\nreceivers: [{label: rx, format: audio, legs: 1}]\nsenders:\n"
	args := strings.Fields("-re -f lavfi -i sine=r=48000:d=120 -re -f lavfi -i color=c=red:s=64x16:r=25:d=120")
	for i, c := range cases {
		in := h.FreeAddr()
		config += fmt.Sprintf("  - {label: s%d, legs: 1, enabled: true, input: '%s://%v', %s, transport_params: [{destination_ip: 127.0.0.1, destination_port: %d}]}\n",
			i, c.scheme, in, c.keys, h.FreePort())
		args = append(append(args, strings.Fields(c.options+" -rtpflags skip_rtcp")...), fmt.Sprint("rtp://", in))
	}
	n := h.Node(config)
	n.Receiver("rx").Connect(n.Sender("s0"))
	startFFmpeg(t, h, args...)

	for i, c := range cases[1:] {
		e2e.Wait(t, c.code, func() error {
			var got streamFindings
			n.Sender(fmt.Sprint("s", i+1)).Status(&got)
			if !slices.ContainsFunc(got.Problems, func(p status.Problem) bool { return string(p.Code) == c.code && strings.Contains(p.Message, c.says) }) {
				return fmt.Errorf("the problems are %+v", got.Problems)
			}
			return nil
		})
	}
	for _, e := range []*e2e.Endpoint{n.Sender("s0"), n.Receiver("rx")} {
		e2e.Wait(t, "the right stream to be metered and healthy", func() error {
			var got streamFindings
			e.Status(&got)
			// FFmpeg's sine is an eighth of full scale, and loses 3 dB on the way from one channel to two.
			peaks := []status.ChannelStatus{{PeakDBFS: -21.1}, {PeakDBFS: -21.1}}
			inStream := func(p status.Problem) bool { return p.Domain == status.DomainStream }
			if got.Essence == nil || !slices.Equal(got.Essence.Channels, peaks) || slices.ContainsFunc(got.Problems, inStream) {
				return fmt.Errorf("it has %+v and %+v", got.Essence, got.Problems)
			}
			return nil
		})
	}
}

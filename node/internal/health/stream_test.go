package health

import (
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/nmosnode/nmosnode/node/config"
	"github.com/nmosnode/nmosnode/node/internal/media"
	"github.com/nmosnode/nmosnode/node/internal/resolve"
	"github.com/nmosnode/nmosnode/node/is05"
	"github.com/nmosnode/nmosnode/node/status"
	"github.com/nmosnode/nmosnode/sdp"
	"github.com/nmosnode/nmosnode/transport"
)

var (
	l24Media  = sdp.Media{Type: "audio", PayloadType: 97, Encoding: "L24", ClockRate: 48000, Channels: 2, PacketTime: time.Millisecond}
	mp2tMedia = sdp.Media{Type: "video", PayloadType: 33, Encoding: "MP2T", ClockRate: 90000}
	h264Media = sdp.Media{Type: "video", PayloadType: 96, Encoding: "H264", ClockRate: 90000}
	hdMedia   = sdp.Media{Type: "video", PayloadType: 96, Encoding: "raw", ClockRate: 90000, Params: sdp.Video{
		Width: 1920, Height: 1080, Sampling: "YCbCr-4:2:2", Depth: 10, FrameRate: sdp.Rational{Numerator: 60000, Denominator: 1001},
	}.Params()}
)

type seen = transport.StreamStats

// carrying returns a running rig whose packets are as m describes them. A sender has that input.
func carrying(t *testing.T, kind is05.Kind, m sdp.Media, input string) (*rig, *seen) {
	r := running(t, kind)
	r.Media, r.Setup.Config = m, new(config.EndpointConfig)
	s := &r.rx.Stream
	if kind == is05.Sender {
		in, err := media.ReadInput(config.SenderConfig{Input: input}, &media.Env{})
		if err != nil {
			t.Fatal(err)
		}
		r.Setup.Sender.Input, s = in, &r.tx.Stream
	} else {
		r.Setup.Receiver.Config.Format = media.FormatOf(m)
	}
	*s = seen{Measured: true, PayloadType: m.PayloadType, ClockRate: float64(m.ClockRate)}
	switch m.Encoding {
	case "L24":
		s.Size, s.LargestSize, s.BytesPerTick, s.Audio.Channels = 288, 288, 6, 2
	case "raw":
		p := &s.Picture
		p.Lines, p.LineBytes, p.PixelBits, p.ShortestFrame, p.LongestFrame = 1080, 4800, 20, 1501.5, 1501.5
	}
	return r, s
}

const rtpInput = "rtp://127.0.0.1:6000"

// mentions requires words in some problem's message.
func (r *rig) mentions(words string) {
	r.t.Helper()
	if !slices.ContainsFunc(r.verdict.Problems, func(p status.Problem) bool { return strings.Contains(p.Message, words) }) {
		r.t.Errorf("no %q in %+v", words, r.verdict.Problems)
	}
}

func TestPacketsAgainstTheirDescription(t *testing.T) {
	cd, brief := l24Media, l24Media
	cd.ClockRate, brief.PacketTime = 44100, 120*time.Microsecond
	frames := func(shortest, longest float64) func(*seen) {
		return func(s *seen) { s.Picture.ShortestFrame, s.Picture.LongestFrame = shortest, longest }
	}
	for name, c := range map[string]struct {
		media      sdp.Media
		change     func(*seen)
		want, says string
	}{
		"PCM":                       {l24Media, func(*seen) {}, "ok 111", ""},
		"PCM under a careless type": {l24Media, func(s *seen) { s.PayloadType = 0 }, "ok 111", ""},
		"44.1 kHz as AES67 has it":  {cd, func(*seen) {}, "ok 111", ""},
		"a rounded packet time":     {brief, func(s *seen) { s.Size = 36 }, "ok 111", ""},
		"a source that catches up":  {l24Media, func(s *seen) { s.ClockRate = 50400 }, "ok 111", ""},
		"TS with dead timestamps":   {mp2tMedia, func(s *seen) { s.ClockRate = 1e-9 }, "ok 111", ""},
		"video":                     {hdMedia, func(*seen) {}, "ok 111", ""},
		"a skipped frame":           {hdMedia, frames(1501, 3003), "ok 111", ""},
		"stamped in milliseconds":   {hdMedia, frames(1440, 1530), "ok 111", ""},

		"mu-law":         {l24Media, func(s *seen) { s.PayloadType, s.BytesPerTick = 0, 1 }, "degraded 113 payload", "payload type 0, which is PCMU, but the SDP says L24"},
		"L16":            {l24Media, func(s *seen) { s.BytesPerTick = 4 }, "degraded 113 sample_format", "4 bytes, as in 2 channels of L16, but the SDP says 2 channels of L24"},
		"coded audio":    {l24Media, func(s *seen) { s.Unfit, s.BytesPerTick = true, 0 }, "degraded 113 payload", "not whole samples"},
		"long packets":   {l24Media, func(s *seen) { s.Size, s.LargestSize = 312, 1458 }, "degraded 112 packet_time", "243 samples (5.06 ms), but the SDP says a=ptime:1"},
		"short packets":  {l24Media, func(s *seen) { s.Size, s.LargestSize = 36, 36 }, "degraded 112 packet_time", "6 samples (0.125 ms)"},
		"44.1 for 48":    {l24Media, func(s *seen) { s.ClockRate = 44150 }, "degraded 112 clock_rate", "44100 Hz, but the SDP says 48000"},
		"not real time":  {h264Media, func(s *seen) { s.ClockRate = 9e6 }, "degraded 112 clock_rate", "-re"},
		"video for TS":   {mp2tMedia, func(s *seen) { s.Unfit, s.PayloadType = true, 96 }, "degraded 113 payload", "not a transport stream"},
		"TS for H.264":   {h264Media, func(s *seen) { s.Unfit, s.Shape = true, transport.LooksLikeTS }, "degraded 113 payload", "are a transport stream"},
		"JPEG for H.264": {h264Media, func(s *seen) { s.PayloadType = 26 }, "degraded 113 payload", "which is JPEG"},
		"8 bits":         {hdMedia, func(s *seen) { s.Picture.LineBytes, s.Picture.PixelBits = 3840, 0 }, "degraded 113 raster", "are 1920x1080 progressive with 16 bits"},
		"wider, 8 bits":  {hdMedia, func(s *seen) { s.Picture.PixelBits = 16 }, "degraded 113 raster", "are 2400x1080"},
		"720 lines":      {hdMedia, func(s *seen) { s.Picture.Lines, s.Picture.LineBytes, s.Picture.PixelBits = 720, 3200, 0 }, "degraded 113 raster", "are 1280x720"},
		"fields":         {hdMedia, func(s *seen) { s.Picture.Interlaced = true }, "degraded 113 raster", "are 1920x1080 interlaced"},
		"60 for 59.94":   {hdMedia, frames(1500, 1500), "degraded 112 frame_rate", "at 60 a second, but the SDP says 60000/1001"},
		"29.97":          {hdMedia, frames(3003, 3003), "degraded 112 frame_rate", "at 29.97 a second"},
	} {
		t.Run(name, func(t *testing.T) {
			for _, kind := range []is05.Kind{is05.Sender, is05.Receiver} {
				r, s := carrying(t, kind, c.media, rtpInput)
				right := *s
				c.change(s)
				r.run(time.Second)
				if r.is(c.want); c.says != "" {
					r.mentions(c.says)
					*s = right
					r.run(HoldTime + rigStep)
					r.is("ok 111")
				}
			}
		})
	}
}

func TestTwoSourcesAtAnInput(t *testing.T) {
	r, s := carrying(t, is05.Sender, l24Media, rtpInput)
	*s = seen{Mixed: true}
	r.run(rigStep)
	r.is("degraded 113 two_sources")
}

func TestARelayIsNotJudgedByADescriptionThatOnlyStandsIn(t *testing.T) {
	r, s := carrying(t, is05.Sender, l24Media, rtpInput)
	r.Description, s.BytesPerTick = &resolve.Description{Unknown: true}, 24
	r.run(time.Second)
	r.is("degraded 112 undescribed")
}

func TestAlarms(t *testing.T) {
	r, s := carrying(t, is05.Receiver, l24Media, "")
	expect := func(want string) { t.Helper(); r.run(rigStep); r.is(want) }
	s.Audio.SilentFor = time.Minute
	expect("ok 111")
	r.Setup.Config.Alarms.Black = time.Second
	expect("ok 111 unwatched")
	r.Setup.Config.Alarms.Silence = time.Minute + 1
	expect("ok 111")
	r.Setup.Config.Alarms.Silence = time.Minute
	expect("degraded 112 silence")

	r, s = carrying(t, is05.Receiver, hdMedia, "")
	r.Setup.Config.Alarms = config.AlarmsConfig{Silence: time.Second, Black: 2 * time.Second, Freeze: 3 * time.Second}
	s.Picture.Watched, s.Picture.FrozenFor = true, 2*time.Second
	expect("ok 111")
	s.Picture.FrozenFor = 3 * time.Second
	expect("degraded 112 freeze")
	s.Picture.BlackFor = 2 * time.Second
	expect("degraded 112 black")
}

func TestAnSDPOfAnotherFormat(t *testing.T) {
	vendor := sdp.Media{Type: "video", Encoding: "x-mux", ClockRate: 90000}
	for _, c := range []struct {
		media  sdp.Media
		format config.Format
		types  []string
		want   string
	}{
		{l24Media, config.FormatMux, nil, "ok 111 format"},
		{mp2tMedia, config.FormatVideo, nil, "ok 111 format"},
		{mp2tMedia, config.FormatVideo, []string{"video/mp2t"}, "ok 111"},
		{h264Media, config.FormatData, nil, "ok 111 format"},
		{vendor, config.FormatMux, nil, "ok 111"},
		{sdp.Media{}, config.FormatAudio, nil, "ok 111"},
	} {
		r, _ := carrying(t, is05.Receiver, c.media, "")
		r.Setup.Receiver.Config.Format, r.Setup.Receiver.Config.MediaTypes = c.format, c.types
		r.run(rigStep)
		r.is(c.want)
	}
}

var strayPeer = netip.MustParseAddr("192.0.2.7")

func TestWrongDatagramsAtAnInput(t *testing.T) {
	for _, c := range []struct {
		input string
		stray transport.Stray
		says  string
	}{
		{"udp://127.0.0.1:6000", transport.Stray{Kind: transport.LooksLikeRTP}, "from 192.0.2.7: this is RTP; use rtp://"},
		{"udp://127.0.0.1:6000", transport.Stray{}, "-f mpegts"},
		{"udp://127.0.0.1:6000", transport.Stray{Kind: transport.LooksLikeSRT}, "SRT"},
		{rtpInput, transport.Stray{Kind: transport.LooksLikeTS}, "use udp://"},
		{rtpInput, transport.Stray{}, "-f rtp"},
	} {
		r, _ := carrying(t, is05.Sender, mp2tMedia, c.input)
		in := &r.tx.Input
		more := func() { in.Malformed++ }
		in.Stray = c.stray
		in.Stray.Seen, in.Stray.From = true, strayPeer
		r.run(rigStep, more)
		r.is("ok 111")
		in.Stray.For = time.Second
		r.run(time.Second, more)
		r.is("ok 111 wrong_datagrams")
		in.Flowing = false
		r.run(time.Second, more)
		r.is("down 113 wrong_datagrams")
		r.mentions(c.says)
		in.Stray.Age = HoldTime
		r.run(rigStep)
		r.is("down 113 no_input")
	}
}

func TestRTCPOnThePortOfRTP(t *testing.T) {
	r, _ := carrying(t, is05.Sender, mp2tMedia, rtpInput)
	r.tx.Input.Stray = transport.Stray{Seen: true, Kind: transport.LooksLikeRTCP, For: time.Minute}
	r.run(time.Second, func() { r.tx.Input.Malformed++ })
	r.is("ok 111")
	r.tx.Input.Flowing, r.tx.Input.Packets = false, 0
	r.run(time.Second)
	r.is("down 113 wrong_datagrams")
	r.mentions("the port below")
}

func TestWrongDatagramsOnALeg(t *testing.T) {
	r, _ := carrying(t, is05.Receiver, mp2tMedia, "")
	more := func() { r.rx.Legs[1].Malformed++ }
	r.rx.Legs[1].Stray = transport.Stray{Seen: true, Kind: transport.LooksLikeTS, From: strayPeer, For: time.Second}
	r.run(time.Second, more)
	r.is("ok 111 wrong_datagrams")
	r.arrive(true, false)
	r.run(HoldTime+time.Second, more)
	r.is("degraded 121 no_packets")
	r.says("a bare transport stream arrives from 192.0.2.7")
}

func TestOtherPayloadTypes(t *testing.T) {
	r, _ := carrying(t, is05.Receiver, l24Media, "")
	more := func() { r.rx.OtherPayloadType++ }
	// The last packets of the old route are no fault.
	r.rx.OtherType = transport.Stray{Seen: true, Kind: transport.LooksLikeRTP, PayloadType: 98, For: 100 * time.Millisecond}
	r.run(rigStep, more)
	r.is("ok 111")
	r.rx.OtherType.For = time.Second
	r.run(rigStep, more)
	r.is("degraded 112 payload_type")
	r.rx.Flowing = false
	r.run(rigStep, more)
	r.is("down 113 payload_type")
	r.mentions("payload type 98, but the SDP says 97 (L24)")
	r.arrive(false, false)
	r.rx.Legs[0].Stray, r.rx.Legs[1].Stray = r.rx.OtherType, r.rx.OtherType
	r.run(time.Second, more)
	r.is("down 133 payload_type no_packets no_packets")
	r.says("payload type 98")
}

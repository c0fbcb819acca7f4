package media

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/nmosnode/nmosnode/node/config"
	"github.com/nmosnode/nmosnode/node/internal/settings"
	"github.com/nmosnode/nmosnode/sdp"
	"github.com/nmosnode/nmosnode/transport"
)

const videoClockRate = 90000

// direct is the media clock of ST 2110-10, and of whatever the engine stamps.
var direct = sdp.MediaClock{Kind: sdp.MediaClockDirect}

// What a transport stream and ST 2110-40 ancillary data are, without need of an SDP.
var (
	mp2tMedia      = sdp.Media{Type: "video", PayloadType: 33, Encoding: "MP2T", ClockRate: videoClockRate}
	ancillaryMedia = sdp.Media{Type: "video", PayloadType: 100, Encoding: "smpte291", ClockRate: videoClockRate, Clock: direct}
)

// FormatOf returns the format that IS-04 gives to some media.
func FormatOf(m sdp.Media) config.Format { return config.Format(m.Format()) }

// describeRTP describes a payload that the node passes on untouched. upstream is its SDP, if one is known.
func (in *Input) describeRTP(upstream *sdp.Description) error {
	in.opaque = true
	switch c := in.config; {
	case c.InputSDP != "":
		err := settings.Under("input_sdp", in.readInputSDP())
		if settings.IsFileFault(err) {
			return in.guess(err)
		}
		return err
	case c.Audio != (config.AudioConfig{}):
		return in.describeAudio()
	case c.Video != (config.VideoConfig{}):
		return in.describeVideo()
	case upstream != nil && upstream.Media.Encoding != "":
		in.Media = upstream.Media
	case in.Format == config.FormatMux || in.Format == "":
		in.Media = mp2tMedia
	case in.Format == config.FormatData:
		in.Media = ancillaryMedia
	case in.Relays != "":
		in.Undescribed = true
		return in.standIn()
	default:
		return settings.Errorf("input_sdp", "is missing: the sender's own SDP needs a description of the %s that this input carries", in.Format)
	}
	return nil
}

func (in *Input) readInputSDP() error {
	text, _, err := settings.ReadText(in.config.InputSDP, 4*sdp.MaxSize)
	if err != nil {
		return err
	}
	want := sdp.Want{Format: string(in.Format), Destination: in.Engine.Addr}
	if in.Media, err = want.ParseMedia([]byte(text)); err != nil {
		return settings.BadContent(err)
	}
	if in.Media.Encoding == "" {
		return settings.BadContent(fmt.Errorf("payload type %d has no a=rtpmap", in.Media.PayloadType))
	}
	// The file need not have usable addresses, and then has no bandwidth to pass on.
	whole, err := want.Parse([]byte(text))
	if err != nil {
		return nil
	}
	in.Bandwidth = whole.Bandwidth.Session
	// A stream that the format does not rule out is passed over with a warning.
	chosen := slices.ContainsFunc(whole.Legs, func(l sdp.Leg) bool { return l.Destination.Port() == want.Destination.Port() })
	if !chosen && slices.ContainsFunc(whole.Warnings, func(w sdp.Error) bool { return strings.Contains(w.Reason, "a=group:DUP") }) {
		in.Advice = settings.Errorf("input_sdp", "has several streams, none at the input's port, so the first that fits is taken: %s", in.Media.MediaType())
	}
	return nil
}

func (in *Input) describeAudio() error {
	c, a := in.config.Audio, &in.Engine.Audio
	*a = transport.Audio{
		Rate: cmp.Or(a.Rate, c.Rate, 48000), Channels: cmp.Or(a.Channels, c.Channels, 2), Bits: cmp.Or(a.Bits, c.Bits, 24),
		PacketTime: cmp.Or(c.PacketTime, time.Millisecond), Frequency: c.Frequency,
	}
	if err := a.Validate(); err != nil {
		return settings.Under("audio", err)
	}
	if c.PacketTime == 0 && (!in.opaque || in.config.Retime) && !in.fitsMTU(*a) {
		a.PacketTime = 125 * time.Microsecond // The other one that ST 2110-30 has receivers take.
	}
	in.Media = sdp.Media{
		Type: "audio", PayloadType: 97, Encoding: "L" + strconv.Itoa(a.Bits),
		ClockRate: uint32(a.Rate), Channels: a.Channels, PacketTime: packetTime(*a),
	}
	return nil
}

// fitsMTU reports whether the packets of some audio fit the sender's MTU.
func (in *Input) fitsMTU(a transport.Audio) bool {
	overhead := 20 + 8 + 12 // IPv4, UDP and RTP
	if srtp := in.config.SRTP; strings.HasSuffix(srtp.Suite, "GCM") {
		overhead += 16
	} else if srtp.KeyFile != "" {
		overhead += 10
	}
	return overhead+a.PacketSamples()*a.Channels*a.Bits/8 <= cmp.Or(in.config.MTU, 1500)
}

// packetTime returns the a=ptime of some audio.
func packetTime(a transport.Audio) time.Duration {
	if a.Rate == 44100 {
		// AES67 keeps the sample counts of 48 kHz, so each packet lasts longer.
		return a.PacketTime * 48000 / 44100
	}
	return a.PacketTime
}

func (in *Input) describeVideo() error {
	v, err := in.keyedVideo()
	if err == nil {
		in.describePicture(v, picture(v, in.config.Video))
	}
	return err
}

// keyedVideo returns the video that the keys and their defaults describe.
func (in *Input) keyedVideo() (transport.Video, error) {
	c := in.config.Video
	rate, err := settings.ParseRate(cmp.Or(c.Rate, "25"))
	if err != nil {
		return transport.Video{}, settings.Under("video.rate", err)
	}
	v := transport.Video{
		Width: cmp.Or(c.Width, 640), Height: cmp.Or(c.Height, 360),
		RateNum: rate.Numerator, RateDen: rate.Denominator, Interlaced: c.Interlaced,
	}
	return v, settings.Under("video", v.Validate())
}

// describePicture describes uncompressed video, whose a=fmtp is params.
func (in *Input) describePicture(v transport.Video, params sdp.Params) {
	in.Engine.Video = v
	in.Media = sdp.Media{Type: "video", PayloadType: 96, Encoding: "raw", ClockRate: videoClockRate, Params: params}
}

// picture returns the a=fmtp of uncompressed video, with the colours that the keys give it.
func picture(v transport.Video, c config.VideoConfig) sdp.Params {
	return sdp.Video{
		Width: v.Width, Height: v.Height, FrameRate: sdp.Rational{Numerator: v.RateNum, Denominator: v.RateDen}, Interlace: v.Interlaced,
		Sampling: "YCbCr-4:2:2", Depth: 10, Colorimetry: c.Colorimetry, TCS: c.TCS, Range: c.Range,
	}.Params()
}

package node

import (
	"cmp"
	"fmt"
	"os"
	"strconv"
	"time"

	"github.com/nmosnode/nmosnode/node/internal/settings"
	"github.com/nmosnode/nmosnode/sdp"
	"github.com/nmosnode/nmosnode/transport"
)

const videoClockRate = 90000

// What a transport stream and ST 2110-40 ancillary data are, without need of an SDP.
var (
	mp2tMedia      = sdp.Media{Type: "video", PayloadType: 33, Encoding: "MP2T", ClockRate: videoClockRate}
	ancillaryMedia = sdp.Media{Type: "video", PayloadType: 100, Encoding: "smpte291", ClockRate: videoClockRate}
)

// readInput works out where the media comes from and what it is.
func (s *sender) readInput(net *network, receivers map[string]*receiver) error {
	c, in := &s.config, &s.input
	scheme, rest := splitLocation(c.Input)
	var err error
	switch {
	case scheme == "udp" || scheme == "rtp":
		if in.Addr, err = parseHostPort(rest); err != nil {
			return settings.Under("input", err)
		}
		if in.Addr.Addr().IsMulticast() {
			if in.Interface, err = net.side(c.InputInterface, in.Addr.Addr()); err != nil {
				return settings.Under("input_interface", err)
			}
		}
		if in.Kind, s.media = transport.InputUDP, mp2tMedia; scheme == "rtp" {
			in.Kind, err = transport.InputRTP, s.describeRTP()
		}
	case scheme == "file" && rest != "":
		in.Kind, in.Path, in.Loop = transport.InputFile, rest, c.Loop
		err = s.describeFile()
	case scheme == "tone" && rest == "":
		in.Kind, err = transport.InputTone, s.describeAudio()
	case scheme == "bars" && rest == "":
		in.Kind, err = transport.InputBars, s.describeVideo()
	case scheme == "receiver":
		if s.relayed = receivers[rest]; s.relayed == nil {
			return settings.Errorf("input", "no receiver has the label %q", rest)
		}
		c.Format = cmp.Or(c.Format, s.relayed.Format())
		in.Kind, err = transport.InputReceiver, s.describeRTP()
	default:
		return settings.Errorf("input", "must be udp://HOST:PORT, rtp://HOST:PORT, file:PATH, -, tone, bars or receiver:LABEL, not %q", c.Input)
	}
	if err != nil {
		return err
	}
	return s.checkInputKeys()
}

// checkInputKeys refuses keys that the input would ignore, and a format that it does not have.
func (s *sender) checkInputKeys() error {
	c, in := &s.config, s.input
	opaque := in.Kind == transport.InputRTP || in.Kind == transport.InputReceiver
	carried := formatOf(s.media)
	c.Format = cmp.Or(c.Format, carried)
	switch {
	case c.InputSDP != "" && !opaque:
		return settings.Errorf("input_sdp", "is for an rtp:// or receiver: input only")
	case c.Loop && (in.Kind != transport.InputFile || s.exclusive != ""):
		return settings.Errorf("loop", "is for a regular file only")
	case c.Audio != (AudioConfig{}) && in.Audio == (transport.Audio{}):
		return settings.Errorf("audio", "does not apply to this input, which carries %s", s.media.MediaType())
	case c.Video != (VideoConfig{}) && in.Video == (transport.Video{}):
		return settings.Errorf("video", "does not apply to this input, which carries %s", s.media.MediaType())
	// An unfamiliar encoding under m=video may well be data or a multiplex.
	case c.Format != carried && (!opaque || carried != FormatVideo || c.Format == FormatAudio):
		return settings.Errorf("format", "is %s, but the input carries %s, which is %s", c.Format, s.media.MediaType(), carried)
	}
	return nil
}

func formatOf(m sdp.Media) Format {
	switch {
	case m.Encoding == mp2tMedia.Encoding || m.Encoding == "SMPTE2022-6":
		return FormatMux
	case m.Type == "audio":
		return FormatAudio
	case m.Type == "video" && m.Encoding != ancillaryMedia.Encoding:
		return FormatVideo
	}
	return FormatData
}

// describeRTP describes a payload that the node passes on untouched.
func (s *sender) describeRTP() error {
	switch c := s.config; {
	case c.InputSDP != "":
		return settings.Under("input_sdp", s.readInputSDP())
	case c.Audio != (AudioConfig{}):
		return s.describeAudio()
	case c.Video != (VideoConfig{}):
		return s.describeVideo()
	case s.relayed != nil && s.relayed.initial.description != nil && s.relayed.initial.description.Media.Encoding != "":
		s.media = s.relayed.initial.description.Media
	case c.Format == FormatMux || c.Format == "":
		s.media = mp2tMedia
	case c.Format == FormatData:
		s.media = ancillaryMedia
	default:
		return settings.Errorf("input_sdp", "is missing: the sender's own SDP needs a description of the %s that this input carries", c.Format)
	}
	return nil
}

func (s *sender) readInputSDP() error {
	text, _, err := readText(s.config.InputSDP, 4*sdp.MaxSize)
	if err != nil {
		return err
	}
	if s.media, err = sdp.ParseMedia([]byte(text)); err != nil {
		return err
	}
	if s.media.Encoding == "" {
		return fmt.Errorf("payload type %d has no a=rtpmap", s.media.PayloadType)
	}
	// The file need not have usable addresses, and then has no bandwidth to pass on.
	if whole, err := sdp.Parse([]byte(text)); err == nil {
		s.bandwidth.Session = whole.Bandwidth.Session
	}
	return nil
}

// describeFile looks into a regular file. A pipe can be read only once, so its format says what it holds.
func (s *sender) describeFile() error {
	c, in := &s.config, &s.input
	info, err := os.Stat(in.Path)
	switch {
	case in.Path == "-":
		s.exclusive, in.WAV = "standard input", c.Format == FormatAudio
	case err != nil:
		return settings.Under("input", err)
	case info.IsDir():
		return settings.Errorf("input", "%s is a directory", in.Path)
	case !info.Mode().IsRegular():
		s.exclusive, in.WAV = "the pipe "+in.Path, c.Format == FormatAudio
	default:
		if in.Audio, in.WAV, err = transport.ProbeFile(in.Path); err != nil {
			return settings.Under("input", err)
		}
	}
	if !in.WAV {
		s.media = mp2tMedia
		return nil
	}
	if a, file := c.Audio, in.Audio; file.Rate != 0 &&
		[3]int{cmp.Or(a.Rate, file.Rate), cmp.Or(a.Channels, file.Channels), cmp.Or(a.Bits, file.Bits)} != [3]int{file.Rate, file.Channels, file.Bits} {
		return settings.Errorf("audio", "differs from the file, which has %d channels of %d bits at %d Hz", file.Channels, file.Bits, file.Rate)
	}
	return s.describeAudio()
}

func (s *sender) describeAudio() error {
	c, a := s.config.Audio, &s.input.Audio
	*a = transport.Audio{
		Rate: cmp.Or(a.Rate, c.Rate, 48000), Channels: cmp.Or(a.Channels, c.Channels, 2), Bits: cmp.Or(a.Bits, c.Bits, 24),
		PacketTime: cmp.Or(c.PacketTime, time.Millisecond), Frequency: c.Frequency,
	}
	if err := a.Validate(); err != nil {
		return settings.Under("audio", err)
	}
	s.media = sdp.Media{
		Type: "audio", PayloadType: 97, Encoding: "L" + strconv.Itoa(a.Bits),
		ClockRate: uint32(a.Rate), Channels: a.Channels, PacketTime: a.PacketTime,
	}
	if a.Rate == 44100 {
		// AES67 keeps the sample counts of 48 kHz, so each packet lasts longer.
		s.media.PacketTime = a.PacketTime * 48000 / 44100
	}
	return nil
}

func (s *sender) describeVideo() error {
	c := s.config.Video
	rate, err := parseFrameRate(cmp.Or(c.Rate, "25"))
	if err != nil {
		return settings.Errorf("video.rate", "must be a rate such as 25, 59.94 or 60000/1001, not %q", c.Rate)
	}
	v := transport.Video{
		Width: cmp.Or(c.Width, 640), Height: cmp.Or(c.Height, 360),
		RateNum: rate.Numerator, RateDen: rate.Denominator, Interlaced: c.Interlaced,
	}
	if err := v.Validate(); err != nil {
		return settings.Under("video", err)
	}
	picture := sdp.Video{Width: v.Width, Height: v.Height, FrameRate: rate, Sampling: "YCbCr-4:2:2", Depth: 10, Interlace: v.Interlaced}
	s.input.Video = v
	s.media = sdp.Media{Type: "video", PayloadType: 96, Encoding: "raw", ClockRate: videoClockRate, Params: picture.Params()}
	return nil
}

// parseFrameRate reads a rate as an SDP's is read.
func parseFrameRate(text string) (sdp.Rational, error) {
	v, err := sdp.Media{Params: sdp.Params{{Name: "exactframerate", Value: text}}}.Video()
	return v.FrameRate, err
}

package media

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"math/big"
	"time"

	"github.com/nmosnode/nmosnode/node/config"
	"github.com/nmosnode/nmosnode/node/internal/settings"
	"github.com/nmosnode/nmosnode/sdp"
	"github.com/nmosnode/nmosnode/transport"
)

// readFFmpeg asks FFmpeg what a file holds. A file that it cannot read, or that lacks what the keys ask for, is waited for.
func (in *Input) readFFmpeg(name string) error {
	c := &in.config
	in.Engine, in.Clip = transport.Input{Kind: transport.InputFFmpeg, Path: name, Loop: c.Loop}, realPath(name)
	if c.Audio != (config.AudioConfig{}) {
		in.Format = cmp.Or(in.Format, config.FormatAudio)
	} else if c.Video != (config.VideoConfig{}) {
		in.Format = cmp.Or(in.Format, config.FormatVideo)
	}
	switch {
	case in.Format == config.FormatData:
		return settings.Errorf("format", "is data, but an ffmpeg: input gives video, audio or mux")
	case c.Video.Layout != "":
		return settings.Errorf("video.layout", "is for bare frames in a file: input")
	case cmp.Or(c.Video.Range, "NARROW") != "NARROW":
		return settings.Errorf("video.range", "is %s, but an ffmpeg: input is converted to NARROW", c.Video.Range)
	case c.Audio.Frequency != 0:
		return settings.Errorf("audio.frequency", "is for a tone only")
	}
	clip, err := in.env.probeClip(name)
	if err == nil && clip.Video == (transport.Video{}) {
		in.Format = cmp.Or(in.Format, config.FormatAudio)
	}
	switch in.Format = cmp.Or(in.Format, config.FormatVideo); {
	case err != nil:
	case in.Format == config.FormatVideo:
		err = in.describeClipVideo(clip)
	case in.Format == config.FormatAudio:
		err = in.describeClipAudio(clip)
	default:
		in.Media = mp2tMedia
	}
	if err != nil {
		in.Engine.Audio = transport.Audio{}
		// The stand-in refuses keys that would suit no file.
		return in.guess(settings.Under("input", err))
	}
	return nil
}

// probeTime is how much longer than for names a start or a reload waits for FFmpeg. Files that are still unread then count as missing.
const probeTime = 5 * time.Second

func (env *Env) probeClip(name string) (transport.Clip, error) {
	if _, err := statFile(name); errors.Is(err, errSilentDisk) {
		return transport.Clip{}, err
	}
	ctx := cmp.Or(env.Context, context.Background())
	if deadline, ok := ctx.Deadline(); ok {
		var cancel func()
		ctx, cancel = context.WithDeadline(context.WithoutCancel(ctx), deadline.Add(probeTime))
		defer cancel()
	}
	clip, err := transport.ProbeClip(ctx, name)
	if errors.Is(err, context.DeadlineExceeded) {
		err = fmt.Errorf("FFmpeg has yet to read %s", name)
	}
	return clip, err
}

func (in *Input) describeClipVideo(clip transport.Clip) error {
	c, v, name := in.config.Video, clip.Video, in.Engine.Path
	own := sdp.Rational{Numerator: v.RateNum, Denominator: v.RateDen}
	switch rate, _ := settings.ParseRate(c.Rate); {
	case v == transport.Video{}:
		return fmt.Errorf("%s has no video", name)
	case c.Rate != "" && rate != own:
		return fmt.Errorf("%s has %v frames a second, not video.rate's %s", name, own, c.Rate)
	case c.Interlaced && !v.Interlaced:
		return fmt.Errorf("%s is not interlaced, as video.interlaced has it", name)
	}
	// A picture of another size keeps its shape. With one side given, its pixels are square.
	shape := big.NewRat(int64(v.Width*clip.AspectNum), int64(v.Height*clip.AspectDen))
	wide, _ := shape.Float64()
	even := func(x float64) int { return 2 * int(math.Round(x/2)) }
	switch {
	case c.Width != 0 && c.Height != 0:
		v.Width, v.Height = c.Width, c.Height
	case c.Width != 0:
		v.Width, v.Height, shape = c.Width, even(float64(c.Width)/wide), nil
	case c.Height != 0:
		v.Width, v.Height, shape = even(float64(c.Height)*wide), c.Height, nil
	}
	if err := v.Validate(); err != nil {
		return fmt.Errorf("%s cannot be sent: %w", name, err)
	}
	c.Colorimetry, c.TCS = cmp.Or(c.Colorimetry, clip.Colorimetry), cmp.Or(c.TCS, clip.TCS)
	params := picture(v, c)
	if shape != nil {
		if pixel := shape.Mul(shape, big.NewRat(int64(v.Height), int64(v.Width))); pixel.Cmp(big.NewRat(1, 1)) != 0 {
			params = append(params, sdp.Param{Name: "PAR", Value: fmt.Sprint(pixel.Num(), ":", pixel.Denom())})
		}
	}
	in.describePicture(v, params)
	return nil
}

func (in *Input) describeClipAudio(clip transport.Clip) error {
	c, a, name := in.config.Audio, &in.Engine.Audio, in.Engine.Path
	if clip.Audio == (transport.Audio{}) {
		return fmt.Errorf("%s has no audio", name)
	}
	a.Rate, a.Channels = cmp.Or(c.Rate, clip.Audio.Rate), cmp.Or(c.Channels, clip.Audio.Channels)
	if err := in.describeAudio(); err != nil {
		return err
	}
	if !in.fitsMTU(*a) {
		return fmt.Errorf("%v of the %d channels of %s does not fit the MTU: lower audio.packet_time, audio.channels or audio.rate", a.PacketTime, a.Channels, name)
	}
	order := clip.ChannelOrder
	if a.Channels != clip.Audio.Channels {
		if order = map[int]string{1: "M", 2: "ST"}[a.Channels]; clip.ChannelOrder == "" {
			order = ""
		}
	}
	if order != "" {
		in.Media.Params = sdp.Params{{Name: "channel-order", Value: "SMPTE2110.(" + order + ")"}}
	}
	return nil
}

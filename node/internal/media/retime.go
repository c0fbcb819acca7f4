package media

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/nmosnode/nmosnode/node/internal/settings"
	"github.com/nmosnode/nmosnode/sdp"
	"github.com/nmosnode/nmosnode/transport"
)

// defaultDelay rides out the stalls of a program on a busy host.
const defaultDelay = 200 * time.Millisecond

var pcmBits = map[string]int{"L16": 16, "L24": 24}

// retime reads the keys retime and delay, once the media is described.
func (in *Input) retime() error {
	c, kind := &in.config, in.Engine.Kind
	switch {
	case !c.Retime && c.Delay != 0:
		return settings.Errorf("delay", "is for a sender with retime: true")
	case !c.Retime:
		return nil
	case in.Relays != "":
		return settings.Errorf("retime", "does not apply to a relay, whose format follows its route: give the receiver an rtp:// output, and retime that")
	case kind != transport.InputRTP && kind != transport.InputSource:
		return settings.Errorf("retime", "is for an rtp:// input only")
	case c.RTCP.Upstream:
		return settings.Errorf("retime", "cannot be set with rtcp.upstream, which passes on the source's own timestamps")
	case in.Guessed:
		return nil
	}
	in.Engine.Retime, in.Media.Clock = cmp.Or(c.Delay, defaultDelay), direct
	switch m := in.Media; {
	case c.InputSDP != "" && pcmBits[m.Encoding] != 0:
		return settings.Under("input_sdp", in.retimeAudio(m))
	case c.InputSDP != "" && m.Encoding == "raw":
		return settings.Under("input_sdp", in.retimeVideo(m))
	case in.Engine.Audio == transport.Audio{} && in.Engine.Video == transport.Video{}:
		return settings.Errorf("retime", "is for L16, L24 and uncompressed video, but the input is described as %s: give the audio or video keys", m.MediaType())
	}
	return nil
}

// retimeAudio takes the audio of an SDP. Its packet time stays if ST 2110-30 has it, and is otherwise the default.
func (in *Input) retimeAudio(m sdp.Media) error {
	a := transport.Audio{Rate: int(m.ClockRate), Channels: m.Channels, Bits: pcmBits[m.Encoding], PacketTime: time.Millisecond}
	if !in.fitsMTU(a) {
		a.PacketTime = 125 * time.Microsecond
	}
	for _, microseconds := range []time.Duration{125, 250, 333, 1000, 4000} {
		stated := a
		stated.PacketTime = microseconds * time.Microsecond
		if stated.PacketSamples() == int(math.Round(m.PacketTime.Seconds()*float64(a.Rate))) && in.fitsMTU(stated) {
			a = stated
		}
	}
	if err := a.Validate(); err != nil {
		return fmt.Errorf("cannot be retimed: %w", err)
	}
	in.Engine.Audio, in.Media.PacketTime, in.Bandwidth = a, packetTime(a), 0
	return nil
}

// retimeVideo takes the picture of an SDP. The packing and the pacing are then the node's.
func (in *Input) retimeVideo(m sdp.Media) error {
	picture, err := m.Video()
	switch {
	case err != nil:
		return err
	case picture.Sampling != "YCbCr-4:2:2" || picture.Depth != 10 || picture.Segmented || m.ClockRate != videoClockRate:
		return errors.New("cannot be retimed: the video must be YCbCr-4:2:2 at 10 bits, progressive or interlaced, on a clock of 90 kHz")
	case picture.FrameRate.Numerator == 0:
		return errors.New("cannot be retimed without a frame rate: add exactframerate to its a=fmtp, or give the video keys in its place")
	}
	v := transport.Video{
		Width: picture.Width, Height: picture.Height, Interlaced: picture.Interlace,
		RateNum: picture.FrameRate.Numerator, RateDen: picture.FrameRate.Denominator,
	}
	if err := v.Validate(); err != nil {
		return fmt.Errorf("cannot be retimed: %w", err)
	}
	picture.PackingMode, picture.SenderType = "", ""
	params := picture.Params()
	if ratio, ok := m.Params.Get("PAR"); ok {
		params = append(params, sdp.Param{Name: "PAR", Value: ratio})
	}
	in.Engine.Video, in.Media.Params, in.Bandwidth = v, params, 0
	return nil
}

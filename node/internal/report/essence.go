package report

import (
	"math"

	"github.com/nmosnode/nmosnode/node/status"
	"github.com/nmosnode/nmosnode/sdp"
	"github.com/nmosnode/nmosnode/transport"
)

// digitalSilence stands for minus infinity, which JSON lacks. It lies below the last bit of 24.
const digitalSilence = -144

// Media sums up a description. What is unusable in it stays unstated.
func Media(m sdp.Media) status.Media {
	if m.Type == "audio" {
		return status.Media{Channels: m.Channels, SampleRate: int(m.ClockRate)}
	}
	v, _ := m.Video()
	out := status.Media{Width: v.Width, Height: v.Height, Interlaced: v.Interlace && !v.Segmented}
	if rate := v.FrameRate; rate.Denominator > 0 {
		out.FrameRate = float64(rate.Numerator) / float64(rate.Denominator)
	}
	return out
}

// essenceStatus returns nil unless the samples or the pixels of a flowing stream are read.
func essenceStatus(seen *transport.StreamStats, flowing bool) *status.EssenceStatus {
	switch audio, picture := &seen.Audio, &seen.Picture; {
	case flowing && picture.Watched:
		return &status.EssenceStatus{BlackSeconds: new(picture.BlackFor.Seconds()), FrozenSeconds: new(picture.FrozenFor.Seconds())}
	case flowing && audio.Channels > 0:
		e := &status.EssenceStatus{Channels: make([]status.ChannelStatus, audio.Channels), SilentSeconds: new(audio.SilentFor.Seconds())}
		for i := range e.Channels {
			// Adding zero turns the -0 of a sample just below full scale into 0.
			e.Channels[i].PeakDBFS = max(math.Round(200*math.Log10(float64(audio.Peaks[i])))/10+0, digitalSilence)
		}
		return e
	}
	return nil
}

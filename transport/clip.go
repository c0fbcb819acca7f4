package transport

import (
	"context"
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/ffmpeg"
)

// Clip describes a file as InputFFmpeg plays it.
type Clip struct {
	// Video is zero if the file has none.
	Video Video
	// Colorimetry and TCS are as ST 2110-20 names them. AspectNum:AspectDen is the shape of a pixel.
	Colorimetry, TCS     string
	AspectNum, AspectDen int
	// Audio is zero if the file has none. It has no Bits or PacketTime, which are the sender's choice.
	Audio Audio
	// ChannelOrder is a grouping of ST 2110-30, such as "51", or empty.
	ChannelOrder string
	// Duration is that of one pass. It is zero for a still picture, which has no end.
	Duration time.Duration
}

// ProbeClip asks the FFmpeg on the PATH what a file holds. The answer is kept until the file changes.
func ProbeClip(ctx context.Context, path string) (Clip, error) {
	c, err := ffmpeg.Probe(ctx, path)
	if err != nil {
		return Clip{}, err
	}
	p := c.Picture
	return Clip{
		Video: Video(p.Video), Colorimetry: p.Colorimetry, TCS: p.TCS, AspectNum: p.AspectNum, AspectDen: p.AspectDen,
		Audio: Audio(c.Sound.Audio), ChannelOrder: c.Sound.Order, Duration: c.Duration(),
	}, nil
}

package media

import (
	"github.com/nmosnode/nmosnode/node/internal/settings"
	"github.com/nmosnode/nmosnode/transport"
)

func (in *Input) readTone(string) error {
	in.Engine.Kind = transport.InputTone
	return in.describeAudio()
}

func (in *Input) readBars(string) error {
	in.Engine.Kind = transport.InputBars
	if c := in.config.Video; c.Colorimetry+c.TCS+c.Range != "" {
		return settings.Errorf("video", "cannot give bars a colorimetry, tcs or range: they are BT709, SDR and narrow")
	}
	return in.describeVideo()
}

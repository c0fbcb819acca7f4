package media

import "github.com/nmosnode/nmosnode/transport"

func (in *Input) readTone(string) error {
	in.Engine.Kind = transport.InputTone
	return in.describeAudio()
}

func (in *Input) readBars(string) error {
	in.Engine.Kind = transport.InputBars
	return in.describeVideo()
}

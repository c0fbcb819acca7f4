package transport

import "time"

// input feeds a Sender. Its methods run on the loop, except close.
type input interface {
	// enable is told whether any leg wants media. It may return work to do off the loop.
	enable(on bool) (cleanUp func())
	// stop ends all work on the loop, and close then frees the rest.
	stop()
	close()
	report(*InputStats)
}

// inputType is what the engine knows of an InputKind.
type inputType struct {
	open func(*Sender) (input, error)
	// probe is for SenderConfig.Probe. Its Sender has a configuration and a key, but no engine.
	probe func(*Sender) error
	// timestamp returns the RTP timestamp of a moment, for sender reports (RFC 3550 6.4.1).
	timestamp func(s *Sender, now time.Duration) uint32
	// weight is the load that the sender is expected to put on its loop.
	weight int
}

// videoWeight is the weight of a sender of uncompressed video.
const videoWeight = 100

// inputTypes has no field names, so that an entry which omits a field does not compile.
var inputTypes = map[InputKind]inputType{
	InputUDP:      {newTSInput, probeNothing, timestampFromTAI, 1},
	InputRTP:      {newRTPInput, probeNothing, timestampFromPackets, 1},
	InputFile:     {newFileInput, probeFileInput, timestampFromPackets, 1},
	InputTone:     {newToneInput, probeTone, timestampFromTAI, 1},
	InputBars:     {newBarsInput, probeBars, timestampFromTAI, videoWeight},
	InputFrames:   {newFrameFileInput, probeFrameFile, timestampFromTAI, videoWeight},
	InputReceiver: {newRelayInput, probeNothing, timestampFromPackets, 1},
	InputSource:   {newSourceInput, probeNothing, timestampFromPackets, 1},
	InputSRT:      {newSRTInput, probeNothing, timestampFromTAI, 1},
	InputFFmpeg:   {newFFmpegInput, probeFFmpeg, timestampFromTAI, 1},
}

// typeOf returns the type of an input, if its kind is known.
func typeOf(in Input) (inputType, bool) {
	t, ok := inputTypes[in.Kind]
	if ok && in.Retime != 0 {
		t = retimed(t, in)
	}
	return t, ok
}

// timestampFromTAI is for an input whose packets the engine stamps with TAI.
func timestampFromTAI(s *Sender, now time.Duration) uint32 {
	return ticks(s.tai()+now-s.worker.Now(), s.cfg.ClockRate)
}

// timestampFromPackets extrapolates from the latest packet sent.
func timestampFromPackets(s *Sender, now time.Duration) uint32 {
	return s.rtcp.timestamp + ticks(now-s.rtcp.stamped, s.cfg.ClockRate)
}

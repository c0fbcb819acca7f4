package health

import (
	"slices"
	"strings"
	"time"

	"github.com/nmosnode/nmosnode/node/config"
	"github.com/nmosnode/nmosnode/node/internal/is04"
	"github.com/nmosnode/nmosnode/node/internal/media"
	"github.com/nmosnode/nmosnode/node/status"
	"github.com/nmosnode/nmosnode/transport"
)

const (
	codeTwoSources  status.ProblemCode = "two_sources"
	codeUnfinished  status.ProblemCode = "unfinished_frames"
	codeUndescribed status.ProblemCode = "undescribed"
	codeFormat      status.ProblemCode = "format"
	codeSilence     status.ProblemCode = "silence"
	codeBlack       status.ProblemCode = "black"
	codeFreeze      status.ProblemCode = "freeze"
	codeUnwatched   status.ProblemCode = "unwatched"
)

// stream judges what the packets carry against their description.
func stream(j *judgement) {
	if !j.now.Active() {
		return
	}
	var seen *transport.StreamStats
	var flowing bool
	if s := j.now.Sender; s != nil {
		inputStrays(j)
		if s.Stream.Mixed && s.Input.Flowing {
			j.raise(codeTwoSources, "two RTP sources take turns at the input, and both go out as one stream: stop one, or give each a port of its own")
		}
		if d := j.now.Description; d != nil && d.Unknown && s.Input.Flowing {
			j.raise(codeUndescribed, "no SDP describes what receiver %q takes, so the relay has none to give: route the receiver with one, or give the relay input_sdp",
				j.now.Setup.Sender.Input.Relays)
			return
		}
		seen, flowing = &s.Stream, s.Input.Flowing
	} else {
		receiverFormat(j)
		legStrays(j)
		otherPayloadType(j)
		if j.now.Receiver.UnfinishedFrames > j.before.Receiver.UnfinishedFrames {
			j.hold(codeUnfinished, "the sender stops or starts in the middle of frames, which splice leaves out; check the sender and its input")
		}
		seen, flowing = &j.now.Receiver.Stream, j.now.Receiver.Flowing
	}
	// Samples and pixels that are read by the wrong description say nothing.
	if flowing && seen.Measured && described(j, seen) {
		alarms(j, seen)
	}
}

// receiverFormat reports an SDP of another format than the receiver's. The stream is carried all the same.
func receiverFormat(j *judgement) {
	m, r := j.now.Media, j.now.Setup.Receiver
	carried := media.FormatOf(m)
	isType := func(t string) bool { return strings.EqualFold(t, m.MediaType()) }
	if m.Encoding == "" || carried == r.Config.Format || slices.ContainsFunc(r.Config.MediaTypes, isType) {
		return
	}
	// An unfamiliar encoding that is not audio may be of any other format.
	known := slices.ContainsFunc(is04.KnownMediaTypes(is04.Format("urn:x-nmos:format:"+carried)), isType)
	if !known && carried != config.FormatAudio && r.Config.Format != config.FormatAudio {
		return
	}
	j.raise(codeFormat, "the SDP describes %s, which is %s, but this receiver's format is %s: route it to a receiver of %[2]s, or set format: %[2]s",
		m.MediaType(), carried, r.Config.Format)
}

// alarms reports silence, black and freeze, where the configuration asks for that.
func alarms(j *judgement, seen *transport.StreamStats) {
	limits, audio, picture := j.now.Setup.Config.Alarms, &seen.Audio, &seen.Picture
	over := func(length, limit time.Duration) bool { return limit > 0 && length >= limit }
	switch {
	case limits == config.AlarmsConfig{}:
	case over(audio.SilentFor, limits.Silence):
		j.raise(codeSilence, "no channel has reached -60 dBFS for over %v: check the source", limits.Silence)
	case over(picture.BlackFor, limits.Black):
		j.raise(codeBlack, "the picture has been black for over %v: check the source", limits.Black)
	case over(picture.FrozenFor, limits.Freeze):
		j.raise(codeFreeze, "the picture has not changed for over %v: check the source", limits.Freeze)
	case !picture.Watched && (limits.Silence == 0 || audio.Channels == 0):
		what := j.now.Media.MediaType()
		if what == "" {
			what = "a stream without an SDP"
		}
		j.raise(codeUnwatched, "none of the alarms applies to %s: silence needs L16 or L24, and black and freeze uncompressed 4:2:2, 4:4:4 or RGB", what)
	}
}

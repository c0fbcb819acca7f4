package media

import (
	"cmp"
	"fmt"
	"io"

	"github.com/nmosnode/nmosnode/node/config"
	"github.com/nmosnode/nmosnode/node/internal/settings"
	"github.com/nmosnode/nmosnode/sdp"
	"github.com/nmosnode/nmosnode/transport"
)

// Input is a sender's input.
type Input struct {
	// Engine is the input in the engine's terms. For a relay it lacks the Receiver.
	Engine transport.Input
	Media  sdp.Media
	Format config.Format
	// Bandwidth is the b=AS of input_sdp, in bits a second.
	Bandwidth int64
	// TSRate is the mean rate of a transport stream in a file, in bits a second, or 0.
	TSRate int
	// WithoutPCRs is set for a file that only bit_rate can pace.
	WithoutPCRs bool
	// Exclusive names a pipe or a stream that no other endpoint can use at the same time.
	Exclusive string
	// Pipe is the path of a named pipe, without symbolic links.
	Pipe string
	// Clip is the path of a file that FFmpeg plays, without symbolic links. Its senders share a timeline.
	Clip string
	// Relays is the label of the receiver whose output this is.
	Relays string
	// Missing says why the input cannot be opened yet. Guessed is set if Media and Format depend on that.
	Missing error
	Guessed bool
	// Advice tells of what may be a mistake, but stops nothing.
	Advice error
	// Undescribed is set where Media only stands in for that of a relay's receiver, or of a header that has yet to come.
	Undescribed bool
	// Y4M is set where the headers of the input describe it, and outrank Media.
	Y4M *Y4M

	config config.SenderConfig
	env    *Env
	// opaque is set where the payload is passed on untouched, so that only the configuration can describe it.
	opaque bool
	// listens is set where Engine.Addr is bound or joined.
	listens bool
}

// ReadInput works out where a sender's media comes from and what it is. It may read files and look up a name.
func ReadInput(c config.SenderConfig, env *Env) (*Input, error) {
	scheme, argument, err := lookup(inputs, c.Input)
	if err != nil {
		return nil, settings.Under("input", err)
	}
	if err := checkSRTKeys(scheme.name, c.SRT); err != nil {
		return nil, err
	}
	in := &Input{Format: c.Format, config: c, env: env}
	if err = scheme.read(in, argument); err == nil && !in.Guessed {
		err = in.checkKeys()
	}
	if err != nil && in.anotherFileCouldFit() {
		in = &Input{Engine: transport.Input{Kind: transport.InputFile, Path: in.Engine.Path}, Format: c.Format, config: c, env: env}
		err = in.awaitFile(fmt.Errorf("%s does not fit: %s", in.Engine.Path, err.Error())) // Its key is not under input.
	}
	if err != nil {
		return nil, err
	}
	if err := in.retime(); err != nil {
		return nil, err
	}
	in.Format = cmp.Or(in.Format, FormatOf(in.Media))
	if !in.opaque {
		in.Media.Clock = direct
	}
	return in, nil
}

// guess stands in for a description that cannot be had yet, for the reason that cause gives.
func (in *Input) guess(cause error) error {
	in.Missing, in.Guessed = cause, true
	return in.standIn()
}

// standIn describes the usual media of the format.
func (in *Input) standIn() error {
	switch c := in.config; {
	case in.Format == config.FormatAudio || c.Audio != (config.AudioConfig{}):
		return in.describeAudio()
	case in.Format == config.FormatVideo:
		return in.describeVideo()
	case in.Format == config.FormatData:
		in.Media = ancillaryMedia
	default:
		in.Media = mp2tMedia
	}
	return nil
}

// checkKeys refuses keys that the input would ignore, and a format that it does not have.
func (in *Input) checkKeys() error {
	c, carried := &in.config, FormatOf(in.Media)
	in.Format = cmp.Or(in.Format, carried)
	switch {
	case c.InputSDP != "" && !in.opaque:
		return settings.Errorf("input_sdp", "is for an rtp:// or receiver: input only")
	case c.Loop && !in.Engine.Loop:
		return settings.Errorf("loop", "is for a regular file only")
	case c.Audio != (config.AudioConfig{}) && in.Engine.Audio == (transport.Audio{}):
		return settings.Errorf("audio", "does not apply to this input, which carries %s", in.Media.MediaType())
	case c.Video != (config.VideoConfig{}) && in.Engine.Video == (transport.Video{}):
		return settings.Errorf("video", "does not apply to this input, which carries %s", in.Media.MediaType())
	case c.Video.Layout != "" && in.Engine.Layout == 0:
		return settings.Errorf("video.layout", "is for a file: input or standard input only")
	// An unfamiliar encoding under m=video may well be data or a multiplex.
	case in.Format != carried && (!in.opaque || carried != config.FormatVideo || in.Format == config.FormatAudio):
		return settings.Errorf("format", "is %s, but the input carries %s, which is %s", in.Format, in.Media.MediaType(), carried)
	}
	return nil
}

// Opaque reports whether another program makes the packets, which the node passes on.
func (in *Input) Opaque() bool { return in.opaque }

// Close closes the Source, if the input has one with a Close method. The sender must be closed first.
func (in *Input) Close() error { return closeIfCloser(in.Engine.Source) }

func closeIfCloser(v any) error {
	if closer, ok := v.(io.Closer); ok {
		return closer.Close()
	}
	return nil
}

// Ends reports whether the input is a file that is played once.
func (in *Input) Ends() bool {
	kind := in.Engine.Kind
	return (kind == transport.InputFile || kind == transport.InputFrames || kind == transport.InputFFmpeg) && !in.config.Loop && in.Exclusive == ""
}

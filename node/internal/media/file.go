package media

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/nmosnode/nmosnode/node/config"
	"github.com/nmosnode/nmosnode/node/internal/settings"
	"github.com/nmosnode/nmosnode/transport"
)

// readFile looks into a regular file. A pipe can be read only once, so its format says what it holds.
func (in *Input) readFile(name string) error {
	c, e := &in.config, &in.Engine
	e.Kind, e.Path, e.BitRate = transport.InputFile, name, 1000*int64(c.BitRate)
	info, err := statFile(name)
	if in.holdsFrames(name, info) {
		return in.readFrames(name, info, err)
	}
	switch {
	case name == "-":
		in.Exclusive, e.WAV = "standard input", c.Format == config.FormatAudio
	case err != nil:
		return in.awaitFile(err)
	case info.IsDir():
		return in.awaitFile(fmt.Errorf("%s is a directory", name)) // A container gets one for a file that is missing.
	case !info.Mode().IsRegular():
		in.Exclusive, e.WAV = "the pipe "+name, c.Format == config.FormatAudio
		in.Pipe = realPath(name)
	case info.Size() == 0:
		return in.awaitFile(fmt.Errorf("%s is empty", name))
	default:
		e.Loop = c.Loop
		if err = in.probeFile(name); err != nil {
			return in.awaitFile(err)
		}
		if !e.WAV && c.Format == "" && namedWAV(name) {
			return in.awaitFile(fmt.Errorf("%s is not a WAV file", name))
		}
	}
	if !e.WAV {
		if in.Media = mp2tMedia; in.Exclusive == "" {
			in.TSRate = transport.ProbeTSRate(name)
			in.WithoutPCRs = in.TSRate == 0
		}
		return nil
	}
	if a, file := c.Audio, e.Audio; file.Rate != 0 &&
		[3]int{cmp.Or(a.Rate, file.Rate), cmp.Or(a.Channels, file.Channels), cmp.Or(a.Bits, file.Bits)} != [3]int{file.Rate, file.Channels, file.Bits} {
		return settings.Errorf("audio", "differs from the file, which has %d channels of %d bits at %d Hz", file.Channels, file.Bits, file.Rate)
	}
	return in.describeAudio()
}

// anotherFileCouldFit reports whether the keys would be right for some file. What is at the path can change at any
// time, so if that does not fit them, it is the sender's problem and no reason to refuse the configuration.
func (in *Input) anotherFileCouldFit() bool {
	c := &in.config
	return in.Engine.Kind == transport.InputFile && in.Exclusive == "" && c.InputSDP == "" && c.Video == (config.VideoConfig{}) &&
		(c.Format == "" || c.Format == config.FormatAudio || c.Format == config.FormatMux && c.Audio == (config.AudioConfig{}))
}

func namedWAV(path string) bool { return strings.EqualFold(filepath.Ext(path), ".wav") }

// awaitFile goes by the name of a file that cannot be played yet. It may be on its way.
func (in *Input) awaitFile(cause error) error {
	if in.Engine.Audio = (transport.Audio{}); namedWAV(in.Engine.Path) {
		in.Format = cmp.Or(in.Format, config.FormatAudio)
	}
	return in.guess(settings.Under("input", cause))
}

func (out *Output) readFile(name string) error {
	out.Engine = transport.Output{Kind: transport.OutputFile, Path: name}
	if name == "-" {
		out.Exclusive = "standard output"
		return nil
	}
	if name != os.DevNull {
		out.Exclusive = "the file " + filepath.Clean(name)
		out.File = realPath(name)
	}
	_, err := statDir(filepath.Dir(name))
	out.Missing = settings.Under("output", err)
	return nil
}

package media

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"

	"github.com/nmosnode/nmosnode/transport"
)

// foreignFiles are the kinds of file that file: cannot play and FFmpeg can, by what they have at an offset.
var foreignFiles = []struct {
	offset    int
	signature string
	kind      string
}{
	{4, "ftyp", "an MP4 or QuickTime file"}, {4, "moov", "a QuickTime file"}, {4, "mdat", "a QuickTime file"}, {4, "wide", "a QuickTime file"},
	{0, "\x06\x0E\x2B\x34", "an MXF file"}, {0, "\x1A\x45\xDF\xA3", "a Matroska or WebM file"}, {8, "AVI ", "an AVI file"},
	{0, "\x00\x00\x01\xBA", "an MPEG program stream"}, {0, "FLV\x01", "an FLV file"}, {0, "\x30\x26\xB2\x75", "a Windows Media file"},
	{0, "OggS", "an Ogg file"}, {0, "fLaC", "a FLAC file"}, {0, "caff", "a CAF file"}, {8, "AIFF", "an AIFF file"}, {8, "AIFC", "an AIFF file"},
	{0, "RIFX", "a big-endian WAV file"}, {0, "riff\x2E\x91", "a Wave64 file"},
	{0, "ID3\x03", "an MP3 or other tagged audio file"}, {0, "ID3\x04", "an MP3 or other tagged audio file"},
	{0, "#EXTM3U", "a playlist"}, {0, "\x89PNG", "a PNG picture"}, {0, "\xFF\xD8\xFF", "a JPEG picture"},
}

// foreignFile returns an error if a regular file is of a kind that only ffmpeg: plays.
func foreignFile(name string) error {
	head := make([]byte, 16)
	if file, err := os.Open(name); err == nil { // Whoever opens it next says why not.
		_, _ = io.ReadFull(file, head)
		file.Close()
	}
	for _, f := range foreignFiles {
		// A transport stream plays whatever precedes it.
		if strings.HasPrefix(string(head[f.offset:]), f.signature) && transport.ProbeTSRate(name) == 0 {
			return tryFFmpeg(fmt.Errorf("%s is %s", name, f.kind), name)
		}
	}
	return nil
}

// tryFFmpeg adds the way round to why file: cannot play a file.
func tryFFmpeg(cause error, name string) error {
	return fmt.Errorf("%w; to have FFmpeg convert it, use ffmpeg:%s", cause, name)
}

// probeFile reads what a regular file's header says of its audio, and refuses a file that is no use as it is.
func (in *Input) probeFile(name string) (err error) {
	if err := foreignFile(name); err != nil {
		return err
	}
	e := &in.Engine
	if e.Audio, e.WAV, err = transport.ProbeFile(name); e.WAV {
		if err = e.Audio.Validate(); err != nil {
			err = fmt.Errorf("%s has the %w", name, err)
		}
	}
	if _, unread := errors.AsType[*fs.PathError](err); err == nil || unread {
		return err
	}
	return tryFFmpeg(err, name)
}

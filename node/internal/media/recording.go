package media

import (
	"path/filepath"
	"strings"

	"github.com/nmosnode/nmosnode/node/config"
	"github.com/nmosnode/nmosnode/node/internal/settings"
	"github.com/nmosnode/nmosnode/transport"
)

// readRecording works out whether an output holds samples or frames, in place of payloads.
func (out *Output) readRecording() error {
	e, layout := &out.Engine, out.config.Video.Layout
	isWAV, isY4M := namedWAV(e.Path), strings.EqualFold(filepath.Ext(e.Path), ".y4m")
	switch format := out.config.Format; {
	case layout != "" && e.Kind != transport.OutputFile:
		return settings.Errorf("video.layout", "needs an output that is a file, a pipe or -")
	case layout != "" && (isWAV || isY4M):
		return settings.Errorf("video.layout", "is for bare frames, and cannot be set for a %s file", filepath.Ext(e.Path))
	case layout != "" && format != "" && format != config.FormatVideo:
		return settings.Errorf("video.layout", "cannot be set for a receiver of %s", format)
	case isWAV:
		out.MediaTypes = []string{"audio/L24", "audio/L16", "audio/L20", "audio/AM824"}
	case isY4M || layout != "":
		e.Layout, out.MediaTypes, out.Format = layouts[layout], []string{"video/raw"}, config.FormatVideo
	}
	return nil
}

package media

import (
	"cmp"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/nmosnode/nmosnode/node/config"
	"github.com/nmosnode/nmosnode/node/internal/settings"
	"github.com/nmosnode/nmosnode/sdp"
	"github.com/nmosnode/nmosnode/transport"
)

// maxSDLines is the height up to which video that does not name its colorimetry is taken for BT.601, as GStreamer takes it.
const maxSDLines = 576

// holdsFrames reports whether a file input is video: by its keys, or else by its content or its name. info is nil for none.
func (in *Input) holdsFrames(name string, info fs.FileInfo) bool {
	c := &in.config
	if c.Format != "" {
		return c.Format == config.FormatVideo
	}
	if c.Video != (config.VideoConfig{}) {
		return true
	}
	if name != "-" && info != nil && info.Mode().IsRegular() && info.Size() > 0 {
		if _, isY4M, err := transport.ProbeY4M(name); isY4M || err == nil {
			return isY4M
		}
	}
	return strings.EqualFold(filepath.Ext(name), ".y4m")
}

// readFrames describes Y4M or bare frames. info and missing are what the path gave.
func (in *Input) readFrames(name string, info fs.FileInfo, missing error) error {
	c, e := &in.config, &in.Engine
	e.Kind, e.Layout, in.Format = transport.InputFrames, layouts[c.Video.Layout], config.FormatVideo
	switch {
	case name == "-":
		in.Exclusive, missing = "standard input", nil
	case missing != nil:
	case info.IsDir():
		missing = fmt.Errorf("%s is a directory", name)
	case !info.Mode().IsRegular():
		in.Exclusive, in.Pipe = "the pipe "+name, realPath(name)
	case info.Size() == 0:
		missing = fmt.Errorf("%s is empty", name)
	default:
		missing = foreignFile(name)
	}
	e.Loop = c.Loop && in.Exclusive == ""

	var h transport.Y4MHeader
	var err error
	if h.Video, err = in.keyedVideo(); err != nil {
		return err
	}
	sized := c.Video.Width != 0 && c.Video.Height != 0
	switch {
	case e.Layout != 0 && !sized:
		return settings.Errorf("video.layout", "needs video.width and video.height, since bare frames do not say them")
	case e.Layout != 0:
	case in.Exclusive != "":
		in.Undescribed = !sized || c.Video.Rate == ""
	case missing == nil:
		var found transport.Y4MHeader
		if found, missing = probeY4M(name, c.Video); missing == nil {
			h = found
		}
	}
	if e.Layout == 0 {
		in.Y4M = &Y4M{keys: c.Video}
		e.Headers = in.Y4M
	}
	in.describePicture(h.Video, filePicture(h, c.Video))
	if missing != nil {
		in.Missing, in.Guessed = settings.Under("input", missing), e.Layout == 0
		return in.checkKeys()
	}
	return nil
}

func probeY4M(name string, keys config.VideoConfig) (transport.Y4MHeader, error) {
	h, isY4M, err := transport.ProbeY4M(name)
	switch {
	case !isY4M && err != nil:
		return h, err
	case !isY4M:
		return h, fmt.Errorf("%s is not Y4M: describe bare frames with video.layout, or play any other file with ffmpeg:PATH", name)
	case err == nil:
		err = checkHeader(h, keys)
	}
	if err != nil {
		return h, fmt.Errorf("%s: %w", name, err)
	}
	return h, nil
}

// checkHeader refuses a header that contradicts a key.
func checkHeader(h transport.Y4MHeader, keys config.VideoConfig) error {
	v := h.Video
	rate := sdp.Rational{Numerator: v.RateNum, Denominator: v.RateDen}
	keyedRate, _ := settings.ParseRate(cmp.Or(keys.Rate, rate.String())) // keyedVideo has checked it.
	switch {
	case cmp.Or(keys.Width, v.Width) != v.Width || cmp.Or(keys.Height, v.Height) != v.Height || keyedRate != rate || keys.Interlaced && !v.Interlaced:
		scan := map[bool]string{false: "progressive", true: "interlaced"}[v.Interlaced]
		return fmt.Errorf("the Y4M is %dx%d %s at %s frames a second, which differs from the video keys: correct them, or leave them out", v.Width, v.Height, scan, rate)
	case h.FullRange && keys.Range == "NARROW":
		return fmt.Errorf("the Y4M has the full range, but video.range is %s: write it with FFmpeg's -vf scale=out_range=tv", keys.Range)
	}
	return nil
}

// filePicture returns the a=fmtp of the frames of a file. The keys say what its header cannot.
func filePicture(h transport.Y4MHeader, keys config.VideoConfig) sdp.Params {
	switch {
	case keys.Colorimetry != "":
	case keys.TCS == "PQ" || keys.TCS == "HLG":
		keys.Colorimetry = "BT2100"
	case h.Video.Height <= maxSDLines:
		keys.Colorimetry = "BT601"
	}
	if h.FullRange {
		keys.Range = cmp.Or(keys.Range, "FULL")
	}
	params := picture(h.Video, keys)
	if h.PixelWidth != h.PixelHeight { // Unstated, ST 2110-20 takes a pixel for square.
		params = append(params, sdp.Param{Name: "PAR", Value: fmt.Sprintf("%d:%d", h.PixelWidth, h.PixelHeight)})
	}
	return params
}

// Y4M follows the headers that a sender reads. A nil Y4M has none.
type Y4M struct {
	keys     config.VideoConfig
	params   atomic.Pointer[sdp.Params]
	onChange func()
}

// OnChange sets the function that is called when Params has changed. Call it before the sender is opened.
func (y *Y4M) OnChange(f func()) {
	if y != nil {
		y.onChange = f
	}
}

// Params returns the a=fmtp of the latest header, or nil before the first.
func (y *Y4M) Params() *sdp.Params {
	if y == nil {
		return nil
	}
	return y.params.Load()
}

// Header implements transport.HeaderWatcher.
func (y *Y4M) Header(h transport.Y4MHeader) error {
	if err := checkHeader(h, y.keys); err != nil {
		return err
	}
	if params, old := filePicture(h, y.keys), y.params.Load(); old == nil || !slices.Equal(params, *old) {
		if y.params.Store(&params); y.onChange != nil {
			y.onChange()
		}
	}
	return nil
}

package ffmpeg

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/nmosnode/nmosnode/transport/internal/essence"
)

// Picture describes a clip's video, in the terms of ST 2110-20.
type Picture struct {
	essence.Video
	Colorimetry, TCS string
	// AspectNum:AspectDen is the shape of a pixel.
	AspectNum, AspectDen int
}

// scalesTo reports whether another picture differs in nothing but its number of pixels.
func (p Picture) scalesTo(o Picture) bool {
	sameShape := p.Width*p.AspectNum*o.Height*o.AspectDen == o.Width*o.AspectNum*p.Height*p.AspectDen
	p.Width, p.Height, p.AspectNum, p.AspectDen = o.Width, o.Height, o.AspectNum, o.AspectDen
	return sameShape && p == o
}

// conversion is what must be done to the file's frames to make them those of the Picture.
type conversion struct {
	// matrix is the name that FFmpeg's scaler has for that of the Colorimetry.
	matrix                 string
	fullRange, bottomFirst bool
}

// A photograph is made to fit HD: at its own size, it could take tens of gigabits a second.
const maxStillWidth, maxStillHeight = 1920, 1080

func describePicture(t *track, still bool) (Picture, conversion) {
	// FFmpeg writes "tb" for top field first, and "bt" for bottom.
	interlaced, bottomFirst := len(t.FieldOrder) == 2, strings.HasPrefix(t.FieldOrder, "b")
	sideData := t.SideData
	if f := t.frame; f != nil {
		if sideData = slices.Concat(sideData, f.SideData); f.Interlaced != 0 {
			interlaced, bottomFirst = true, f.TopFirst == 0
		}
	}
	width, height, aspect := t.Width, t.Height, cmp.Or(t.Aspect, ratio{1, 1})
	for _, d := range sideData {
		if turn := math.Abs(math.Round(d.Rotation)); turn == 90 || turn == 270 {
			// FFmpeg turns the picture upright, and its fields are then no longer lines.
			width, height, aspect, interlaced = t.Height, t.Width, ratio{aspect.den, aspect.num}, false
			break
		}
	}
	rate := frameRate(t, interlaced)
	if still {
		shrink := min(1, maxStillWidth/float64(width), maxStillHeight/float64(height))
		width, height = int(math.Round(shrink*float64(width))), int(math.Round(shrink*float64(height)))
		rate, interlaced = ratio{25, 1}, false
	}
	if interlaced {
		height += height % 2
	}
	p := Picture{
		Video:     essence.Video{Width: max(16, width+width%2), Height: max(2, height), RateNum: int(rate.num), RateDen: int(rate.den), Interlaced: interlaced},
		AspectNum: int(aspect.num), AspectDen: int(aspect.den),
		TCS: cmp.Or(transfers[t.Transfer], "SDR"),
	}
	c := conversion{fullRange: t.Range == "pc", bottomFirst: interlaced && bottomFirst}
	p.Colorimetry, c.matrix = colorimetry(t)
	if p.Colorimetry == "BT2020" && (p.TCS == "PQ" || p.TCS == "HLG") {
		p.Colorimetry = "BT2100"
	}
	return p, c
}

var transfers = map[string]string{"smpte2084": "PQ", "arib-std-b67": "HLG"}

// colorimetry goes by the matrix, which a receiver must know to show the right colours. YCbCr keeps the one that it has.
func colorimetry(t *track) (name, matrix string) {
	isYCbCr := slices.ContainsFunc([]string{"yuv", "yuy", "yvy", "uyv", "nv", "p0", "p2", "p4", "y2"},
		func(prefix string) bool { return strings.HasPrefix(t.PixelFormat, prefix) })
	tagged := t.Matrix != "" && t.Matrix != "unknown"
	switch {
	case strings.HasPrefix(t.Matrix, "bt2020"), t.Primaries == "bt2020" && (!tagged || !isYCbCr):
		return "BT2020", "bt2020"
	case !isYCbCr:
	case t.Matrix == "smpte170m", t.Matrix == "bt470bg", t.Matrix == "fcc",
		!tagged && t.Primaries != "bt709" && t.Width < 1280 && t.Height <= 576: // as players guess
		return "BT601", "bt601"
	}
	return "BT709", "bt709"
}

var usualRates = []ratio{{24000, 1001}, {24, 1}, {25, 1}, {30000, 1001}, {30, 1}, {50, 1}, {60000, 1001}, {60, 1}, {100, 1}, {120000, 1001}, {120, 1}}

// frameRate chooses one steady rate. FFmpeg gives the lowest that could time every frame, and the mean.
func frameRate(t *track, interlaced bool) ratio {
	near := func(a, b, within float64) bool { return math.Abs(a-b) <= within*b }
	rate, mean := cmp.Or(t.Rate, t.MeanRate), cmp.Or(t.MeanRate, t.Rate).float()
	if t.Codec == "h264" && interlaced && rate.float() > 31 || rate.float() > 31 && near(rate.float(), 2*mean, 1e-4) {
		rate = reduced(rate.num, 2*rate.den) // It counts fields.
		mean = rate.float()
	}
	// A container with a coarse clock gives 2997/100 or 19001/317.
	if i := slices.IndexFunc(usualRates, func(r ratio) bool { return near(rate.float(), r.float(), 2e-4) }); i >= 0 {
		if rate = usualRates[i]; rate.float() <= 60 {
			return rate
		}
	}
	steady := essence.Video{Width: 16, Height: 2, RateNum: int(rate.num), RateDen: int(rate.den)}
	if near(rate.float(), mean, 0.01) && steady.Validate() == nil {
		return rate
	}
	if i := slices.IndexFunc(usualRates, func(r ratio) bool { return r.float() >= max(25, mean*0.99) }); i >= 0 {
		return usualRates[i]
	}
	return ratio{60, 1}
}

// filter returns the filters that make frames of v from those of the file, in narrow range and with the top field first.
func (c conversion) filter(v essence.Video, pixelFormat string) string {
	filter := fmt.Sprintf("scale=%d:%d:in_color_matrix=%s:out_color_matrix=%[3]s:out_range=tv", v.Width, v.Height, c.matrix)
	if c.fullRange {
		filter += ":in_range=pc"
	}
	if v.Interlaced {
		filter += ":interl=1"
	}
	if c.bottomFirst {
		filter += ",format=yuv422p10le,setfield=bff,fieldorder=tff" // It moves the picture by one line.
	}
	return filter + ",format=" + pixelFormat
}

package health

import (
	"fmt"
	"math"
	"strings"

	"github.com/nmosnode/nmosnode/sdp"
	"github.com/nmosnode/nmosnode/transport"
)

// samplesPerPixel returns that of a sampling of RFC 4175, or 0 if its pixel groups span lines or it is unknown.
func samplesPerPixel(sampling string) int {
	switch {
	case sampling == "KEY":
		return 1
	case strings.HasSuffix(sampling, "4:2:2"):
		return 2
	case strings.HasSuffix(sampling, "4:4:4"), sampling == "RGB", sampling == "BGR", sampling == "XYZ":
		return 3
	case sampling == "RGBA", sampling == "BGRA":
		return 4
	}
	return 0
}

// raster holds the frames of uncompressed video against a=fmtp. It reports whether they can be read by it.
func raster(j *judgement, seen *transport.StreamStats) (readable bool) {
	v, err := j.now.Media.Video()
	p, bits := &seen.Picture, samplesPerPixel(v.Sampling)*v.Depth
	if err != nil || p.Lines == 0 {
		return true
	}
	// A line is filled up to a whole pixel group, which has at most 4 pixels and 15 bytes.
	spare := p.LineBytes - v.Width*bits/8
	lineFits := spare == 0 || v.Width%4 != 0 && spare > 0 && spare < 15
	if bits > 0 && v.Width > 0 && v.Height > 0 &&
		(!lineFits || p.Lines != v.Height || p.PixelBits != 0 && p.PixelBits != bits || p.Interlaced != (v.Interlace || v.Segmented)) {
		hint := fmt.Sprintf("-s %dx%d", v.Width, v.Height)
		if v.Sampling == "YCbCr-4:2:2" && v.Depth == 10 {
			hint += " -pix_fmt yuv422p10le -c:v bitpacked"
		}
		j.raise(codeRaster, "the frames are %s, but the SDP says %dx%d %s, %s at %d bits (%d bits a pixel): %s",
			guessRaster(seen, v, bits), v.Width, v.Height, scan(v.Interlace || v.Segmented), v.Sampling, v.Depth, bits, j.remedy(hint))
		return false
	}
	frameRate(j, seen, v.FrameRate)
	return true
}

func scan(interlaced bool) string {
	if interlaced {
		return "interlaced"
	}
	return "progressive"
}

// guessRaster says what the frames are. Whole lines do not show the size of a pixel, so the described width or size is tried.
func guessRaster(seen *transport.StreamStats, v sdp.Video, described int) string {
	p := &seen.Picture
	lineBits, bits := 8*p.LineBytes, p.PixelBits
	switch {
	case bits != 0:
	case p.Lines == v.Height && lineBits%(4*v.Width) == 0:
		bits = lineBits / v.Width
	case lineBits%described == 0:
		bits = described
	default:
		return fmt.Sprintf("%d %s lines of %d bytes", p.Lines, scan(p.Interlaced), p.LineBytes)
	}
	return fmt.Sprintf("%dx%d %s with %d bits a pixel", lineBits/bits, p.Lines, scan(p.Interlaced), bits)
}

// frameRate reports a described rate that none of the latest frames keeps. Some may be skipped, or stamped roughly.
func frameRate(j *judgement, seen *transport.StreamStats, rate sdp.Rational) {
	shortest, longest := seen.Picture.ShortestFrame, seen.Picture.LongestFrame
	if rate.Numerator == 0 || longest == 0 {
		return
	}
	clock := float64(j.now.Media.ClockRate)
	// The slack is for rounding, and still tells 60 from 59.94.
	fits := func(ticks float64) bool {
		slack := 0.5 + ticks/2000
		return ticks >= shortest-slack && ticks <= longest+slack
	}
	if fits(clock * float64(rate.Denominator) / float64(rate.Numerator)) {
		return
	}
	got := "another rate"
	if whole := math.Round(2 * clock / (shortest + longest)); longest < 1.1*shortest && fits(clock/whole) {
		got = fmt.Sprintf("%.0f a second", whole)
	} else if longest < 1.1*shortest && fits(1.001*clock/whole) {
		got = fmt.Sprintf("%.2f a second", whole/1.001)
	}
	j.raise(codeFrameRate, "the frames come at %s, but the SDP says %s: %s", got, rate, j.remedy("-r "+rate.String()))
}

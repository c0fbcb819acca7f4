package sdp

import (
	"cmp"
	"fmt"
	"math"
	"math/big"
	"strconv"
	"strings"
)

// Video holds the format parameters of a picture (RFC 4175, ST 2110-20, -21 and -22).
// A zero field is unstated.
type Video struct {
	Width, Height int
	// FrameRate counts frames, also where they are interlaced.
	FrameRate Rational
	// Sampling is, for example, "YCbCr-4:2:2".
	Sampling string
	Depth    int
	// Interlace alone means fields; with Segmented, progressive segmented frames.
	Interlace, Segmented bool
	// Colorimetry is, for example, "BT709". RFC 4175's "BT709-2" is read as that too.
	Colorimetry string
	// TCS is the transfer characteristic system. Unstated means "SDR".
	TCS   string
	Range string
	// PackingMode is PM, Standard is SSN and SenderType is TP.
	PackingMode, Standard, SenderType string
}

var samplings = []string{
	"YCbCr-4:4:4", "YCbCr-4:2:2", "YCbCr-4:2:0", "YCbCr-4:1:1", "CLYCbCr-4:4:4", "CLYCbCr-4:2:2", "CLYCbCr-4:2:0",
	"ICtCp-4:4:4", "ICtCp-4:2:2", "ICtCp-4:2:0", "RGB", "RGBA", "BGR", "BGRA", "XYZ", "KEY",
}

var colorimetries = strings.NewReplacer("BT709-2", "BT709", "BT601-5", "BT601")

// Video reads the picture's parameters. It fails only on a value that is present and unusable.
func (m Media) Video() (Video, error) {
	upper := func(name string) string {
		value, _ := m.Params.Get(name)
		return strings.ToUpper(value)
	}
	flag := func(name string) bool {
		value, ok := m.Params.Get(name)
		return ok && value != "0" && !strings.EqualFold(value, "false")
	}
	v := Video{
		FrameRate: m.FrameRate, Sampling: canonical(upper("sampling"), samplings),
		Interlace: flag("interlace"), Segmented: flag("segmented"),
		Colorimetry: colorimetries.Replace(upper("colorimetry")),
		TCS:         upper("TCS"), Range: upper("RANGE"),
		PackingMode: upper("PM"), Standard: upper("SSN"), SenderType: upper("TP"),
	}
	for _, p := range []struct {
		name string
		to   *int
	}{{"width", &v.Width}, {"height", &v.Height}, {"depth", &v.Depth}} {
		if value, ok := m.Params.Get(p.name); ok {
			// A depth of "16f" is floating point.
			n, err := strconv.ParseUint(strings.TrimSuffix(value, "f"), 10, 15)
			if err != nil || n == 0 {
				return Video{}, fmt.Errorf("a=fmtp: %s %q is not a number from 1 to 32767", p.name, value)
			}
			*p.to = int(n)
		}
	}
	if value, ok := m.Params.Get("exactframerate"); ok {
		if v.FrameRate, ok = parseRate(value); !ok {
			return Video{}, fmt.Errorf("a=fmtp: exactframerate %q is not a rate such as 25 or 30000/1001", value)
		}
	}
	return v, nil
}

// Params returns the parameters of an ST 2110-20 stream. It states the ones that the standard
// requires even where v does not: BT709, general packing and a wide sender.
func (v Video) Params() Params {
	p := Params{
		{"sampling", v.Sampling}, {"width", strconv.Itoa(v.Width)}, {"height", strconv.Itoa(v.Height)},
		{"exactframerate", v.FrameRate.String()}, {"depth", strconv.Itoa(v.Depth)},
	}
	if v.Interlace || v.Segmented {
		p = append(p, Param{Name: "interlace"})
	}
	if v.Segmented {
		p = append(p, Param{Name: "segmented"})
	}
	p = append(p, Param{"TCS", cmp.Or(v.TCS, "SDR")}, Param{"colorimetry", cmp.Or(v.Colorimetry, "BT709")})
	if v.Range != "" || v.Colorimetry == "BT2100" {
		p = append(p, Param{"RANGE", cmp.Or(v.Range, "NARROW")})
	}
	return append(p,
		Param{"PM", cmp.Or(v.PackingMode, "2110GPM")},
		Param{"SSN", cmp.Or(v.Standard, "ST2110-20:2017")},
		Param{"TP", cmp.Or(v.SenderType, "2110TPW")})
}

// Rational is a rate.
type Rational struct {
	Numerator, Denominator int
}

func (r Rational) valid() bool { return r.Numerator > 0 && r.Denominator > 0 }

func (r Rational) reduced() Rational {
	x := big.NewRat(int64(r.Numerator), int64(max(r.Denominator, 1)))
	return Rational{int(x.Num().Int64()), int(x.Denom().Int64())}
}

// String returns the rate in lowest terms, and a whole number without "/1".
func (r Rational) String() string {
	r = r.reduced()
	if r.Denominator == 1 {
		return strconv.Itoa(r.Numerator)
	}
	return fmt.Sprintf("%d/%d", r.Numerator, r.Denominator)
}

func (r Rational) decimal() string {
	return strconv.FormatFloat(math.Round(100*float64(r.Numerator)/float64(r.Denominator))/100, 'f', -1, 64)
}

// parseRate reads a fraction or a decimal. It takes 29.97 and the like for the NTSC rates.
func parseRate(s string) (Rational, bool) {
	var r Rational
	if top, bottom, ok := strings.Cut(closeUp(s, "/"), "/"); ok {
		n, errN := strconv.ParseUint(top, 10, 31)
		d, errD := strconv.ParseUint(bottom, 10, 31)
		if errN == nil && errD == nil {
			r = Rational{int(n), int(d)}
		}
	} else if rate, ok := parseDecimal(s); ok {
		r = Rational{int(math.Round(rate * 100)), 100}
		if whole := math.Ceil(rate); rate != whole && math.Abs(rate-whole/1.001) < 0.006 {
			r = Rational{int(whole) * 1000, 1001}
		}
	}
	if !r.valid() {
		return Rational{}, false
	}
	return r.reduced(), true
}

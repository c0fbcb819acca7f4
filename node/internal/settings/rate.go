package settings

import (
	"fmt"
	"math/big"
	"reflect"
	"regexp"
	"strconv"
	"strings"

	"github.com/nmosnode/nmosnode/sdp"
)

var (
	// rateSyntax is a number or a fraction, a multiplier and a unit.
	rateSyntax = regexp.MustCompile(`^0*(\d{1,13})(?:([.,])(\d{1,12})|[/:](\d{1,10}))?([kmg]?)(|hz|fps|p|bps|b/s|bit/s|bits/s)$`)
	// namedRates are FFmpeg's.
	namedRates = map[string]string{"ntsc": "30000/1001", "pal": "25", "film": "24", "ntsc-film": "24000/1001"}
	multiples  = map[string]int64{"": 1, "k": 1e3, "m": 1e6, "g": 1e9}
)

// rate is what was written for a key that takes one.
type rate struct {
	// value includes the multiplier.
	value *big.Rat
	// number is without the multiplier and the unit.
	number         string
	scaled, ofBits bool
	hasUnit        bool
	// ambiguous is set for a comma before three digits, which may be a point or may part the thousands.
	ambiguous bool
}

func readRate(text string) (r rate, ok bool) {
	text = strings.ToLower(strings.Join(strings.Fields(text), ""))
	if named, ok := namedRates[text]; ok {
		text = named
	}
	parts := rateSyntax.FindStringSubmatch(text)
	if parts == nil {
		return r, false
	}
	whole, point, decimals, denominator, multiple, unit := parts[1], parts[2], parts[3], parts[4], parts[5], parts[6]
	if r.number = whole; point != "" {
		r.number += "." + decimals
	} else if denominator != "" {
		r.number += "/" + strings.TrimLeft(denominator, "0")
	}
	if r.value, ok = new(big.Rat).SetString(r.number); !ok {
		return r, false
	}
	r.value.Mul(r.value, big.NewRat(multiples[multiple], 1))
	r.scaled, r.hasUnit, r.ofBits = multiple != "", unit != "", strings.HasPrefix(unit, "b")
	r.ambiguous = point == "," && len(decimals) == 3
	return r, true
}

// ParseRate reads a rate of frames or samples: 25, 30000/1001, 29.97, 50 fps or 44.1 kHz. It is in lowest terms.
func ParseRate(text string) (sdp.Rational, error) {
	if r, ok := readRate(text); ok && !r.ofBits {
		if r.scaled || r.value.IsInt() {
			r.number = r.value.String()
		}
		// What is a decimal in an SDP, such as 59.94 for 60000/1001, is the same here.
		if v, err := (sdp.Media{Params: sdp.Params{{Name: "exactframerate", Value: r.number}}}).Video(); err == nil {
			return v.FrameRate, nil
		}
	}
	return sdp.Rational{}, fmt.Errorf("must be a rate such as 25, 59.94, 60000/1001 or 48 kHz, not %.60q", text)
}

// plainRate rewrites a rate in the unit of its key, which is Hz, b/s or kb/s. A bare number has that unit already.
// A key that need not be whole is left to refuse what is no rate.
func plainRate(text, unit string, whole bool) (string, error) {
	if _, err := strconv.ParseInt(text, 0, 64); err == nil {
		return text, nil
	}
	r, ok := readRate(text)
	if ok && unit == "kb/s" && (r.scaled || r.hasUnit) {
		r.value.Quo(r.value, big.NewRat(1000, 1))
	}
	switch ok = ok && !r.ambiguous && (!r.hasUnit || r.ofBits != (unit == "Hz")); {
	case !whole && ok:
		return r.value.FloatString(12), nil
	case !whole:
		return text, nil
	case !ok || !r.value.IsInt():
		example := "4.5 Mb/s"
		if unit == "Hz" {
			example = "44.1 kHz"
		}
		return "", fmt.Errorf("must be a whole number of %s, or a rate such as %s, not %.60q", unit, example, text)
	}
	return r.value.RatString(), nil
}

// withUnit passes the unit of a key on to a key within it.
func withUnit(inner, outer reflect.StructTag) reflect.StructTag {
	if unit := outer.Get("unit"); unit != "" {
		return inner + reflect.StructTag(" unit:"+strconv.Quote(unit))
	}
	return inner
}

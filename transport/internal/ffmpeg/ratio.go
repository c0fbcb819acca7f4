package ffmpeg

import (
	"fmt"
	"math/bits"
	"strconv"
	"strings"
	"time"
)

// ratio is an exact rate, or the shape of a pixel. The zero value is unknown.
type ratio struct{ num, den uint64 }

// UnmarshalText reads "30000/1001" or "16:15".
func (r *ratio) UnmarshalText(text []byte) error {
	top, bottom, _ := strings.Cut(strings.Replace(string(text), ":", "/", 1), "/")
	num, _ := strconv.ParseUint(top, 10, 31)
	den, _ := strconv.ParseUint(bottom, 10, 31)
	*r = reduced(num, den)
	return nil
}

func reduced(num, den uint64) ratio {
	if num == 0 || den == 0 {
		return ratio{}
	}
	a, b := num, den
	for b != 0 {
		a, b = b, a%b
	}
	return ratio{num / a, den / a}
}

func (r ratio) String() string { return fmt.Sprintf("%d/%d", r.num, r.den) }

func (r ratio) float() float64 { return float64(r.num) / float64(max(r.den, 1)) }

// time returns when tick n of a rate falls, rounded up: nothing leaves before its timestamp.
func (r ratio) time(n uint64) time.Duration {
	return time.Duration(scale(n, r.den*uint64(time.Second), r.num, r.num-1))
}

// nearest returns the tick of a rate that is nearest to t, or tick 0 for a time before that.
func (r ratio) nearest(t time.Duration) uint64 {
	den := r.den * uint64(time.Second)
	return scale(uint64(max(t, 0)), r.num, den, den/2)
}

// convert returns the tick of another rate that is nearest to tick n of r.
func (r ratio) convert(n uint64, to ratio) uint64 {
	den := r.num * to.den
	return scale(n, r.den*to.num, den, den/2)
}

// scale returns (a*b + bias) / c. The product may exceed 64 bits.
func scale(a, b, c, bias uint64) uint64 {
	hi, lo := bits.Mul64(a, b)
	lo, carry := bits.Add64(lo, bias, 0)
	q, _ := bits.Div64((hi+carry)%c, lo, c)
	return q
}

// decimal writes a time in seconds, as FFmpeg's options take it.
func decimal(t time.Duration) string { return strconv.FormatFloat(t.Seconds(), 'f', 6, 64) }

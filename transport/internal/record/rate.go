package record

import (
	"math"
	"math/big"
)

// FrameRate returns the rate of frames that are step ticks of a clock apart.
// The step has been rounded, so it takes the nearest usual rate if that is within a tick.
func FrameRate(step, clockRate int64) (num, den int) {
	whole := int(math.Round(float64(clockRate) / float64(step)))
	off := func(num, den int) float64 {
		return math.Abs(float64(clockRate)*float64(den)/float64(num) - float64(step))
	}
	switch fractional := off(1000*whole, 1001); {
	case whole%6 == 0 && fractional <= 1 && fractional < off(whole, 1):
		return 1000 * whole, 1001
	case off(whole, 1) <= 1:
		return whole, 1
	}
	rate := big.NewRat(clockRate, step)
	return int(rate.Num().Int64()), int(rate.Denom().Int64())
}

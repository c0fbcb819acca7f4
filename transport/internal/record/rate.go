package record

import "math"

// FrameRate returns the rate of frames that are step ticks apart, for an SDP that states none, as FFmpeg's does not.
// Timestamps are rounded, so it takes the nearest usual rate if that is within a tick.
func FrameRate(step, clockRate uint32) (num, den int) {
	num, den = int(clockRate), int(step)
	whole := int(math.Round(float64(num) / float64(den)))
	off := func(num, den int) float64 {
		return math.Abs(float64(clockRate)*float64(den)/float64(num) - float64(step))
	}
	switch fractional := off(1000*whole, 1001); {
	case whole%6 == 0 && fractional <= 1 && fractional < off(whole, 1):
		return 1000 * whole, 1001
	case off(whole, 1) <= 1:
		return whole, 1
	}
	return num, den
}

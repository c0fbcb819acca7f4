package essence

import (
	"encoding/binary"
	"math"
)

// wavSample is how a WAV file holds one sample. An integer of fewer bits than its bytes have fills the upper ones.
type wavSample struct {
	size  int
	float bool
}

// sentBits returns the depth at which such samples are sent: L16 where that loses nothing, or else L24.
func (s wavSample) sentBits() int {
	if s.size <= 2 {
		return 16
	}
	return 24
}

// appendSent appends the whole samples of src as they are sent. Bits below the 24th are cut off.
func (s wavSample) appendSent(dst, src []byte) []byte {
	le := binary.LittleEndian
	if bits := s.sentBits(); bits == 8*s.size {
		dst = append(dst, src...)
		swapSamples(dst[len(dst)-len(src):], bits)
		return dst
	}
	for ; len(src) >= s.size; src = src[s.size:] {
		var v uint32
		switch {
		case s.size == 1: // The one size that is unsigned.
			dst = append(dst, src[0]^0x80, 0)
			continue
		case !s.float:
			v = le.Uint32(src)
		case s.size == 4:
			v = fixedPoint(float64(math.Float32frombits(le.Uint32(src))))
		default:
			v = fixedPoint(math.Float64frombits(le.Uint64(src)))
		}
		dst = append(dst, byte(v>>24), byte(v>>16), byte(v>>8))
	}
	return dst
}

// fixedPoint clips what is beyond full scale, and takes NaN for silence.
func fixedPoint(x float64) uint32 {
	if math.IsNaN(x) {
		return 0
	}
	return uint32(int32(min(max(math.RoundToEven(x*(1<<31)), math.MinInt32), math.MaxInt32)))
}

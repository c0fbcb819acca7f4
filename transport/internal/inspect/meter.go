package inspect

import "time"

const (
	fullScale = 1 << 23 // of 24 bits, to which 16 are widened
	// silence is -60 dBFS. Dither and the noise of an idle converter lie below it.
	silence = fullScale / 1000
)

// meter finds the peaks of L16 or L24 (RFC 3551 4.5.11, RFC 3190).
type meter struct {
	sampleSize, frameSize int
	loudAt                time.Duration
	// present and last have the peak of each channel in this period and the one before.
	present, last []int32
}

func newMeter(channels int, l24 bool) *meter {
	m := &meter{sampleSize: 2}
	if l24 {
		m.sampleSize = 3
	}
	m.frameSize = channels * m.sampleSize
	if channels <= MaxChannels {
		m.present, m.last = make([]int32, channels), make([]int32, channels)
	}
	return m
}

func (m *meter) begin(now time.Duration) {
	clear(m.present)
	m.loudAt = now
}

func (m *meter) endPeriod() {
	copy(m.last, m.present)
	clear(m.present)
}

// add reports whether a payload has whole samples of every channel, and meters it if so.
func (m *meter) add(now time.Duration, payload []byte) bool {
	if len(payload)%m.frameSize != 0 {
		return false
	}
	for channel, before := range m.present {
		var peak int32
		if m.sampleSize == 3 {
			peak = peak24(payload, 3*channel, m.frameSize)
		} else {
			peak = peak16(payload, 2*channel, m.frameSize)
		}
		if m.present[channel] = max(before, peak); peak >= silence {
			m.loudAt = now
		}
	}
	return true
}

func peak24(b []byte, first, stride int) int32 {
	var low, high int32
	for i := first; i+3 <= len(b); i += stride {
		s := b[i : i+3 : i+3]
		sample := int32(int16(uint16(s[0])<<8|uint16(s[1])))<<8 | int32(s[2])
		low, high = min(low, sample), max(high, sample)
	}
	return max(-low, high)
}

func peak16(b []byte, first, stride int) int32 {
	var low, high int32
	for i := first; i+2 <= len(b); i += stride {
		s := b[i : i+2 : i+2]
		sample := int32(int16(uint16(s[0])<<8 | uint16(s[1])))
		low, high = min(low, sample), max(high, sample)
	}
	return max(-low, high) << 8
}

// facts are as of the latest packet.
func (m *meter) facts(latest time.Duration) (f AudioFacts) {
	if f.Channels = len(m.present); f.Channels > 0 {
		f.SilentFor = latest - m.loudAt
	}
	for channel, peak := range m.present {
		f.Peaks[channel] = float32(max(peak, m.last[channel])) / fullScale
	}
	return f
}

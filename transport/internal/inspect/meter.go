package inspect

import (
	"encoding/binary"
	"time"
)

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
	if len(payload) == 0 {
		return true
	}
	for channel, before := range m.present {
		peak := m.peak(payload[channel*m.sampleSize:])
		if m.present[channel] = max(before, peak); peak >= silence {
			m.loudAt = now
		}
	}
	return true
}

// peak returns the largest of one channel's samples, of which b starts with the first.
func (m *meter) peak(b []byte) int32 {
	// A sample is read as the top of a word, which takes one load. What follows it is masked out at the end.
	var low, high int32
	stride, at := uint(m.frameSize), uint(0)
	for ; at+stride+4 <= uint(len(b)); at += 2 * stride {
		first, second := int32(binary.BigEndian.Uint32(b[at:at+4])), int32(binary.BigEndian.Uint32(b[at+stride:at+stride+4]))
		low, high = min(low, min(first, second)), max(high, max(first, second))
	}
	for ; at < uint(len(b)); at += stride {
		word := int32(b[at])<<24 | int32(b[at+1])<<16 | int32(b[at+uint(m.sampleSize)-1])<<8
		low, high = min(low, word), max(high, word)
	}
	mask := int32(-1) << (24 - 8*m.sampleSize)
	return max(-(low >> 8 & mask), high>>8&mask)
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

package rsi

import (
	"encoding/binary"
	"math"
	"math/bits"
	"slices"
)

// Distribution counts receivers by a value that they report (sections 7.1.3 to 7.1.7).
// The buckets divide the range from Min to Max equally; the last includes Max.
type Distribution struct {
	// Type gives the value and its unit: TypeLoss and TypeCumulativeLoss are fractions in 256ths,
	// TypeJitter is in RTP timestamp units, and TypeRoundTrip is in units of 1/65536 s.
	Type     BlockType
	Min, Max uint32
	// Factor is MF: each unit in a bucket stands for 2^Factor receivers.
	Factor uint8
	// Buckets must be even in number. They are written in the fewest bits that hold them exactly.
	Buckets []uint32
}

// BlockType returns Type.
func (d Distribution) BlockType() BlockType { return d.Type }

// Bucket returns the index of the bucket that covers a value, or of the nearest one.
func (d Distribution) Bucket(value uint32) int {
	switch {
	case value <= d.Min:
		return 0
	case value >= d.Max:
		return len(d.Buckets) - 1
	}
	return int(uint64(value-d.Min) * uint64(len(d.Buckets)) / uint64(d.Max-d.Min))
}

// Edge returns the value at which bucket i starts. That of len(Buckets) is Max.
func (d Distribution) Edge(i int) float64 {
	return float64(d.Min) + float64(d.Max-d.Min)*float64(i)/float64(len(d.Buckets))
}

// Count returns the number of receivers in bucket i.
func (d Distribution) Count(i int) uint64 { return uint64(d.Buckets[i]) << d.Factor }

func (d Distribution) checkRange() error {
	fraction := d.Type == TypeLoss || d.Type == TypeCumulativeLoss
	if d.Min >= d.Max || fraction && d.Max > math.MaxUint8 {
		return formatError("distribution %d cannot range from %d to %d", d.Type, d.Min, d.Max)
	}
	return nil
}

func (d Distribution) appendData(out []byte) ([]byte, error) {
	n := len(d.Buckets)
	if d.Type < TypeLoss || d.Type > TypeCumulativeLoss || d.Factor > 15 || n == 0 || n%2 != 0 || n >= 1<<12 {
		return nil, formatError("no distribution has type %d, factor %d and %d buckets", d.Type, d.Factor, n)
	}
	// The reader derives the width from the length, so the buckets must fill whole words.
	width := max(2, bits.Len32(slices.Max(d.Buckets)))
	for width%2 != 0 || n*width%32 != 0 {
		width++
	}
	out = binary.BigEndian.AppendUint16(out, uint16(n)<<4|uint16(d.Factor))
	out = binary.BigEndian.AppendUint32(out, d.Min)
	out = binary.BigEndian.AppendUint32(out, d.Max)
	var pending uint64
	var held int
	for _, count := range d.Buckets {
		pending = pending<<width | uint64(count)
		for held += width; held >= 8; held -= 8 {
			out = append(out, byte(pending>>(held-8)))
		}
	}
	return out, d.checkRange()
}

func parseDistribution(kind BlockType, guide uint16, words []byte) (Block, error) {
	n := int(guide >> 4)
	if n == 0 || len(words) <= 8 {
		return nil, formatError("distribution %d has no buckets", kind)
	}
	d := Distribution{Type: kind, Min: binary.BigEndian.Uint32(words), Max: binary.BigEndian.Uint32(words[4:]), Factor: uint8(guide & 15)}
	data := words[8:]
	// The width is even; whatever bits remain are padding.
	width := len(data) * 8 / n &^ 1
	if width < 2 || width > 32 {
		return nil, formatError("distribution %d has %d buckets in %d bytes", kind, n, len(data))
	}
	d.Buckets = make([]uint32, n)
	var pending uint64
	var held int
	for i := range d.Buckets {
		for ; held < width; held += 8 {
			pending, data = pending<<8|uint64(data[0]), data[1:]
		}
		held -= width
		d.Buckets[i] = uint32(pending >> held & (1<<width - 1))
	}
	return d, d.checkRange()
}

package essence

import (
	"fmt"
	"time"
)

// The payload format of RFC 4175, for 4:2:2 10-bit.
const (
	pgroupSize   = 5 // bytes: Cb, Y, Cr, Y
	pgroupPixels = 2
	extSeqSize   = 2
	srdSize      = 6 // the header of one segment of a line

	maxSegments  = 3     // in a packet, by ST 2110-20
	minFullData  = 1000  // ST 2110-20 asks senders to avoid shorter packets
	maxDimension = 32767 // line numbers and offsets have 15 bits
	maxFrameRate = 300
	maxRateTerm  = 1_000_000
)

// Video describes uncompressed 4:2:2 10-bit video (RFC 4175, ST 2110-20).
type Video struct {
	// RateNum/RateDen is in frames a second, also for interlaced video.
	Width, Height, RateNum, RateDen int
	Interlaced                      bool
}

// Validate reports why v cannot be sent.
func (v Video) Validate() error {
	switch {
	case v.Width < 16 || v.Width > maxDimension || v.Width%pgroupPixels != 0:
		return fmt.Errorf("width %d: want an even number from 16 to %d", v.Width, maxDimension-1)
	case v.Height < 2 || v.Height > maxDimension:
		return fmt.Errorf("height %d: want 2 to %d", v.Height, maxDimension)
	case v.Interlaced && v.Height%2 != 0:
		return fmt.Errorf("height %d: interlaced video needs an even number of lines", v.Height)
	case v.RateDen < 1 || v.RateNum < v.RateDen || v.RateNum > maxRateTerm || v.RateNum > maxFrameRate*v.RateDen:
		return fmt.Errorf("frame rate %d/%d: want 1 to %d frames a second, in terms up to %d",
			v.RateNum, v.RateDen, maxFrameRate, maxRateTerm)
	}
	return nil
}

// RowSize is the size of a row in the wire's layout.
func (v Video) RowSize() int { return v.Width / pgroupPixels * pgroupSize }

// SlotAt returns the first slot of the grid that starts at or after tai. Slot n starts n frames after the epoch.
func (v Video) SlotAt(tai time.Duration) uint64 { return perSecond(v.RateNum, v.RateDen).first(tai) }

// SlotStart returns the TAI at which a slot starts, which is also how long that many frames last.
func (v Video) SlotStart(slot uint64) time.Duration { return perSecond(v.RateNum, v.RateDen).at(slot) }

// fields returns the number of fields in a frame. A progressive frame counts as one.
func (v Video) fields() int {
	if v.Interlaced {
		return 2
	}
	return 1
}

// packing is how a field is cut up: every packet but perhaps the last carries the same
// number of pixel groups in the same number of segments, since GSO needs runs of one size.
type packing struct{ pgroups, segments int }

func (p packing) payloadSize() int {
	return extSeqSize + p.segments*srdSize + p.pgroups*pgroupSize
}

// pack chooses the packing for a field of the given lines, each of width pixel groups.
func pack(width, lines, maxPayload int) (packing, error) {
	room := func(segments int) int {
		return (min(maxPayload, 0xFFFF) - extSeqSize - segments*srdSize) / pgroupSize
	}
	if room(2) < 2 {
		return packing{}, fmt.Errorf("a packet of %d bytes is too small for video", maxPayload)
	}
	for n := maxSegments; n >= 1; n-- {
		if n*width <= room(n) && lines%n == 0 {
			return packing{n * width, n}, nil // whole lines
		}
	}
	if n, ok := fullDivisor(width, room(1)); ok {
		return packing{n, 1}, nil // equal parts of a line
	}
	// Packets run on from one line into the next.
	n, _ := fullDivisor(width*lines, room(2))
	return packing{n, 2}, nil
}

// fullDivisor returns the largest divisor of total, up to limit, that makes a full packet.
// Without one it returns limit.
func fullDivisor(total, limit int) (int, bool) {
	for n := limit; n*pgroupSize >= minFullData; n-- {
		if total%n == 0 {
			return n, true
		}
	}
	return limit, false
}

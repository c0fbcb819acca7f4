// Package essence makes and reads RTP payloads: a test tone, colour bars, transport streams
// and WAV. It owns no socket, goroutine or clock, and allocates nothing for each packet.
package essence

import (
	"errors"
	"fmt"
	"io"
	"math/bits"
	"time"
)

// Generator makes an endless stream whose packets are tied to TAI.
type Generator interface {
	// SeekTo moves to the first packet (for video, the first frame) due at or after tai,
	// counted from 1970.
	SeekTo(tai time.Duration)
	// Due returns the TAI at which the next packet leaves.
	Due() time.Duration
	// Next appends the next payload to dst. seq is the packet's extended sequence number.
	// The payload is empty if there is nothing to send until the next Due.
	Next(dst []byte, seq uint32) (payload []byte, timestamp uint32, marker bool)
	// MaxPayload returns the size of the longest payload.
	MaxPayload() int
}

// Packet is a payload read from a file, and when to send it.
type Packet struct {
	Payload []byte
	// At is the time since the start of the stream. It never goes back.
	At time.Duration
	// Ticks is At on the RTP clock.
	Ticks  uint64
	Marker bool
}

// Reader cuts a file into timed payloads.
type Reader interface {
	// Next blocks for the next payload and appends it to dst. It returns io.EOF at the end.
	// An error stands until Resume.
	Next(dst []byte) (Packet, error)
	// Resume goes on after an error with the next stream in the input, whose time starts at zero.
	// It returns false if no stream could be played.
	Resume() bool
}

// cadence is num events in den nanoseconds. Event 0 is at time 0, and the time of each is
// worked out from its number, so rounding never adds up.
type cadence struct{ num, den uint64 }

func perSecond(num, den int) cadence {
	return cadence{uint64(num), uint64(den) * uint64(time.Second)}
}

// at returns the time of event n, rounded up: nothing leaves before its timestamp.
func (c cadence) at(n uint64) time.Duration {
	hi, lo := bits.Mul64(n, c.den)
	t, rest := bits.Div64(hi, lo, c.num)
	if rest > 0 {
		t++
	}
	return time.Duration(t)
}

// first returns the first event that is due at or after t.
func (c cadence) first(t time.Duration) uint64 {
	if t <= 0 {
		return 0
	}
	return mulDiv(uint64(t-1), c.num, c.den) + 1
}

// mulDiv returns a*b/c, rounded down. The product may exceed 64 bits; the result may not.
func mulDiv(a, b, c uint64) uint64 {
	hi, lo := bits.Mul64(a, b)
	q, _ := bits.Div64(hi, lo, c)
	return q
}

// rewind returns a looping input to its first byte.
func rewind(r io.Reader) error {
	s, ok := r.(io.Seeker)
	if !ok {
		return errors.New("cannot loop: the input cannot seek")
	}
	if _, err := s.Seek(0, io.SeekStart); err != nil {
		return fmt.Errorf("cannot loop: %w", err)
	}
	return nil
}

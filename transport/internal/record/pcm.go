package record

import (
	"fmt"
	"strings"

	"github.com/nmosnode/nmosnode/transport/internal/essence"
)

// wireBits is what a sample takes in each encoding: L16 (RFC 3551), L20 and L24 (RFC 3190), and AM824 (ST 2110-31).
var wireBits = map[string]int{"L16": 16, "L20": 20, "L24": 24, "AM824": 32}

// PCM decodes payloads of audio.
type PCM struct {
	// Audio is what they are decoded to: L16, or else L24.
	Audio essence.Audio
	// ErrPartSample is the error of a payload that Decode refuses.
	ErrPartSample error

	bits    int
	decoded []byte
}

// NewPCM returns a decoder for an a=rtpmap.
func NewPCM(encoding string, rate, channels int) (*PCM, error) {
	bits := wireBits[strings.ToUpper(encoding)]
	if bits == 0 {
		return nil, fmt.Errorf("the stream is %s, and not L16, L20, L24 or AM824", encoding)
	}
	a := essence.Audio{Rate: rate, Channels: channels, Bits: 24}
	if bits == 16 {
		a.Bits = 16
	}
	return &PCM{
		Audio: a, bits: bits,
		ErrPartSample: fmt.Errorf("the payloads are not whole samples of %d channels of %s, as the SDP says", channels, encoding),
	}, essence.ValidateWAV(a)
}

// Decode returns a payload's samples, which are valid until the next call, and how many each channel has.
// It refuses a payload that ends within one, since all that followed would be out of step.
func (d *PCM) Decode(payload []byte) (samples []byte, length int, ok bool) {
	length = 8 * len(payload) / (d.bits * d.Audio.Channels)
	count := length * d.Audio.Channels
	if (count*d.bits+7)/8 != len(payload) { // An odd count of L20 is padded to a byte.
		return nil, 0, false
	}
	out := d.decoded[:0]
	switch d.bits {
	case 20:
		for i := range count {
			if b := payload[5*i/2:]; i%2 == 0 {
				out = append(out, b[0], b[1], b[2]&0xF0)
			} else {
				out = append(out, b[0]<<4|b[1]>>4, b[1]<<4|b[2]>>4, b[2]<<4)
			}
		}
	case 32:
		for b := payload; len(b) > 0; b = b[4:] {
			out = append(out, b[1:4]...) // The first byte has the flags of the AES3 subframe.
		}
	default:
		return payload, length, true
	}
	d.decoded = out
	return out, length, true
}

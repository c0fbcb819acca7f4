package preview

import (
	"errors"
	"fmt"
	"strings"

	"github.com/nmosnode/nmosnode/transport/internal/essence"
	"github.com/nmosnode/nmosnode/transport/internal/inspect"
	"github.com/nmosnode/nmosnode/transport/internal/rtp"
)

// maxChannels is the most that one listener hears, and maxWaiting the bytes that wait for it: 0.9 s of a pair at 48 kHz.
const (
	maxChannels = 2
	maxWaiting  = 256 << 10
)

// Sound picks channels out of L16 or L24.
type Sound struct {
	// Audio describes the samples that Take returns.
	Audio essence.Audio

	frameSize int
	offsets   []int // of the chosen samples in a frame
	// present is filled while the listener has last.
	present, last []byte
}

// NewSound returns a Sound of some of a stream's channels, which count from 1, or says why it can have none.
// Without channels it takes the first two.
func NewSound(d inspect.Description, channels []int) (*Sound, error) {
	bits := map[string]int{"L16": 16, "L24": 24}[strings.ToUpper(d.Encoding)]
	switch {
	case bits == 0 || d.Channels < 1:
		return nil, errors.New("it is not described as L16 or L24")
	case len(channels) > maxChannels:
		return nil, fmt.Errorf("at most %d channels can be heard at once", maxChannels)
	case len(channels) == 0:
		channels = []int{1, 2}[:min(d.Channels, maxChannels)]
	}
	s := &Sound{Audio: essence.Audio{Rate: int(d.ClockRate), Channels: len(channels), Bits: bits}, frameSize: d.Channels * bits / 8}
	for _, channel := range channels {
		if channel < 1 || channel > d.Channels {
			return nil, fmt.Errorf("its channels are 1 to %d, not %d", d.Channels, channel)
		}
		s.offsets = append(s.offsets, (channel-1)*bits/8)
	}
	s.present, s.last = make([]byte, 0, maxWaiting), make([]byte, 0, maxWaiting)
	return s, nil
}

// Packet takes the stream's next packet. It is left out if the listener is too far behind, or if it is not of whole samples.
func (s *Sound) Packet(packet rtp.Packet) {
	payload, size := packet.Payload(), s.Audio.Bits/8
	if len(payload)%s.frameSize != 0 || len(s.present)+len(payload)/s.frameSize*len(s.offsets)*size > maxWaiting {
		return
	}
	for ; len(payload) > 0; payload = payload[s.frameSize:] {
		for _, at := range s.offsets {
			s.present = append(s.present, payload[at:at+size]...)
		}
	}
}

// Take returns the big-endian samples that have come since the last call. They are valid until the next.
func (s *Sound) Take() []byte {
	s.present, s.last = s.last[:0], s.present
	return s.last
}

package essence

import (
	"fmt"
	"time"
)

const maxChannels = 64 // ST 2110-30 level C

// Audio describes L16 or L24 audio (RFC 3190, ST 2110-30).
type Audio struct {
	// Rate is in samples a second, and Bits is 16 or 24.
	Rate, Channels, Bits int
	// PacketTime is 125 µs, 250 µs, 333 µs, 1 ms or 4 ms.
	PacketTime time.Duration
	// Frequency is the pitch of the tone in Hz. Zero means 1 kHz.
	Frequency float64
}

// Validate reports why a cannot be sent.
func (a Audio) Validate() error {
	switch {
	case a.Rate != 44100 && a.Rate != 48000 && a.Rate != 96000:
		return fmt.Errorf("sample rate %d Hz: want 44100, 48000 or 96000", a.Rate)
	case a.PacketSamples() == 0:
		return fmt.Errorf("packet time %v: want 125us, 250us, 333us, 1ms or 4ms", a.PacketTime)
	case a.Frequency != 0 && !(a.Frequency >= 1 && a.Frequency < float64(a.Rate)/2):
		return fmt.Errorf("tone frequency %v Hz: want at least 1 and below %d", a.Frequency, a.Rate/2)
	}
	return a.validateFrame()
}

func (a Audio) validateFrame() error {
	switch {
	case a.Bits != 16 && a.Bits != 24:
		return fmt.Errorf("%d bits a sample: want 16 or 24", a.Bits)
	case a.Channels < 1 || a.Channels > maxChannels:
		return fmt.Errorf("%d channels: want 1 to %d", a.Channels, maxChannels)
	}
	return nil
}

// PacketSamples returns the samples of each channel in a packet, or 0 for an unknown packet
// time. As in AES67, 44.1 kHz takes the counts of 48 kHz, so its "1 ms" lasts 1.09 ms.
func (a Audio) PacketSamples() int {
	var n int
	switch t := a.PacketTime; {
	case t == 125*time.Microsecond:
		n = 6
	case t == 250*time.Microsecond:
		n = 12
	case t >= 330*time.Microsecond && t <= 334*time.Microsecond: // a third of 1 ms, however rounded
		n = 16
	case t == time.Millisecond:
		n = 48
	case t == 4*time.Millisecond:
		n = 192
	}
	if a.Rate == 96000 {
		n *= 2
	}
	return n
}

// SlotAt returns the first packet that is due at or after tai. Packet n is due n packet times after the epoch.
func (a Audio) SlotAt(tai time.Duration) uint64 {
	return perSecond(a.Rate, a.PacketSamples()).first(tai)
}

// SlotStart returns the TAI at which a packet is due.
func (a Audio) SlotStart(slot uint64) time.Duration {
	return perSecond(a.Rate, a.PacketSamples()).at(slot)
}

// frameSize returns the bytes in one sample of every channel.
func (a Audio) frameSize() int { return a.Channels * a.Bits / 8 }

// Fit reports why a cannot be sent in payloads of at most this size.
func (a Audio) Fit(maxPayload int) error {
	_, err := a.payloadSize(maxPayload)
	return err
}

// payloadSize validates a, and returns the size of its payloads if they fit.
func (a Audio) payloadSize(maxPayload int) (int, error) {
	if err := a.Validate(); err != nil {
		return 0, err
	}
	size := a.PacketSamples() * a.frameSize()
	if size > maxPayload {
		mend := "fewer channels or a larger MTU"
		if a.PacketTime > 125*time.Microsecond {
			mend = "a shorter packet time, " + mend
		}
		return 0, fmt.Errorf("%v of %d channels of L%d takes %d bytes and a packet holds %d: use %s", a.PacketTime, a.Channels, a.Bits, size, maxPayload, mend)
	}
	return size, nil
}

package transport

import (
	"os"
	"strings"
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/essence"
)

// Audio describes L16 or L24 audio (ST 2110-30).
type Audio struct {
	Rate, Channels, Bits int
	PacketTime           time.Duration
	// Frequency is that of the tone in Hz. Zero means 1 kHz.
	Frequency float64
}

// Validate reports what, if anything, ST 2110-30 does not allow.
func (a Audio) Validate() error { return essence.Audio(a).Validate() }

// PacketSamples is the number of samples of each channel in a packet.
func (a Audio) PacketSamples() int { return essence.Audio(a).PacketSamples() }

// Video describes uncompressed 4:2:2 10-bit video (RFC 4175).
type Video struct {
	// RateNum/RateDen is the number of frames a second, interlaced or not.
	Width, Height, RateNum, RateDen int
	Interlaced                      bool
}

// Validate reports what, if anything, cannot be generated.
func (v Video) Validate() error { return essence.Video(v).Validate() }

// ProbeFile reports whether a file input holds WAV, and its audio if so.
// A pipe cannot be read twice, so it is judged by its name, and its audio is left zero.
func ProbeFile(path string) (audio Audio, isWAV bool, err error) {
	if path == stdio {
		return Audio{}, false, nil
	}
	info, err := os.Stat(path)
	if err != nil {
		return Audio{}, false, err
	}
	if isPipe(info) {
		return Audio{}, hasWAVName(path), nil
	}
	f, err := os.Open(path)
	if err != nil {
		return Audio{}, false, err
	}
	defer f.Close()
	a, isWAV, err := essence.ProbeWAV(f)
	return Audio(a), isWAV, err
}

// ProbeTSRate returns the mean rate of a transport stream file in bit/s, by its PCRs. It reads at most 4 MiB.
// The rate is zero if it cannot be known, as for a pipe.
func ProbeTSRate(path string) int {
	info, err := os.Stat(path)
	if path == stdio || err != nil || !info.Mode().IsRegular() {
		return 0
	}
	f, err := os.Open(path)
	if err != nil {
		return 0
	}
	defer f.Close()
	return essence.TSRate(f, info.Size())
}

// stdio is the path that means standard input or output.
const stdio = "-"

func isPipe(info os.FileInfo) bool { return info.Mode()&os.ModeNamedPipe != 0 }

func hasWAVName(path string) bool { return strings.HasSuffix(strings.ToLower(path), ".wav") }

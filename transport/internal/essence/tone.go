package essence

import (
	"cmp"
	"math"
	"time"
)

const (
	toneLevel    = 0.12589254117941673 // -18 dBFS, the alignment level of EBU R 68
	maxToneTable = 32 << 10
)

// tone is a sine on every channel. Its phase is zero at the epoch, so a sample's value
// follows from its time alone and any two nodes make the same bytes.
type tone struct {
	audio   Audio
	samples uint64 // in a packet
	size    int
	clock   cadence // of packets
	// The wave repeats exactly after period samples, which hold this many cycles.
	period, cycles uint64
	table          []byte // a period and a packet, unless that is too large
	packet         uint64
}

// NewTone returns a generator of a sine at -18 dBFS.
func NewTone(a Audio, maxPayload int) (Generator, error) {
	size, err := a.payloadSize(maxPayload)
	if err != nil {
		return nil, err
	}
	cycles, period := uint64(math.Round(cmp.Or(a.Frequency, 1000)*1000)), uint64(a.Rate)*1000
	common := gcd(cycles, period)
	return &tone{
		audio:   a,
		samples: uint64(a.PacketSamples()),
		size:    size,
		clock:   perSecond(a.Rate, a.PacketSamples()),
		period:  period / common,
		cycles:  cycles / common,
	}, nil
}

func (t *tone) SeekTo(tai time.Duration) { t.packet = t.clock.first(tai) }
func (t *tone) Due() time.Duration       { return t.clock.at(t.packet) }
func (t *tone) MaxPayload() int          { return t.size }

func (t *tone) Next(dst []byte, _ uint32) ([]byte, uint32, bool) {
	first := t.packet * t.samples
	t.packet++
	frame, phase := uint64(t.audio.frameSize()), first%t.period
	if t.period*frame > maxToneTable {
		return t.render(dst, phase, t.samples), uint32(first), false
	}
	if t.table == nil {
		n := t.period + t.samples
		t.table = t.render(make([]byte, 0, n*frame), 0, n)
	}
	return append(dst, t.table[phase*frame:][:t.size]...), uint32(first), false
}

// render appends count samples of every channel, most significant byte first.
func (t *tone) render(dst []byte, first, count uint64) []byte {
	peak := math.Ldexp(toneLevel, t.audio.Bits-1)
	for n := first; n < first+count; n++ {
		turn := float64(n*t.cycles%t.period) / float64(t.period)
		v := int32(math.Round(peak * math.Sin(2*math.Pi*turn)))
		for range t.audio.Channels {
			if t.audio.Bits == 24 {
				dst = append(dst, byte(v>>16))
			}
			dst = append(dst, byte(v>>8), byte(v))
		}
	}
	return dst
}

func gcd(a, b uint64) uint64 {
	for b != 0 {
		a, b = b, a%b
	}
	return a
}

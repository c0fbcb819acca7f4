package retime

import (
	"bytes"
	"math"
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/essence"
	"github.com/nmosnode/nmosnode/transport/internal/rtp"
)

const (
	// maxRounding is how far a timestamp may be from the end of the packet before, and still continue it.
	// FFmpeg's are off by up to 1 ms when it reads Matroska, and by more when it captures.
	maxRounding = 10 * time.Millisecond
	// Those errors cancel out, unless the samples are of another size. Their sum fades in skewTime,
	// so that it exceeds maxSkew if they are over 6 % larger or smaller.
	maxSkew  = 25 * time.Millisecond
	skewTime = 400 * time.Millisecond
)

// pcm retimes L16 or L24. A sample here is one of every channel.
type pcm struct {
	line  *timeline
	audio essence.Audio
	// size is that of a sample, and samples is how many a packet has.
	size, samples int64
	// ring has the samples by place, and silence elsewhere. filled has a 1 for each. Both are made at the first packet.
	ring, filled []byte
	scratch      []byte
	// slot is the next packet's number since the epoch.
	slot uint64

	// expected is the timestamp after the input's last packet, if continuing, and end that after the last one that fitted.
	expected, end uint32
	continuing    bool
	// skew is the fading sum of the timestamps' errors, in samples.
	skew float64
}

// NewPCM returns a Retimer that holds samples for delay, and sends them in packets of a.PacketTime.
func NewPCM(a essence.Audio, delay time.Duration, maxPayload int) (*Retimer, error) {
	if err := a.Fit(maxPayload); err != nil {
		return nil, err
	}
	f := &pcm{line: newTimeline(float64(a.Rate), delay), audio: a, size: int64(a.Channels * a.Bits / 8), samples: int64(a.PacketSamples())}
	return newRetimer(f.line, f), nil
}

func (f *pcm) restart() { f.continuing, f.skew = false, 0 }

func (f *pcm) add(now time.Duration, p rtp.Packet, lost int) {
	l, payload := f.line, p.Payload()
	n, gap, rounding := int64(len(payload))/f.size, int64(int32(p.Timestamp()-f.end)), l.units(maxRounding)
	if f.continuing && lost == 0 {
		off := int64(int32(p.Timestamp() - f.expected))
		f.skew = f.skew*max(0, 1-float64(n)/float64(l.units(skewTime))) + float64(min(max(off, -rounding), rounding))
		if f.end == f.expected && max(off, -off) <= rounding {
			gap = 0
		}
	}
	f.expected, f.continuing = p.Timestamp()+uint32(n), true
	switch {
	case math.Abs(f.skew) > float64(l.units(maxSkew)):
		l.Unfit++
		l.stop() // What waits would be noise at full scale.
	case n*f.size != int64(len(payload)):
		l.Unfit++
	case n > 0:
		f.end = f.expected
		f.write(l.place(now, gap, n), payload)
	}
}

// spans calls do for the one or two runs of the ring that hold a range of places.
func (f *pcm) spans(from, to int64, do func(samples, filled []byte)) {
	for from < to {
		i := from % f.line.capacity
		j := min(i+to-from, f.line.capacity)
		do(f.ring[i*f.size:j*f.size], f.filled[i:j])
		from += j - i
	}
}

func (f *pcm) write(place int64, payload []byte) {
	f.spans(place, place+int64(len(payload))/f.size, func(samples, filled []byte) {
		payload = payload[copy(samples, payload):]
		for n := copy(filled, "\x01"); n < len(filled); {
			n += copy(filled[n:], filled[:n])
		}
	})
}

func (f *pcm) discard(from, to int64) (n int64) {
	f.spans(from, to, func(samples, filled []byte) {
		n += int64(bytes.Count(filled, []byte{1}))
		clear(samples)
		clear(filled)
	})
	return n
}

func (f *pcm) start(t time.Duration) time.Duration {
	if f.ring == nil {
		f.ring, f.filled = make([]byte, f.line.capacity*f.size), make([]byte, f.line.capacity)
	}
	f.slot = f.audio.SlotAt(t)
	return f.Due()
}

func (f *pcm) partlySent() bool   { return false }
func (f *pcm) Due() time.Duration { return f.audio.SlotStart(f.slot) }
func (f *pcm) MaxPayload() int    { return int(f.samples * f.size) }

func (f *pcm) Next(dst []byte, _ uint32) ([]byte, uint32, bool) {
	timestamp := uint32(f.slot * uint64(f.samples))
	f.slot++
	first, count := f.line.take(f.samples, f.Due())
	if count == f.samples {
		dst = f.read(dst, first, count)
	} else {
		f.scratch = f.read(f.scratch[:0], first, count)
		at := f.flattest(f.scratch)
		// The sample at that place is repeated, or the one after it left out.
		dst = append(append(dst, f.scratch[:at+f.size]...), f.scratch[at+(1+count-f.samples)*f.size:]...)
	}
	f.line.stopIfDry()
	return dst, timestamp, false
}

// read moves samples from the ring to dst.
func (f *pcm) read(dst []byte, first, count int64) []byte {
	f.spans(first, first+count, func(samples, _ []byte) { dst = append(dst, samples...) })
	f.line.Inserted += uint64(count - f.discard(first, first+count))
	return dst
}

// flattest returns the offset of the sample that differs least from the next. A correction is least heard there.
func (f *pcm) flattest(samples []byte) (at int64) {
	value := func(i int64) int { return int(int8(samples[i]))<<8 | int(samples[i+1]) }
	least := math.MaxInt
	for i := int64(0); i+f.size < int64(len(samples)); i += f.size {
		sum := 0
		for j := i; j < i+f.size; j += int64(f.audio.Bits / 8) {
			step := value(j+f.size) - value(j)
			sum += max(step, -step)
		}
		if sum < least {
			least, at = sum, i
		}
	}
	return at
}

package retime

import (
	"bytes"
	"encoding/binary"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/assemble"
	"github.com/nmosnode/nmosnode/transport/internal/essence"
	"github.com/nmosnode/nmosnode/transport/internal/mono"
	"github.com/nmosnode/nmosnode/transport/internal/rtp"
)

const (
	ms    = time.Millisecond
	delay = 200 * ms
	epoch = 1_800_000_000*time.Second + 1234567
	// Unit n of a source has the value 1 + n%period, so that no sample is silent and no frame black.
	period = 60000
)

// rig joins a source to a Retimer in virtual time, and follows what comes out.
type rig struct {
	*Retimer
	t      *testing.T
	medium medium
	random *rand.Rand
	now    time.Duration

	// The source sends blocks of units. Its next is unit number sent, and is due at due.
	block      func() int
	sent       int
	due        time.Duration
	ppm        float64
	jitter     time.Duration
	sequence   uint16
	timestamp  uint32 // of unit 0
	network    func(p rtp.Packet)
	stalled    bool // the sender sends nothing
	buffer, in []byte

	// last is the value of the latest unit out, and the others count how the units have followed one another.
	last                              int
	out, filled, skipped, cuts, stops int
	lastDue                           time.Duration
}

// medium makes and reads the packets of PCM or of video.
type medium struct {
	rate float64
	send func(first, n int)
	read func(due time.Duration, payload []byte, timestamp uint32, marker bool)
}

func newRig(t *testing.T, retimer *Retimer, err error, block int) *rig {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
	r := &rig{
		Retimer: retimer, t: t, random: rand.New(rand.NewPCG(1, 2)), now: epoch, due: epoch, block: func() int { return block },
		sequence: 65000, timestamp: 1<<32 - 50000, buffer: make([]byte, 0, 1500),
	}
	r.network = func(p rtp.Packet) { r.Add(r.now, p) }
	return r
}

func (r *rig) packet(timestamp uint32, marker bool, payload []byte) {
	r.in = append(append(r.in[:0], make([]byte, rtp.HeaderSize)...), payload...)
	rtp.Packet(r.in).SetHeader(96, marker, r.sequence, timestamp, 1)
	r.sequence++
	r.network(r.in)
}

// play lets time pass until t with no input.
func (r *rig) play(t time.Duration) {
	for !r.stalled && r.Due() <= t {
		r.now = max(r.now, r.Due())
		if r.Advance(r.now); r.Due() == mono.Never {
			break
		}
		due := r.Due()
		payload, timestamp, marker := r.Next(r.buffer, 0)
		if r.medium.read(due, payload, timestamp, marker); r.Due() == mono.Never {
			r.stops++
		}
	}
	r.now = max(r.now, t)
}

// run has the source send for d. If it is behind, it first catches up.
func (r *rig) run(d time.Duration) {
	end := r.now + d
	for r.due < end {
		r.play(r.due + time.Duration(r.random.Int64N(int64(r.jitter)+1)))
		n := r.block()
		r.medium.send(r.sent, n)
		r.sent += n
		r.due += time.Duration(float64(n) / r.medium.rate / (1 + r.ppm/1e6) * 1e9)
	}
	r.play(end)
}

// holdUp has the source send nothing for d, and pause has it not make up for that.
func (r *rig) holdUp(d time.Duration) { r.play(r.now + d) }
func (r *rig) pause(d time.Duration)  { r.holdUp(d); r.due += d }

// endFrame plays to the end of the frame on air, which would otherwise be cut short.
func (r *rig) endFrame() { r.play(tiny.SlotStart(tiny.SlotAt(r.now)) - 1) }

// unit takes the value of the next unit out. Zero is silence.
func (r *rig) unit(value int) {
	r.out++
	if value == 0 || value == r.last {
		r.filled++
		return
	}
	if missed := (value - r.last - 1 + period) % period; missed > 0 {
		r.skipped, r.cuts = r.skipped+missed, r.cuts+1
	}
	r.last = value
}

func (r *rig) units(d time.Duration) int { return int(d.Seconds()*r.medium.rate + 0.5) }

// counts requires the Stats that are given, and that they tell what has come out.
func (r *rig) counts(want Stats, lost uint64) {
	r.t.Helper()
	got := r.Stats()
	if got.Playing, got.Latency = false, 0; got != want || r.Lost() != lost {
		r.t.Errorf("counted %+v and %d lost, want %+v and %d", got, r.Lost(), want, lost)
	}
	if uint64(r.filled) != got.Inserted+got.DriftInserted {
		r.t.Errorf("%d units were silent or repeated, but it counted %+v", r.filled, got)
	}
}

func (r *rig) near(what string, got int, want, within time.Duration) {
	r.t.Helper()
	if got < r.units(want-within) || got > r.units(want+within) {
		r.t.Errorf("%s: %d units, want %v, which is %d", what, got, want, r.units(want))
	}
}

func (r *rig) latency(least, most time.Duration) {
	r.t.Helper()
	if got := r.Stats().Latency; got < least || got > most {
		r.t.Fatalf("after %v the latency is %v, want %v to %v", r.now-epoch, got, least, most)
	}
}

var (
	mono16 = essence.Audio{Rate: 48000, Channels: 1, Bits: 16, PacketTime: 4 * ms}
	ramp   = func() (b []byte) {
		for n := range 2 * period {
			b = binary.BigEndian.AppendUint16(b, uint16(1+n%period))
		}
		return b
	}()
)

// pcmRig has a source that sends blocks of 1,024 samples in packets of up to 729, as FFmpeg does.
func pcmRig(t *testing.T) *rig {
	t.Helper()
	retimer, err := NewPCM(mono16, delay, 1460)
	r := newRig(t, retimer, err, 1024)
	r.medium = medium{
		rate: 48000,
		send: func(first, n int) {
			for end := first + n; first < end; first += 729 {
				r.packet(r.timestamp+uint32(first), false, ramp[first%period*2:][:2*min(729, end-first)])
			}
		},
		read: func(due time.Duration, payload []byte, timestamp uint32, _ bool) {
			if len(payload) != 384 || due%(4*ms) != 0 || timestamp != uint32(due/ms*48) || due <= r.lastDue {
				t.Fatalf("%d bytes are due at %d and stamped %d", len(payload), due, timestamp)
			}
			if r.lastDue = due; bytes.Equal(payload, ramp[r.last*2:][:384]) {
				r.out, r.last = r.out+192, 1+(r.last+191)%period
				return
			}
			for ; len(payload) > 0; payload = payload[2:] {
				r.unit(int(binary.BigEndian.Uint16(payload)))
			}
		},
	}
	return r
}

var tiny = essence.Video{Width: 16, Height: 4, RateNum: 25, RateDen: 1}

// videoRig has a source of the format sent, one frame at a time and one line to a packet, and a Retimer for v.
// A frame has its value at the start of each line.
func videoRig(t *testing.T, v, sent essence.Video) *rig {
	t.Helper()
	retimer, err := NewVideo(v, delay, 1400)
	r := newRig(t, retimer, err, 1)
	ticks := func(frame uint64, v essence.Video) uint32 {
		return uint32(frame * rtp.VideoClockRate * uint64(v.RateDen) / uint64(v.RateNum))
	}
	var slot uint64
	far := assemble.New(assemble.Format{Width: v.Width, Height: v.Height, Depth: 10, Interlaced: v.Interlaced}, func(f assemble.Frame) []byte {
		if f.Concealed > 0 || f.Timestamp != ticks(slot, v) {
			t.Fatalf("frame %d lacks %d bytes and is stamped %d", slot, f.Concealed, f.Timestamp)
		}
		r.unit(int(binary.BigEndian.Uint16(f.Data)))
		for row := 1; row < v.Height; row++ {
			// Only a lost line is another frame's.
			if line := f.Data[row*v.RowSize():]; line[2] != byte(row) || !bytes.Equal(line[:2], f.Data[:2]) && r.Lost() == 0 {
				t.Fatalf("row %d of frame %d starts with %x", row, r.last, line[:3])
			}
		}
		return f.Data
	})
	fields := 1
	if sent.Interlaced {
		fields = 2
	}
	line, packet, sequence := make([]byte, 8+sent.RowSize()), make(rtp.Packet, rtp.HeaderSize, 1500), uint16(0)
	r.medium = medium{
		rate: float64(sent.RateNum) / float64(sent.RateDen),
		send: func(first, n int) {
			for frame := first; frame < first+n; frame++ {
				for i, lines := 0, sent.Height/fields; i < sent.Height; i++ {
					binary.BigEndian.PutUint16(line[2:], uint16(sent.RowSize()))
					binary.BigEndian.PutUint16(line[4:], uint16(i/lines<<15|i%lines))
					binary.BigEndian.PutUint16(line[8:], uint16(1+frame%period))
					line[10] = byte(i%lines*fields + i/lines)
					r.packet(r.timestamp+ticks(uint64(frame), sent), i%lines == lines-1, line)
				}
			}
		},
		read: func(due time.Duration, payload []byte, timestamp uint32, marker bool) {
			slot, sequence = v.SlotAt(due+1)-1, sequence+1
			packet.SetHeader(96, marker, sequence, timestamp, 2)
			if !far.Add(append(packet, payload...)) {
				t.Fatalf("the payload %x does not fit", payload)
			}
		},
	}
	return r
}

// eachMedium runs a test on PCM and on video. unit is how exactly each keeps time.
func eachMedium(t *testing.T, test func(r *rig, unit time.Duration)) {
	t.Helper()
	t.Run("PCM", func(t *testing.T) { test(pcmRig(t), 25*ms) }) // a block and a packet
	t.Run("video", func(t *testing.T) { test(videoRig(t, tiny, tiny), 40*ms) })
}

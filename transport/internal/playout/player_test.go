package playout

import (
	"context"
	"encoding/binary"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/essence"
)

var tiny = essence.Video{Width: 16, Height: 2, RateNum: 25, RateDen: 1}

const epoch = 1_800_000_000 * time.Second

// rig plays frames that are each filled with one letter.
type rig struct {
	*Player
	t      *testing.T
	number uint64
	origin uint64
}

func newRig(t *testing.T, v essence.Video) *rig {
	p, err := NewPlayer(v, 1424)
	if err != nil {
		t.Fatal(err)
	}
	p.Play(NewQueue(v, 3))
	p.SeekTo(epoch)
	return &rig{Player: p, t: t}
}

// put reports whether there was room for the next frame.
func (r *rig) put() bool {
	b := r.queue.TryBuffer()
	if b == nil {
		return false
	}
	for i := range b {
		b[i] = 'a' + byte(r.number%26)
	}
	r.queue.Put(Frame{Data: b, Number: r.number, Origin: r.origin})
	r.number++
	return true
}

// run plays a slot for each step of a producer, and returns what each slot had, or "-". A step
// is a number of frames to put, "*" for as many as there is room for, or "." for the end of the stream.
func (r *rig) run(steps string) (sent string) {
	for _, step := range steps {
		switch step {
		case '*':
			for r.put() {
			}
		case '.':
			r.queue.End()
		default:
			for range step - '0' {
				r.put()
			}
		}
		slot, _ := r.Slot()
		payload, timestamp, marker := r.Next(nil, 0)
		if len(payload) == 0 {
			sent += "-"
			continue
		}
		if !marker || timestamp != uint32(slot*3600) {
			r.t.Fatalf("slot %d has the timestamp %d and marker %v", slot, timestamp, marker)
		}
		sent += string(payload[len(payload)-1:])
	}
	return sent
}

func TestEachFrameHasItsSlotOrNone(t *testing.T) {
	for _, c := range []struct {
		name, steps, want string
		counts            Counts
	}{
		{"a fast producer starts at once, and is held back", "00******", "--abcdef", Counts{}},
		{"a real-time one is given a lead", "111111", "--abcd", Counts{}},
		{"which absorbs its jitter", "1110031003", "--abcdefgh", Counts{}},
		{"a stall is repeated over, and what it made late is dropped", "*000000****", "abcdddddijk", Counts{Repeated: 4, Dropped: 4}},
		{"the end is silent", "3.000", "abc--", Counts{}},
		{"a later stream has a lead of its own", "1.000111", "--a----b", Counts{}},
		{"one that waits behind another follows without a gap", "*.****", "abcdef", Counts{}},
		{
			"a producer that stays late gets a new timeline", "111000" + strings.Repeat("1", 16),
			"--abcc" + strings.Repeat("c", 13) + "opq", Counts{Repeated: 14, Dropped: 11, Restarts: 1},
		},
		{
			"one that gains slowly keeps its own", "11100000" + "211111121111112111", "--abc" + strings.Repeat("c", 17) + "uvwx",
			Counts{Repeated: 17, Dropped: 17},
		},
	} {
		r := newRig(t, tiny)
		if got := r.run(c.steps); got != c.want || r.Counts != c.counts {
			t.Errorf("%s: sent %s with %+v, want %s with %+v", c.name, got, r.Counts, c.want, c.counts)
		}
	}
}

func TestAProducerCatchesUpWithinASlot(t *testing.T) {
	r := newRig(t, essence.Video{Width: 1920, Height: 32, RateNum: 25, RateDen: 1})
	var sent string
	for slot := range 55 {
		for marker := false; !marker; {
			if slot == 0 || slot > 50 {
				for r.put() {
				}
			}
			var payload []byte
			if payload, _, marker = r.Next(nil, 0); marker {
				sent += string(payload[len(payload)-1:])
			}
		}
	}
	if want := "abc" + strings.Repeat("d", 49) + "abc"; sent != want || r.Counts != (Counts{Repeated: 48, Dropped: 48}) {
		t.Errorf("sent %s with %+v, want %s", sent, r.Counts, want)
	}
}

func TestAFixedOriginIsKept(t *testing.T) {
	r := newRig(t, tiny)
	r.origin = tiny.SlotAt(epoch) + 4
	if got := r.run("*000000000"); got != "----abcddd" {
		t.Errorf("sent %s", got)
	}
	// It is two slots late, and stays so.
	if got := r.run(strings.Repeat("1", 30)); strings.Trim(got, "d") != "" || r.Dropped != 30 || r.Restarts != 0 {
		t.Errorf("sent %s with %+v", got, r.Counts)
	}
}

func TestAStepOfTheClock(t *testing.T) {
	for step, want := range map[time.Duration]Counts{
		-time.Hour: {Restarts: 1}, time.Hour: {Restarts: 1},
		2 * time.Second: {Repeated: 24, Dropped: 50 + 24}, // as after a stall of the host
	} {
		r := newRig(t, tiny)
		r.run("**")
		r.SeekTo(r.Due() + step)
		sent := r.run(strings.Repeat("*", 40))
		if r.Counts != want || sent[38] == sent[39] {
			t.Errorf("after %v: sent %s with %+v, want %+v", step, sent, r.Counts, want)
		}
	}
}

func TestAPausedQueueGoesOnWithItsNextFrame(t *testing.T) {
	r := newRig(t, tiny)
	sent := r.run("**")
	r.Play(r.queue)
	r.SeekTo(r.Due() + 3*time.Second)
	if sent += r.run("***"); sent != "abcde" || r.Counts != (Counts{}) {
		t.Errorf("sent %s with %+v", sent, r.Counts)
	}
}

func TestFieldsTakeAlternateRowsOnTheGrid(t *testing.T) {
	v := essence.Video{Width: 1920, Height: 6, RateNum: 30000, RateDen: 1001, Interlaced: true}
	r := newRig(t, v)
	first := v.SlotAt(epoch)
	for n := range uint64(2) {
		b := r.queue.TryBuffer()
		for i := range b {
			b[i] = byte(10*int(n) + i/v.RowSize())
		}
		r.queue.Put(Frame{Data: b, Number: n, Origin: first})
	}
	const packets = 3 * 4 // in a field
	for i := range uint64(4 * packets) {
		field, line := 2*first+i/packets, i%packets/4
		// Counted from the last whole 1001 s, to stay within 64 bits.
		since := field%60000*packets + i%packets
		want := time.Duration(field/60000)*1001*time.Second + time.Duration((since*1001e9+60000*packets-1)/(60000*packets))
		if due := r.Due(); due != want {
			t.Fatalf("packet %d is due at %d, want %d", i, due, want)
		}
		p, timestamp, marker := r.Next(nil, 0)
		if timestamp != uint32(field*3003/2) || marker != (i%packets == packets-1) ||
			uint64(binary.BigEndian.Uint16(p[4:])) != field%2<<15|line || uint64(p[8]) != 10*(i/packets/2)+2*line+field%2 {
			t.Fatalf("packet %d has the timestamp %d and marker %v, and starts % x", i, timestamp, marker, p[:9])
		}
	}
}

func TestPlayingAllocatesNothing(t *testing.T) {
	r, dst := newRig(t, tiny), make([]byte, 0, 1424)
	r.run("*")
	if n := testing.AllocsPerRun(100, func() { r.put(); r.Next(dst, 0) }); n != 0 {
		t.Errorf("%v allocations a frame", n)
	}
}

func TestDrainWaitsForTheLastFrame(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, tiny)
		r.run("3.")
		drained := make(chan struct{})
		go func() { r.queue.Drain(context.Background()); close(drained) }()
		r.run("0")
		synctest.Wait()
		select {
		case <-drained:
			t.Fatal("the last frame is still on air")
		default:
		}
		r.run("0")
		if <-drained; !r.Idle() {
			t.Error("the player is not idle")
		}
	})
}

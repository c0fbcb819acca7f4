package impair

import (
	"encoding/binary"
	"math"
	"slices"
	"strings"
	"testing"
	"time"
)

var epoch = time.Unix(1000, 0)

// delivery is a packet that left the emulator.
type delivery struct {
	number int
	at     time.Duration
}

// path runs an emulator in virtual time. Each packet ends with its number.
type path struct {
	*Emulator
	now time.Time
	out [streams][]delivery
}

func newPath(t *testing.T, c Config) *path {
	t.Helper()
	n := &path{now: epoch}
	var err error
	n.Emulator, err = New(c, func(s Stream, p []byte) {
		n.out[s] = append(n.out[s], delivery{int(binary.BigEndian.Uint32(p[len(p)-4:])), n.now.Sub(epoch)})
	})
	if err != nil {
		t.Fatal(err)
	}
	return n
}

func (n *path) wait(until time.Duration) {
	for next := n.Next(); !next.IsZero() && next.Sub(epoch) <= until; next = n.Next() {
		n.now = next
		n.Advance(next)
	}
}

// send pushes a packet at a time in milliseconds, and then spoils its buffer as a socket would.
func (n *path) send(ms int, s Stream, header []byte, number int) {
	at := time.Duration(ms) * time.Millisecond
	n.wait(at)
	n.now = epoch.Add(at)
	p := binary.BigEndian.AppendUint32(header, uint32(number))
	n.Push(n.now, s, p)
	clear(p)
}

// run sends count packets on each stream, one a millisecond, and waits for the last.
func (n *path) run(count int, streams ...Stream) *path {
	for i := range count {
		for _, s := range streams {
			n.send(i, s, nil, i)
		}
	}
	n.wait(time.Hour)
	return n
}

func (n *path) lost(s Stream, count int) (lost []int) {
	got := make([]bool, count)
	for _, d := range n.out[s] {
		got[d.number] = true
	}
	for i := range got {
		if !got[i] {
			lost = append(lost, i)
		}
	}
	return lost
}

func series(from, count int) (list []int) {
	for i := range count {
		list = append(list, from+i)
	}
	return list
}

func TestSeedFixesEachStreamByItself(t *testing.T) {
	c := Config{Seed: 7, Loss: 0.01, Burst: 0.001, BurstLength: 4, Reorder: 0.01, ReorderDepth: 5, Jitter: 3 * time.Millisecond}
	alone, together := newPath(t, c).run(5000, Media), newPath(t, c).run(5000, Column, Media)
	c.Seed++
	if other := newPath(t, c).run(5000, Media); !slices.Equal(alone.out[Media], together.out[Media]) ||
		slices.Equal(alone.out[Media], other.out[Media]) || slices.Equal(together.out[Media], together.out[Column]) {
		t.Error("the seed and the stream should each change the outcome, and other streams should not")
	}
}

func TestRandomLoss(t *testing.T) {
	const count = 100000
	n := newPath(t, Config{Loss: 0.02, MediaOnly: true}).run(count, Media, Row)
	lost, stats := len(n.lost(Media, count)), n.Stats().Streams[Media]
	if lost < 1800 || lost > 2200 || len(n.out[Row]) != count ||
		stats != (StreamStats{Received: count, Forwarded: uint64(count - lost), Dropped: uint64(lost)}) {
		t.Errorf("%d lost, %d rows, %+v", lost, len(n.out[Row]), stats)
	}
}

func TestBursts(t *testing.T) {
	lost := newPath(t, Config{Burst: 0.002, BurstLength: 7}).run(50000, Media).lost(Media, 50000)
	for burst := range slices.Chunk(lost, 7) {
		if !slices.Equal(burst, series(burst[0], 7)) {
			t.Fatalf("a burst of %v", burst)
		}
	}
	if len(lost) < 7*70 || len(lost) > 7*130 {
		t.Errorf("%d lost", len(lost))
	}
	n := newPath(t, Config{BurstEvery: 10, BurstLength: 2}).run(25, Media, Column)
	if got := n.lost(Media, 25); !slices.Equal(got, []int{8, 9, 18, 19}) || len(n.out[Column]) != 25 {
		t.Errorf("lost %v, and %d columns", got, 25-len(n.out[Column]))
	}
}

func TestReorderLosesNothingAndKeepsToItsDepth(t *testing.T) {
	const count, depth = 20000, 4
	n := newPath(t, Config{Reorder: 0.01, ReorderDepth: depth}).run(count, Media)
	deepest, moved := 0, 0
	for i, d := range n.out[Media] {
		deepest = max(deepest, i-d.number)
		if i > d.number {
			moved++
		}
	}
	// A packet that is itself held back does not count as overtaking, so may add one.
	if len(n.out[Media]) != count || n.lost(Media, count) != nil || deepest < depth || deepest > depth+1 || moved < 150 || moved > 250 {
		t.Errorf("%d delivered, %d moved, by up to %d", len(n.out[Media]), moved, deepest)
	}
	// With nothing to overtake them, packets leave once the stream is quiet.
	n = newPath(t, Config{Reorder: 1, ReorderDepth: 1}).run(2, Media)
	if at := time.Millisecond + idleRelease; !slices.Equal(n.out[Media], []delivery{{0, at}, {1, at}}) || n.held != 0 {
		t.Errorf("%v, %d bytes still held", n.out[Media], n.held)
	}
}

func TestDelayAndJitter(t *testing.T) {
	for _, jitter := range []time.Duration{0, 5 * time.Millisecond} {
		n := newPath(t, Config{Delay: 2 * time.Second, Jitter: jitter}).run(1000, Media)
		least, most := time.Hour, time.Duration(0)
		for _, d := range n.out[Media] {
			extra := d.at - time.Duration(d.number)*time.Millisecond - 2*time.Second
			least, most = min(least, extra), max(most, extra)
		}
		if len(n.out[Media]) != 1000 || least < 0 || least > jitter/10 || most > jitter || most < jitter*9/10 {
			t.Errorf("jitter %v: %d packets, %v to %v late", jitter, len(n.out[Media]), least, most)
		}
	}
}

func TestOutages(t *testing.T) {
	const ms = time.Millisecond
	for o, want := range map[Outage][]int{
		{After: 25 * ms, Length: 2 * ms}:                 {25, 26},
		{After: 25 * ms, Length: 2 * ms, Every: 10 * ms}: {25, 26, 35, 36, 45, 46},
		{After: 20 * ms, Length: 1 * ms, Every: 10 * ms}: {20, 30, 40},
	} {
		n := newPath(t, Config{Outage: o, MediaOnly: true}).run(50, Media, RTCP)
		if got := n.lost(Media, 50); !slices.Equal(got, want) || !slices.Equal(n.lost(RTCP, 50), want) {
			t.Errorf("%+v: lost %v", o, got)
		}
	}
}

func TestHeldPacketsAreBounded(t *testing.T) {
	n := newPath(t, Config{Delay: time.Second})
	n.held = maxHeld - 3*(4+heldOverhead)
	if s := n.run(5, Media).Stats().Streams[Media]; s.Forwarded != 3 || s.Overflow != 2 {
		t.Errorf("%+v", s)
	}
}

func TestSettingsThatMakeNoSense(t *testing.T) {
	for want, c := range map[string]Config{
		"150%":                      {Loss: 1.5},
		"NaN":                       {Reorder: math.NaN()},
		"negative":                  {Delay: -1},
		"at least 1 packet":         {Burst: 0.1},
		"leaves none":               {BurstEvery: 5, BurstLength: 5},
		"reorder depth":             {Reorder: 0.1},
		"needs a length":            {Outage: Outage{Every: 1}},
		"never ends":                {Outage: Outage{Every: 1, Length: 1}},
		"unknown procedure":         {Procedure: Procedure{Clause: "9.7.5"}},
		"max-block-size, 1 to":      {Procedure: Procedure{Clause: OutOfOrder}},
		"'s max-block-size-time":    {Procedure: Procedure{Clause: Delayed}},
		"belongs to procedure 9.7.": {Procedure: Procedure{Clause: Bursts, MaxBlockSize: 9}},
		"need a procedure":          {Procedure: Procedure{Rounds: 2}},
	} {
		if _, err := New(c, nil); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

package impair

import (
	"encoding/binary"
	"slices"
	"testing"
	"time"
)

// firstSeq makes the sequence wrap during each procedure.
const firstSeq = 65536 - 333

// protected is a stream of one packet a millisecond, whose matrices start at packet 0.
type protected struct {
	l, d int
	// stagger starts each column so many rows below the one before.
	stagger int
	// gap, if set, is a packet that never reaches the emulator.
	gap int
}

// top returns the first packet in the column of packet i.
func (p protected) top(i int) int {
	size := p.l * p.d
	return i - (i+size-(i%p.l+i%p.l*p.stagger%p.d*p.l))%size
}

func (p protected) run(n *path, from, to int) *path {
	for i := from; i < to; i++ {
		if i != p.gap || i == 0 {
			n.send(i, Media, []byte{0x80, 33, byte((firstSeq + i) >> 8), byte(firstSeq + i), 11: 0}, i)
		}
		if base := i - p.l*p.d; base >= 0 && p.top(base) == base {
			header := []byte{0: 0x80, 16: 0x80, 25: byte(p.l), 26: byte(p.d), 27: 0}
			binary.BigEndian.PutUint16(header[12:], uint16(firstSeq+base))
			n.send(i, Column, header, base)
			n.send(i, Row, nil, i)
		}
	}
	n.wait(time.Hour)
	return n
}

// The clause's own example, which starts at a matrix: 0 to 9, then 101 to 110, and last the end of the 91st.
func TestBurstsProcedure(t *testing.T) {
	n := protected{l: 10, d: 10}.run(newPath(t, Config{Procedure: Procedure{Clause: Bursts}}), 37, 10000)
	want := series(0, 37)
	for round := range 91 {
		want = append(want, series(200+101*round, 10)...)
	}
	if got := n.lost(Media, 10000); !slices.Equal(got, want) || want[len(want)-1] != 200+91*100-1 {
		t.Errorf("lost %v", got)
	}
	if s := n.Stats(); s.Procedure != (Progress{Columns: 10, Rows: 10, Completed: 91, Rounds: 91}) ||
		len(n.out[Row]) > 0 || s.Streams[Column].Dropped > 0 {
		t.Errorf("%+v", s)
	}
}

// The clause's own example: 0 and 100 change places, and 10 and 110 are lost.
func TestOutOfOrderProcedure(t *testing.T) {
	n := protected{l: 10, d: 10}.run(newPath(t, Config{Procedure: Procedure{Clause: OutOfOrder, MaxBlockSize: 100}}), 0, 1000)
	const start = 400
	want := series(0, 1000)
	want[start], want[start+100] = want[start+100], want[start]
	var places []int
	for i, number := range want {
		if number != start+10 && number != start+110 {
			places = append(places, i)
		}
	}
	if len(n.out[Media]) != len(places) || !n.Stats().Procedure.Done() {
		t.Fatalf("lost %v; %+v", n.lost(Media, 1000), n.Stats())
	}
	for i, d := range n.out[Media] {
		// The pace is kept: every packet leaves when the hundredth after its place arrives.
		if place := places[i]; d.number != want[place] || place < 900 && d.at != time.Duration(place+100)*time.Millisecond {
			t.Fatalf("place %d has %+v", place, d)
		}
	}
}

// The clause's own example: 90 arrives max-block-size-time after 0, and 10 is lost.
func TestDelayProcedure(t *testing.T) {
	const limit, start = 250 * time.Millisecond, 400
	n := protected{l: 10, d: 10}.run(newPath(t, Config{Procedure: Procedure{Clause: Delayed, MaxBlockSizeTime: limit}}), 0, 1000)
	if got := n.lost(Media, 1000); !slices.Equal(got, []int{start + 10}) || !n.Stats().Procedure.Done() {
		t.Errorf("lost %v; %+v", got, n.Stats())
	}
	for _, d := range n.out[Media] {
		want := time.Duration(d.number) * time.Millisecond
		if d.number == start+90 {
			want = start*time.Millisecond + limit
		}
		if d.at != want {
			t.Errorf("%+v should leave at %v", d, want)
		}
	}
}

// Whatever the matrix, a procedure leaves every column one loss at most, so a sound receiver can pass.
func TestProceduresCanAlwaysBePassed(t *testing.T) {
	for _, p := range []protected{{l: 1, d: 4}, {l: 3, d: 2}, {l: 5, d: 4}, {l: 5, d: 4, stagger: 1}, {l: 7, d: 5, stagger: 2}} {
		size := p.l * p.d
		for _, procedure := range []Procedure{
			{Clause: Bursts, Rounds: 2 * size},
			{Clause: OutOfOrder, Rounds: size, MaxBlockSize: p.l},
			{Clause: OutOfOrder, Rounds: size, MaxBlockSize: size + 1},
			{Clause: Delayed, Rounds: size, MaxBlockSizeTime: time.Duration(4*size) * time.Millisecond},
		} {
			count := 9 * size * size
			n := p.run(newPath(t, Config{Procedure: procedure}), 0, count)
			hit := map[int]bool{}
			for _, i := range n.lost(Media, count) {
				if hit[p.top(i)] {
					t.Fatalf("%+v, %+v: two losses in the column of %d", p, procedure, i)
				}
				hit[p.top(i)] = true
			}
			if s := n.Stats().Procedure; !s.Done() || s.Spoilt > 0 || p.d > 2 && len(hit) < procedure.Rounds {
				t.Errorf("%+v, %+v: %d losses, %+v", p, procedure, len(hit), s)
			}
		}
	}
}

func TestASpoiltRoundIsNotCounted(t *testing.T) {
	p := protected{l: 10, d: 10, gap: 450}
	s := p.run(newPath(t, Config{Procedure: Procedure{Clause: OutOfOrder, MaxBlockSize: 100}}), 0, 2000).Stats().Procedure
	if !s.Done() || s.Spoilt != 1 {
		t.Errorf("after a gap: %+v", s)
	}
	p.gap = 0
	s = p.run(newPath(t, Config{Procedure: Procedure{Clause: Delayed, MaxBlockSizeTime: 89 * time.Millisecond}}), 0, 2000).Stats().Procedure
	if s.Completed > 0 || s.Spoilt == 0 {
		t.Errorf("with a limit shorter than a column: %+v", s)
	}
}

func TestAProcedureStartsAgainWhenTheMatrixChanges(t *testing.T) {
	n := protected{l: 10, d: 10}.run(newPath(t, Config{Procedure: Procedure{Clause: Bursts}}), 0, 1000)
	if s := (protected{l: 5, d: 4}).run(n, 3000, 4000).Stats().Procedure; s.Columns != 5 || s.Rounds != 16 || !s.Done() {
		t.Errorf("%+v", s)
	}
}

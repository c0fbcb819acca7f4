package fec

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/nmosnode/nmosnode/transport/internal/fectest"
)

// sent is a parity packet, and how many media packets had been pushed when it left.
type sent struct {
	dimension Dimension
	after     int
	packet    []byte
}

// encode pushes the packets, flushing for each nil one and at the end.
func encode(t testing.TB, f Format, m Matrix, media [][]byte) (out []sent) {
	t.Helper()
	e, err := NewEncoder(f, m)
	if err != nil {
		t.Fatal(err)
	}
	pushed := 0
	emit := func(d Dimension, p []byte) { out = append(out, sent{d, pushed, bytes.Clone(p)}) }
	for _, p := range media {
		if p == nil {
			e.Flush(emit)
			continue
		}
		pushed++
		e.Push(p, emit)
	}
	e.Flush(emit)
	return out
}

func only(d Dimension, all []sent) []sent {
	return slices.DeleteFunc(slices.Clone(all), func(s sent) bool { return s.dimension != d })
}

// same compares two parity packets but for their own sequence number, timestamp and SSRC.
func same(a, b []byte) bool { return bytes.Equal(a[:2], b[:2]) && bytes.Equal(a[12:], b[12:]) }

func TestEncoderMatchesBytesWorkedByHand(t *testing.T) {
	media := [][]byte{
		wire("8061 fffe 00000010 aabbccdd 01020304"),
		wire("80e1 ffff 00000020 aabbccdd 10"),                // marker
		wire("9061 0000 00000040 aabbccdd bede0000 ff"),       // extension
		wire("a060 0001 00000080 aabbccdd 5500 0000 00 0003"), // padding, and another type
	}
	// Lengths 4^1^5^7 = 7. First bytes 01^10^be^55 = fa.
	for f, want := range map[Format]string{
		ST20221: "b0e0 0000 00000080 00000000  fffe 0007 81 000000 000000f0 00 01 04 00  fadc0304ff0003",
		ST20225: "8063 0000 00000080 aabbccdd  30 81 fffe 000000f0 0007 0000 0040 0100  fadc0304ff0003",
	} {
		if got := encode(t, f, Matrix{Columns: 1, Rows: 4}, media); len(got) != 1 || !bytes.Equal(got[0].packet, wire(want)) {
			t.Errorf("%v: got %x, want %s", f, got, want)
		}
	}
}

func TestEncoderMatchesOtherImplementations(t *testing.T) {
	for _, c := range fectest.Conforming {
		t.Run(c.Name, func(t *testing.T) {
			capture := fectest.Capture(t, c.Name)
			all := encode(t, ST20221, Matrix{c.Columns, c.Rows, true}, fectest.On(fectest.MediaPort, capture))
			for d, port := range []uint16{Column: fectest.ColumnPort, Row: fectest.RowPort} {
				ours, theirs := only(Dimension(d), all), fectest.On(port, capture)
				if len(theirs) == 0 || len(ours) < len(theirs) {
					t.Fatalf("port %d: %d packets against their %d", port, len(ours), len(theirs))
				}
				for i, want := range theirs {
					if got := ours[i].packet; !same(got, want) || !bytes.Equal(got[8:12], want[8:12]) {
						t.Fatalf("port %d, packet %d:\n got %x\nwant %x", port, i, got, want)
					}
				}
			}
		})
	}
}

func TestEncoderSpreadsColumnsOverTheNextMatrix(t *testing.T) {
	for f, matrices := range map[Format][]Matrix{
		ST20221: {{1, 4, false}, {5, 4, true}, {10, 10, true}, {40, 10, false}, {1, 255, false}},
		ST20225: {{4, 4, true}, {1020, 5, true}, {23, 255, false}},
	} {
		for _, m := range matrices {
			l, d, size := m.Columns, m.Rows, m.Columns*m.Rows
			media := fectest.Media(rand.New(rand.NewPCG(2, uint64(size))), uint16(-size-3), 3*size, 40)
			all := encode(t, f, m, media)
			columns, rows := only(Column, all), only(Row, all)
			if len(columns) != 3*l || m.RowParity && len(rows) != 3*d || !m.RowParity && len(rows) > 0 {
				t.Fatalf("%+v: %d columns and %d rows", m, len(columns), len(rows))
			}
			check := func(i int, s sent, g fectest.Group, after int) {
				if !same(s.packet, g.Parity(nil, media, f == ST20225)) || s.after != after || int(binary.BigEndian.Uint16(s.packet[2:])) != i {
					t.Fatalf("%+v in %v: %+v left after %d packets, not %d, as %x", m, f, g, s.after, after, s.packet)
				}
			}
			for i, s := range columns {
				matrix, c := i/l*size, i%l
				check(i, s, fectest.Group{Base: matrix + c, Offset: l, NA: d}, min(matrix+size+c*d+1, len(media)))
			}
			for i, s := range rows {
				check(i, s, fectest.Group{Base: i * l, Offset: 1, NA: l, Row: true}, (i+1)*l)
			}
		}
	}
}

// bases lists the first packets of the groups sent, and checks that each group's parity is right.
func bases(t *testing.T, d Dimension, all []sent, media [][]byte) (list []int) {
	t.Helper()
	for _, s := range only(d, all) {
		h, _, err := Parse(s.packet, 0)
		g := fectest.Group{Base: int(h.SNBase), Offset: h.Offset, NA: h.NA, Row: h.Row}
		if err != nil || !same(s.packet, g.Parity(nil, media, false)) {
			t.Fatalf("%+v is wrong: %v", g, err)
		}
		list = append(list, g.Base)
	}
	return list
}

func TestEncoderWithAnImperfectInput(t *testing.T) {
	media := fectest.Media(rand.New(rand.NewPCG(3, 3)), 0, 2000, 40)
	renamed := slices.Clone(media[6:22])
	for i, p := range renamed {
		renamed[i] = slices.Concat(p[:8], wire("00000001"), p[12:])
	}
	for _, c := range []struct {
		name          string
		input         [][][]byte
		columns, rows []int
	}{
		{"a gap", [][][]byte{media[:5], media[6:32]}, []int{0, 2, 3, 16, 17, 18, 19}, []int{0, 8, 12, 16, 20, 24, 28}},
		{"a gap of one row", [][][]byte{media[:2], media[6:32]}, []int{16, 17, 18, 19}, []int{8, 12, 16, 20, 24, 28}},
		{"a gap across matrices", [][][]byte{media[:15], media[17:32]}, []int{0, 1, 2, 17, 18, 19}, []int{0, 4, 8, 20, 24, 28}},
		{"half of each of two matrices", [][][]byte{media[:9], media[24:32]}, nil, []int{0, 4, 24, 28}},
		{"repeats", [][][]byte{media[:9], media[2:16]}, []int{0, 1, 2, 3}, []int{0, 4, 8, 12}},
		{"a late packet", [][][]byte{media[:4], media[5:7], media[4:5], media[7:16]}, []int{1, 2, 3}, []int{0, 8, 12}},
		{"a runt", [][][]byte{media[:4], {{0x80}}, media[4:16]}, []int{0, 1, 2, 3}, []int{0, 4, 8, 12}},
		{"a jump on", [][][]byte{media[:14], media[1001:1017]}, []int{0, 1, 1001, 1002, 1003, 1004}, []int{0, 4, 8, 1001, 1005, 1009, 1013}},
		{"a jump back", [][][]byte{media[1000:1018], media[1:17]}, []int{1000, 1001, 1002, 1003, 1, 2, 3, 4}, []int{1000, 1004, 1008, 1012, 1, 5, 9, 13}},
		{"a new SSRC", [][][]byte{media[:6], renamed}, []int{6, 7, 8, 9}, []int{0, 6, 10, 14, 18}},
		{"pauses", [][][]byte{media[:14], {nil}, media[14:18], {nil, nil}, media[18:32]},
			[]int{0, 1, 2, 3, 16, 17, 18, 19}, []int{0, 4, 8, 12, 16, 20, 24, 28}},
	} {
		all := encode(t, ST20221, Matrix{4, 4, true}, slices.Concat(c.input...))
		if columns, rows := bases(t, Column, all, media), bases(t, Row, all, media); !slices.Equal(columns, c.columns) || !slices.Equal(rows, c.rows) {
			t.Errorf("%s: columns %v and rows %v, want %v and %v", c.name, columns, rows, c.columns, c.rows)
		}
	}
}

func TestEncoderSendsNoParityThatARestartContradicts(t *testing.T) {
	const l, d, first = 10, 12, 290
	old := fectest.Media(rand.New(rand.NewPCG(5, 5)), 0, first, 40)
	for back := 1; back <= first; back++ {
		renewed := fectest.Media(rand.New(rand.NewPCG(6, uint64(back))), uint16(first-back), 2*l*d, 40)
		if back%2 == 0 { // Only the payload differs.
			renewed[0] = append(bytes.Clone(old[first-back][:12]), renewed[0][12:]...)
		}
		all := encode(t, ST20221, Matrix{l, d, true}, slices.Concat(old, renewed))
		after := slices.DeleteFunc(all, func(s sent) bool { return s.after <= first })
		media := slices.Concat(old[:first-back], renewed, old[min(first, first-back+len(renewed)):])
		if columns, rows := bases(t, Column, after, media), bases(t, Row, after, media); len(columns) < 2*l || len(rows) != 2*d {
			t.Fatalf("%d back: columns %v and rows %v", back, columns, rows)
		}
	}
}

// FuzzEncoder skips, repeats and flushes at will. Whatever is sent must be right.
func FuzzEncoder(f *testing.F) {
	media := fectest.Media(rand.New(rand.NewPCG(4, 4)), 0, 1024, 20)
	f.Add(uint8(0), append(bytes.Repeat([]byte{1}, 40), 0, 3, 1, 1, 1, 1, 200, 1, 1, 1, 1, 100))
	f.Fuzz(func(t *testing.T, shape uint8, steps []byte) {
		var input [][]byte
		at := 0
		for _, step := range steps {
			if step == 0 {
				input = append(input, nil)
			}
			at = (at + len(media) + int(int8(step))) % len(media)
			input = append(input, media[at])
		}
		all := encode(t, ST20221, Matrix{4 + int(shape&3), 4 + int(shape>>6), true}, input)
		bases(t, Column, all, media)
		bases(t, Row, all, media)
	})
}

// pusher returns a function that pushes the next packet of an endless stream.
func pusher(t testing.TB, m Matrix) func() {
	e, err := NewEncoder(ST20221, m)
	if err != nil {
		t.Fatal(err)
	}
	packet, seq := make([]byte, 12+1316), uint16(0)
	return func() {
		seq++
		binary.BigEndian.PutUint16(packet[2:], seq)
		e.Push(packet, func(Dimension, []byte) {})
	}
}

func TestEncoderDoesNotAllocate(t *testing.T) {
	push := pusher(t, Matrix{10, 10, true})
	if n := testing.AllocsPerRun(5, func() {
		for range 300 {
			push()
		}
	}); n != 0 {
		t.Errorf("%v allocations in 300 packets", n)
	}
}

func BenchmarkEncoder(b *testing.B) {
	for _, m := range []Matrix{{10, 10, false}, {10, 10, true}} {
		b.Run(fmt.Sprintf("rows=%v", m.RowParity), func(b *testing.B) {
			push := pusher(b, m)
			b.SetBytes(1316)
			for b.Loop() {
				push()
			}
		})
	}
}

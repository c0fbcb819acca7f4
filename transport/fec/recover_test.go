package fec

import (
	"bytes"
	"encoding/binary"
	"errors"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/nmosnode/nmosnode/transport/internal/fectest"
)

// recoverEach rebuilds each packet that a parity packet covers, and returns the first error.
func recoverEach(t *testing.T, packet []byte, media [][]byte) error {
	t.Helper()
	h, parity, err := Parse(packet, 0)
	if err != nil {
		t.Fatal(err)
	}
	var members [][]byte
	for i := range h.NA {
		members = append(members, media[int(h.SNBase-binary.BigEndian.Uint16(media[0][2:]))+i*h.Offset])
	}
	dst := bytes.Repeat([]byte{0xAA}, 100) // stale bytes must not show through
	for i, want := range members {
		others := slices.Concat(members[i+1:], members[:i])
		if dst, err = Recover(dst, h, parity, binary.BigEndian.Uint16(want[2:]), binary.BigEndian.Uint32(want[8:]), others); err != nil {
			return err
		}
		if !bytes.Equal(dst, want) {
			t.Fatalf("member %d of %+v:\n got %x\nwant %x", i, h, dst, want)
		}
	}
	return nil
}

func TestRecoverRestoresEveryField(t *testing.T) {
	r := rand.New(rand.NewPCG(5, 5))
	media := fectest.Media(r, 65400, 600, 200)
	for i := range 2000 {
		g := fectest.Group{Base: r.IntN(200), Offset: 1 + r.IntN(20), NA: 1 + r.IntN(20)}
		// Some senders pad their parity to a fixed size.
		packet := append(g.Parity(nil, media, i%2 == 0), make([]byte, r.IntN(2)*30)...)
		if err := recoverEach(t, packet, media); err != nil {
			t.Fatalf("%+v: %v", g, err)
		}
	}
}

func TestRecoverFromOtherImplementations(t *testing.T) {
	const deviant = "gst-deviant-hdrext.pcap" // its parity leaves out the header extension
	for _, c := range append([]fectest.Reference{{Name: deviant}}, fectest.Conforming...) {
		capture := fectest.Capture(t, c.Name)
		for _, packet := range slices.Concat(fectest.On(fectest.ColumnPort, capture), fectest.On(fectest.RowPort, capture)) {
			if err := recoverEach(t, packet, fectest.On(fectest.MediaPort, capture)); (err != nil) != (c.Name == deviant) {
				t.Fatalf("%s: %v", c.Name, err)
			}
		}
	}
}

func TestRecoverRefusesParityThatDoesNotBelong(t *testing.T) {
	other := wire("8061 0000 00000000 00000000 01020304")
	pair := Header{Offset: 2, NA: 2}
	with := func(flags byte, length uint16) Header {
		h := pair
		h.Flags, h.Length = flags, length^4
		return h
	}
	for _, c := range []struct {
		name   string
		header Header
		parity string
		seq    uint16
		others [][]byte
		want   error
	}{
		{"sound", with(0, 2), "ffff0304", 2, [][]byte{other}, nil},
		{"no header", Header{NA: 2}, "", 0, [][]byte{other}, errMembers},
		{"too few others", pair, "01020304", 2, nil, errMembers},
		{"between members", pair, "01020304", 1, [][]byte{other}, errMembers},
		{"past the last member", pair, "01020304", 4, [][]byte{other}, errMembers},
		{"a runt member", pair, "01020304", 2, [][]byte{other[:11]}, errMembers},
		{"short parity", with(0, 2), "010203", 2, [][]byte{other}, errTooShort},
		{"a long length", with(0, 5), "01020304", 2, [][]byte{other}, errLength},
		{"a remainder", with(0, 2), "ffff0305", 2, [][]byte{other}, errRemainder},
		{"no room for CSRCs", with(2, 4), "01020304", 2, [][]byte{other}, errNotRTP},
		{"no room for an extension header", with(0x10, 2), "01020304", 2, [][]byte{other}, errNotRTP},
		{"no room for the extension", with(0x10, 4), "01020305", 2, [][]byte{other}, errNotRTP},
		{"no padding", with(0x20, 4), "01020304", 2, [][]byte{other}, errNotRTP},
		{"too much padding", with(0x20, 4), "01020301", 2, [][]byte{other}, errNotRTP},
	} {
		if p, err := Recover(nil, c.header, wire(c.parity), c.seq, 0, c.others); !errors.Is(err, c.want) || err != nil && len(p) > 0 {
			t.Errorf("%s: got %x, %v; want %v", c.name, p, err, c.want)
		}
	}
}

// recoverer returns a function that parses a column of ten and rebuilds its first packet.
func recoverer(t testing.TB) func() {
	media := fectest.Media(rand.New(rand.NewPCG(6, 6)), 0, 10, 0)
	for i := range media {
		media[i] = append(media[i], make([]byte, 1308)...)
	}
	packet := fectest.Group{Offset: 1, NA: 10}.Parity(nil, media, false)
	dst := make([]byte, 0, len(packet))
	return func() {
		h, parity, _ := Parse(packet, 0)
		if _, err := Recover(dst, h, parity, 0, 0, media[1:]); err != nil {
			t.Fatal(err)
		}
	}
}

func TestRecoverDoesNotAllocate(t *testing.T) {
	if n := testing.AllocsPerRun(100, recoverer(t)); n != 0 {
		t.Errorf("%v allocations", n)
	}
}

func BenchmarkRecover(b *testing.B) {
	rebuild := recoverer(b)
	for b.Loop() {
		rebuild()
	}
}

package fec

import (
	"bytes"
	"encoding/hex"
	"errors"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/nmosnode/nmosnode/transport/internal/fectest"
)

var formats = []Format{ST20221, ST20225}

func wire(s string) []byte {
	b, err := hex.DecodeString(strings.ReplaceAll(s, " ", ""))
	if err != nil {
		panic(err)
	}
	return b
}

// A row of five packets from FFmpeg, and the same fields laid out as ST 2022-5.
const (
	row1 = "8060 0007 00000000 00000000  09f1 0524 a1 000000 265530b0 40 01 05 00  4711"
	row5 = "8063 0007 00000000 00000000  00 21 09f1 265530b0 0524 0000 0040 0140  4711"
)

func TestParseReadsBothHeaders(t *testing.T) {
	for packet, want := range map[string]Header{
		row1: {Format: ST20221, SNBase: 2545, Offset: 1, NA: 5, Row: true, MarkerType: 33, Timestamp: 0x265530b0, Length: 1316},
		row5: {Format: ST20225, SNBase: 2545, Offset: 1, NA: 5, MarkerType: 33, Timestamp: 0x265530b0, Length: 1316},
		// P, X, CC and M are recovery fields: no padding, extension or CSRC list is there.
		"b3e0 0000 00000000 00000000  ffff 0002 e1 000000 00000001 00 28 0a 00  4711": {
			Format: ST20221, SNBase: 65535, Offset: 40, NA: 10, Flags: 0x33, MarkerType: 0xe1, Timestamp: 1, Length: 2},
		"8063 0000 00000000 00000000  33 e1 ffff 00000001 0002 0000 ff00 0140  4711": {
			Format: ST20225, SNBase: 65535, Offset: 1020, NA: 5, Flags: 0x33, MarkerType: 0xe1, Timestamp: 1, Length: 2},
		// An offset of 64 fits both layouts, and so does this timestamp.
		"8060 0000 00000000 00000000  0001 0002 80 000000 00000000 00 40 04 00  4711": {
			Format: ST20221, SNBase: 1, Offset: 64, NA: 4, Length: 2},
		"8063 0000 00000000 00000000  00 00 0001 80000000 0002 0000 0040 0100  4711": {
			Format: ST20225, SNBase: 1, Offset: 1, NA: 4, Timestamp: 1 << 31, Length: 2},
	} {
		for _, f := range []Format{0, want.Format} {
			if h, parity, err := Parse(wire(packet), f); h != want || !bytes.Equal(parity, wire("4711")) || err != nil {
				t.Errorf("Parse(%s, %v) = %+v, %x, %v; want %+v", packet, f, h, parity, err, want)
			}
		}
	}
}

func TestParseRefuses(t *testing.T) {
	for _, c := range []struct {
		name, packet string
		format       Format
		at           int
		bytes        string
		want         error
	}{
		{"version 1", row1, 0, 0, "40", errVersion},
		{"E clear", row1, 0, 16, "21", errLayout},
		{"a mask", row1, 0, 19, "01", errLayout},
		{"Hamming code", row1, 0, 24, "48", errLayout},
		{"offset 0", row1, ST20221, 25, "00", errEmpty},
		{"NA 0", row1, 0, 26, "00", errEmpty},
		{"255 x 255", row1, 0, 25, "ffff", errSpan},
		{"NA 0 in ST 2022-5", row5, 0, 26, "0000", errEmpty},
		{"1020 x 6", row5, 0, 24, "ff000180", errSpan},
		{"ST 2022-1 for ST 2022-5", row1, ST20225, 0, "", errLayout},
		{"ST 2022-5 for ST 2022-1", row5, ST20221, 0, "", errLayout},
		{"no such format", row1, 3, 0, "", errLayout},
	} {
		packet := wire(c.packet)
		copy(packet[c.at:], wire(c.bytes))
		if _, _, err := Parse(packet, c.format); !errors.Is(err, c.want) {
			t.Errorf("%s: got %v, want %v", c.name, err, c.want)
		}
	}
	if _, _, err := Parse(wire(row1)[:27], 0); !errors.Is(err, errShort) {
		t.Errorf("27 bytes: got %v", err)
	}
}

func TestDetectKnowsEveryWidth(t *testing.T) {
	media := fectest.Media(rand.New(rand.NewPCG(1, 1)), 65000, 4*1020, 8)
	for l := 1; l <= 1020; l++ {
		for _, f := range formats {
			if f == ST20221 && l > 255 {
				continue
			}
			for _, g := range []fectest.Group{{Offset: l, NA: 4}, {Offset: 1, NA: l, Row: true}} {
				if got := Detect(g.Parity(nil, media, f == ST20225)); got != f {
					t.Errorf("%+v in %v was taken for %v", g, f, got)
				}
			}
		}
	}
}

func TestMatrixLimits(t *testing.T) {
	for _, c := range []struct {
		format Format
		matrix Matrix
		want   string
	}{
		{ST20221, Matrix{1, 4, false}, ""},
		{ST20221, Matrix{40, 10, true}, ""},
		{ST20221, Matrix{4, 100, true}, ""},
		{ST20221, Matrix{41, 4, false}, "1 to 40 columns"},
		{ST20221, Matrix{0, 4, false}, "1 to 40 columns"},
		{ST20221, Matrix{5, 3, false}, "4 to 255 rows"},
		{ST20221, Matrix{1, 256, false}, "4 to 255 rows"},
		{ST20221, Matrix{3, 4, true}, "at least 4 columns"},
		{ST20221, Matrix{20, 21, false}, "20 x 21 = 420 packets, but ST 2022-1 allows at most 400"},
		{ST20225, Matrix{1000, 6, true}, ""},
		{ST20225, Matrix{1021, 4, false}, "1 to 1020 columns"},
		{ST20225, Matrix{200, 200, false}, "at most 6000"},
		{0, Matrix{5, 5, false}, "neither"},
	} {
		_, err := NewEncoder(c.format, c.matrix)
		if (err == nil) != (c.want == "") || err != nil && !strings.Contains(err.Error(), c.want) {
			t.Errorf("%+v in %v: got %v, want %q", c.matrix, c.format, err, c.want)
		}
	}
}

// FuzzParse checks that whatever parses is written back alike, and that Recover survives it.
func FuzzParse(f *testing.F) {
	f.Add(wire(row1), wire("8021 09f1 00000000 00000000 47"))
	f.Add(wire(row5), wire("b121 09f1 00000000 00000000 47"))
	f.Fuzz(func(t *testing.T, packet, other []byte) {
		h, parity, err := Parse(packet, 0)
		if err != nil {
			return
		}
		again := bytes.Clone(packet)
		h.put(again, 0, 0, 0)
		if h2, parity2, err := Parse(again, h.Format); h2 != h || !bytes.Equal(parity2, parity) || err != nil {
			t.Fatalf("%+v came back as %+v, %v", h, h2, err)
		}
		others := make([][]byte, h.NA-1)
		for i := range others {
			others[i] = other
		}
		if p, err := Recover(nil, h, parity, h.SNBase, 1, others); err == nil && !wellFormed(p) || err != nil && len(p) > 0 {
			t.Fatalf("recovered %x, %v", p, err)
		}
	})
}

package rsi

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"reflect"
	"strings"
	"testing"

	"github.com/pion/rtcp"
)

// The bytes below are worked out from the layouts in RFC 5760 section 7.1.
const group = "0c02 0070 000186a0" // 112 bytes a packet, 100,000 receivers

var subReports = []struct {
	block Block
	hex   string
}{
	{FeedbackTarget{Addr: netip.MustParseAddr("192.0.2.1"), Port: 5005}, "0002 138d c0000201"},
	{FeedbackTarget{Addr: netip.MustParseAddr("2001:db8::7"), Port: 1}, "0105 0001 20010db8 00000000 00000000 00000007"},
	{FeedbackTarget{Name: "ft.example", Port: 80}, "0204 0050 66742e65 78616d70 6c650000"},
	{FeedbackTarget{Name: "a.bc", Port: 80}, "0203 0050 612e6263 00000000"},
	// The shape of appendix B.4's first method: 16 buckets of 4 bits and MF 9, in 20 bytes.
	{
		Distribution{TypeLoss, 0, 39, 9, []uint32{4, 9, 12, 2, 0, 0, 0, 0, 1, 8, 1, 1, 1, 0, 0, 0}},
		"0405 0109 00000000 00000027 49c20000 18111000",
	},
	// Eight buckets of 12 bits cross the byte boundaries.
	{
		Distribution{TypeJitter, 16, 4096, 0, []uint32{3120, 1, 0, 0xabc, 0, 0, 0x0f0, 4095}},
		"0506 0080 00000010 00001000 c3000100 0abc0000 000f0fff",
	},
	// Two buckets must fill a word, so each takes 16 bits. The range is 0 to 1 s.
	{Distribution{TypeRoundTrip, 0, 65536, 1, []uint32{3, 1}}, "0604 0021 00000000 00010000 00030001"},
	// The narrowest buckets: 2 bits.
	{
		Distribution{TypeCumulativeLoss, 254, 255, 15, []uint32{3, 2, 1, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1}},
		"0704 010f 000000fe 000000ff e4000001",
	},
	{Collisions{0xdeadbeef, 1}, "0803 0000 deadbeef 00000001"},
	{Statistics{26, 70000, 450}, "0a03 0000 1a011170 000001c2"},
	{Statistics{NoFractionLost, NoHighestLost, NoJitter}, "0a03 0000 ffffffff ffffffff"},
	{Bandwidth{Receivers: true, Rate: 0x18000}, "0b02 4000 00018000"}, // 1.5 kb/s
	{Bandwidth{Senders: true, Rate: 1}, "0b02 8000 00000001"},
	{Unknown{200, []byte{1, 2, 3, 4, 5, 6}}, "c802 0102 03040506"},
}

// wire puts the fixed header before some sub-reports.
func wire(t testing.TB, blocks string) []byte {
	t.Helper()
	blocks = strings.ReplaceAll(blocks, " ", "")
	data, err := hex.DecodeString(fmt.Sprintf("80d1%04x1122334455667788b44db70520000000%s", 4+len(blocks)/8, blocks))
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func TestSubReportBytes(t *testing.T) {
	for _, c := range subReports {
		packet := Packet{0x11223344, 0x55667788, 0xb44db705_20000000, []Block{Group{100_000, 112}, c.block}}
		want := wire(t, group+c.hex)
		if got, err := packet.Marshal(); err != nil || !bytes.Equal(got, want) || packet.MarshalSize() != len(want) {
			t.Errorf("%+v:\n got %x, %v\nwant %x", c.block, got, err, want)
		}
		var back Packet
		err := back.Unmarshal(want)
		if clear(want); err != nil || !reflect.DeepEqual(back, packet) {
			t.Errorf("%s reads as %+v, %v", c.hex, back, err)
		}
	}
	if got := (Bandwidth{Rate: 0x18000}).BitsPerSecond(); got != 1500 {
		t.Errorf("1.5 kb/s reads as %v", got)
	}
}

// Appendix B.4's second method has 40 buckets of 12 bits, in 72 bytes.
func TestAppendixBExactSize(t *testing.T) {
	d := Distribution{Type: TypeLoss, Max: 39, Buckets: make([]uint32, 40)}
	d.Buckets[6] = 3120
	data, err := Packet{Blocks: []Block{d, Group{}}}.Marshal()
	if err != nil || data[headerSize+1] != 18 {
		t.Fatalf("got %x, %v", data, err)
	}
}

func TestReservedBitsAndPaddingAreIgnored(t *testing.T) {
	data := wire(t, "0b02 7fff 00000005 00000004")
	data[0] |= 0x3f
	var p Packet
	if err := p.Unmarshal(data); err != nil || !reflect.DeepEqual(p.Blocks, []Block{Bandwidth{Receivers: true, Rate: 5}}) {
		t.Fatalf("got %+v, %v", p, err)
	}
}

func TestBadPacketsAreRefused(t *testing.T) {
	for name, blocks := range map[string]string{
		"no group or bandwidth": "0801 0000",
		"zero length":           group + "0800 0000",
		"overrun":               group + "0803 0000 00000001",
		"short group":           "0c01 0070",
		"port zero":             group + "0002 0000 c0000201",
		"IPv6 as IPv4":          group + "0005 0001 20010db8 00000000 00000000 00000007",
		"two IPv4 targets":      group + "0002 0001 c0000201 0002 0001 c0000202",
		"name not UTF-8":        group + "0202 0050 ff000000",
		"min not below max":     group + "0504 0020 00000005 00000005 00030001",
		"loss above 255":        group + "0404 0020 00000000 00000100 00030001",
		"no buckets":            group + "0404 0000 00000000 00000001 00030001",
		"one-bit buckets":       group + "0404 0200 00000000 00000001 00030001",
	} {
		if err := new(Packet).Unmarshal(wire(t, blocks)); !errors.Is(err, ErrFormat) {
			t.Errorf("%s: got %v", name, err)
		}
	}
	for _, block := range []Block{
		FeedbackTarget{Name: "a"}, FeedbackTarget{Port: 1}, make(Collisions, 255), Statistics{HighestLost: 1 << 24},
		Distribution{TypeLoss, 0, 1, 0, []uint32{1}}, Distribution{TypeLoss, 1, 1, 0, []uint32{1, 1}},
		Distribution{TypeLoss, 0, 1, 16, []uint32{1, 1}}, Unknown{200, []byte{1}},
	} {
		if _, err := (Packet{Blocks: []Block{Group{}, block}}).Marshal(); !errors.Is(err, ErrFormat) {
			t.Errorf("%+v: got %v", block, err)
		}
	}
}

func TestDistributionsOfAnyShapeComeBack(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 2000 {
		d := Distribution{Type: TypeJitter, Min: 3, Max: 4 + random.Uint32N(1<<31), Buckets: make([]uint32, 2+2*random.IntN(100))}
		shift := random.IntN(33)
		for i := range d.Buckets {
			d.Buckets[i] = random.Uint32() >> shift
		}
		data, err := rtcp.Marshal([]rtcp.Packet{&Packet{Blocks: []Block{d, Group{}}}})
		var back Packet
		if err != nil || back.Unmarshal(data) != nil || !reflect.DeepEqual(back.Blocks[0], d) {
			t.Fatalf("%+v came back as %+v, %v", d, back, err)
		}
		value := d.Min + random.Uint32N(d.Max-d.Min)
		if i := d.Bucket(value); float64(value) < d.Edge(i) || float64(value) >= d.Edge(i+1) {
			t.Fatalf("%d is not in bucket %d of %+v", value, i, d)
		}
	}
}

func TestRules(t *testing.T) {
	var r Rule
	if err := r.UnmarshalText([]byte("Forward:204")); err != nil || r != (Rule{Forward, 204}) || r.String() != "forward:204" {
		t.Errorf("got %v, %v", r, err)
	}
	for _, bad := range []string{"", "forward", "drop:204", "term:20", "term:200", "forward:201", "forward:209"} {
		if r.UnmarshalText([]byte(bad)) == nil {
			t.Errorf("%q is accepted", bad)
		}
	}
}

func FuzzUnmarshal(f *testing.F) {
	for _, c := range subReports {
		f.Add(wire(f, group+c.hex))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		var first, second Packet
		if first.Unmarshal(data) != nil {
			return
		}
		// What is read liberally, such as an odd number of buckets, may be refused for writing.
		if out, err := first.Marshal(); err == nil && (second.Unmarshal(out) != nil || !reflect.DeepEqual(first, second)) {
			t.Fatalf("%+v came back as %+v", first, second)
		}
	})
}

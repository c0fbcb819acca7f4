package tr02

import (
	"bytes"
	"encoding"
	"encoding/hex"
	"errors"
	"reflect"
	"strings"
	"testing"

	"github.com/pion/rtcp"
)

func unhex(t testing.TB, s string) []byte {
	t.Helper()
	b, err := hex.DecodeString(strings.ReplaceAll(s, " ", ""))
	if err != nil {
		t.Fatal(err)
	}
	return b
}

// The bytes are worked out from sections 7.1, 7.2.2 and 7.3.2.
var wire = []struct {
	packet rtcp.Packet
	hex    string
}{
	{&PartA{0x11223344, Preferred, Active, AlarmNone}, "80cc0003 11223344 50727441 50000000"},
	{&PartA{1, Optional, Active, AlarmMinor}, "80cc0003 00000001 50727441 94000000"},
	{&PartA{1, Preferred, Inactive, AlarmCritical}, "80cc0003 00000001 50727441 6c000000"},
	{&PartB{0x11223344, OffLine, Available, AlarmMajor}, "80cc0003 11223344 50727442 98000000"},
	{&PartB{2, OnLine, NotAvailable, AlarmNone}, "80cc0003 00000002 50727442 60000000"},
}

func TestWireFormat(t *testing.T) {
	for _, c := range wire {
		want := unhex(t, c.hex)
		if got, err := c.packet.Marshal(); err != nil || !bytes.Equal(got, want) {
			t.Errorf("%+v marshals to %x, %v; want %x", c.packet, got, err, want)
		}
		back := reflect.New(reflect.TypeOf(c.packet).Elem()).Interface().(rtcp.Packet)
		want[12] |= 3 // reserved bits
		want[15] = 0xff
		if err := back.Unmarshal(want); err != nil || !reflect.DeepEqual(back, c.packet) {
			t.Errorf("%x unmarshals to %+v, %v; want %+v", want, back, err, c.packet)
		}
	}
}

func TestBadPacketsAreRefused(t *testing.T) {
	for name, text := range map[string]string{
		"empty":      "",
		"version":    "40cc0003 00000001 50727441 50000000",
		"subtype":    "81cc0003 00000001 50727441 50000000",
		"not APP":    "80c90003 00000001 50727441 50000000",
		"other name": "80cc0003 00000001 50727442 50000000",
		"no data":    "80cc0002 00000001 50727441",
		"long":       "80cc0004 00000001 50727441 50000000 00000000",
		"padded":     "a0cc0004 00000001 50727441 50000000 00000004",
		"cut short":  "80cc0003 00000001 50727441 50",
	} {
		if err := new(PartA).Unmarshal(unhex(t, text)); !errors.Is(err, ErrFormat) {
			t.Errorf("%s: got %v", name, err)
		}
	}
	for _, p := range []rtcp.Packet{&PartA{}, &PartA{1, 3, Active, 0}, &PartB{1, OnLine, Available, 4}} {
		if _, err := p.Marshal(); !errors.Is(err, ErrFormat) {
			t.Errorf("%+v: got %v", p, err)
		}
	}
}

func TestWords(t *testing.T) {
	type text interface {
		encoding.TextMarshaler
		encoding.TextUnmarshaler
	}
	for word, want := range map[string]text{
		"optional": new(Optional), "inactive": new(Inactive), "major": new(AlarmMajor), "on-line": new(OnLine),
		"not-available": new(NotAvailable), "lowest": new(SwitchLowest), "not-critical": new(RevertNotCritical),
	} {
		got := reflect.New(reflect.TypeOf(want).Elem()).Interface().(text)
		if err := got.UnmarshalText([]byte(" " + strings.ToUpper(word))); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s reads as %v, %v", word, got, err)
		}
		if b, _ := want.MarshalText(); string(b) != word {
			t.Errorf("%s is written as %s", word, b)
		}
	}
	err := new(Redundancy).UnmarshalText(nil)
	if err == nil || err.Error() != `"" is not one of preferred, optional` {
		t.Errorf("got %v", err)
	}
}

func FuzzUnmarshal(f *testing.F) {
	for _, c := range wire {
		f.Add(unhex(f, c.hex))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		for _, p := range []rtcp.Packet{new(PartA), new(PartB)} {
			if p.Unmarshal(data) != nil {
				continue
			}
			if out, err := p.Marshal(); err == nil && (!bytes.Equal(out[1:12], data[1:12]) || out[12] != data[12]&^3) {
				t.Fatalf("%x came back as %x", data, out)
			}
		}
	})
}

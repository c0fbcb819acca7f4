package capture

import (
	"bytes"
	"slices"
	"strings"
	"testing"
	"time"
)

// Blocks written out from draft-ietf-opsawg-pcapng. Every packet is v4, of 0x20 bytes.
const (
	bigSection    = "0a0d0d0a 0000001c 1a2b3c4d 0001 0000 ffffffffffffffff 0000001c"
	littleSection = "0a0d0d0a 1c000000 4d3c2b1a 0100 0000 ffffffffffffffff 1c000000"
	rawInterface  = "00000001 00000014 0065 0000 00000000 00000014"
	// Named "abcde", counting 1/1024 s from 100 s.
	binaryInterface = "00000001 00000038 0065 0000 00000000  0002 0005 6162636465000000  0009 0001 8a000000" +
		"000e 0008 0000000000000064  0000 0000 00000038"
	enhancedPacket = "00000006 00000040 00000001 00000000 00000600 00000020 00000020" + v4 + "00000040"
	everyBlock     = bigSection + rawInterface + binaryInterface + enhancedPacket +
		"00000004 00000010 00000000 00000010" + // name resolution
		"00000002 00000040 0000 0007 00000001 00000000 00000020 00000020" + v4 + "00000040" +
		"00000003 00000030 00000020" + v4 + "00000030" +
		littleSection + "01000000 1c000000 6500 0000 00000000 0900 0100 09000000 1c000000" + // in nanoseconds
		"06000000 40000000 00000000 00000000 01ca9a3b 20000000 20000000" + v4 + "40000000"
)

func TestTimesOfEveryFormat(t *testing.T) {
	const bigRecord = " 0002 0004 00000000 00000000 0000ffff 00000065  00000001 00000002 00000020 00000020" + v4
	const littleRecord = " 0200 0400 00000000 00000000 ffff0000 65000010  01000000 02000000 20000000 20000000" + v4
	for file, want := range map[string][]time.Time{
		everyBlock:                {time.Unix(101, 5e8), time.UnixMicro(1 << 32), {}, time.Unix(1, 1)},
		"a1b2c3d4" + bigRecord:    {time.Unix(1, 2000)},
		"a1b23c4d" + bigRecord:    {time.Unix(1, 2)},
		"d4c3b2a1" + littleRecord: {time.Unix(1, 2000)},
		"4d3cb2a1" + littleRecord: {time.Unix(1, 2)},
	} {
		var got []time.Time
		for d, err := range Datagrams(bytes.NewReader(unhex(file))) {
			must(t, err)
			if got = append(got, d.Time); string(d.Payload) != "abcd" || d.Frame != len(got) {
				t.Errorf("%.8s: %+v", file, d)
			}
		}
		if !slices.EqualFunc(got, want, time.Time.Equal) {
			t.Errorf("%.8s: got %v, want %v", file, got, want)
		}
	}
}

func TestOtherBlocksOfAnySizeArePassedOver(t *testing.T) {
	secrets := "0000000a 0020000c" + strings.Repeat("00", 2*maxRecord) + "0020000c"
	const custom = "00000bad 00000010 12345678 00000010"
	var frames []int
	for d, err := range Datagrams(bytes.NewReader(unhex(bigSection + secrets + rawInterface + rawInterface + custom + enhancedPacket))) {
		must(t, err)
		frames = append(frames, d.Frame)
	}
	if !slices.Equal(frames, []int{2}) {
		t.Errorf("frames %v; Wireshark numbers the packet 2", frames)
	}
}

func TestDamagedBlocksAreNamed(t *testing.T) {
	const whole = bigSection + rawInterface + binaryInterface + enhancedPacket
	for _, c := range []struct{ old, damaged, want string }{
		{"1a2b3c4d 0001", "1a2b3c4d 0002", "its file header: a section is not of pcapng version 1"},
		{"0009 0001 8a", "0009 0001 c0", "frame 1: the timestamp resolution 0xc0 is too fine"},
		{"0009 0001 8a", "0009 0001 14", "frame 1: the timestamp resolution 0x14 is too fine"},
		{"0002 0005", "0002 0050", "frame 1: a block is too short for what it holds"},
		{"00000040 00000001", "00000040 00000002", "frame 1: its interface, 2, is not described"},
		{"00000600 00000020", "00000600 00000021", "frame 1: a block is too short for what it holds"},
		{"00000006 00000040", "00000006 00000004", "frame 1: a block is too short for what it holds"},
		{"00000006 00000040", "00000006 0000003c", "frame 1: a block's two lengths differ"},
		{"00000006 00000040", "00000006 7f000008", "frame 1: a record claims 2130706432 bytes"},
	} {
		got := read(unhex(strings.Replace(whole, c.old, c.damaged, 1)))
		if want := "the capture is damaged at " + c.want; !slices.Equal(got, []string{want}) {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

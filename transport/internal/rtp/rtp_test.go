package rtp

import (
	"bytes"
	"testing"
)

// full has a CSRC, a one-word extension, the payload "ab" and two bytes of padding (RFC 3550 5.1, 5.3.1).
var full = Packet{
	0xb1, 0xe1, 0x12, 0x34, 0, 0, 0x03, 0xe8, 0xca, 0xfe, 0xba, 0xbe,
	1, 2, 3, 4,
	0xbe, 0xde, 0, 1, 9, 9, 9, 9,
	'a', 'b', 0, 2,
}

func TestFields(t *testing.T) {
	if !full.Valid() || full.PayloadType() != 97 || full.Sequence() != 0x1234 || full.Timestamp() != 1000 ||
		full.SSRC() != 0xcafebabe || string(full.Payload()) != "ab" {
		t.Errorf("misread %x", full)
	}
	p := make(Packet, HeaderSize)
	p.SetHeader(33, true, 0x1234, 1000, 0xcafebabe)
	if p.SetPayloadType(97); !bytes.Equal(p[1:], full[1:HeaderSize]) || p[0] != 0x80 {
		t.Errorf("wrote %x", p)
	}
}

func TestExtend(t *testing.T) {
	for _, c := range [][3]int64{{65535, 0, 65536}, {65536, 65535, 65535}, {0, 65535, -1}, {200000, 3392 + 32767, 232767}} {
		if got := Extend(c[0], uint16(c[1])); got != c[2] {
			t.Errorf("Extend(%d, %d) = %d, want %d", c[0], c[1], got, c[2])
		}
	}
}

func FuzzPacket(f *testing.F) {
	f.Add([]byte(full))
	f.Add([]byte(full[:18]))
	f.Fuzz(func(t *testing.T, b []byte) {
		if p := Packet(b); p.Valid() && len(p.Payload()) > len(b)-HeaderSize {
			t.Errorf("the payload of %x overlaps its header", b)
		}
	})
}

package record

import (
	"encoding/hex"
	"strings"
	"testing"
)

func TestDecode(t *testing.T) {
	for _, c := range []struct {
		encoding       string
		channels       int
		payload, want  string
		length, inFile int
	}{
		{"L16", 2, "12345678", "12345678", 1, 16},
		{"L24", 1, "123456abcdef", "123456abcdef", 2, 24},
		{"L20", 2, "12345abcde", "123450abcde0", 1, 24},
		{"l20", 1, "12345abcde987650", "123450abcde0987650", 3, 24},
		{"AM824", 2, "3012345608abcdef", "123456abcdef", 1, 24},
		{"L24", 2, "123456abcdef123456", "", 0, 24},
		{"L20", 2, "12345abcde00", "", 0, 24},
		{"AM824", 2, "30123456", "", 0, 24},
	} {
		d, err := NewPCM(c.encoding, 48000, c.channels)
		if err != nil {
			t.Fatal(err)
		}
		payload, _ := hex.DecodeString(c.payload)
		got, length, ok := d.Decode(payload)
		if hex.EncodeToString(got) != c.want || length != c.length || ok != (c.want != "") || d.Audio.Bits != c.inFile {
			t.Errorf("%+v: %d samples of %d bits, %x", c, length, d.Audio.Bits, got)
		}
	}
}

func TestAnUnknownFormatIsAnError(t *testing.T) {
	for words, c := range map[string]struct {
		encoding       string
		rate, channels int
	}{
		"is opus": {"opus", 48000, 2}, "is L8": {"L8", 48000, 2}, "65 channels": {"L24", 48000, 65}, "0 Hz": {"L24", 0, 2},
	} {
		if _, err := NewPCM(c.encoding, c.rate, c.channels); err == nil || !strings.Contains(err.Error(), words) {
			t.Errorf("%+v: %v", c, err)
		}
	}
}

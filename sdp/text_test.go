package sdp

import (
	"encoding/binary"
	"reflect"
	"strings"
	"testing"
	"unicode/utf16"
	"unicode/utf8"
)

func asUTF16(s string, order binary.AppendByteOrder) (data []byte) {
	for _, unit := range utf16.Encode([]rune(s)) {
		data = order.AppendUint16(data, unit)
	}
	return data
}

func asUTF32(s string, order binary.AppendByteOrder) (data []byte) {
	for _, r := range s {
		data = order.AppendUint32(data, uint32(r))
	}
	return data
}

const savedText = "v=0\ns=Régie €\nm=video 5000 RTP/AVP 33\nc=IN IP4 232.0.0.1/16\n"

// savedForms holds savedText as editors and shells save it.
func savedForms() map[string][]byte {
	crlf := strings.ReplaceAll(savedText, "\n", "\r\n")
	return map[string][]byte{
		"CRLF":               []byte(crlf),
		"CR":                 []byte(strings.ReplaceAll(savedText, "\n", "\r")),
		"CR CR LF":           []byte(strings.ReplaceAll(savedText, "\n", "\r\r\n")),
		"BOM":                []byte("\ufeff" + crlf),
		"two BOMs":           []byte("\ufeff\ufeff" + crlf),
		"NUL terminator":     []byte(crlf + "\x00"),
		"Ctrl-Z":             []byte(crlf + "\x1a"),
		"UTF-16LE":           asUTF16("\ufeff"+crlf, binary.LittleEndian),
		"UTF-16BE":           asUTF16("\ufeff"+crlf, binary.BigEndian),
		"UTF-16LE, unmarked": asUTF16(crlf, binary.LittleEndian),
		"UTF-16BE, unmarked": asUTF16(crlf, binary.BigEndian),
		"UTF-32LE":           asUTF32("\ufeff"+crlf, binary.LittleEndian),
		"UTF-32BE, unmarked": asUTF32(crlf, binary.BigEndian),
		"Windows-1252":       []byte(strings.NewReplacer("é", "\xe9", "€", "\x80").Replace(crlf)),
	}
}

func TestFilesAsPeopleSaveThem(t *testing.T) {
	want := mustParse(t, savedText)
	for name, data := range savedForms() {
		text, legacyLine, err := DecodeText(data)
		if err != nil || text != savedText {
			t.Errorf("%s: got %q, %v", name, text, err)
		}
		if wantLine := map[string]int{"Windows-1252": 2}[name]; legacyLine != wantLine {
			t.Errorf("%s: legacy line %d, want %d", name, legacyLine, wantLine)
		}
		if got, err := Parse(data); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %+v, %v", name, got, err)
		}
	}
}

func FuzzDecodeText(f *testing.F) {
	for _, data := range savedForms() {
		f.Add(data)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if text, _, err := DecodeText(data); err == nil && (!utf8.ValidString(text) || strings.ContainsAny(text, "\r\x00")) {
			t.Fatalf("got %q", text)
		}
	})
}

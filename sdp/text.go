package sdp

import (
	"bytes"
	"errors"
	"fmt"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

const byteOrderMark = "\ufeff"

// CR CR LF is what a CRLF file becomes when it is written again in text mode on Windows.
var lineEnds = strings.NewReplacer("\r\r\n", "\n", "\r\n", "\n", "\r", "\n")

// DecodeText turns a text file, as an editor saved it, into UTF-8 with LF line ends and no
// byte-order mark. It reads UTF-8, UTF-16 and UTF-32, with or without a mark.
//
// A line that is not valid UTF-8 is read as Windows-1252. That is a guess, since no file marks
// its code page, so legacyLine is the first such line, counted from 1, or 0 if there is none.
func DecodeText(data []byte) (text string, legacyLine int, err error) {
	if wide, unit := wideEncoding(data); wide != nil {
		if len(data)%unit != 0 {
			return "", 0, fmt.Errorf("the text is UTF-%d but ends in the middle of a character", unit*8)
		}
		if data, err = wide.NewDecoder().Bytes(data); err != nil {
			return "", 0, fmt.Errorf("the text is not valid UTF-%d: %w", unit*8, err)
		}
	}
	// C programs leave their terminator at the end, and DOS editors a Ctrl-Z.
	data = bytes.TrimRight(data, "\x00\x1a")
	if bytes.IndexByte(data, 0) >= 0 {
		return "", 0, errors.New("this is not a text file: it contains NUL bytes")
	}
	text = lineEnds.Replace(string(data))
	text = strings.TrimLeft(text, byteOrderMark)
	if utf8.ValidString(text) {
		return text, 0, nil
	}
	lines := strings.Split(text, "\n")
	for i, l := range lines {
		if utf8.ValidString(l) {
			continue
		}
		if legacyLine == 0 {
			legacyLine = i + 1
		}
		if lines[i], err = charmap.Windows1252.NewDecoder().String(l); err != nil {
			return "", 0, fmt.Errorf("line %d is neither UTF-8 nor Windows-1252: %w", i+1, err)
		}
	}
	return strings.Join(lines, "\n"), legacyLine, nil
}

// wideEncoding recognises UTF-16 and UTF-32 by a byte-order mark, or by the zero bytes
// of a first character that is ASCII. It also returns the size of a code unit.
func wideEncoding(data []byte) (encoding.Encoding, int) {
	if len(data) < 2 {
		return nil, 0
	}
	has := func(at int, s string) bool { return bytes.HasPrefix(data[at:], []byte(s)) }
	switch {
	case has(0, "\xff\xfe\x00\x00"), data[0] != 0 && has(1, "\x00\x00\x00"):
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM), 4
	case has(0, "\x00\x00\xfe\xff"), has(0, "\x00\x00\x00"):
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM), 4
	case has(0, "\xff\xfe"), data[0] != 0 && data[1] == 0:
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM), 2
	case has(0, "\xfe\xff"), data[0] == 0 && data[1] != 0:
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM), 2
	}
	return nil, 0
}

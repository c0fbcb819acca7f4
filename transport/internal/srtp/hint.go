package srtp

import (
	"bytes"
	"encoding/binary"

	"github.com/nmosnode/nmosnode/transport/internal/rtp"
)

// SRTP leaves the rollover counter off the wire, so a receiver that joins late has to be told it,
// or to guess. RFC 4771 puts it in the tag, which FFmpeg and GStreamer then cannot check. We put
// it in an element of the RTP header extension (RFC 8285), which they pass over. The tag covers it.

const (
	extensionBit    = 0x10
	extensionHeader = 4
	oneByteProfile  = 0xBEDE
	twoByteProfile  = 0x1000 // its last four bits are the application's
	elementSize     = 8
	// hintSize is the most that a hint adds to a packet.
	hintSize = extensionHeader + elementSize
)

// The element has id 14. Its data is a mark, which tells it from others' use of that id, and then the counter.
var (
	oneByteMark = []byte{14<<4 | 6, 'R', 'O', 'C'}
	twoByteMark = []byte{14, 6, 'R', 'C'}
)

// extension returns where a packet's extension is or would be, and its length in words.
// mark is nil if the packet has no extension, or one without RFC 8285's elements.
func extension(p []byte) (at, words int, mark []byte) {
	at = rtp.HeaderSize + 4*int(p[0]&0x0f)
	if p[0]&extensionBit == 0 || len(p) < at+extensionHeader {
		return at, 0, nil
	}
	switch profile := binary.BigEndian.Uint16(p[at:]); {
	case profile == oneByteProfile:
		mark = oneByteMark
	case profile&^0xf == twoByteProfile:
		mark = twoByteMark
	}
	return at, int(binary.BigEndian.Uint16(p[at+2:])), mark
}

// appendHinted appends a valid packet with a hint, unless its own extension has no place for one.
func appendHinted(dst, p []byte, roc uint32) []byte {
	at, words, mark := extension(p)
	start, rest := len(dst), p[at:]
	switch {
	case p[0]&extensionBit == 0:
		mark = oneByteMark
		dst = binary.BigEndian.AppendUint16(append(dst, p[:at]...), oneByteProfile)
	case mark == nil || words == 0: // Removing the hint would remove an empty extension too.
		return append(dst, p...)
	default:
		dst, rest = append(dst, p[:at+2]...), p[at+extensionHeader:]
	}
	dst[start] |= extensionBit
	dst = binary.BigEndian.AppendUint16(dst, uint16(words+elementSize/4))
	dst = binary.BigEndian.AppendUint32(append(dst, mark...), roc)
	return append(dst, rest...)
}

// readHint takes any datagram of at least an RTP header's size.
func readHint(p []byte) (roc uint32, ok bool) {
	at, words, mark := extension(p)
	at += extensionHeader
	if mark == nil || 4*words < elementSize || len(p) < at+elementSize || !bytes.HasPrefix(p[at:], mark) {
		return 0, false
	}
	return binary.BigEndian.Uint32(p[at+len(mark):]), true
}

// removeHint undoes appendHinted in place, on a packet in which readHint has found one.
func removeHint(p []byte) []byte {
	at, words, _ := extension(p)
	words -= elementSize / 4
	if words == 0 {
		p[0] &^= extensionBit
		copy(p[hintSize:], p[:at])
		return p[hintSize:]
	}
	binary.BigEndian.PutUint16(p[at+2:], uint16(words))
	copy(p[elementSize:], p[:at+extensionHeader])
	return p[elementSize:]
}

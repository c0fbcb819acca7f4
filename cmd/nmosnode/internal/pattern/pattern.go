// Package pattern makes a numbered transport stream and checks a copy of it byte for byte,
// in constant memory. The demo and the tests use it to prove that an output is whole.
package pattern

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
)

const (
	// Size is the length of a payload: seven transport stream packets.
	Size = 7 * tsSize

	tsSize, tsHeader = 188, 4

	patPID, pmtPID, dataPID, nullPID = 0, 0x1000, 0x100, 0x1FFF
	unitStart                        = 0x4000
	dataPackets                      = 5
	// tablePeriod is the number of payloads from one PAT or PMT to the next.
	tablePeriod = 8
)

// The tables, from the pointer_field to the CRC. They give programme 1 a stream of type 0x80, which is private, and no
// PCR, since the pattern is sent at any rate.
const (
	pat = "\x00\x00\xB0\x0D\x00\x01\xC1\x00\x00\x00\x01\xF0\x00\x2A\xB1\x04\xB2"
	pmt = "\x00\x02\xB0\x12\x00\x01\xC1\x00\x00\xFF\xFF\xF0\x00\x80\xE1\x00\xF0\x00\xD5\xE3\xE6\xC1"
)

// Frame makes Size bytes of noise into payload n of a stream that passes TR 101 290: a null packet, five packets of
// data, and a table or another null packet.
func Frame(payload []byte, n uint64) {
	header := func(i int, pid uint32, counter uint64) {
		binary.BigEndian.PutUint32(payload[i*tsSize:], 0x47<<24|pid<<8|0x10|uint32(counter%16))
	}
	header(0, nullPID, 0)
	for i := range dataPackets {
		header(1+i, dataPID, n*dataPackets+uint64(i))
	}
	const last = 1 + dataPackets
	table := func(pid uint32, section string) {
		header(last, unitStart|pid, n/tablePeriod)
		body := payload[last*tsSize+tsHeader : Size]
		for i := copy(body, section); i < len(body); i++ {
			body[i] = 0xFF
		}
	}
	switch n % tablePeriod {
	case 0:
		table(patPID, pat)
	case 1:
		table(pmtPID, pmt)
	default:
		header(last, nullPID, 0)
	}
}

// Append appends payload n. Its packets hold noise that follows from n, so that no mistake in
// repair can cancel out.
func Append(dst []byte, n uint64) []byte {
	var noise rand.PCG
	noise.Seed(n, 0)
	for range Size / tsSize {
		dst = binary.BigEndian.AppendUint64(append(dst, make([]byte, tsHeader)...), n)
		for range (tsSize - tsHeader - 8) / 8 {
			dst = binary.BigEndian.AppendUint64(dst, noise.Uint64())
		}
	}
	Frame(dst[len(dst)-Size:], n)
	return dst
}

// Tally compares a received stream with the pattern.
type Tally struct {
	// First is the number of the first payload seen, and Next the one after the highest.
	First, Next uint64
	// Good counts payloads that were right and in order, and Missing those skipped among them.
	Good, Missing uint64
	// Misplaced counts payloads that came twice or out of order, and Corrupt all other data.
	Misplaced, Corrupt uint64
}

// Add takes the next payload.
func (t *Tally) Add(payload []byte) {
	if len(payload) != Size {
		t.Corrupt++
		return
	}
	var want [Size]byte
	n := binary.BigEndian.Uint64(payload[tsHeader:])
	switch {
	case !bytes.Equal(payload, Append(want[:0], n)):
		t.Corrupt++
	case t.Good == 0:
		t.First, t.Next, t.Good = n, n+1, 1
	case n < t.Next:
		t.Misplaced++
	default:
		t.Missing += n - t.Next
		t.Next = n + 1
		t.Good++
	}
}

// Equals returns an error unless the stream was exactly the first sent payloads.
func (t Tally) Equals(sent uint64) error {
	if t == (Tally{Next: sent, Good: sent}) {
		return nil
	}
	return fmt.Errorf("of %d packets sent, %d arrived intact, %d are missing, %d were out of place and %d were corrupt",
		sent, t.Good, sent-t.Good, t.Misplaced, t.Corrupt)
}

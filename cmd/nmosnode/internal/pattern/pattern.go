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

	tsSize     = 188
	nullHeader = "\x47\x1F\xFF\x10" // a null packet may carry any bytes
)

// Append appends payload n. Its bytes are noise that follows from n, so that no mistake in
// repair can cancel out.
func Append(dst []byte, n uint64) []byte {
	var noise rand.PCG
	noise.Seed(n, 0)
	for range Size / tsSize {
		dst = binary.BigEndian.AppendUint64(append(dst, nullHeader...), n)
		for range (tsSize - len(nullHeader) - 8) / 8 {
			dst = binary.BigEndian.AppendUint64(dst, noise.Uint64())
		}
	}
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
	n := binary.BigEndian.Uint64(payload[len(nullHeader):])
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

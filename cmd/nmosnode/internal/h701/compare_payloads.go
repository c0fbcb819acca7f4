package h701

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"iter"
	"math"
)

// chunks is a stream of bytes, in pieces that are valid until the next.
type chunks = iter.Seq2[[]byte, error]

func fileBytes(file io.ReaderAt) chunks {
	return func(yield func([]byte, error) bool) {
		r, buffer := io.NewSectionReader(file, 0, math.MaxInt64), make([]byte, 1<<16)
		for {
			n, err := r.Read(buffer)
			if errors.Is(err, io.EOF) {
				yield(buffer[:n], nil)
				return
			}
			if !yield(buffer[:n], err) {
				return
			}
		}
	}
}

func payloads(packets datagrams, inRTP bool) chunks {
	return func(yield func([]byte, error) bool) {
		for d, err := range packets {
			var payload []byte
			if err == nil {
				payload = d.Payload
				if inRTP {
					payload, _ = rtp(payload).payload()
				}
			}
			if !yield(payload, err) {
				return
			}
		}
	}
}

// aligner lays the payloads sent against the bytes received. With no numbers to go by, it finds its
// place again after a fault by looking ahead for a run of payloads that match.
type aligner struct {
	nextSent     func() (sentPacket, bool)
	nextReceived func() ([]byte, bool)
	sent         []sentPacket
	received     []byte
}

// payload returns the i-th payload not yet accounted for, or false at the end.
func (a *aligner) payload(i int) ([]byte, bool) {
	for i >= len(a.sent) {
		p, more := a.nextSent()
		if !more {
			return nil, false
		}
		a.sent = append(a.sent, p)
	}
	return a.sent[i].packet, true
}

// peek returns the next n bytes received, or fewer at the end.
func (a *aligner) peek(n int) []byte {
	for len(a.received) < n {
		chunk, more := a.nextReceived()
		if !more {
			return a.received
		}
		a.received = append(a.received, chunk...)
	}
	return a.received[:n]
}

// follows reports whether the next bytes received are the n payloads from the i-th on,
// or as many of them as there are.
func (a *aligner) follows(i, n int) bool {
	at := 0
	for k := range n {
		p, more := a.payload(i + k)
		got := a.peek(at + len(p))[at:]
		if !more || len(got) == 0 {
			return k > 0
		}
		if !bytes.Equal(got, p) {
			return false
		}
		at += len(p)
	}
	return true
}

// skip returns how many payloads must be missing for the next bytes to match one, or -1.
func (a *aligner) skip() int {
	for i := range maxSpan {
		if _, more := a.payload(i); !more {
			break
		}
		if a.follows(i, 1) {
			return i
		}
	}
	return -1
}

// comparePayloads compares the payloads sent with the bytes received, however those were packed.
func (c *Comparison) comparePayloads(sent datagrams, received chunks, overlap bool) error {
	var failure error
	nextSent, stopSent := iter.Pull2(sent)
	defer stopSent()
	nextReceived, stopReceived := iter.Pull2(received)
	defer stopReceived()
	var numbers numbering
	a := &aligner{
		nextSent: func() (sentPacket, bool) {
			for {
				d, err, more := nextSent()
				failure = cmp.Or(failure, err)
				if !more || err != nil {
					return sentPacket{}, false
				}
				before := numbers
				payload, _ := rtp(d.Payload).payload()
				if n := numbers.next(d); len(payload) > 0 && (!before.begun || n > before.newest) {
					c.Sent++
					return sentPacket{place: placeOf(d), packet: bytes.Clone(payload)}, true
				}
			}
		},
		nextReceived: func() ([]byte, bool) {
			chunk, err, more := nextReceived()
			failure = cmp.Or(failure, err)
			return chunk, more && err == nil
		},
	}
	c.findStart(a)
	c.walk(a, overlap)
	if failure == nil && c.Identical == 0 {
		return fmt.Errorf("%w: the received one must start where a sent payload does", errUnrelated)
	}
	return failure
}

// findStart passes over the payloads sent before the first bytes received.
func (c *Comparison) findStart(a *aligner) {
	// One payload of stuffing is like another, so a match that goes on is preferred to the first.
	const confirmingRun = 4
	start := a.skip()
	for ; start < 0 && len(a.sent) > 0; start = a.skip() {
		c.Before += len(a.sent)
		a.sent = nil
	}
	for i := start; i >= 0 && i < len(a.sent) && i < maxSpan; i++ {
		a.payload(i + 1) // reads ahead, so that the loop goes on
		if a.follows(i, confirmingRun) {
			start = i
			break
		}
	}
	start = max(start, 0)
	c.Before += start
	a.sent = a.sent[start:]
}

func (c *Comparison) walk(a *aligner, overlap bool) {
	// After so many changed payloads in a row, looking ahead is not worth its time.
	const maxMismatches = 64
	var last place
	for mismatches := 0; ; a.sent = a.sent[1:] {
		p, more := a.payload(0)
		if !more {
			break
		}
		got := a.peek(len(p))
		if len(got) < len(p) && bytes.HasPrefix(p, got) {
			c.After++
			a.received = nil
			continue
		}
		missing := -1
		if mismatches < maxMismatches || a.follows(0, 1) {
			missing = a.skip()
		}
		if missing < 0 {
			mismatches++
			c.Different = c.Different.and(a.sent[0].place, "byte %d of its payload is not as it was sent", differ(got, p))
		} else {
			for _, lost := range a.sent[:missing] {
				c.Missing = c.Missing.and(lost.place, "it was not delivered")
			}
			mismatches = 0
			a.sent = a.sent[missing:]
			c.Identical++
		}
		last = a.sent[0].place
		a.received = a.received[len(a.peek(len(a.sent[0].packet))):]
	}
	if !overlap && len(a.peek(1)) > 0 {
		c.Unsent = c.Unsent.and(last, "more bytes were delivered after this, the last packet")
	}
}

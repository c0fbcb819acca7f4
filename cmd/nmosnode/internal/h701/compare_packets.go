package h701

import (
	"bytes"
	"cmp"
	"fmt"
	"iter"
	"math"

	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/capture"
)

// align returns what to add to a received packet's extended number to get that of the packet sent.
// The recordings may start many turns of the sequence apart, so it looks for a packet that they share.
func align(sent, received datagrams) (int64, error) {
	for i, sides := range [][2]datagrams{{received, sent}, {sent, received}} {
		early := map[string]int64{}
		err := numbered(sides[0], func(n int64, d *capture.Datagram) bool {
			early[identity(d.Payload)] = n
			return len(early) < sample
		})
		if err != nil {
			return 0, err
		}
		var shift int64
		found := false
		err = numbered(sides[1], func(n int64, d *capture.Datagram) bool {
			shift, found = early[identity(d.Payload)]
			shift = (n - shift) * int64(1-2*i)
			return !found
		})
		if found || err != nil {
			return shift, err
		}
	}
	return 0, fmt.Errorf("%w; if the receiver numbers its packets anew, compare the payloads", errUnrelated)
}

// identity is a packet's sequence number and timestamp.
func identity(p []byte) string { return string(p[2:8]) }

// numbered calls visit with each packet and its extended number, until it returns false.
func numbered(packets datagrams, visit func(int64, *capture.Datagram) bool) error {
	var numbers numbering
	for d, err := range packets {
		if err != nil || !visit(numbers.next(d), d) {
			return err
		}
	}
	return nil
}

// numbering extends the sequence numbers of one recording.
type numbering struct {
	begun  bool
	newest int64
}

func (s *numbering) next(d *capture.Datagram) int64 {
	seq := rtp(d.Payload).seq()
	if !s.begun {
		s.begun, s.newest = true, int64(seq)
	}
	n := extend(s.newest, seq)
	s.newest = max(s.newest, n)
	return n
}

// sentWindow holds the sent packets around the place that the received recording has reached.
type sentWindow struct {
	*Comparison
	entries [1 << 15]sentPacket
	// first and last are the lowest and highest numbers received, once any has been.
	first, last int64
	any         bool
}

type sentPacket struct {
	place
	number   int64
	packet   []byte
	received bool
}

func (l *sentWindow) slot(n int64) *sentPacket { return &l.entries[n&int64(len(l.entries)-1)] }

// close accounts for a sent packet that can no longer be received.
func (l *sentWindow) close(e *sentPacket, ended bool) {
	switch {
	case e.packet == nil || e.received:
	case !l.any || e.number < l.first:
		l.Before++
	case ended && e.number > l.last:
		l.After++
	default:
		l.Missing = l.Missing.and(e.place, "it was not delivered")
	}
}

func (l *sentWindow) send(n int64, d *capture.Datagram, ended bool) {
	if e := l.slot(n); e.packet == nil || e.number != n {
		l.close(e, ended)
		l.Sent++
		*e = sentPacket{place: placeOf(d), number: n, packet: append(e.packet[:0], d.Payload...)}
	}
}

func (l *sentWindow) receive(e *sentPacket, d *capture.Datagram, o CompareOptions) {
	if !l.any {
		l.first, l.last, l.any = e.number, e.number, true
	}
	l.Reordered += count(e.number < l.last && !e.received)
	l.first, l.last = min(l.first, e.number), max(l.last, e.number)
	if o.IgnoreSSRC {
		copy(e.packet[8:rtpHeader], d.Payload[8:])
	}
	switch {
	case len(e.packet) != len(d.Payload):
		l.Different = l.Different.and(placeOf(d), "it has %d bytes, but was sent with %d", len(d.Payload), len(e.packet))
	case !bytes.Equal(e.packet, d.Payload):
		l.Different = l.Different.and(placeOf(d), "byte %d is not as it was sent", differ(d.Payload, e.packet))
	case e.received:
		l.Repeated++
	default:
		l.Identical++
	}
	e.received = true
}

func (c *Comparison) comparePackets(sent, received datagrams, o CompareOptions) error {
	shift, err := align(sent, received)
	if err != nil {
		return err
	}
	l := &sentWindow{Comparison: c}
	next, stop := iter.Pull2(sent)
	defer stop()
	var numbers numbering
	var sentErr error
	// readTo takes the sent packets into the window, as far as number n.
	readTo := func(n int64, ended bool) {
		for !numbers.begun || numbers.newest < n {
			d, err, more := next()
			sentErr = cmp.Or(sentErr, err)
			if !more || err != nil {
				return
			}
			l.send(numbers.next(d), d, ended)
		}
	}
	err = numbered(received, func(n int64, d *capture.Datagram) bool {
		n += shift
		readTo(n+maxSpan, false)
		if e := l.slot(n); e.packet != nil && e.number == n {
			l.receive(e, d, o)
		} else if !o.Overlap || l.any && n < numbers.newest {
			c.Unsent = c.Unsent.and(placeOf(d), "the sent capture does not have it")
		}
		return true
	})
	readTo(math.MaxInt64, true)
	for i := range l.entries {
		l.close(&l.entries[i], true)
	}
	return cmp.Or(err, sentErr)
}

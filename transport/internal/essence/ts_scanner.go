package essence

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"slices"
)

const (
	lockPackets = 5       // sync bytes in a row that make a lock, as in ETSI TR 101 290
	maxLeadJunk = 1 << 20 // bytes searched for the first lock
)

var (
	errNotTS     = errors.New("not a transport stream: found no run of 188-, 192- or 204-byte packets")
	errY4MForTS  = errors.New("the input is Y4M, not a transport stream: give the sender format: video")
	errOtherSize = errors.New("the size of the transport stream's packets has changed")
)

// tsScanner finds the packets in a byte stream and skips whatever lies between them.
type tsScanner struct {
	r *bufio.Reader
	// size is that of the packets returned. Both are zero until the first lock, then fixed.
	size, stride int
	locked       bool
	// live says that another writer may follow, so what is not this stream is an error and not only a gap in it.
	live bool
	// y4m says that the input began as Y4M, whose samples may look like sync bytes.
	y4m bool
}

// next returns a packet, which is valid until the following call.
func (s *tsScanner) next() ([]byte, error) {
	for {
		if !s.locked {
			if err := s.lock(); err != nil {
				return nil, err
			}
		}
		b, err := s.r.Peek(s.stride + 1)
		if len(b) < s.size || err != nil && !errors.Is(err, io.EOF) {
			return nil, err
		}
		if len(b) > s.stride && b[s.stride] != TSSync {
			// Either bytes that are not TS follow this packet, or it was cut short and the next starts inside it.
			s.locked = false
			b, _ = s.r.Peek((lockPackets + 1) * s.stride) // an error comes again from lock
			if s.startsOtherSize(b) {
				return nil, errOtherSize
			}
			if s.startsInside(b) {
				_, _ = s.r.Discard(1) // already buffered
				continue
			}
		}
		skip := s.size
		if s.locked {
			skip = min(len(b), s.stride)
		}
		_, _ = s.r.Discard(skip) // already buffered
		return b[:s.size], nil
	}
}

func (s *tsScanner) startsInside(b []byte) bool {
	for i := 1; i < s.size; i++ {
		if startsRun(b[i:], s.stride) {
			return true
		}
	}
	return false
}

// startsOtherSize reports whether b, which does not go on with this stream, begins another writer's.
func (s *tsScanner) startsOtherSize(b []byte) bool {
	return s.live && s.size != 0 && slices.ContainsFunc(tsStrides[:], func(other int) bool {
		return other != s.stride && len(b) >= lockPackets*other && startsRun(b, other)
	})
}

// lock skips to the start of a run of packets.
func (s *tsScanner) lock() error {
	for skipped := 0; ; {
		b, err := s.r.Peek(lockPackets * TSLongSize)
		if err != nil && !errors.Is(err, io.EOF) {
			return err
		}
		if s.y4m = s.y4m || s.size == 0 && bytes.HasPrefix(b, []byte(Y4MMagic)); s.y4m {
			_, _ = s.r.Discard(s.r.Buffered())
			return errY4MForTS
		}
		if s.size == 0 && len(b) < TSSize || (s.size == 0 || s.live) && skipped > maxLeadJunk {
			return errNotTS
		}
		if len(b) < TSSize {
			return io.EOF
		}
		for _, stride := range tsStrides {
			if (s.stride == 0 || s.stride == stride) && startsRun(b, stride) {
				s.size, s.stride, s.locked = stride-tsPrefix(stride), stride, true
				return nil
			}
		}
		if s.startsOtherSize(b) {
			return errOtherSize
		}
		n := 1 + bytes.IndexByte(b[1:], TSSync)
		if n == 0 {
			n = len(b)
		}
		_, _ = s.r.Discard(n) // already buffered
		skipped += n
	}
}

// startsRun reports whether b starts with enough packets for a lock or, being the end of
// the input, is all whole packets.
func startsRun(b []byte, stride int) bool {
	head := b[:min(len(b), lockPackets*stride)]
	n := countSyncs(head, 0, stride)
	return (n == lockPackets || n > 0 && len(b) == n*stride-tsPrefix(stride)) && !inPrefix(head, 0, stride)
}

package essence

import "github.com/nmosnode/nmosnode/transport/internal/rtp"

const (
	// joinPackets is the number of sync bytes that prove a stream starting mid-datagram.
	joinPackets = 3
	maxUnsynced = (joinPackets + 1) * TSLongSize
)

// TSPacker turns the datagrams of a bare transport stream into RTP payloads of up to seven
// packets. Datagrams may cut packets anywhere. A payload is valid only during its emit call.
type TSPacker struct {
	// MaxPayload bounds a payload, which still holds at least one packet.
	MaxPayload int

	size int    // of a packet with its prefix; zero until the stream is found
	bare []byte // room for a payload without the prefixes
	held []byte // less than a payload: whole packets, then the start of one
	// unsynced is the latest bytes in which no packet was found: other data, or pieces too short to tell.
	// The datagrams after them decide.
	unsynced []byte
	// fragmented is set while such pieces turn out to belong to the stream.
	fragmented bool
}

// Push takes a datagram and emits the payloads that it completes. It reports false for one
// that does not look like part of the stream, and the stream then carries on around it.
func (p *TSPacker) Push(datagram []byte, emit func(payload []byte)) (ok bool) {
	var joined []byte
	if len(p.unsynced) > 0 {
		p.unsynced = append(p.unsynced, datagram...)
		joined = p.unsynced
	}
	switch {
	case p.continues(joined):
		p.take(joined, emit)
		p.fragmented = true
	case p.continues(datagram):
		p.take(datagram, emit)
		p.fragmented = p.fragmented && joined == nil
	case isRTP(datagram):
		p.unsynced = p.unsynced[:0]
		return false
	case p.join(datagram, true, emit):
		p.fragmented = false
	case p.join(joined, false, emit):
		p.fragmented = true
	default:
		if joined == nil {
			joined = datagram
		}
		p.unsynced = append(p.unsynced[:0], joined[max(0, len(joined)-maxUnsynced):]...)
		return p.fragmented && len(datagram) > 0 && len(joined) < 2*p.size
	}
	p.unsynced = p.unsynced[:0]
	return true
}

// Pending reports whether Flush would emit anything.
func (p *TSPacker) Pending() bool { return p.size > 0 && len(p.held) >= p.size }

// Flush emits the whole packets that wait for a full payload.
func (p *TSPacker) Flush(emit func(payload []byte)) {
	if p.Pending() {
		whole := len(p.held) - len(p.held)%p.size
		p.give(p.held[:whole], emit)
		p.held = p.held[:copy(p.held, p.held[whole:])]
	}
}

// continues reports whether b is shown to follow on from the held bytes.
func (p *TSPacker) continues(b []byte) bool {
	if p.size == 0 || len(b) == 0 {
		return false
	}
	offset := (p.size - len(p.held)%p.size) % p.size
	n := countSyncs(b, (offset+tsPrefix(p.size))%p.size, p.size)
	return n >= 2 || n >= 0 && len(b)%p.size == offset
}

// join starts afresh from the packets in b, if it has any. A packet left unfinished is lost.
// One datagram that is all whole packets needs no further proof.
func (p *TSPacker) join(b []byte, oneDatagram bool, emit func([]byte)) bool {
	for offset := range min(len(b), TSLongSize) {
		for _, size := range tsStrides {
			sync := offset + tsPrefix(size)
			n := countSyncs(b, sync, size)
			if n >= joinPackets && !inPrefix(b, sync, size) || oneDatagram && offset == 0 && len(b) == n*size {
				p.Flush(emit)
				p.size, p.held = size, p.held[:0]
				p.take(b[offset:], emit)
				return true
			}
		}
	}
	return false
}

func (p *TSPacker) take(b []byte, emit func([]byte)) {
	carried := p.size - tsPrefix(p.size)
	full := tsPayloadSize(carried, p.MaxPayload) / carried * p.size
	if len(p.held) > 0 {
		n := min(len(b), full-len(p.held))
		p.held, b = append(p.held, b[:n]...), b[n:]
		if len(p.held) < full {
			return
		}
		p.give(p.held, emit)
	}
	for ; len(b) >= full; b = b[full:] {
		p.give(b[:full], emit)
	}
	p.held = append(p.held[:0], b...)
}

// give emits whole packets, without their prefixes.
func (p *TSPacker) give(b []byte, emit func([]byte)) {
	if prefix := tsPrefix(p.size); prefix > 0 {
		for p.bare = p.bare[:0]; len(b) > 0; b = b[p.size:] {
			p.bare = append(p.bare, b[prefix:p.size]...)
		}
		b = p.bare
	}
	emit(b)
}

// isRTP recognises a transport stream in RTP, which would pass for one joined mid-packet.
func isRTP(b []byte) bool {
	if len(b) <= rtp.HeaderSize || b[0] != 0x80 {
		return false
	}
	for _, size := range tsStrides {
		if countSyncs(b, rtp.HeaderSize+tsPrefix(size), size)*size == len(b)-rtp.HeaderSize {
			return true
		}
	}
	return false
}

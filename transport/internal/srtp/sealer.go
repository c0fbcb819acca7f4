package srtp

import (
	"errors"

	"github.com/nmosnode/nmosnode/transport/internal/rtp"
)

// parityIndex is where the indexes of parity start. Media has those below, so both can use
// one SSRC, and neither can pass for the other.
const parityIndex = 1 << 47

var errExhausted = errors.New("srtp: the stream has used all its indexes")

// Sealer protects one sender's media and parity. Each packet is sealed once, for both legs.
//
// Indexes start afresh with each Sealer, so its SSRCs must never have been used with the key.
type Sealer struct {
	cipher  cipher
	media   window
	ssrc    uint32 // of the newest media
	resumed bool
	parity  int64 // packets sealed
	plain   []byte
	wrapped []byte
}

// NewSealer returns a Sealer whose rollover counter is zero, as other receivers expect.
func NewSealer(key Key) *Sealer { return &Sealer{cipher: newCipher(key)} }

// MediaOverhead is the most that sealing adds to a media packet.
func (s *Sealer) MediaOverhead() int { return hintSize + s.cipher.key.tagSize }

// ParityOverhead is what sealing adds to a parity packet.
func (s *Sealer) ParityOverhead() int { return rtp.HeaderSize + s.MediaOverhead() }

// Resume says that packets have gone unsealed, so that the next is new whatever its number.
func (s *Sealer) Resume() { s.resumed = true }

// Media seals a valid packet into room, which has MediaOverhead more bytes, and returns the size.
// It refuses a sequence number that it has just sealed: other content would reuse the keystream.
func (s *Sealer) Media(room []byte, p rtp.Packet) (int, error) {
	index := int64(p.Sequence())
	if !s.media.empty() {
		next := s.media.next
		index = next + int64(p.Sequence()-uint16(next))
		if late := index - 1<<16; late >= next-1-rtp.MaxMisorder && !s.resumed {
			index = late
		}
	}
	switch {
	case index >= parityIndex:
		return 0, errExhausted
	case index < 0 || !s.media.fresh(index):
		return 0, ErrReplay
	}
	s.media.use(index)
	s.ssrc, s.resumed = p.SSRC(), false
	return s.seal(room, p, index)
}

// Parity seals a parity packet into room, which has ParityOverhead more bytes, and returns the size.
//
// Parity is made from the plain media and then protected (RFC 3711 section 10), so it leaks
// nothing, and what it rebuilds is authentic. It goes whole as the payload of an SRTP packet: its
// own header may have recovery bits where SRTP looks for lengths, and has no SSRC of its own.
// The outer timestamp is the media's index, which ties it to its place in the stream.
func (s *Sealer) Parity(room []byte, parity rtp.Packet) (int, error) {
	if s.parity >= parityIndex {
		return 0, errExhausted
	}
	index := parityIndex + s.parity
	s.parity++
	var header [rtp.HeaderSize]byte
	rtp.Packet(header[:]).SetHeader(parity.PayloadType(), false, uint16(index), uint32(s.media.next), s.ssrc)
	s.wrapped = append(append(s.wrapped[:0], header[:]...), parity...)
	return s.seal(room, s.wrapped, index)
}

func (s *Sealer) seal(room []byte, p rtp.Packet, index int64) (int, error) {
	roc := uint32(index >> 16)
	s.plain = appendHinted(s.plain[:0], p, roc)
	sealed, err := s.cipher.forRTP(p.SSRC(), roc).EncryptRTP(room[:0], s.plain, &s.cipher.rtp)
	return len(sealed), err
}

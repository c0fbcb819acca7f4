package srtp

import (
	"bytes"
	"encoding/binary"
	"math/rand/v2"
)

const (
	rtcpHeaderSize = 8
	// generationSize is the SSRCs in each of the two tables of an RTCPOpener.
	generationSize = 1 << 17
)

// RTCPSealer protects all the RTCP of one endpoint. One count serves every leg, session and SSRC,
// since they overlap: two legs send different reports under one SSRC.
type RTCPSealer struct {
	cipher cipher
	index  uint32
	sealed []byte
}

// NewRTCPSealer starts at a random index, so that two of a large audience that draw
// the same SSRC still do not share a keystream.
func NewRTCPSealer(key Key) *RTCPSealer {
	return &RTCPSealer{cipher: newCipher(key), index: rand.Uint32N(1 << 30)}
}

// Seal returns a datagram as SRTCP, valid until the next call.
func (s *RTCPSealer) Seal(datagram []byte) ([]byte, error) {
	if len(datagram) < rtcpHeaderSize {
		return nil, errTooShort
	}
	ssrc := binary.BigEndian.Uint32(datagram[4:])
	context := s.cipher.forRTCP(ssrc)
	context.SetIndex(ssrc, s.index)
	sealed, err := context.EncryptRTCP(s.sealed[:0], datagram, &s.cipher.rtcp) // It refuses to wrap the index.
	if err == nil {
		s.index, s.sealed = s.index+1, sealed
	}
	return sealed, err
}

// RTCPOpener checks and decrypts the SRTCP of one session.
type RTCPOpener struct {
	cipher cipher
	// latest holds what was taken of each SSRC. When it is full it becomes older, and that is dropped.
	latest, older map[uint32]taken
	// plain and sealed are the datagram opened last.
	plain, sealed []byte
}

// taken is the indexes of one SSRC that an opener has accepted.
type taken struct {
	// next is one more than the highest.
	next uint32
	// recent has bit n set for the index n below the highest.
	recent uint64
}

// mayHave reports whether an index was taken, or is too old to tell.
func (t taken) mayHave(index uint32) bool {
	age := t.next - 1 - index
	return index < t.next && (age >= 64 || t.recent>>age&1 != 0)
}

func (o *RTCPOpener) taken(ssrc uint32) taken {
	if t, ok := o.latest[ssrc]; ok {
		return t
	}
	return o.older[ssrc]
}

// NewRTCPOpener returns an RTCPOpener that has heard nothing.
func NewRTCPOpener(key Key) *RTCPOpener {
	return &RTCPOpener{cipher: newCipher(key), latest: map[uint32]taken{}}
}

// Open returns the RTCP in a datagram, valid until the next call. It takes nothing older than
// the newest of an SSRC: a status that has been overtaken must not come into force.
func (o *RTCPOpener) Open(datagram []byte) ([]byte, error) { return o.OpenBeside(nil, datagram) }

// OpenBeside is Open for one of two legs. It also refuses what the other leg's opener, which may be nil, has taken.
// The legs share a key, and a sender numbers the packets of both in one series, but they may overtake one another.
func (o *RTCPOpener) OpenBeside(other *RTCPOpener, datagram []byte) ([]byte, error) {
	o.sealed = o.sealed[:0]
	if len(datagram) < rtcpHeaderSize {
		return nil, ErrUnauthentic
	}
	ssrc := binary.BigEndian.Uint32(datagram[4:])
	plain, err := o.cipher.forRTCP(ssrc).DecryptRTCP(o.plain[:0], datagram, &o.cipher.rtcp)
	if err != nil {
		return nil, ErrUnauthentic
	}
	index := binary.BigEndian.Uint32(datagram[len(datagram)-o.cipher.key.hmacSize-4:]) &^ (1 << 31)
	own := o.taken(ssrc)
	if index < own.next || other != nil && other.taken(ssrc).mayHave(index) {
		return nil, ErrReplay
	}
	if len(o.latest) >= generationSize {
		o.latest, o.older = map[uint32]taken{}, o.latest
	}
	o.latest[ssrc] = taken{next: index + 1, recent: own.recent<<(index+1-own.next) | 1}
	o.plain, o.sealed = plain, append(o.sealed, datagram...)
	return plain, nil
}

// AsReceived returns the SRTCP from which a datagram has just been opened, or nil if it is another.
// A report that is passed on goes in that form, under its author's index.
func (o *RTCPOpener) AsReceived(datagram []byte) []byte {
	if len(o.sealed) == 0 || !bytes.Equal(datagram, o.plain) {
		return nil
	}
	return o.sealed
}

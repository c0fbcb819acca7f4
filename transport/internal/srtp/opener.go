package srtp

import (
	"slices"
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/rtp"
)

const (
	// maxStreams bounds the SSRCs that are remembered. Only authentic packets add one.
	maxStreams = 64
	// maxParityDistance is how many media packets may lie between parity and its place in the stream.
	// It stays well short of where sequence numbers repeat.
	maxParityDistance = 1 << 14
	// maxLag is how far behind a known stream a search starts, for a leg that trails by whole wraps.
	maxLag = 4 << 16
)

// Opener checks and decrypts the media and parity of one receiver's legs.
// What it returns is valid until its next call.
type Opener struct {
	cipher  cipher
	maxAge  time.Duration
	onePath bool
	streams []*stream // the latest heard first
	search  search
	plain   []byte
}

// stream is one SSRC. Each leg has its own windows, so that each may bring a packet once.
type stream struct {
	ssrc          uint32
	media, parity [2]window

	// Media below floor is refused on every leg, or one that has been silent would take a recording.
	// mark is the stream's position at markedAt, and becomes the floor when it is old enough.
	floor, mark     int64
	markedAt, heard time.Duration
}

// NewOpener returns an Opener that has heard nothing.
func NewOpener(key Key) *Opener { return &Opener{cipher: newCipher(key)} }

// Configure says how long after one copy of a packet the other may come, and whether both come on leg 0.
func (o *Opener) Configure(maxAge time.Duration, onePath bool) { o.maxAge, o.onePath = maxAge, onePath }

// Forget drops all that has been heard.
func (o *Opener) Forget() { o.streams, o.search = nil, search{} }

// Media returns the RTP packet in a datagram from a leg's media port.
func (o *Opener) Media(at time.Duration, leg int, datagram []byte) ([]byte, error) {
	if len(datagram) < rtp.HeaderSize {
		return nil, ErrUnauthentic
	}
	p := rtp.Packet(datagram)
	s := o.find(p.SSRC())
	plain, index, hinted := o.openHinted(p)
	if !hinted {
		plain, index = o.openWithoutHint(at, leg, s, p)
	}
	if plain == nil || index >= parityIndex {
		return nil, ErrUnauthentic
	}
	if s == nil {
		s = &stream{ssrc: p.SSRC(), markedAt: at, heard: at}
		o.streams = slices.Insert(o.streams[:min(len(o.streams), maxStreams-1)], 0, s)
	}
	s.age(at, o.maxAge)
	if index < s.floor || !o.admit(&s.media, leg, index) {
		return nil, ErrReplay
	}
	s.heard = max(s.heard, at)
	if s != o.streams[0] {
		i := slices.Index(o.streams, s)
		o.streams[0], o.streams[i] = s, o.streams[0]
	}
	return plain, nil
}

// Parity returns the parity packet in a datagram from a leg's FEC port, if it belongs to the stream
// with that SSRC and to its present place. Any other would rebuild a packet that was never sent.
func (o *Opener) Parity(leg int, ssrc uint32, datagram []byte) ([]byte, error) {
	if len(datagram) < rtp.HeaderSize {
		return nil, ErrUnauthentic
	}
	plain, index, _ := o.openHinted(datagram)
	if plain == nil || index < parityIndex || !rtp.Packet(plain).Valid() {
		return nil, ErrUnauthentic
	}
	p := rtp.Packet(plain)
	s := o.find(p.SSRC())
	if s == nil || s.ssrc != ssrc || !s.near(p.Timestamp()) {
		return nil, ErrOtherMedia
	}
	if !o.admit(&s.parity, leg, index) {
		return nil, ErrReplay
	}
	return p.Payload(), nil
}

func (o *Opener) find(ssrc uint32) *stream {
	for _, s := range o.streams {
		if s.ssrc == ssrc {
			return s
		}
	}
	return nil
}

// openHinted returns nil if the packet has no hint or is not authentic.
func (o *Opener) openHinted(p rtp.Packet) (plain []byte, index int64, hinted bool) {
	roc, hinted := readHint(p)
	if !hinted {
		return nil, 0, false
	}
	index = int64(roc)<<16 | int64(p.Sequence())
	if plain = o.open(p, index); plain != nil {
		plain = removeHint(plain)
	}
	return plain, index, true
}

// openWithoutHint opens a packet of another maker's sender. It estimates the index as RFC 3711 3.3.1 does,
// from this leg and then from the other, and failing that searches for it.
func (o *Opener) openWithoutHint(at time.Duration, leg int, s *stream, p rtp.Packet) ([]byte, int64) {
	first, tried := int64(p.Sequence()), int64(-1)
	if s != nil {
		for _, w := range [...]*window{&s.media[leg], &s.media[1-leg]} {
			if index := rtp.Extend(w.next-1, p.Sequence()); !w.empty() && index >= 0 && index != tried {
				if plain := o.open(p, index); plain != nil {
					return plain, index
				}
				tried = index
			}
		}
		first |= max(0, s.next()-maxLag) &^ 0xffff
	}
	if plain := o.open(p, first); plain != nil {
		return plain, first
	}
	for o.search.allow(at, p.SSRC()) {
		index := first + o.search.next()<<16
		if plain := o.open(p, index); plain != nil {
			o.search.restart()
			return plain, index
		}
	}
	return nil, 0
}

func (o *Opener) open(p rtp.Packet, index int64) []byte {
	o.plain = slices.Grow(o.plain[:0], len(p))
	plain, err := o.cipher.forRTP(p.SSRC(), uint32(index>>16)).DecryptRTP(o.plain, p, &o.cipher.rtp)
	if err != nil {
		return nil
	}
	return plain
}

// admit uses up an index on a leg.
func (o *Opener) admit(windows *[2]window, leg int, index int64) bool {
	if o.onePath && !windows[leg].fresh(index) {
		leg = 1 - leg
	}
	fresh := windows[leg].fresh(index)
	if fresh {
		windows[leg].use(index)
	}
	return fresh
}

func (s *stream) next() int64 { return max(s.media[0].next, s.media[1].next) }

// age raises the floor to where the stream was between maxAge and twice that ago.
func (s *stream) age(now, maxAge time.Duration) {
	if now-s.markedAt >= maxAge {
		s.floor, s.mark, s.markedAt = s.mark, s.next(), now
	}
	if now-s.heard >= maxAge {
		s.floor, s.mark = s.next(), s.next()
	}
}

// near reports whether a leg that is not stale is close to an index, given by its low bits.
func (s *stream) near(index uint32) bool {
	for i := range s.media {
		w := &s.media[i]
		if d := int32(index - uint32(w.next)); !w.empty() && w.next >= s.floor && d > -maxParityDistance && d < maxParityDistance {
			return true
		}
	}
	return false
}

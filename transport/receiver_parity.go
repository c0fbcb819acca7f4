package transport

import (
	"net/netip"
	"time"

	"github.com/nmosnode/nmosnode/transport/fec"
)

// Parity does not name its stream, and a second sender's would rebuild packets that were never sent.
// Only its source tells whose it is. That is a hint and no filter: FFmpeg and GStreamer send parity
// from unrelated ports, and it may come from another host.

// parityMemory is how long a silent sender still counts.
const parityMemory = 2 * time.Second

type heardFrom struct {
	source netip.AddrPort
	at     time.Duration
}

func (h heardFrom) current(now time.Duration) bool {
	return h.source.IsValid() && now-h.at < parityMemory
}

// origins is where a leg's packets come from.
type origins struct {
	media netip.AddrPort
	// stranger is the latest source of media that is not the stream's.
	stranger heardFrom
	parity   [2]heardFrom // by fec.Dimension
}

func (o *origins) noteMedia(source netip.AddrPort) {
	if source != o.media {
		o.media, o.parity = source, [2]heardFrom{}
	}
}

// admits reports whether parity from a source is taken for the stream's.
func (o *origins) admits(at time.Duration, dim fec.Dimension, source netip.AddrPort) bool {
	kin, used := kinshipOf(source, o.media), &o.parity[dim]
	if o.stranger.current(at) && kinshipOf(source, o.stranger.source) > kin {
		return false
	}
	if used.current(at) && source != used.source && kin != usualPort && kin <= kinshipOf(used.source, o.media) {
		return false
	}
	*used = heardFrom{source, at}
	return true
}

// kinship is how much a source of parity looks like that of some media.
type kinship uint8

const (
	otherHost kinship = iota
	sameHost
	usualPort // the media's own (H.701), or 2 or 4 above it (IS-05)
)

func kinshipOf(parity, media netip.AddrPort) kinship {
	if parity.Addr() != media.Addr() {
		return otherHost
	}
	if above := parity.Port() - media.Port(); above == 0 || above == 2 || above == 4 {
		return usualPort
	}
	return sameHost
}

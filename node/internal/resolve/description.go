package resolve

import (
	"cmp"
	"reflect"
	"sync"
	"time"

	"github.com/nmosnode/nmosnode/node/config"
	"github.com/nmosnode/nmosnode/node/internal/media"
	"github.com/nmosnode/nmosnode/node/internal/ptp"
	"github.com/nmosnode/nmosnode/sdp"
	"github.com/nmosnode/nmosnode/transport"
)

// Description is what a sender says of its stream at one moment, in its SDP and in IS-04. It is shared, and must not be changed.
type Description struct {
	Format config.Format
	// Media has a direct Clock only while the timestamps follow it.
	Media     sdp.Media
	Bandwidth sdp.Bandwidth
	// RefClock is unstated while the reference is the host's own clock.
	RefClock sdp.RefClock
	// BitRate is that of one leg's IP packets in kb/s, or 0 if it is not known.
	BitRate int
	// Unknown is set while Format and Media are only a guess.
	Unknown bool
	// Withdrawn is set if the input's description says mediaclk:direct, and its timestamps have shown otherwise.
	Withdrawn bool
	// Revision counts the changes to the SDP.
	Revision uint64
}

// Context is what a description depends on, beside the configuration and the packets.
type Context struct {
	// Clock is the node's. Traceable lets the SDP say so in place of naming the grandmaster.
	Clock ptp.Clock
	// Upstream is the active SDP of a relay's receiver, or nil.
	Upstream *sdp.Description
	// Header is the a=fmtp that the latest header of a Y4M input gives, or nil.
	Header *sdp.Params
}

func (c Context) upstreamClock() sdp.RefClock {
	if c.Upstream == nil {
		return sdp.RefClock{}
	}
	return c.Upstream.Legs[0].RefClock
}

// Describer keeps a sender's Description. It is safe for concurrent use.
type Describer struct {
	sender  *Sender
	context func() Context

	mu      sync.Mutex
	current *Description
	// from is what current was made of, and stated the media with its clock as the input's description has it.
	from   Context
	stated sdp.Media
	timing timing
	rate   rateMeter
}

// NewDescriber returns the sender's Describer, which calls context at each use.
func (s *Sender) NewDescriber(context func() Context) *Describer {
	return &Describer{sender: s, context: context, rate: rateMeter{published: s.Input.TSRate}}
}

// Description returns the same pointer for as long as nothing in it changes.
func (d *Describer) Description() *Description {
	d.mu.Lock()
	defer d.mu.Unlock()
	if c := d.context(); d.current == nil || c != d.from {
		d.update(c)
	}
	return d.current
}

// Observe takes a sample of the packets that the sender had under a description, and returns the description that follows.
func (d *Describer) Observe(now time.Time, described *Description, stats *transport.SenderStats) *Description {
	d.mu.Lock()
	defer d.mu.Unlock()
	if described != d.current {
		return d.current
	}
	changed := stats.Stream.Timed && d.timing.observe(now, ClockError(d.stated, stats.Stream.Lag))
	if ts := stats.TS; ts != nil && d.rate.observe(now, int(ts.BitRate), ts.ConstantRate) || changed {
		d.update(d.context())
	}
	return d.current
}

func (d *Describer) update(c Context) {
	s := d.sender
	next := Description{Format: s.Config.Format, Media: s.Media, Bandwidth: s.bandwidth, RefClock: refClock(c.Clock), Unknown: s.Input.Guessed || s.Input.Undescribed}
	if c.Header != nil {
		next.Media.Params, next.Unknown = *c.Header, false
	}
	trusted := s.Input.Relays == ""
	if up := c.Upstream; up != nil && up.Media.Encoding != "" {
		s.relay(&next, up)
		// Its timestamps count from the clock that it names, which need not be ours.
		trusted = sameClock(c.upstreamClock(), next.RefClock)
	}
	if next.Media.Clock != d.stated.Clock || next.Media.ClockRate != d.stated.ClockRate {
		d.timing = timing{}
	}
	if !reflect.DeepEqual(c.Upstream, d.from.Upstream) {
		d.rate.restart()
		// What was measured of one source holds for the next only if both count from the same clock.
		if !sameClock(c.upstreamClock(), d.from.upstreamClock()) {
			d.timing = timing{}
		}
	}
	d.from, d.stated = c, next.Media
	next.Media.Clock = d.timing.claim(d.stated.Clock, trusted)
	if c.Clock.Astray { // To follow the node's clock is then not to follow the one that the SDP names.
		next.Media.Clock = sdp.MediaClock{Kind: sdp.MediaClockSender}
	}
	next.Withdrawn = d.stated.Clock.Kind == sdp.MediaClockDirect && d.timing.measured && !d.timing.follows
	// A measured rate stays out of the SDP, since a controller may connect every receiver anew when that changes.
	next.BitRate = kilobits(next.Bandwidth.Session)
	if next.Media.Encoding == "MP2T" {
		next.BitRate = cmp.Or(next.BitRate, kilobits(withIPHeaders(d.rate.published)))
	}
	if old := d.current; old != nil {
		if next.Revision = old.Revision; reflect.DeepEqual(next, *old) {
			return
		}
		if !reflect.DeepEqual([]any{next.Media, next.Bandwidth, next.RefClock}, []any{old.Media, old.Bandwidth, old.RefClock}) {
			next.Revision++
		}
	}
	d.current = &next
}

// relay describes what a relay sends while its receiver has an SDP.
func (s *Sender) relay(d *Description, up *sdp.Description) {
	d.Media, d.Unknown = up.Media, s.Input.Guessed
	d.Media.PayloadType = s.Engine().RelayedPayloadType(s.EngineDescription(up.Media))
	d.Bandwidth.Session = cmp.Or(s.Config.RTCP.SessionBandwidth, up.Bandwidth.Session, 1000*int64(s.Config.BitRate))
	// The configured format stands for an encoding that does not tell its own.
	if format := media.FormatOf(up.Media); format != media.FormatOf(s.Media) {
		d.Format = format
	}
}

func refClock(c ptp.Clock) sdp.RefClock {
	switch {
	case c.Grandmaster == ptp.Identity{}:
		return sdp.RefClock{}
	case c.Traceable:
		return sdp.RefClock{Kind: sdp.RefClockTraceable}
	}
	return sdp.RefClock{Kind: sdp.RefClockPTP, ID: c.Grandmaster[:], Domain: c.Domain}
}

func sameClock(a, b sdp.RefClock) bool {
	return a.Kind == b.Kind && b.Kind != sdp.RefClockUnstated && a.ID.String() == b.ID.String()
}

func kilobits(bits int64) int { return int((bits + 999) / 1000) }

// withIPHeaders returns the rate of a transport stream once it is sent, seven packets at a time, in RTP over IPv4.
func withIPHeaders(rate int) int64 {
	const payload, headers = 7 * 188, 12 + 8 + 20
	return int64(rate) * (payload + headers) / payload
}

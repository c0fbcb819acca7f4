package rtcp

import (
	"net/netip"
	"slices"
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/rtp"
)

const (
	// maxSources bounds the RTP sources of one leg that are reported on.
	maxSources = 4
	// sourceSilence is how long the flow's source is silent before another can take its place.
	sourceSilence = 500 * time.Millisecond
)

// Media takes a valid RTP packet as it arrived on the leg, before merge and repair.
func (r *Receiver) Media(now time.Duration, p rtp.Packet, from netip.Addr) {
	source := &r.flow
	if ssrc := p.SSRC(); ssrc != source.ssrc || !source.valid {
		source = r.otherSource(now, ssrc, from)
	}
	r.packets++
	r.bytes += uint64(len(p))
	source.from = from
	source.packet(now, p.Sequence(), p.Timestamp(), r.ticks)
}

// otherSource returns the statistics for a packet that does not simply continue the flow.
func (r *Receiver) otherSource(now time.Duration, ssrc uint32, from netip.Addr) *reception {
	if ssrc == r.self.ssrc {
		r.changeSSRCForSender()
	}
	if !r.flow.valid && (r.flow.ssrc == ssrc || r.flow.received == 0) {
		if r.flow.received == 0 {
			r.flow.ssrc, r.flow.first = ssrc, now
		}
		return &r.flow
	}
	i := slices.IndexFunc(r.others, func(o reception) bool { return o.ssrc == ssrc })
	if i < 0 {
		i = len(r.others)
		if i < maxSources-1 {
			r.others = append(r.others, reception{})
		} else {
			i = 0
			for j := range r.others {
				if r.others[j].heard < r.others[i].heard {
					i = j
				}
			}
		}
		r.others[i] = reception{ssrc: ssrc, from: from, first: now}
	}
	if r.others[i].valid && (!r.flow.valid || now-r.flow.heard > sourceSilence) {
		r.flow, r.others[i] = r.others[i], r.flow
		return &r.flow
	}
	return &r.others[i]
}

// reception returns the statistics of an RTP source, or nil.
func (r *Receiver) reception(ssrc uint32) *reception {
	if r.flow.ssrc == ssrc && r.flow.received > 0 {
		return &r.flow
	}
	if i := slices.IndexFunc(r.others, func(o reception) bool { return o.ssrc == ssrc }); i >= 0 {
		return &r.others[i]
	}
	return nil
}

// Package retime puts a live RTP stream of PCM or RFC 4175 video on the TAI grid.
//
// Packets are put in order, their samples or frames are given places on a timeline, and the timeline is
// played at the clock's pace. All times are TAI. The package owns no socket, goroutine or clock, and
// allocates nothing for each packet.
package retime

import (
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/mono"
	"github.com/nmosnode/nmosnode/transport/internal/rtp"
)

// Stats is the state of a Retimer, and what it has had to do. Media is counted in frames, or in samples of all channels.
type Stats struct {
	// Playing is true while it has packets to send.
	Playing bool
	// Latency is how long media has waited, on average over the last second. It is zero unless Playing.
	Latency time.Duration
	// Inserted counts the silence or the repeats that stood in for missing media, and Dropped the media that found no place.
	Inserted, Dropped uint64
	// DriftInserted and DriftDropped count what was repeated and left out to follow the source's clock.
	DriftInserted, DriftDropped uint64
	// Unfit counts the packets of PCM, and the frames of video, that were not of the format.
	Unfit uint64
}

// format is what differs between PCM and video.
type format interface {
	store
	// add takes the next packet in order, after so many lost ones.
	add(now time.Duration, p rtp.Packet, lost int)
	// restart says that the next packet is not numbered on from the last.
	restart()
	// Due, Next and MaxPayload are those of essence.Generator.
	Due() time.Duration
	Next(dst []byte, seq uint32) (payload []byte, timestamp uint32, marker bool)
	MaxPayload() int
}

// Retimer takes the packets of one input, and makes those of a sender.
type Retimer struct {
	order  order
	line   *timeline
	format format
}

func newRetimer(line *timeline, f format) *Retimer {
	line.store = f
	return &Retimer{order: order{wait: line.drift.band(), pass: f.add}, line: line, format: f}
}

// Add takes a valid packet that has just arrived.
func (r *Retimer) Add(now time.Duration, p rtp.Packet) {
	r.Advance(now)
	r.order.add(now, p)
}

// Restart says that the next packet is not numbered on from the last. What waits is still played.
func (r *Retimer) Restart(now time.Duration) {
	r.order.restart(now)
	r.format.restart()
}

// Stop forgets what waits. The next packet starts anew.
func (r *Retimer) Stop(now time.Duration) {
	stats := r.line.Stats
	r.Restart(now)
	r.line.stop()
	r.line.Stats = stats
}

// Advance tells the time. It is called before the packets that are due are asked for.
func (r *Retimer) Advance(now time.Duration) {
	r.line.checkSlip(now)
	r.order.expire(now)
}

// Due returns when the next packet leaves, or mono.Never if that waits for the input.
func (r *Retimer) Due() time.Duration {
	if !r.line.playing {
		return mono.Never
	}
	return r.format.Due()
}

// Next appends the payload that is due to dst. seq is the packet's extended sequence number.
func (r *Retimer) Next(dst []byte, seq uint32) (payload []byte, timestamp uint32, marker bool) {
	return r.format.Next(dst, seq)
}

// MaxPayload returns the size of the longest payload.
func (r *Retimer) MaxPayload() int { return r.format.MaxPayload() }

// Lost counts the packets that did not come in time to be put in order.
func (r *Retimer) Lost() uint64 { return r.order.lost }

// Stats returns the state and the counts.
func (r *Retimer) Stats() Stats {
	stats := r.line.Stats
	if stats.Playing = r.line.playing; stats.Playing {
		stats.Latency = r.line.latency.mean
	}
	return stats
}

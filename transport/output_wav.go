package transport

import (
	"cmp"
	"fmt"
	"strconv"

	"github.com/nmosnode/nmosnode/transport/internal/record"
	"github.com/nmosnode/nmosnode/transport/internal/rtp"
	"github.com/nmosnode/nmosnode/transport/internal/spool"
)

// Without an SDP, ST 2110-30's usual stream is recorded and no other, at its usual rate until the packets' pace shows another.
// Packets cannot prove that they are it, so this stands as an error.
var undescribedAudio = Audio{Rate: 48000, Channels: 2, Bits: 24}

const undescribedError = "no SDP says what the stream is, so it is recorded only if its packets fit 2 channels of L24, and as %d Hz; " +
	"activate the receiver with the sender's transport file"

// wavOutput records audio as WAV, with silence for what is missing.
type wavOutput struct {
	timedOutput
	// pcm is nil while the format is unknown.
	pcm *record.PCM
	// undescribed is nil unless the route has no SDP.
	undescribed *record.Undescribed
	// next is the sequence number that follows the last packet's.
	next uint16
}

func (o *wavOutput) route(params ReceiverParams, enabled, continues bool) {
	if !continues {
		o.timeline.Reroute()
	}
	if o.pcm, o.undescribed, o.unknown, o.unfit = nil, nil, nil, nil; !enabled {
		return
	}
	d, a := params.Description, params.Audio
	if d.Encoding == "" && a.Rate == 0 {
		a = undescribedAudio
		o.undescribed = &record.Undescribed{SampleSize: a.Channels * a.Bits / 8}
	}
	encoding, rate, channels := d.Encoding, int(d.ClockRate), d.Channels
	if a.Rate != 0 {
		encoding, rate, channels = "L"+strconv.Itoa(a.Bits), a.Rate, a.Channels
	}
	pcm, err := record.NewPCM(encoding, rate, channels)
	if o.unknown = err; err == nil {
		o.pcm = pcm
		o.setFormat(spool.Format{Audio: pcm.Audio}, float64(rate), uint32(rate))
	}
}

func (o *wavOutput) write(p rtp.Packet) {
	switch {
	case o.pcm == nil:
		o.dropped++
	case o.undescribed != nil:
		o.dropped += uint64(o.undescribed.Add(p, o.put))
		if rate := o.undescribed.Rate(o.arrival(), p); rate != 0 && rate != o.pcm.Audio.Rate {
			o.pcm.Audio.Rate = rate
			o.setFormat(spool.Format{Audio: o.pcm.Audio}, float64(rate), uint32(rate))
		}
	default:
		o.put(p)
	}
}

func (o *wavOutput) put(p rtp.Packet) {
	samples, length, ok := o.pcm.Decode(p.Payload())
	if !ok {
		o.refuse(1, o.pcm.ErrPartSample)
		return
	}
	piece := record.Piece{SSRC: p.SSRC(), Timestamp: p.Timestamp(), Length: int64(length), Follows: p.Sequence() == o.next}
	if o.next = p.Sequence() + 1; length > 0 {
		o.recorder.WriteSamples(samples, &o.format, o.place(o.arrival(), piece))
	}
}

func (o *wavOutput) report() OutputStats {
	stats := o.timedOutput.report()
	stats.InsertedSamples = o.target.Filled()
	if o.undescribed != nil {
		stats.Error = cmp.Or(stats.Error, fmt.Sprintf(undescribedError, o.pcm.Audio.Rate))
	}
	return stats
}

package transport

import (
	"strconv"

	"github.com/nmosnode/nmosnode/transport/internal/record"
	"github.com/nmosnode/nmosnode/transport/internal/rtp"
	"github.com/nmosnode/nmosnode/transport/internal/spool"
)

// wavOutput records audio as WAV, with silence for what is missing.
type wavOutput struct {
	timedOutput
	// pcm is nil while the format is unknown.
	pcm *record.PCM
	// next is the sequence number that follows the last packet's.
	next uint16
}

func (o *wavOutput) route(params ReceiverParams, enabled, continues bool) {
	if !continues {
		o.timeline.Reroute()
	}
	if o.pcm, o.unknown, o.unfit = nil, nil, nil; !enabled {
		return
	}
	d := params.Description
	encoding, rate, channels := d.Encoding, int(d.ClockRate), d.Channels
	if a := params.Audio; a.Rate != 0 {
		encoding, rate, channels = "L"+strconv.Itoa(a.Bits), a.Rate, a.Channels
	}
	pcm, err := record.NewPCM(encoding, rate, channels)
	if o.unknown = err; err == nil {
		o.pcm = pcm
		o.setFormat(spool.Format{Audio: pcm.Audio}, float64(rate), uint32(rate))
	}
}

func (o *wavOutput) write(p rtp.Packet) {
	if o.pcm == nil {
		o.dropped++
		return
	}
	samples, length, ok := o.pcm.Decode(p.Payload())
	if !ok {
		o.refuse(1, o.pcm.ErrPartSample)
		return
	}
	piece := record.Piece{SSRC: p.SSRC(), Timestamp: p.Timestamp(), Length: int64(length), Follows: p.Sequence() == o.next}
	if o.next = p.Sequence() + 1; length > 0 {
		o.recorder.WriteSamples(samples, &o.format, o.timeline.Place(o.worker.Now(), piece))
	}
}

func (o *wavOutput) report() OutputStats {
	stats := o.timedOutput.report()
	stats.InsertedSamples = o.target.Filled()
	return stats
}

package failover

import (
	"github.com/nmosnode/nmosnode/transport/internal/extseq"
	"github.com/nmosnode/nmosnode/transport/internal/rtp"
)

const (
	// detectionRun is how many packets in a row must have a format's shape before one is altered.
	detectionRun = 3
	// payloadTypeMP2T is the static type of a transport stream (RFC 3551).
	payloadTypeMP2T = 33
)

// format tells from a stream's packets what its payloads hold, since there may be no SDP.
type format struct {
	// The packets in a row, up to detectionRun, that have had each shape.
	video, ancillary, ts int
}

// observe takes the stream's next packet, with its tsPacketSize.
func (f *format) observe(p rtp.Packet, size int) {
	count := func(run *int, fits bool) {
		if fits {
			*run = min(*run+1, detectionRun)
		} else {
			*run = 0
		}
	}
	payload := p.Payload()
	count(&f.video, extseq.IsRawVideo(payload, p.Marker() && f.video == detectionRun))
	count(&f.ancillary, extseq.IsAncillary(payload))
	count(&f.ts, size != 0)
	if f.ts > 0 && p.PayloadType() == payloadTypeMP2T {
		f.ts = detectionRun
	}
}

// isVideo reports whether the payloads are RFC 4175's. A steady audio level can have their shape, but is never framed.
func (f *format) isVideo(framed bool) bool { return f.video == detectionRun && framed }

// hasExtendedSequence reports whether the payload starts with 16 more bits of sequence number.
func (f *format) hasExtendedSequence(framed bool) bool {
	return f.isVideo(framed) || f.ancillary == detectionRun
}

func (f *format) isTS() bool { return f.ts == detectionRun }

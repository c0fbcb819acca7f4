package rtcp

import (
	"net/netip"
	"time"

	pion "github.com/pion/rtcp"

	"github.com/nmosnode/nmosnode/transport/internal/rtp"
)

// reception holds the statistics of one RTP source (RFC 3550 A.1, A.3 and A.8).
type reception struct {
	ssrc uint32
	// valid says that two packets have come in sequence.
	valid bool
	// jumped says that the last packet was far from the others; expect is what would confirm it.
	jumped bool
	expect uint16

	base, highest int64 // extended sequence numbers
	received      int64
	first         time.Duration // when the SSRC was first heard; began is when base was
	began, heard  time.Duration
	timestamp     uint32
	jitter        float64 // in timestamp units
	from          netip.Addr

	expectedPrior, receivedPrior int64
	fraction                     uint8

	lastSR   uint32
	lastSRAt time.Duration
}

// packet counts one packet. ticks is the RTP clock rate for each nanosecond.
func (r *reception) packet(now time.Duration, seq uint16, timestamp uint32, ticks float64) {
	deviation := rtp.TransitChange(now-r.heard, timestamp-r.timestamp, ticks)
	switch step := seq - uint16(r.highest); {
	case !r.valid:
		r.valid = r.received > 0 && step == 1
		if !r.valid {
			r.restart(now, seq)
			deviation = 0
		}
		r.highest += int64(seq - uint16(r.highest))
	case step < rtp.MaxDropout:
		r.highest += int64(step)
	case step > 1<<16-rtp.MaxMisorder:
		// A duplicate, or out of order.
	case !r.jumped || seq != r.expect:
		r.jumped, r.expect = true, seq+1
		return
	case deviation < ticks*float64(time.Second) && r.couldHaveSent(now, step):
		// At video rates a short outage passes MAX_DROPOUT. The timestamps ran on, so it is loss.
		r.highest += int64(step)
		r.received++ // the packet that came before this one
	default:
		r.restart(now, seq)
		deviation = r.jitter
	}
	r.jumped = false
	r.received++
	r.heard, r.timestamp = now, timestamp
	r.jitter = rtp.NextJitter(r.jitter, deviation)
}

// couldHaveSent reports whether the source, at up to four times its mean rate, can have sent so
// many packets since it was last heard.
func (r *reception) couldHaveSent(now time.Duration, packets uint16) bool {
	return float64(packets)*float64(r.heard-r.began) <= 4*float64(r.highest-r.base)*float64(now-r.heard)
}

func (r *reception) restart(now time.Duration, seq uint16) {
	r.base, r.highest, r.began = int64(seq), int64(seq), now
	r.received, r.expectedPrior, r.receivedPrior = 0, 0, 0
}

// fresh reports whether packets have come since the last report.
func (r *reception) fresh() bool { return r.valid && r.received != r.receivedPrior }

// closeInterval ends the interval that the fraction lost covers.
func (r *reception) closeInterval() {
	total := r.highest - r.base + 1
	expected, received := total-r.expectedPrior, r.received-r.receivedPrior
	r.expectedPrior, r.receivedPrior, r.fraction = total, r.received, 0
	if expected > received {
		r.fraction = uint8(min((expected-received)<<8/expected, 255))
	}
}

func (r *reception) block(now time.Duration) pion.ReceptionReport {
	lost := min(max(r.highest-r.base+1-r.received, -1<<23), 1<<23-1)
	block := pion.ReceptionReport{
		SSRC: r.ssrc, FractionLost: r.fraction, TotalLost: uint32(lost) & (1<<24 - 1),
		LastSequenceNumber: uint32(r.highest), Jitter: uint32(min(r.jitter, 1<<31)),
	}
	if r.lastSR != 0 {
		block.LastSenderReport, block.Delay = r.lastSR, shortTime(now-r.lastSRAt)
	}
	return block
}

package record

import (
	"math"
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/rtp"
)

const (
	// paceWindow is the time over which a stream's pace is measured, and paceError how near a usual rate that must come.
	paceWindow = time.Second
	paceError  = 0.02
)

var usualRates = [...]int{32_000, 44_100, 48_000, 88_200, 96_000, 176_400, 192_000}

// Undescribed passes on the packets of a stream without an SDP, for as long as their timestamps show that they
// have SampleSize bytes to a tick. It takes the next packet to show that of the first.
type Undescribed struct {
	SampleSize int

	// last is a copy of the latest packet, and held says that it has not been passed on.
	last rtp.Packet
	held bool

	// The present window began with a packet of this time and timestamp, and rate is what the last one showed, or zero.
	at        time.Duration
	timestamp uint32
	rate      int
}

// Rate takes each packet with the time of its arrival. It returns the sample rate whenever two windows
// in a row have shown it, which a stall or a burst cannot do, and otherwise zero.
func (u *Undescribed) Rate(at time.Duration, p rtp.Packet) int {
	if at-u.at < paceWindow {
		return 0
	}
	pace, before := float64(p.Timestamp()-u.timestamp)/(at-u.at).Seconds(), u.rate
	u.at, u.timestamp, u.rate = at, p.Timestamp(), 0
	for _, usual := range usualRates {
		if math.Abs(pace/float64(usual)-1) < paceError {
			u.rate = usual
		}
	}
	if u.rate != before {
		return 0
	}
	return u.rate
}

// Add takes the next packet, and returns how many it has given up.
func (u *Undescribed) Add(p rtp.Packet, pass func(rtp.Packet)) (dropped int) {
	fits := false
	if u.last != nil && p.SSRC() == u.last.SSRC() {
		fits = !u.held // Across a loss, it stays as it was.
		if p.Sequence() == u.last.Sequence()+1 {
			fits = int64(p.Timestamp()-u.last.Timestamp())*int64(u.SampleSize) == int64(len(u.last.Payload()))
		}
	}
	if u.held && fits {
		pass(u.last)
	} else if u.held {
		dropped = 1
	}
	if u.last, u.held = append(u.last[:0], p...), !fits; fits {
		pass(p)
	}
	return dropped
}

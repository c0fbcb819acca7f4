package record

import "github.com/nmosnode/nmosnode/transport/internal/rtp"

// Undescribed passes on the packets of a stream without an SDP, for as long as their timestamps show that they
// have SampleSize bytes to a tick. It takes the next packet to show that of the first.
type Undescribed struct {
	SampleSize int

	// last is a copy of the latest packet, and held says that it has not been passed on.
	last rtp.Packet
	held bool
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

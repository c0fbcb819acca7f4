package srtp

import "time"

const (
	// A guess costs a decryption, and anyone can send a packet that fails. These bound the cost
	// to well under a hundredth of a core.
	guessInterval = 500 * time.Microsecond
	guessBurst    = 64
	// searchTimeout is the silence after which another SSRC takes the search over.
	searchTimeout = time.Second
	// Each sweep starts over and goes twice as far, since a forged packet may have had the right guess.
	firstSweep, lastSweep = 256, 1 << 30
)

// search proposes rollover counters for a stream that does not tell its own, a few with each packet.
type search struct {
	ssrc            uint32
	heard           time.Duration
	guess, sweep    int64
	budgetUsedUntil time.Duration
}

// allow reports whether a packet of ssrc may have another guess.
func (s *search) allow(now time.Duration, ssrc uint32) bool {
	if s.sweep == 0 || now-s.heard >= searchTimeout {
		s.ssrc, s.guess, s.sweep = ssrc, 0, firstSweep
	} else if ssrc != s.ssrc {
		return false
	}
	s.heard = now
	s.budgetUsedUntil = max(s.budgetUsedUntil, now)
	if s.budgetUsedUntil >= now+guessBurst*guessInterval {
		return false
	}
	s.budgetUsedUntil += guessInterval
	return true
}

func (s *search) next() int64 {
	if s.guess >= s.sweep {
		s.guess, s.sweep = 0, min(2*s.sweep, lastSweep)
	}
	s.guess++
	return s.guess
}

func (s *search) restart() { s.sweep = 0 }

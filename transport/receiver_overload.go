package transport

import (
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/merge"
)

// A loop that cannot keep up would let both legs' sockets overflow together, and lose the same
// packets from each. So while both are behind it reads one, and the other only for a gap that parity
// leaves or with the time left over. Overload then costs redundancy before it costs packets.

// overloadLag is how long a packet must have waited in a socket for its leg to count as behind.
const overloadLag = 10 * time.Millisecond

// merging is the combiner of ST 2022-7.
type merging struct {
	*merge.Merger
	receiver *Receiver
}

// Advance also chooses the legs to read in the next round.
func (m merging) Advance(now time.Duration) (deadline time.Duration) {
	r := m.receiver
	var until [2]time.Duration
	var behind [2]bool
	for i := range r.legs {
		if media := r.legs[i].media; media != nil {
			until[i] = media.ReadUntil()
			behind[i] = r.worker.Now()-until[i] > overloadLag
		}
	}
	m.SetBehind(behind)
	deadline = m.Merger.Advance(now)

	if behind[0] && behind[1] {
		ahead := 0
		if until[1] > until[0] {
			ahead = 1
		}
		if m.Suffices(ahead, until[ahead]) {
			r.legs[1-ahead].media.SkipRound()
		} else {
			r.legs[ahead].media.SkipRound()
		}
	}
	return deadline
}

package demo

import (
	"sync/atomic"
	"time"

	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/impair"
)

const (
	columns, rows = 5, 5
	// leg2Delay gives the legs a skew to show.
	leg2Delay = 10 * time.Millisecond
)

// network decides what the legs lose. It goes by the packets' numbers and not by the clock,
// so that no stall of the machine can line faults up beyond what the stream's protection covers.
type network struct {
	// phase is the packets in each quarter of the round: lossy, leg 1 cut, lossy, leg 2 cut.
	phase uint64
	// burst is the packets in a row that both legs lose, once a second.
	burst uint64
	// faultless, once set, lets every packet through.
	faultless atomic.Bool
}

// newNetwork fits a round of faults into a short demo.
func newNetwork(duration time.Duration) *network {
	phase := 4 * time.Second
	if duration > 0 {
		phase = min(max(duration/4, time.Second/2), phase)
	}
	return &network{phase: uint64(phase * rate / time.Second), burst: rate / 100}
}

// cut returns the leg that is cut while packet n passes, if one is.
func (w *network) cut(n uint64) (leg int, cut bool) {
	// Each phase starts between two lines of the report.
	quarter := (n + rate*3/4) / w.phase % 4
	return int(quarter / 2), quarter%2 == 1 && n >= rate/4
}

// leg returns what the relay of a leg does.
func (w *network) leg(leg int) impair.Config {
	var next uint64
	return impair.Config{Delay: time.Duration(leg) * leg2Delay, Drop: func(s impair.Stream, _ []byte) bool {
		n := next
		if s == impair.Media {
			next++
		}
		if w.faultless.Load() {
			return false
		}
		if which, cut := w.cut(n); cut && which == leg {
			return true
		}
		inBurst := n%rate >= rate/2 && n%rate < rate/2+w.burst
		return s == impair.Media && (inBurst || n%100 == uint64(30+50*leg))
	}}
}

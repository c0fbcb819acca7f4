package merge_test

import (
	"math/rand/v2"
	"net/netip"
	"testing"
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/fectest"
	"github.com/nmosnode/nmosnode/transport/internal/merge"
)

// fastPair starts a stream on two legs, and returns all that follows its first 300 packets on one of them.
func fastPair(t *testing.T, n int, lost ...int) (r *repairRig, rest []transmission) {
	const interval = 5 * time.Microsecond
	r = newRepairRig(t, t.Name(), merge.Config{Legs: [2]bool{true, true}}, fectest.Media(rand.New(rand.NewPCG(1, 2)), 65000, n, 40))
	for _, x := range (protection{l: 10, d: 10, rows: true, interval: interval}).plan(0, n, lost...) {
		if x.at >= 300*interval {
			rest = append(rest, x)
			continue
		}
		for x.leg = range 2 {
			r.receive(&x)
		}
	}
	return r, rest
}

func TestOneLegSufficesWhileItsParityFillsItsGaps(t *testing.T) {
	// Parity restores 500, but not the corners of a rectangle.
	r, rest := fastPair(t, 2000, 500, 1011, 1012, 1021, 1022)
	r.SetBehind([2]bool{true, true})
	for _, x := range rest {
		r.receive(&x)
		if suffices := r.Suffices(0, x.at); x.isMedia() && (x.index < 1200 && !suffices || x.index > 1500 && suffices) {
			t.Fatalf("at packet %d, leg 1 suffices: %v", x.index, suffices)
		}
	}
	if r.next != 1011 {
		t.Errorf("the output waits for packet %d, want 1011", r.next)
	}
}

func TestALegThatBringsOnlyNoiseDoesNotSuffice(t *testing.T) {
	r, rest := fastPair(t, 400)
	later := rest[0].at + 5*time.Millisecond
	if r.Media(later, 0, netip.AddrPort{}, []byte("noise")); r.Suffices(0, later) {
		t.Error("the other leg would be left unread")
	}
}

// When a media socket overflows, its leg's parity for the packets dropped is read after the jump.
func TestStaleParityIsNotTakenForTheNextTurnOfTheSequence(t *testing.T) {
	const n = 70000
	r, rest := fastPair(t, n)
	var stale []transmission
	for _, x := range rest {
		if !x.isMedia() && x.group.Base < n-60000 {
			stale = append(stale, x)
		}
		r.receive(&x)
	}
	for _, x := range stale {
		r.receive(&x)
	}
	r.wait(merge.Never)
	r.wantAll(0)
}

// The parity that goes on through a gap in the media comes round to the numbers from before it.
func TestParityDuringAnOutageIsNotTakenForTheLastTurnOfTheSequence(t *testing.T) {
	const n, from, to = 80000, 10000, 10000 + 65500
	r, rest := fastPair(t, n)
	for _, x := range rest {
		if !x.isMedia() || x.index < from || x.index >= to {
			r.receive(&x)
		}
	}
	r.wait(merge.Never)
	if s := r.Stats(0); s.Rejected != 0 || s.Lost != to-from || s.Packets != n-(to-from) {
		t.Errorf("%+v", s)
	}
}

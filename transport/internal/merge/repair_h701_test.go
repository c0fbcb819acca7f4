package merge_test

import (
	"fmt"
	"math/rand/v2"
	"os"
	"runtime/debug"
	"slices"
	"testing"
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/fectest"
	"github.com/nmosnode/nmosnode/transport/internal/merge"
)

// eachH701Matrix runs a test for every L and D that H.701 allows and the header can hold.
// That takes long, so without CI=true, and where the race detector slows it, a sample is taken.
func eachH701Matrix(t *testing.T, packets int, test func(t *testing.T, l, d int, media [][]byte)) {
	media := fectest.Media(rand.New(rand.NewPCG(7, 7)), 65000, packets, 0)
	build, _ := debug.ReadBuildInfo()
	sample := os.Getenv("CI") != "true" || slices.Contains(build.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
	small := 40
	if testing.Short() {
		sample, small = true, 6
	}
	for l := 1; l <= 40; l++ {
		t.Run(fmt.Sprintf("L=%d", l), func(t *testing.T) {
			t.Parallel()
			for d := 1; d <= min(400/l, 255); d++ {
				if !sample || l*d <= small || l%10 == 0 && d == 10 {
					test(t, l, d, media)
				}
			}
		})
	}
}

// h701Rates are packet intervals at which a matrix takes much less, and much more, than the wait for the other leg.
var h701Rates = []time.Duration{20 * time.Microsecond, 4 * time.Millisecond}

// tightSkew keeps the wait for a second leg from doing the work of the limits under test.
const tightSkew = time.Microsecond

// columnMate returns another packet in the column of n that is not spare, in a block-aligned stream.
func columnMate(n, spare, l, d int) []int {
	top := n - n%(l*d) + n%l
	for i := 1; i < d; i++ {
		if mate := top + (n-top+i*l)%(l*d); mate != spare {
			return []int{mate}
		}
	}
	return nil
}

// repairs returns how many packets may count as repaired. In a column too short to lose one,
// the late packet itself may be rebuilt before it comes.
func repairs(lost []int) []int {
	return []int{len(lost), max(len(lost), 1)}
}

// Clause 9.7.2: two packets max-block-size apart change places, and the column of each loses a packet.
func TestH701OutOfOrder(t *testing.T) {
	eachH701Matrix(t, 6000, func(t *testing.T, l, d int, media [][]byte) {
		size := l * d
		for i, setting := range []int{0, size, 0, 3*size + 7} {
			p := protection{l: l, d: d, interval: h701Rates[(i+d)%2]}
			distance := setting
			if setting == 0 {
				distance = size + l // the default
			}
			// The first packet of a matrix, as in the clause's example, and the last.
			a := 2*size + i/2*(size-1)
			b := a + distance
			lost := slices.Concat(columnMate(a, b, l, d), columnMate(b, a, l, d))
			n := (b/size + 3) * size
			all := p.plan(0, n, lost...)
			first, second := findMedia(all, a), findMedia(all, b)
			first.index, second.index = b, a
			name := fmt.Sprintf("D=%d, max-block-size %d, packet %d, interval %v", d, setting, a, p.interval)
			newRepairRig(t, name, merge.Config{MaxBlockSize: setting, MaxSkew: tightSkew}, media[:n]).play(all).wantAll(repairs(lost)...)
		}
	})
}

// Clause 9.7.3: the last packet of a column comes max-block-size-time after its first, and one between is lost.
func TestH701Delay(t *testing.T) {
	eachH701Matrix(t, 6000, func(t *testing.T, l, d int, media [][]byte) {
		size := l * d
		for i, matrices := range []int{0, 1, 0, 6} {
			p := protection{l: l, d: d, interval: h701Rates[(i+d)%2]}
			setting := time.Duration(matrices*size) * p.interval
			first := 2*size + i/2*(l-1)
			last := first + size - l
			lost := columnMate(first, last, l, d)
			n := (matrices + 7) * size
			all := p.plan(0, n, lost...)
			name := fmt.Sprintf("D=%d, max-block-size-time %v, packet %d, interval %v", d, setting, first, p.interval)
			r := newRepairRig(t, name, merge.Config{MaxBlockSizeTime: setting, MaxSkew: tightSkew}, media[:n])
			// The limit is whatever the receiver says it is, once it has seen a column.
			start := findMedia(all, first).at
			seen := slices.IndexFunc(all, func(x transmission) bool { return x.at >= start })
			for k := range seen {
				r.receive(&all[k])
			}
			limit := r.Stats(start).MaxBlockSizeTime
			if setting > 0 && limit != setting || limit < time.Duration(size-l)*p.interval {
				t.Fatalf("%s: the limit in force is %v", name, limit)
			}
			findMedia(all, last).at = start + limit
			r.play(all[seen:]).wantAll(repairs(lost)...)
		}
	})
}

// Clause 9.7.4: L packets in a row are lost out of every L x D + 1, from the very first, L x (D-1) + 1 times.
func TestH701Bursts(t *testing.T) {
	eachH701Matrix(t, 400*401, func(t *testing.T, l, d int, media [][]byte) {
		size, rounds := l*d, l*(d-1)+1
		// With one row a matrix is all lost, so another is needed for there to be a stream at all.
		n := max(rounds, 2) * size
		// H.701's key, even at its default value, has the start of the stream wait for parity.
		r := newRepairRig(t, fmt.Sprintf("D=%d", d), merge.Config{MaxBlockSize: size + l}, media[:n])
		protection{l: l, d: d, interval: h701Rates[d%2]}.send(0, n, func(x transmission) {
			if !x.isMedia() || x.index%(size+1) >= l || x.index/(size+1) >= rounds {
				r.receive(&x)
			}
		})
		r.play(nil).wantAll(rounds * l)
	})
}

// A max-block-size may exceed the largest step in sequence that is taken on trust.
func TestH701OutOfOrderByThousands(t *testing.T) {
	media := fectest.Media(rand.New(rand.NewPCG(7, 8)), 60000, 32000, 0)
	for _, distance := range []int{2999, 3001, 8000, 30000} {
		for _, interval := range h701Rates {
			const a = 500
			b := a + distance
			lost := slices.Concat(columnMate(a, b, 10, 10), columnMate(b, a, 10, 10))
			all := protection{l: 10, d: 10, interval: interval}.plan(0, len(media), lost...)
			first, second := findMedia(all, a), findMedia(all, b)
			first.index, second.index = b, a
			t.Run(fmt.Sprintf("%d/%v", distance, interval), func(t *testing.T) {
				newRepairRig(t, "", merge.Config{MaxBlockSize: distance}, media).play(all).wantAll(2)
			})
		}
	}
}

// The stream may pause while the early packet of 9.7.2 is still the highest.
func TestH701OutOfOrderAcrossAPause(t *testing.T) {
	const a, b = 3000, 4500
	media := fectest.Media(rand.New(rand.NewPCG(7, 9)), 60000, 5000, 0)
	lost := slices.Concat(columnMate(a, b, 10, 10), columnMate(b, a, 10, 10))
	for before := a - 100; before < b+300; before += 100 {
		all := protection{l: 10, d: 10, interval: h701Rates[0]}.plan(0, len(media), lost...)
		first, second := findMedia(all, a), findMedia(all, b)
		first.index, second.index = b, a
		for i := range all {
			if all[i].at >= time.Duration(before)*h701Rates[0] {
				all[i].at += 900 * time.Millisecond
			}
		}
		newRepairRig(t, fmt.Sprint("a pause before ", before), merge.Config{MaxBlockSize: b - a}, media).play(all).wantAll(2)
	}
}

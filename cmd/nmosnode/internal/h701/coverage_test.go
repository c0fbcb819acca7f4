package h701

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/nmosnode/nmosnode/transport/fec"
)

// keeping leaves out the frames to a port that keep refuses. It counts them from 0.
func (r recording) keeping(port uint16, keep func(n int) bool) recording {
	n := -1
	return slices.DeleteFunc(slices.Clone(r), func(f frame) bool {
		n += count(f.to == port)
		return f.to == port && !keep(n)
	})
}

func TestASenderThatOmitsColumnsFails(t *testing.T) {
	if testing.Short() {
		t.Skip("too slow for -short")
	}
	for name, keep := range map[string]func(n int) bool{
		"one in ten is sent":      func(n int) bool { return n%10 == 0 },
		"one in four is not":      func(n int) bool { return n%4 != 0 },
		"every other matrix":      func(n int) bool { return n/10%2 == 0 },
		"one in all":              func(n int) bool { return n == 0 },
		"only the last":           func(n int) bool { return n == 289 },
		"a pause of 5 matrices":   func(n int) bool { return n < 100 || n >= 150 },
		"a pause of 20 matrices":  func(n int) bool { return n < 40 || n >= 240 },
		"one in a hundred is all": func(n int) bool { return n%100 == 0 },
	} {
		for variant := range 8 {
			r := sender{matrix: fec.Matrix{Columns: 10, Rows: 10}, packets: 3000}.record(t).keeping(5002, keep)
			if variant&1 != 0 {
				r = renumbered(r)
			}
			if variant&2 != 0 { // The capture's own losses are no cover.
				r = r.keeping(5000, func(n int) bool { return n%700 != 655 })
			}
			report := check(t, r, Options{Profile: []Profile{H701, ST20221}[variant/4]})
			// A packet that the capture lost from a column that was never sent looks skipped as well.
			if failed := ids(report.with(Fail)); !slices.Contains(failed, "count") || len(failed) > 1+count(variant == 3) {
				t.Errorf("%s, variant %d: %q", name, variant, report.faults())
			}
		}
	}
}

func TestOneGapInTheFEC(t *testing.T) {
	whole := sender{packets: 1000}.record(t).keeping(5002, func(n int) bool { return n != 100 })
	lossy := whole.keeping(5000, func(n int) bool { return n != 800 })
	burst := lossy.keeping(5002, func(n int) bool { return n < 100 || n > 112 })
	stopped := sender{packets: 1000}.record(t).keeping(5002, func(n int) bool { return n < 100 })
	for name, c := range map[string]struct {
		r       recording
		profile Profile
		want    Verdict
	}{
		"beside whole media":            {whole, H701, Fail},
		"beside whole media, lenient":   {whole, ST20221, Warning},
		"in a capture that has gaps":    {lossy, H701, Warning},
		"of a burst, in such a capture": {burst, H701, Warning},
		"and all after it":              {stopped, H701, Fail},
	} {
		report := check(t, c.r, Options{Profile: c.profile})
		if len(report.faults()) != 1 || !slices.Equal(ids(report.with(c.want)), []string{"count"}) {
			t.Errorf("%s: %q", name, report.faults())
		}
	}
}

func TestFECPacketsNumberedWithGapsFail(t *testing.T) {
	for name, number := range map[string]func(n int, snBase uint16) uint16{
		"by SNBase":             func(_ int, snBase uint16) uint16 { return snBase },
		"one extra each matrix": func(n int, _ uint16) uint16 { return uint16(n + n/10) },
		"in twos":               func(n int, _ uint16) uint16 { return uint16(2 * n) },
	} {
		r := sender{matrix: fec.Matrix{Columns: 10, Rows: 10}, packets: 3000}.record(t)
		for n, f := range r.to(5002) {
			seq := number(n, be16(f.data[rtpHeader:]))
			f.data[2], f.data[3] = byte(seq>>8), byte(seq)
		}
		if report := check(t, r, Options{}); len(report.faults()) != 1 || !slices.Equal(ids(report.with(Fail)), []string{"fec.sequence"}) {
			t.Errorf("%s: %q", name, report.faults())
		}
	}
}

// A sender may order a matrix's columns as it likes, and a network may reorder them.
func TestColumnsInAnyOrderInACaptureWithGaps(t *testing.T) {
	for seed := range uint64(40) {
		random := rand.New(rand.NewPCG(2, seed))
		r := sender{packets: 1000}.record(t)
		columns := r.to(5002)
		for at := 0; at+5 <= len(columns); at += 5 {
			a, b := columns[at+random.IntN(5)].data, columns[at+random.IntN(5)].data
			for i := range a {
				a[i], b[i] = b[i], a[i]
			}
		}
		if seed%2 == 0 {
			r = renumbered(r)
		}
		r = slices.DeleteFunc(r, func(frame) bool { return random.IntN(50) == 0 })
		if report := check(t, r, Options{}); !report.Passed {
			t.Errorf("seed %d: %q", seed, report.faults())
		}
	}
}

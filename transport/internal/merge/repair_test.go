package merge_test

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/nmosnode/nmosnode/transport/fec"
	"github.com/nmosnode/nmosnode/transport/internal/fectest"
	"github.com/nmosnode/nmosnode/transport/internal/merge"
)

// wantRecoverable plays what arrived, and requires all that the reference decoder makes of the same.
// It returns how many packets that had to recover.
func (r *repairRig) wantRecoverable(arrived []transmission) (recovered int) {
	r.t.Helper()
	have := make([]bool, len(r.media))
	var groups []fectest.Group
	for _, x := range arrived {
		if x.isMedia() {
			have[x.index] = true
		} else {
			groups = append(groups, x.group)
		}
	}
	received := slices.Clone(have)
	fectest.Decode(have, groups)
	r.play(arrived)
	for i := range have {
		if have[i] != r.got[i] {
			r.t.Fatalf("%s: packet %d: recoverable %v, delivered %v: %+v", r.name, i, have[i], r.got[i], r.Stats(0))
		}
		if have[i] && !received[i] {
			recovered++
		}
	}
	if s := r.Stats(0); s.Repaired != uint64(recovered) || s.Rejected != 0 {
		r.t.Fatalf("%s: want %d repaired and none rejected: %+v", r.name, recovered, s)
	}
	return recovered
}

// replayCapture turns a reference capture into transmissions.
func replayCapture(t *testing.T, name string) (media [][]byte, all []transmission) {
	capture := fectest.Capture(t, name)
	media = fectest.On(fectest.MediaPort, capture)
	index := func(seq []byte) int { return int(binary.BigEndian.Uint16(seq) - binary.BigEndian.Uint16(media[0][2:])) }
	for _, d := range capture {
		switch p := d.Data; d.Port {
		case fectest.MediaPort:
			all = append(all, transmission{at: d.At, index: index(p[2:])})
		case fectest.ColumnPort, fectest.RowPort:
			g := fectest.Group{Base: index(p[12:]), Offset: int(p[25]), NA: int(p[26]), Row: d.Port == fectest.RowPort}
			all = append(all, transmission{at: d.At, group: g, data: p})
		}
	}
	return media, all
}

func TestRepairsOtherImplementations(t *testing.T) {
	for _, c := range fectest.Conforming {
		t.Run(c.Name, func(t *testing.T) {
			media, all := replayCapture(t, c.Name)
			without := func(lost func(int) bool) []transmission {
				return slices.DeleteFunc(slices.Clone(all), func(x transmission) bool { return x.isMedia() && lost(x.index) })
			}
			// A burst of L anywhere that the capture has columns for. H.701's key includes its very start.
			cfg := merge.Config{MaxBlockSize: c.Columns * (c.Rows + 1)}
			for from := range len(media) - 2*c.Columns*c.Rows {
				arrived := without(func(i int) bool { return i >= from && i < from+c.Columns })
				newRepairRig(t, fmt.Sprint("burst at ", from), cfg, media).play(arrived).wantAll(c.Columns)
			}
			for seed := range uint64(100) {
				random := rand.New(rand.NewPCG(8, seed))
				newRepairRig(t, fmt.Sprint("seed ", seed), cfg, media).
					wantRecoverable(without(func(int) bool { return random.IntN(6) == 0 }))
			}
		})
	}
}

func TestParityThatOmitsTheExtensionRepairsNothing(t *testing.T) {
	media, all := replayCapture(t, "gst-deviant-hdrext.pcap")
	all = slices.DeleteFunc(all, func(x transmission) bool { return x.isMedia() && x.index%11 == 3 })
	if s := newRepairRig(t, "deviant", merge.Config{}, media).play(all).Stats(0); s.Repaired != 0 || s.Lost != 6 || s.Rejected == 0 {
		t.Errorf("%+v", s)
	}
}

// randomProtection picks a matrix, mostly a small one so that losses meet.
func randomProtection(r *rand.Rand, interval time.Duration, five bool) protection {
	p := protection{l: 1 + r.IntN(8), d: 2 + r.IntN(7), interval: interval, five: five, early: r.IntN(2) == 0}
	if r.IntN(8) == 0 {
		p.l, p.d = 1+r.IntN(40), 4+r.IntN(7)
	}
	p.rows, p.staggered = p.l > 1 && r.IntN(4) > 0, r.IntN(4) == 0
	if r.IntN(3) == 0 {
		p.holdBack = p.l + r.IntN(p.l*(p.d-1)+1)
	}
	return p
}

func TestRepairsWhateverIterativeDecodingCan(t *testing.T) {
	if testing.Short() {
		t.Skip("too slow for -short")
	}
	recovered := 0
	for seed := range uint64(1500) {
		r := rand.New(rand.NewPCG(9, seed))
		interval := []time.Duration{5 * time.Microsecond, 125 * time.Microsecond, time.Millisecond}[r.IntN(3)]
		five := r.IntN(2) == 0
		var cfg merge.Config
		var sent []transmission
		var runs []protection
		n := 0
		for range 1 + r.IntN(3) { // each run has a matrix of its own
			p := randomProtection(r, interval, five)
			length := (2+r.IntN(4))*p.l*p.d + r.IntN(p.l*p.d)
			sent, runs = append(sent, p.plan(n, n+length)...), append(runs, p)
			n += length
			if p.staggered && p.rows {
				// Staggered columns and rows form one endless chain, so no wait short of the stream is always enough.
				cfg.MaxBlockSizeTime = time.Minute
			}
		}
		media := fectest.Media(r, uint16(-r.IntN(n)), n, 60)

		// One leg, or two with either leading. Each loses bursts, and may carry no parity.
		// The first packet comes through, since a receiver cannot always know that it missed the start.
		var arrived []transmission
		legs, loss := 1+r.IntN(2), []float64{0.02, 0.1, 0.25}[r.IntN(3)]
		cfg.Legs[1] = legs == 2
		bare := r.IntN(4) + 2*(2-legs)
		for leg := range legs {
			delay, burst := time.Duration(r.IntN(40))*time.Millisecond, 0
			for _, x := range sent {
				if r.Float64() < loss*float64(legs)/2 {
					burst = 1 + r.IntN(3)
				}
				if burst--; burst < 0 && (x.isMedia() || leg != bare) || x.isMedia() && x.index == 0 {
					x.leg, x.at = leg, x.at+delay
					arrived = append(arrived, x)
				}
			}
		}
		name := fmt.Sprintf("seed %d, %d legs, %+v", seed, legs, runs)
		recovered += newRepairRig(t, name, cfg, media).wantRecoverable(arrived)
	}
	if recovered < 10000 {
		t.Errorf("only %d packets needed repair", recovered)
	}
}

func TestAJoinInMidMatrixLosesNothing(t *testing.T) {
	for _, p := range []protection{{l: 4, d: 4, rows: true}, {l: 5, d: 4}} {
		p.interval = time.Millisecond
		media := fectest.Media(rand.New(rand.NewPCG(11, 11)), 65500, 6*p.l*p.d, 60)
		for join := range 2 * p.l * p.d {
			heard := slices.DeleteFunc(p.plan(0, len(media)), func(x transmission) bool { return x.at < time.Duration(join)*p.interval })
			r := newRepairRig(t, fmt.Sprintf("%+v from %d", p, join), merge.Config{}, media).play(heard)
			first := slices.Index(r.got, true)
			if s := r.Stats(0); first > join || slices.Contains(r.got[first:], false) || s.Lost != 0 || int(s.Repaired) != join-first {
				t.Errorf("%s: the output starts at %d, with %d lost and %d repaired", r.name, first, s.Lost, s.Repaired)
			}
		}
	}
}

func TestRepairsTheLargestMatrices(t *testing.T) {
	for _, p := range []protection{{l: 1000, d: 6}, {l: 1020, d: 5, rows: true}, {l: 24, d: 250, staggered: true}, {l: 1, d: 255}} {
		for _, p.interval = range []time.Duration{3700 * time.Nanosecond, 45 * time.Microsecond} { // 3G and SD
			p.five = true
			size := p.l * p.d
			media := fectest.Media(rand.New(rand.NewPCG(10, 10)), 60000, 6*size, 0)
			all := slices.DeleteFunc(p.plan(0, len(media)), func(x transmission) bool {
				return x.isMedia() && x.index > size && x.index < 5*size && x.index%(size+size/3) < p.l
			})
			name := fmt.Sprintf("%+v", p)
			if n := newRepairRig(t, name, merge.Config{MaxSkew: time.Millisecond}, media).wantRecoverable(all); n != 3*p.l {
				t.Errorf("%s: %d packets were recovered", name, n)
			}
		}
	}
}

func TestLimitsFollowTheStream(t *testing.T) {
	media := fectest.Media(rand.New(rand.NewPCG(11, 11)), 0, 1600, 0)
	r := newRepairRig(t, "limits", merge.Config{}, media)
	for i, p := range []protection{{l: 5, d: 4}, {l: 20, d: 10, five: true}} {
		p.interval = time.Millisecond
		end := 800 * (i + 1)
		p.send(end-800, end, func(x transmission) {
			if x.at < time.Duration(end)*p.interval {
				r.receive(&x)
			}
		})
		s := r.Stats(time.Duration(end) * p.interval)
		if s.Columns != p.l || s.Rows != p.d || s.FECFormat != []fec.Format{fec.ST20221, fec.ST20225}[i] ||
			s.MaxBlockSize != p.l*p.d+p.l || s.MaxBlockSizeTime != time.Duration(2*p.l*p.d+p.l)*p.interval {
			t.Errorf("%+v: %+v", p, s)
		}
	}
}

// IS-05's example of duplication gives the legs different payload types and SSRCs.
func TestRepairsWithParityFromALegThatIsLabelledOtherwise(t *testing.T) {
	media := fectest.Media(rand.New(rand.NewPCG(12, 12)), 65500, 200, 30)
	relabelled := make([][]byte, len(media))
	for i, p := range media {
		relabelled[i] = slices.Concat([]byte{p[0], p[1]&0x80 | 101}, p[2:8], []byte{1, 2, 3, 4}, p[12:])
	}
	for _, d := range []int{4, 5} {
		var all []transmission
		for _, x := range (protection{l: 5, d: d, interval: time.Millisecond}).plan(0, len(media), 52, 53, 120) {
			second := x
			second.leg, second.at = 1, x.at+3*time.Millisecond
			if x.isMedia() {
				all, second.data = append(all, x), relabelled[x.index]
			} else {
				second.data = x.group.Parity(nil, relabelled, false)
			}
			all = append(all, second)
		}
		newRepairRig(t, fmt.Sprint("D=", d), merge.Config{Legs: [2]bool{true, true}}, media).play(all).wantAll(3)
	}
}

// With packets of one length, nothing in a single repair shows that its parity was wrong.
// The groups that lost nothing do show it.
func TestParityOfOtherMediaRepairsNothing(t *testing.T) {
	media := fectest.Media(rand.New(rand.NewPCG(13, 1)), 65500, 400, 0)
	// The same numbers and timestamps, as when a standby's parity reaches the port.
	other := fectest.Media(rand.New(rand.NewPCG(13, 2)), 65500, 400, 0)
	for _, p := range []protection{{l: 5, d: 4}, {l: 5, d: 5, rows: true, early: true}, {l: 4, d: 4, rows: true, five: true}} {
		p.interval = time.Millisecond
		lost := []int{42, 100, 101, 250, 399}
		all := p.plan(0, len(media), lost...)
		for i := range all {
			if x := &all[i]; !x.isMedia() {
				x.data = x.group.Parity(nil, other, p.five)
			}
		}
		if s := newRepairRig(t, fmt.Sprintf("%+v", p), merge.Config{}, media).play(all).Stats(0); s.Repaired != 0 || s.Rejected == 0 {
			t.Errorf("%+v: %+v", p, s)
		}
	}
}

func TestRepairResumesAfterOneBadParityPacket(t *testing.T) {
	media := fectest.Media(rand.New(rand.NewPCG(14, 14)), 0, 400, 0)
	all := protection{l: 5, d: 4, interval: time.Millisecond}.plan(0, len(media), 200, 201, 202)
	bad := &all[slices.IndexFunc(all, func(x transmission) bool { return !x.isMedia() && x.group.Base == 60 })]
	bad.data = bad.group.Parity(nil, media, false)
	bad.data[28] ^= 1
	r := newRepairRig(t, "one bad", merge.Config{}, media).play(all)
	if s := r.Stats(0); slices.Contains(r.got, false) || s.Repaired != 3 || s.Rejected != 1 {
		t.Errorf("%+v", s)
	}
}

// A sender that starts again sends parity for numbers that the old stream also had.
// One that carries on from the last number cannot be told from a jump in its timestamps.
func TestParityDoesNotCrossARestart(t *testing.T) {
	for seed := range uint64(300) {
		random := rand.New(rand.NewPCG(15, seed))
		p := protection{l: 4 + random.IntN(3), d: 4 + random.IntN(2), rows: true, interval: time.Millisecond}
		const n = 300
		streams := [2][][]byte{fectest.Media(random, 1000, n, 0), fectest.Media(random, uint16(1000+n-10-random.IntN(60)), n, 0)}
		shift := random.Uint32()
		sent := map[string]bool{}
		for _, packet := range streams[1] {
			binary.BigEndian.PutUint32(packet[4:], binary.BigEndian.Uint32(packet[4:])+shift)
			packet[11] += byte(seed % 2)
		}
		m := merge.New(merge.Config{Legs: [2]bool{true}, FEC: true}, func(packet []byte) {
			if !sent[string(packet)] {
				t.Fatalf("seed %d: %x was not sent", seed, packet)
			}
		})
		r := &repairRig{Merger: m, t: t, deadline: merge.Never}
		for i, media := range streams {
			for _, packet := range media {
				sent[string(packet)] = true
			}
			r.media = media
			p.send(0, n, func(x transmission) {
				if x.at < n*p.interval && random.IntN(10) > 0 {
					x.at += time.Duration(i*n) * p.interval
					r.receive(&x)
				}
			})
		}
		r.wait(merge.Never)
	}
}

// After a long pause the old packets are forgotten, and parity that spans it could bring one back.
func TestAPauseInAMatrixRepeatsNoPacket(t *testing.T) {
	p := protection{l: 5, d: 4, rows: true, interval: time.Millisecond}
	media := fectest.Media(rand.New(rand.NewPCG(16, 0)), 65500, 100, 0)
	for pause := 40; pause < 60; pause++ {
		all := p.plan(0, len(media))
		for i := range all {
			if all[i].at >= time.Duration(pause)*p.interval {
				all[i].at += time.Minute
			}
		}
		newRepairRig(t, "a pause", merge.Config{}, media).play(all).wantAll(0)
	}
}

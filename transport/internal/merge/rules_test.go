package merge_test

import (
	"bytes"
	"encoding/binary"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/nmosnode/nmosnode/transport/fec"
	"github.com/nmosnode/nmosnode/transport/internal/fectest"
	"github.com/nmosnode/nmosnode/transport/internal/merge"
)

// These are the rules that TestScenarios does not draw.

var addr = netip.MustParseAddrPort

// recorder is a Merger whose output is kept.
type recorder struct {
	*merge.Merger
	out [][]byte
}

func newRecorder(cfg merge.Config) *recorder {
	r := &recorder{}
	r.Merger = merge.New(cfg, func(p []byte) { r.out = append(r.out, bytes.Clone(p)) })
	return r
}

// finish runs the deadlines from a time on.
func (r *recorder) finish(now time.Duration) {
	for now != merge.Never {
		now = r.Advance(now)
	}
}

func msec(i int) time.Duration { return time.Duration(i) * time.Millisecond }

func TestASenderThatChangesItsPortIsNotHeldUp(t *testing.T) {
	r := newRecorder(merge.Config{Legs: [2]bool{true}})
	for i, p := range fectest.Media(rand.New(rand.NewPCG(1, 1)), 65500, 100, 0) {
		r.Media(msec(i), 0, netip.AddrPortFrom(addr("192.0.2.1:1").Addr(), uint16(5000+i/3)), p)
		if len(r.out) != i+1 {
			t.Fatalf("packet %d did not leave at once", i)
		}
	}
}

// SRTP needs it to open the parity that may rebuild that packet's predecessors.
func TestTheSSRCIsKnownWhileTheFirstPacketWaits(t *testing.T) {
	r := newRecorder(merge.Config{Legs: [2]bool{true, true}, FEC: true})
	p := fectest.Media(rand.New(rand.NewPCG(1, 1)), 0, 1, 0)[0]
	r.Media(0, 0, netip.AddrPort{}, p)
	if got, want := r.Stats(0).SSRC, binary.BigEndian.Uint32(p[8:]); len(r.out) != 0 || got != want || want == 0 {
		t.Errorf("%d packets have left, and the SSRC is %x, not %x", len(r.out), got, want)
	}
}

func TestTimestampsMayJumpAndStepBack(t *testing.T) {
	media := fectest.Media(rand.New(rand.NewPCG(2, 2)), 65000, 3000, 0)
	for i, p := range media {
		// Frames of five packets, sent in the order I P B B, and a discontinuity every 700 packets.
		frame := i / 5
		binary.BigEndian.PutUint32(p[4:], uint32((frame+[]int{2, -1, -1}[frame%3])*3600+i/700*0x5a5a5a5a))
	}
	r := newRecorder(merge.Config{Legs: [2]bool{true, true}})
	for i := range len(media) + 20 {
		for leg, k := range [2]int{i, i - 20} {
			if k >= 0 && k < len(media) && (k < 30 || k%7 != leg) {
				r.Media(msec(i), leg, netip.AddrPort{}, media[k])
			}
		}
		r.Advance(msec(i))
	}
	r.finish(msec(len(media) + 20))
	if s := r.Stats(0); !slices.EqualFunc(r.out, media, bytes.Equal) || s.Restarts != 0 {
		t.Errorf("%d of %d packets: %+v", len(r.out), len(media), s)
	}
}

// Two programmes of one device have the same numbers and timestamps, and are copies while both are silent.
func TestAProgrammeThatJoinedInSilenceLeavesAgain(t *testing.T) {
	const n, silent, lead = 2000, 500, 3
	programme := func(seed uint64) [][]byte {
		media := fectest.Media(rand.New(rand.NewPCG(3, seed)), 100, n, 0)
		for i, p := range media {
			if p[11] += byte(seed); i < silent {
				clear(p[12:])
			}
		}
		return media
	}
	ours, other := programme(0), programme(1)
	r := newRecorder(merge.Config{Legs: [2]bool{true, true}})
	for i := range n {
		if r.Media(msec(i), 0, netip.AddrPort{}, ours[i]); i > 100 && i+lead < n {
			r.Media(msec(i), 1, netip.AddrPort{}, other[i+lead])
		}
		r.Advance(msec(i))
	}
	r.finish(msec(n))
	if got := r.out[len(r.out)-(n-silent):]; !slices.EqualFunc(got, ours[silent:], bytes.Equal) || len(r.out) > n+lead {
		t.Errorf("%d packets, which do not end in the whole of the first programme: %+v", len(r.out), r.Stats(0))
	}
}

func TestWhoseParityItIs(t *testing.T) {
	const lost = 105
	ours := fectest.Media(rand.New(rand.NewPCG(4, 0)), 100, 200, 0)
	other := fectest.Media(rand.New(rand.NewPCG(4, 1)), 100, 200, 0)
	for _, p := range other {
		p[11]++
	}
	for _, c := range []struct {
		name                           string
		ourParity, stranger, itsParity string
		leg                            int
		repaired                       uint64
	}{
		{name: "an unrelated port", ourParity: "192.0.2.1:9", repaired: 1},
		{name: "another host", ourParity: "192.0.2.2:9", repaired: 1},
		{name: "a leg without media", ourParity: "192.0.2.2:9", leg: 1, repaired: 1},
		{name: "a second sender on another host", ourParity: "192.0.2.1:9", stranger: "192.0.2.2:100", itsParity: "192.0.2.2:9", repaired: 1},
		{name: "a second sender on the same host", ourParity: "192.0.2.1:5002", stranger: "192.0.2.1:100", itsParity: "192.0.2.1:102", repaired: 1},
		{name: "a second sender whose media is not heard", ourParity: "192.0.2.1:9", itsParity: "192.0.2.1:10", repaired: 1},
		{name: "only a second sender's parity", stranger: "192.0.2.2:100", itsParity: "192.0.2.2:9"},
		{name: "parity that could be either sender's", stranger: "192.0.2.1:100", itsParity: "192.0.2.1:9"},
	} {
		r := newRecorder(merge.Config{Legs: [2]bool{true, c.leg == 1}, FEC: true})
		protection{l: 5, d: 4, interval: time.Millisecond}.send(0, len(ours), func(x transmission) {
			if x.isMedia() && x.index != lost {
				r.Media(x.at, 0, addr("192.0.2.1:5000"), ours[x.index])
			}
			if x.isMedia() && c.stranger != "" {
				r.Media(x.at, 0, addr(c.stranger), other[x.index])
			}
			if !x.isMedia() && c.ourParity != "" {
				r.Parity(x.at, c.leg, addr(c.ourParity), fec.Column, 0, x.group.Parity(nil, ours, false))
			}
			if !x.isMedia() && c.itsParity != "" {
				r.Parity(x.at, c.leg, addr(c.itsParity), fec.Column, 0, x.group.Parity(nil, other, false))
			}
			r.Advance(x.at)
		})
		r.finish(msec(240))
		want := ours
		if c.repaired == 0 {
			want = slices.Delete(slices.Clone(ours), lost, lost+1)
		}
		if s := r.Stats(0); !slices.EqualFunc(r.out[:min(len(want), len(r.out))], want, bytes.Equal) || s.Repaired != c.repaired || s.Rejected != 0 {
			t.Errorf("%s: %d packets: %+v", c.name, len(r.out), s)
		}
	}
}

// One hardware sender of ST 2022-5 writes L and D where the length recovery belongs.
func TestParityWithoutLengthRecoveryRepairsOnlyWhatIsCertain(t *testing.T) {
	const l, d, lost = 5, 14, 143
	for _, c := range []struct {
		name      string
		pt        byte
		size      int
		change    func(p []byte) []byte
		wantError string
	}{
		{"a packet of full length", 96, 1200, func(p []byte) []byte { return p }, ""},
		{"ST 2022-6 that ends in a zero", 98, 1388, func(p []byte) []byte { return append(p[:len(p)-1], 0) }, ""},
		{"another payload that ends in a zero", 96, 1200, func(p []byte) []byte { return append(p[:len(p)-1], 0) }, "length recovery"},
		{"a shorter packet", 98, 1388, func(p []byte) []byte { return p[:len(p)-4] }, "length recovery"},
		// As a length, L and D would make this a packet of 98 bytes.
		{"a packet that ends in many zeros", 98, 1388, func(p []byte) []byte { clear(p[60:]); return p }, "length recovery"},
	} {
		media := fectest.Media(rand.New(rand.NewPCG(5, 5)), 6000, 5*l*d, 0)
		for i, p := range media {
			media[i] = append(p, bytes.Repeat([]byte{byte(i) | 1}, c.size-8)...)
			media[i][1] = c.pt
		}
		media[lost] = c.change(media[lost])
		all := protection{l: l, d: d, five: true, interval: time.Millisecond}.plan(0, len(media), lost)
		for i := range all {
			if x := &all[i]; !x.isMedia() {
				x.data = x.group.Parity(nil, media, true)
				x.data[20], x.data[21] = l, d
			}
		}
		r := newRepairRig(t, c.name, merge.Config{}, media).play(all)
		if why := r.Stats(0).FECError; r.got[lost] != (c.wantError == "") || (why == "") != (c.wantError == "") || !strings.Contains(why, c.wantError) {
			t.Errorf("%s: delivered %v, with the error %q", c.name, r.got[lost], why)
		}
	}
}

func TestGapsOfASlowStreamWaitNoLongerThanTheManualSays(t *testing.T) {
	for _, c := range []struct {
		name     string
		rate     int
		parityTo time.Duration
		want     time.Duration
	}{
		{"two matrices take 35 s", 6, time.Hour, 5 * time.Second},
		{"the parity has just stopped", 200, 2400 * time.Millisecond, 2 * time.Second},
		{"there has never been any", 200, 0, 0},
	} {
		p := protection{l: 10, d: 10, interval: time.Second / time.Duration(c.rate)}
		media := fectest.Media(rand.New(rand.NewPCG(6, 6)), 0, 1500, 0)
		r := newRepairRig(t, c.name, merge.Config{}, media)
		var waited time.Duration
		// Two packets of one column are beyond repair.
		for _, x := range p.plan(0, len(media), 500, 510) {
			if x.isMedia() || x.at < c.parityTo {
				if r.receive(&x); r.next == 500 {
					waited = x.at - 501*p.interval
				}
			}
		}
		if waited > c.want+merge.DefaultMaxSkew || waited < c.want*9/10 {
			t.Errorf("%s: the gap waited %v, want %v and max_skew", c.name, waited, c.want)
		}
	}
}

// The end of a run is lost but for its row parity, and the sender restarts on those very numbers.
func TestParityThatCameBeforeItsPacketsRepairsNothing(t *testing.T) {
	old, next := fectest.Media(rand.New(rand.NewPCG(7, 0)), 0, 104, 0), fectest.Media(rand.New(rand.NewPCG(7, 1)), 0, 200, 0)
	r := newRecorder(merge.Config{Legs: [2]bool{true}, FEC: true, MaxSkew: 450 * time.Millisecond})
	for i := range 100 {
		r.Media(msec(i), 0, netip.AddrPort{}, old[i])
	}
	r.Parity(msec(104), 0, netip.AddrPort{}, fec.Row, 0, fectest.Group{Base: 100, Offset: 1, NA: 4, Row: true}.Parity(nil, old, false))
	for i := 100; i < len(next); i++ {
		if i != 102 {
			r.Media(msec(i+30), 0, netip.AddrPort{}, next[i])
		}
		r.Advance(msec(i + 30))
	}
	r.finish(msec(300))
	if want := slices.Concat(old[:100], next[100:102], next[103:]); !slices.EqualFunc(r.out, want, bytes.Equal) {
		t.Errorf("%d packets, want %d: %+v", len(r.out), len(want), r.Stats(0))
	}
}

func TestALoopedCaptureIsFollowed(t *testing.T) {
	for _, length := range []int{1200, 2000, 5000, 10000} { // ms
		media := fectest.Media(rand.New(rand.NewPCG(8, 8)), 65000, length, 0)
		r := newRecorder(merge.Config{Legs: [2]bool{true, true}})
		for i := range 4*length + 20 {
			for leg, k := range [2]int{i, i - 20} {
				if k >= 0 && k < 4*length {
					r.Media(msec(i), leg, netip.AddrPort{}, media[k%length])
				}
			}
			r.Advance(msec(i))
		}
		r.finish(msec(4*length + 20))
		if s := r.Stats(0); !slices.EqualFunc(r.out, slices.Repeat(media, 4), bytes.Equal) || s.Restarts != 3 || s.Lost != 0 {
			t.Errorf("a loop of %d ms: %d packets: %+v", length, len(r.out), s)
		}
	}
}

func TestOldPacketsDoNotComeOutAgainWhenTheSenderStops(t *testing.T) {
	const n = 8000
	media := fectest.Media(rand.New(rand.NewPCG(9, 9)), 65000, n, 0)
	for _, c := range []struct {
		name           string
		leg, lag, step int
	}{
		{"a leg that is later than the memory", 1, 4500, 1},
		{"every packet again, on its own leg", 0, 2000, 1},
		{"some packets again", 0, 3000, 20},
	} {
		r := newRecorder(merge.Config{Legs: [2]bool{true, true}})
		for i := range n + c.lag {
			if i < n {
				r.Media(msec(i), 0, netip.AddrPort{}, media[i])
			}
			if k := i - c.lag; k >= 0 && k%c.step == 0 {
				r.Media(msec(i), c.leg, netip.AddrPort{}, media[k])
			}
			r.Advance(msec(i))
		}
		r.finish(msec(n + c.lag))
		if s := r.Stats(0); !slices.EqualFunc(r.out, media, bytes.Equal) || s.Restarts+s.Lost+s.Legs[c.leg].Foreign != 0 {
			t.Errorf("%s: %d packets: %+v", c.name, len(r.out), s)
		}
	}
}

func TestARestartOutlastsALongDelay(t *testing.T) {
	media := slices.Concat(fectest.Media(rand.New(rand.NewPCG(10, 0)), 5000, 300, 0), fectest.Media(rand.New(rand.NewPCG(10, 1)), 0, 300, 0))
	r := newRecorder(merge.Config{Legs: [2]bool{true}, Delay: 10 * time.Second})
	for i, p := range media {
		r.Media(msec(i), 0, netip.AddrPort{}, p)
		r.Advance(msec(i))
	}
	if r.finish(msec(len(media))); !slices.EqualFunc(r.out, media, bytes.Equal) {
		t.Errorf("%d of %d packets: %+v", len(r.out), len(media), r.Stats(0))
	}
}

// GStreamer sends a row before its last packet, which on a slow stream then waits long for its time.
func TestARowMayLeadItsLastPacketByTheStreamsInterval(t *testing.T) {
	p := protection{l: 4, d: 4, rows: true, early: true, interval: 200 * time.Millisecond}
	media := fectest.Media(rand.New(rand.NewPCG(11, 11)), 0, 64, 0)
	all := slices.DeleteFunc(p.plan(0, len(media), 21), func(x transmission) bool { return !x.isMedia() && x.group.Base == 17 })
	for i := range all {
		if all[i].group.Row {
			all[i].at -= p.interval - time.Millisecond
		}
	}
	newRepairRig(t, "early rows", merge.Config{}, media).play(all).wantAll(1)
}

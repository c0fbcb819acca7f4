package merge_test

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/nmosnode/nmosnode/transport/fec"
	"github.com/nmosnode/nmosnode/transport/internal/fectest"
	"github.com/nmosnode/nmosnode/transport/internal/merge"
)

// repairRig runs a Merger in virtual time, and holds it to the packets that were sent.
type repairRig struct {
	*merge.Merger
	t        testing.TB
	name     string
	media    [][]byte
	got      []bool
	next     int
	deadline time.Duration
	scratch  []byte
}

func newRepairRig(t testing.TB, name string, cfg merge.Config, media [][]byte) *repairRig {
	r := &repairRig{t: t, name: name, media: media, got: make([]bool, len(media)), deadline: merge.Never}
	cfg.FEC, cfg.Legs[0] = true, true
	r.Merger = merge.New(cfg, r.deliver)
	return r
}

func (r *repairRig) deliver(p []byte) {
	i := r.next + int(binary.BigEndian.Uint16(p[2:])-binary.BigEndian.Uint16(r.media[0][2:])-uint16(r.next))
	if i >= len(r.media) || !bytes.Equal(p, r.media[i]) {
		r.t.Fatalf("%s: after packet %d came one that was not sent then: %x", r.name, r.next-1, p)
	}
	r.got[i], r.next = true, i+1
}

// wait honours the Merger's deadlines up to a time.
func (r *repairRig) wait(until time.Duration) {
	for r.deadline < until {
		now := r.deadline
		if r.deadline = r.Advance(now); r.deadline <= now {
			r.t.Fatalf("%s: the deadline %v is not after %v", r.name, r.deadline, now)
		}
	}
}

// transmission is a media packet, or the parity of a group, arriving on a leg.
type transmission struct {
	at    time.Duration
	leg   int
	index int
	group fectest.Group
	five  bool
	// data, if set, replaces the packet.
	data []byte
}

func (x *transmission) isMedia() bool { return x.group.NA == 0 }

func (r *repairRig) receive(x *transmission) {
	r.wait(x.at)
	data := x.data
	if x.isMedia() {
		if data == nil {
			data = r.media[x.index]
		}
		r.Media(x.at, x.leg, netip.AddrPort{}, data)
	} else {
		if data == nil {
			r.scratch = x.group.Parity(r.scratch, r.media, x.five)
			data = r.scratch
		}
		dimension := fec.Column
		if x.group.Row {
			dimension = fec.Row
		}
		r.Parity(x.at, x.leg, netip.AddrPort{}, dimension, 0, data)
	}
	r.deadline = r.Advance(x.at)
}

// play receives everything in order of time, and waits for the end.
func (r *repairRig) play(all []transmission) *repairRig {
	slices.SortStableFunc(all, func(a, b transmission) int { return cmp.Compare(a.at, b.at) })
	for i := range all {
		r.receive(&all[i])
	}
	r.wait(merge.Never)
	return r
}

// wantAll requires every packet to have been delivered, and one of the counts given to be counted as repaired.
func (r *repairRig) wantAll(repaired ...int) {
	r.t.Helper()
	if i := slices.Index(r.got, false); i >= 0 {
		r.t.Fatalf("%s: packet %d was not delivered: %+v", r.name, i, r.Stats(0))
	}
	if s := r.Stats(0); !slices.Contains(repaired, int(s.Repaired)) || s.Lost != 0 || s.Rejected != 0 || s.Restarts != 0 {
		r.t.Fatalf("%s: want %d repaired and nothing else amiss: %+v", r.name, repaired, s)
	}
}

// protection is how a sender protects a run of packets.
type protection struct {
	l, d     int
	interval time.Duration
	rows     bool
	five     bool
	// staggered starts each column a row lower than the one before.
	staggered bool
	// early sends a row ahead of its last packet, as GStreamer does.
	early bool
	// holdBack, if set, is how many packets after its last member a column leaves. ST 2022-1 allows
	// L to L x D. Otherwise columns are spread over the next matrix.
	holdBack int
}

// send passes on the packets from one index to another in order, each with the parity that follows it.
// Columns that are still held back at the end keep their times.
func (p protection) send(from, to int, yield func(transmission)) {
	size := p.l * p.d
	// The columns to send after each packet, by its place in the matrix, with their distance back.
	due := make([][]int, size)
	for c := range p.l {
		top, delay := c, cmp.Or(p.holdBack, p.l+c*(p.d-1))
		if p.staggered {
			top, delay = c+c%p.d*p.l, cmp.Or(p.holdBack, p.l)
		}
		back := size - p.l + delay
		due[(top+back)%size] = append(due[(top+back)%size], back)
	}
	for i := from; i < to+2*size; i++ {
		at := time.Duration(i) * p.interval
		row := transmission{at: at, five: p.five, group: fectest.Group{Base: i - p.l + 1, Offset: 1, NA: p.l, Row: true}}
		endsRow := p.rows && i < to && (i-from)%p.l == p.l-1
		if endsRow && p.early {
			yield(row)
		}
		if i < to {
			yield(transmission{at: at, index: i})
		}
		if endsRow && !p.early {
			yield(row)
		}
		for _, back := range due[(i-from)%size] {
			if g := (fectest.Group{Base: i - back, Offset: p.l, NA: p.d}); g.Base >= from && g.Last() < to {
				yield(transmission{at: at, five: p.five, group: g})
			}
		}
	}
}

// plan returns what send passes on, without the media packets listed.
func (p protection) plan(from, to int, lost ...int) (all []transmission) {
	p.send(from, to, func(x transmission) {
		if !x.isMedia() || !slices.Contains(lost, x.index) {
			all = append(all, x)
		}
	})
	return all
}

// findMedia returns the transmission of a media packet.
func findMedia(all []transmission, index int) *transmission {
	return &all[slices.IndexFunc(all, func(x transmission) bool { return x.isMedia() && x.index == index })]
}

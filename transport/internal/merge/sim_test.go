package merge

import (
	"cmp"
	"encoding/binary"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/rtp"
)

const ms = time.Millisecond

// feed describes a stream. Packet i carries id and i, so that the output can be read back.
type feed struct {
	id       uint32
	ssrc     uint32
	pt       uint8
	seq      uint16
	ts       uint32
	rate     int // packets a second
	perStamp int // packets that share a timestamp
}

func (s feed) time(i int) time.Duration {
	return time.Duration(i) * time.Second / time.Duration(s.rate)
}

func (s feed) packet(buf []byte, i int) rtp.Packet {
	per := max(s.perStamp, 1)
	p := rtp.Packet(append(buf[:0], make([]byte, rtp.HeaderSize+8)...))
	p.SetHeader(s.pt, false, s.seq+uint16(i), s.ts+uint32(int64(i/per*per)*90000/int64(s.rate)), s.ssrc)
	binary.BigEndian.PutUint32(p[12:], s.id)
	binary.BigEndian.PutUint32(p[16:], uint32(i))
	return p
}

type delivery struct {
	at     time.Duration
	leg    int
	source *feed
	index  int
}

type departure struct {
	at    time.Duration
	id    uint32
	index int
	ssrc  uint32
	pt    uint8
}

// sim runs a Merger in virtual time, as the engine would.
type sim struct {
	*Merger
	arrivals []delivery
	out      []departure
	now      time.Duration
	maxHeld  int
}

func newSim(cfg Config) *sim {
	s := &sim{}
	s.Merger = New(cfg, func(b []byte) {
		p := rtp.Packet(b)
		s.out = append(s.out, departure{s.now, binary.BigEndian.Uint32(p[12:]), int(binary.BigEndian.Uint32(p[16:])), p.SSRC(), p.PayloadType()})
	})
	return s
}

// send schedules packets from..to-1 of src on a leg, each delayed by offset, but for those dropped.
func (s *sim) send(leg int, src feed, from, to int, offset time.Duration, drop func(i int) bool) {
	for i := from; i < to; i++ {
		if drop == nil || !drop(i) {
			s.arrivals = append(s.arrivals, delivery{src.time(i) + offset, leg, &src, i})
		}
	}
}

// run plays the arrivals, and then two seconds of silence. Like the engine it advances once for
// each batch, and at each deadline.
func (s *sim) run() {
	slices.SortStableFunc(s.arrivals, func(a, b delivery) int { return cmp.Compare(a.at, b.at) })
	var buf []byte
	deadline := Never
	waitUntil := func(t time.Duration) {
		for deadline <= t {
			s.now = deadline
			if deadline = s.Advance(s.now); deadline <= s.now {
				panic("a deadline that does not advance would spin the loop")
			}
		}
	}
	for _, a := range s.arrivals {
		waitUntil(a.at)
		s.now = a.at
		buf = a.source.packet(buf, a.index)
		s.Media(a.at, a.leg, netip.AddrPort{}, buf)
		s.maxHeld = max(s.maxHeld, s.pool.used)
		deadline = min(deadline, a.at+100*time.Microsecond)
	}
	waitUntil(s.now + 2*time.Second)
	s.arrivals = nil
}

type span struct {
	id       uint32
	from, to int
}

// spans sums the output up as runs of consecutive packets.
func (s *sim) spans() (runs []span) {
	for _, d := range s.out {
		if n := len(runs) - 1; n >= 0 && runs[n].id == d.id && runs[n].to == d.index {
			runs[n].to++
		} else {
			runs = append(runs, span{d.id, d.index, d.index + 1})
		}
	}
	return runs
}

func (s *sim) want(t *testing.T, want ...span) {
	t.Helper()
	if got := s.spans(); !slices.Equal(got, want) {
		t.Fatalf("output is %v (%d runs), want %v", got[:min(len(got), 8)], len(got), want)
	}
}

func between(from, to int) func(int) bool { return func(i int) bool { return i >= from && i < to } }

var (
	bothLegs = [2]bool{true, true}
	oneLeg   = [2]bool{true, false}
	audio    = feed{ssrc: 7, pt: 97, seq: 65000, ts: 1<<32 - 9000, rate: 1000}
	// video wraps its sequence in 243 ms, and gives each frame one timestamp.
	video = feed{ssrc: 7, pt: 96, seq: 100, ts: 1<<32 - 30000, rate: 270000, perStamp: 4504}
)

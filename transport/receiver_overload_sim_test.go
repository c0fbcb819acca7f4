package transport

import (
	"bytes"
	"encoding/binary"
	"math/rand/v2"
	"net/netip"
	"testing"
	"time"

	"github.com/nmosnode/nmosnode/transport/fec"
	"github.com/nmosnode/nmosnode/transport/internal/merge"
	"github.com/nmosnode/nmosnode/transport/internal/rtp"
	"github.com/nmosnode/nmosnode/transport/internal/udp"
)

// A slowHost receives 200,000 packets a second in virtual time.
type slowHost struct {
	// It runs and is stopped in turn, at most stalls times.
	running, stopped time.Duration
	stalls           int
	// read and write are what a datagram costs.
	read, write time.Duration
	buffers     [2]int // of each socket of a leg, in datagrams
	loss        int    // on each leg, in a thousand
	fec         bool
	noise       bool // leg 2 brings nothing else
}

const (
	simInterval = 5 * time.Microsecond
	simPackets  = 600000
	simTime     = simPackets * simInterval
	simRead     = 64
)

type simDatagram struct {
	at        time.Duration
	data      []byte
	dim       fec.Dimension
	afterDrop bool
}

// simSocket frees its room a quarter at a time, as Linux does.
type simSocket struct {
	udp.Backlog
	queue         []simDatagram
	room, unfreed int
	dropped       bool
	gaps          int // that have not been read past
}

func (s *simSocket) put(d simDatagram) (ok bool) {
	if ok = len(s.queue)+s.unfreed < s.room; ok {
		d.afterDrop = s.dropped
		s.queue = append(s.queue, d)
	}
	if !ok && !s.dropped {
		s.gaps++
	}
	s.dropped = !ok
	return ok
}

func (s *simSocket) read() []simDatagram {
	batch := s.queue[:min(len(s.queue), simRead)]
	for _, d := range batch {
		if d.afterDrop {
			s.Overflows, s.gaps = s.Overflows+1, s.gaps-1
		}
	}
	if s.queue = s.queue[len(batch):]; len(batch) < simRead {
		s.Backlog, s.unfreed = udp.Backlog{}, 0
		return batch
	}
	s.Waiting, s.From, s.unfreed = true, batch[simRead-1].at, (s.unfreed+simRead)%(s.room/4)
	return batch
}

type simLeg struct {
	media, parity simSocket
	skip          bool
	abandoned     time.Duration
}

func (l *simLeg) backlog() udp.Backlog {
	b := l.media.Backlog
	if b.Overflows > 0 && l.media.gaps > 0 {
		b.Overflows++
	}
	return b
}

func (l *simLeg) skipRound()                   { l.skip = true }
func (l *simLeg) abandon(before time.Duration) { l.abandoned = max(l.abandoned, before) }

// turn gives the leg its share of a round, and returns how many datagrams that was.
func (l *simLeg) turn(m *merge.Merger, leg int) (n int) {
	if !l.skip {
		for _, d := range l.media.read() {
			if n++; d.at >= l.abandoned {
				m.Media(d.at, leg, netip.AddrPort{}, d.data)
			}
		}
	}
	if l.skip = false; len(l.parity.queue) > 0 && l.media.Waiting && l.parity.queue[0].at > l.media.From {
		l.parity.Waiting, l.parity.From = true, l.parity.queue[0].at
		return n
	}
	for _, d := range l.parity.read() {
		if n++; d.at >= l.abandoned {
			m.Parity(d.at, leg, netip.AddrPort{}, d.dim, 0, d.data)
		}
	}
	return n
}

func simPacket(p rtp.Packet, i int) rtp.Packet {
	p.SetHeader(96, false, uint16(i), uint32(i*9/20), 7)
	binary.BigEndian.PutUint32(p[rtp.HeaderSize:], uint32(i))
	binary.BigEndian.PutUint32(p[rtp.HeaderSize+4:], uint32(i)*2654435761) // so that a wrong repair shows
	return p
}

// simCount counts the packets that found room in a socket, and those that were output.
type simCount struct{ heard, output int }

// run counts the whole stream, and its second half by the time of each event.
func (h slowHost) run(t *testing.T, legCount int) (all, late simCount) {
	const size = rtp.HeaderSize + 8
	var now, round time.Duration
	last, want := -1, make(rtp.Packet, size)
	isLate := func(at time.Duration) bool { return at >= simTime/2 && at < simTime }
	m := merge.New(merge.Config{Legs: [2]bool{true, legCount == 2}, FEC: h.fec}, func(p []byte) {
		i := numberOf(p)
		if i <= last || !bytes.Equal(p, simPacket(want, i)) {
			t.Fatalf("after packet %d came %x", last, p)
		}
		last, now = i, now+h.write
		if all.output++; isLate(now) {
			late.output++
		}
	})
	var legs [2]simLeg
	for i, room := range h.buffers {
		legs[i].media.room, legs[i].parity.room = room, room
	}
	readUntil := func() time.Duration {
		until := round
		for i := range legs {
			for _, s := range [...]*simSocket{&legs[i].media, &legs[i].parity} {
				if s.Waiting {
					until = min(until, max(s.From, legs[i].abandoned))
				}
			}
		}
		return until
	}
	random := rand.New(rand.NewPCG(2022, 7))
	offer := func(s *simSocket, d simDatagram) bool { return random.IntN(1000) >= h.loss && s.put(d) }
	encoder := must(fec.NewEncoder(fec.ST20221, fec.Matrix{Columns: 10, Rows: 10, RowParity: true}))
	var o overload
	for sent, stalls, stopAt := 0, 0, 200*time.Millisecond; now < simTime+2*time.Second; {
		if now >= stopAt && stalls < h.stalls {
			now, stopAt, stalls = now+h.stopped, now+h.stopped+h.running, stalls+1
		}
		for round = now; sent < simPackets && time.Duration(sent)*simInterval < now; sent++ {
			d, heard := simDatagram{at: time.Duration(sent) * simInterval, data: simPacket(make(rtp.Packet, size), sent)}, false
			for i := range legCount {
				if i == 1 && h.noise {
					offer(&legs[i].media, simDatagram{at: d.at, data: d.data[:1]})
				} else {
					heard = offer(&legs[i].media, d) || heard
				}
			}
			if heard {
				if all.heard++; isLate(d.at) {
					late.heard++
				}
			}
			if h.fec {
				encoder.Push(d.data, func(dim fec.Dimension, parity []byte) {
					for i := range legCount {
						offer(&legs[i].parity, simDatagram{at: d.at, data: bytes.Clone(parity), dim: dim})
					}
				})
			}
		}
		for i := range legs {
			n := legs[i].turn(m, i)
			now += time.Duration(n) * h.read
		}
		o.advance(round, m, [2]legReader{&legs[0], &legs[1]}, readUntil)
		if now += time.Microsecond; readUntil() == round {
			now = max(now, round+200*time.Microsecond)
		}
	}
	return all, late
}

func TestAnOverloadedHostLosesAboutItsShortfall(t *testing.T) {
	if testing.Short() {
		t.Skip("too slow for -short")
	}
	const ms, always = time.Millisecond, 1000
	large := [2]int{28000, 28000}
	for name, h := range map[string]slowHost{
		"long stalls":      {running: 250 * ms, stopped: 250 * ms, stalls: always, read: 1400, write: 1000, buffers: large, loss: 10, fec: true},
		"short stalls":     {running: 30 * ms, stopped: 70 * ms, stalls: always, read: 1100, write: 800, buffers: large, loss: 10, fec: true},
		"clean legs":       {read: 3500, write: 2500, buffers: large},
		"no parity":        {read: 3500, write: 2500, buffers: large, loss: 10},
		"time for one leg": {read: 2500, write: 2000, buffers: large, loss: 10},
		"noise on one leg": {read: 3500, write: 2500, buffers: large, noise: true},
	} {
		t.Run(name, func(t *testing.T) {
			_, one := h.run(t, 1)
			_, two := h.run(t, 2)
			// The sockets take packets in runs of a quarter of their size, and the half may cut one.
			if two.output < one.heard-simPackets/2*3/100 {
				t.Errorf("%d of the last %d packets were output, and there was time for %d", two.output, simPackets/2, one.heard)
			}
		})
	}
}

func TestOneStallLosesOnlyWhatNoSocketHadRoomFor(t *testing.T) {
	if testing.Short() {
		t.Skip("too slow for -short")
	}
	for _, buffers := range [][2]int{{28000, 28000}, {10000, 28000}, {10000, 70000}} {
		h := slowHost{stopped: 250 * time.Millisecond, stalls: 1, read: 1100, write: 800, buffers: buffers, loss: 10}
		if all, _ := h.run(t, 2); all.output != all.heard {
			t.Errorf("buffers of %v: %d packets were output, and %d reached a socket", buffers, all.output, all.heard)
		}
	}
}

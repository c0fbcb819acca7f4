package merge

import (
	"bytes"
	"encoding/binary"
	"flag"
	"math/rand/v2"
	"net/netip"
	"testing"
	"time"

	"github.com/nmosnode/nmosnode/transport/fec"
)

var overflowSeeds = flag.Uint64("overflow-seeds", 2, "how many overloaded hosts to simulate, beyond those known to be hard")

type queued struct {
	at   time.Duration
	data []byte
	dim  fec.Dimension
}

// legSockets are a leg's sockets on a host that falls behind. Linux frees a full buffer by quarters,
// so the media comes in runs with long gaps between them, while the sparser parity goes on.
type legSockets struct {
	media, parity []queued
	unfreed       int
	readUntil     time.Duration
}

const socketPackets = 28000

func (s *legSockets) read(m *Merger, leg int, now time.Duration) (datagrams int) {
	n := min(len(s.media), 64)
	for _, d := range s.media[:n] {
		m.Media(d.at, leg, netip.AddrPort{}, d.data)
		s.readUntil = d.at
	}
	if s.media, s.unfreed = s.media[n:], (s.unfreed+n)%(socketPackets/4); len(s.media) == 0 {
		s.readUntil, s.unfreed = now, 0
	}
	for k := 0; k < 128 && len(s.parity) > 0 && s.parity[0].at <= s.readUntil+time.Millisecond; k++ {
		m.Parity(s.parity[0].at, leg, netip.AddrPort{}, s.parity[0].dim, 0, s.parity[0].data)
		s.parity = s.parity[1:]
	}
	return n
}

// An overloaded host loses packets. What it does deliver must be right, and in order.
func TestOverflowingSocketsNeverGiveAWrongPacket(t *testing.T) {
	if testing.Short() {
		t.Skip("too slow for -short")
	}
	const n = 600000
	src := feed{ssrc: 7, pt: 33, rate: 200000}
	packet := func(i int) []byte {
		return binary.BigEndian.AppendUint64(src.packet(nil, i), rand.NewPCG(1, uint64(i)).Uint64())
	}
	seeds := []uint64{31, 414}
	for seed := range *overflowSeeds {
		seeds = append(seeds, 100+seed)
	}
	for _, seed := range seeds {
		random, last, failed := rand.New(rand.NewPCG(seed, 7)), -1, false
		m := New(Config{Legs: bothLegs, FEC: true}, func(p []byte) {
			i := int(binary.BigEndian.Uint32(p[16:]))
			if (i <= last || !bytes.Equal(p, packet(i))) && !failed {
				failed = true
				t.Errorf("seed %d: after packet %d came %d, intact: %v", seed, last, i, bytes.Equal(p, packet(i)))
			}
			last = i
		})
		encoder, _ := fec.NewEncoder(fec.ST20221, fec.Matrix{Columns: 10, Rows: 10, RowParity: true})
		var legs [2]legSockets
		var budget, speed float64
		for i := range n {
			now, p, common := src.time(i), packet(i), random.IntN(500) == 0
			for leg := range legs {
				if s := &legs[leg]; !common && random.IntN(100) != 0 && len(s.media)+s.unfreed < socketPackets {
					s.media = append(s.media, queued{at: now, data: p})
				}
			}
			encoder.Push(p, func(dim fec.Dimension, parity []byte) {
				for leg := range legs {
					legs[leg].parity = append(legs[leg].parity, queued{now, bytes.Clone(parity), dim})
				}
			})
			if i%50000 == 0 {
				speed = 0.2 + 2*random.Float64()*random.Float64()
			}
			if budget = min(budget+speed, 64); budget < 64 {
				continue
			}
			// As the receiver does: the leg that is ahead if it suffices, or else the other.
			leg := 0
			if legs[1].readUntil > legs[0].readUntil {
				leg = 1
			}
			if now-legs[leg].readUntil < 10*ms || !m.Suffices(leg, legs[leg].readUntil) {
				leg = 1 - leg
			}
			budget -= float64(legs[leg].read(m, leg, now))
			m.SetBehind([2]bool{now-legs[0].readUntil > 10*ms, now-legs[1].readUntil > 10*ms})
			m.Advance(min(legs[0].readUntil, legs[1].readUntil))
		}
		if s := m.Stats(0); s.Packets < n/10 {
			t.Errorf("seed %d: %+v", seed, s)
		}
	}
}

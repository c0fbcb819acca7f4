package failover

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/rtp"
)

// tsPacket has a payload and, if asked, an adaptation field with a PCR of zero.
func tsPacket(size int, pid uint16, counter byte, pcr bool) []byte {
	p := make([]byte, size)
	p[0], p[1], p[2], p[3] = 0x47, byte(pid>>8), byte(pid), 0x10|counter&15
	if pcr {
		p[3], p[4], p[5] = p[3]|0x20, 7, 0x10
	}
	return p
}

// multiplex makes a transport stream of twelve PIDs and null packets. Each PCR holds the tag.
type multiplex struct {
	random   *rand.Rand
	tag      byte
	counters [12]byte
	sequence uint16
}

func (m *multiplex) next(now time.Duration, size, count int) rtp.Packet {
	m.sequence++
	p := packet(98, m.sequence, uint32(now/ms*90), uint32(m.tag))[:rtp.HeaderSize]
	for range count {
		i := m.random.IntN(30)
		if i >= 20 {
			p = append(p, tsPacket(size, 0x1fff, 0, false)...)
			continue
		}
		i = max(i-8, 0)
		m.counters[i]++
		ts := tsPacket(size, uint16(0x100+i), m.counters[i], i < 2 && m.random.IntN(8) == 0)
		ts[6] = m.tag
		p = append(p, ts...)
	}
	return p
}

// analyser applies TR 101 290's checks of continuity (1.4) and of PCR discontinuity (2.3b).
type analyser struct {
	counters, bases map[uint16]byte
	sequence        uint16
	// content is the stream without its added packets, null packets and flags.
	content []byte
	// added counts the added packets, and late those of them that follow a PCR of the same piece.
	added, late int
	timed       bool
}

func (a *analyser) take(t *testing.T, p rtp.Packet, size int) {
	t.Helper()
	if len(a.counters) > 0 && p.Sequence() != a.sequence+1 {
		t.Fatalf("number %d follows %d", p.Sequence(), a.sequence)
	}
	a.sequence = p.Sequence()
	for ts := range slices.Chunk(bytes.Clone(p.Payload()), size) {
		pid, counter, adapted := uint16(ts[1]&0x1f)<<8|uint16(ts[2]), ts[3]&15, ts[3]&0x20 != 0
		flagged, step := adapted && ts[5]&0x80 != 0, ts[3]>>4&1
		if pid == 0x1fff {
			continue
		}
		if last, ok := a.counters[pid]; ok && !flagged && counter != (last+step)&15 {
			t.Fatalf("PID %#x counts from %d to %d with no flag", pid, last, counter)
		}
		a.counters[pid] = counter
		if adapted && ts[5]&0x10 != 0 {
			if last, ok := a.bases[pid]; ok && last != ts[6] && !flagged {
				t.Fatalf("PID %#x has a new time base with no flag", pid)
			}
			a.bases[pid], a.timed = ts[6], true
		}
		if step != 0 {
			ts[5] &^= 0x80
			a.content = append(a.content, ts...)
		} else if a.added++; a.timed {
			a.late++
		}
	}
}

func TestTransportStreamFlagsItsDiscontinuities(t *testing.T) {
	for _, c := range []struct{ size, count int }{{188, 7}, {188, 1}, {204, 4}} {
		for _, restarts := range []bool{false, true} {
			random := rand.New(rand.NewPCG(5, 6))
			flows := [2]multiplex{{random: random, tag: 1}, {random: random, tag: 2}}
			s, a, leg := newOutput(0), analyser{counters: map[uint16]byte{}, bases: map[uint16]byte{}}, 0
			var want []byte
			for i := range 6000 {
				now := time.Duration(i) * ms
				if i%500 == 499 {
					if a.timed = false; restarts {
						flows[leg] = multiplex{random: random, tag: byte(i/500*2) + 3}
					} else {
						leg = 1 - leg
						s.Break()
					}
				}
				s.got = nil
				for l := range flows {
					p := flows[l].next(now, c.size, c.count)
					s.Packet(now, l, p, l == leg)
					for ts := range slices.Chunk(p.Payload(), c.size) {
						if l == leg && ts[2] != 0xff {
							want = append(want, ts...)
						}
					}
				}
				for _, p := range s.got {
					if a.take(t, p, c.size); len(p) != rtp.HeaderSize+c.size*c.count {
						t.Fatalf("a packet of %d bytes", len(p))
					}
				}
			}
			if !bytes.Equal(a.content, want) || a.added == 0 || a.added > 12*12 || !restarts && a.late > 0 {
				t.Errorf("%+v, restarts %v: %d bytes of %d, with %d packets added and %d of them late", c, restarts, len(a.content), len(want), a.added, a.late)
			}
		}
	}
}

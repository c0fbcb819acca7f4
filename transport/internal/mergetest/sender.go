package mergetest

import (
	"encoding/binary"
	"math/rand/v2"
	"net/netip"
	"time"
)

// run is what one sender sends between its start and its end.
type run struct {
	id      int
	ssrc    [2]uint32 // by leg: RFC 7198 lets them differ
	seq     uint16
	host    byte
	port    uint16
	packets []packet
	groups  []group
}

type packet struct {
	sent time.Duration
	data []byte
}

// group is a parity packet, and the media that it covers by their index in the run.
type group struct {
	packet
	port             Port
	base, offset, na int
}

func (g *group) member(k int) int { return g.base + k*g.offset }
func (g *group) last() int        { return g.member(g.na - 1) }

func (r *run) end() time.Duration { return r.packets[len(r.packets)-1].sent }

func (r *run) source(leg int, port Port) netip.AddrPort {
	return netip.AddrPortFrom(netip.AddrFrom4([4]byte{192, 0, byte(leg), r.host}), r.port+2*uint16(port))
}

// essence is the shape of a stream.
type essence struct {
	Rate     float64 // packets a second
	Clock    float64 // timestamp ticks a second
	PerFrame int     // packets that share a timestamp
	Bursty   bool    // a frame's packets leave in the first tenth of its time
	Ragged   bool    // lengths vary
}

// pause stops a sender before one of its packets.
type pause struct {
	Before int
	For    time.Duration
}

func seconds(s float64) time.Duration { return time.Duration(s * float64(time.Second)) }

// send makes n packets. Their timestamps are the sending time on a clock that reads epoch at time zero.
// Each payload names its run and its index.
func (r *run) send(random *rand.Rand, e essence, start time.Duration, n int, epoch uint32, pauses []pause) {
	r.packets = make([]packet, n)
	slab := make([]byte, 0, 32*n)
	var frame time.Duration
	for i := range r.packets {
		for _, p := range pauses {
			if p.Before == i {
				start += p.For
			}
		}
		within := float64(i % e.PerFrame)
		if within == 0 {
			frame = start + seconds(float64(i)/e.Rate)
		}
		sent := start + seconds(float64(i)/e.Rate)
		if e.Bursty {
			sent -= seconds(0.9 * within / e.Rate)
		}
		from := len(slab)
		slab = append(slab, 0x80, 96)
		if i%e.PerFrame == e.PerFrame-1 {
			slab[from+1] |= 0x80
		}
		slab = binary.BigEndian.AppendUint16(slab, r.seq+uint16(i))
		slab = binary.BigEndian.AppendUint32(slab, epoch+uint32(int64(frame.Seconds()*e.Clock)))
		slab = binary.BigEndian.AppendUint32(slab, r.ssrc[0])
		slab = binary.BigEndian.AppendUint32(slab, uint32(r.id<<24|i))
		slab = binary.BigEndian.AppendUint64(slab, random.Uint64())
		if e.Ragged {
			slab = binary.BigEndian.AppendUint64(slab, random.Uint64())[:from+24+random.IntN(9)]
		}
		r.packets[i] = packet{sent, slab[from:]}
	}
}

// protection is the FEC of some of a run's packets.
type protection struct {
	From, To int
	L, D     int
	Rows     bool
	Five     bool // the ST 2022-5 header, and not ST 2022-1's
}

// protect adds parity. A row follows its last packet, and columns are spread over the next matrix.
// Those left when the run ends are sent with its last packet, or never.
func (r *run) protect(p protection, flush bool, numbers *[3]uint16) {
	add := func(g group, after int) {
		if after < len(r.packets) || flush {
			g.sent = r.packets[min(after, len(r.packets)-1)].sent
			g.data = r.parity(&g, p.Five, numbers[g.port])
			numbers[g.port]++
			r.groups = append(r.groups, g)
		}
	}
	size := p.L * p.D
	for top := p.From; top+size <= p.To; top += size {
		for c := range p.L {
			add(group{port: Column, base: top + c, offset: p.L, na: p.D}, top+size+c*p.D)
		}
	}
	for left := p.From; p.Rows && left+p.L <= p.To; left += p.L {
		add(group{port: Row, base: left, offset: 1, na: p.L}, left+p.L-1)
	}
}

// parity lays out a FEC packet, by RFC 6015 4.2 or by ST 2022-5.
func (r *run) parity(g *group, five bool, number uint16) []byte {
	var sum [32]byte
	var length, longest int
	for k := range g.na {
		data := r.packets[g.member(k)].data
		length, longest = length^(len(data)-12), max(longest, len(data))
		for i, b := range data {
			sum[i] ^= b
		}
	}
	p := make([]byte, 28, 16+longest)
	base := r.seq + uint16(g.base)
	binary.BigEndian.PutUint16(p[2:], number)
	if five {
		p[0], p[1], p[12], p[13] = 0x80, 99, sum[0]&0x3f, sum[1]
		binary.BigEndian.PutUint16(p[14:], base)
		copy(p[16:], sum[4:8])
		binary.BigEndian.PutUint16(p[20:], uint16(length))
		binary.BigEndian.PutUint16(p[24:], uint16(g.offset<<6))
		binary.BigEndian.PutUint16(p[26:], uint16(g.na<<6))
	} else {
		p[0], p[1], p[16] = 0x80|sum[0]&0x3f, sum[1]&0x80|96, 0x80|sum[1]
		binary.BigEndian.PutUint16(p[12:], base)
		binary.BigEndian.PutUint16(p[14:], uint16(length))
		copy(p[20:], sum[4:8])
		p[25], p[26] = byte(g.offset), byte(g.na)
		if g.port == Row {
			p[24] = 0x40
		}
	}
	return append(p, sum[12:longest]...)
}

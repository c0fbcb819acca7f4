package srt

import (
	"bytes"
	"encoding/binary"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/datarhei/gosrt/packet"
)

const secret = "correct horse battery"

// network joins agents in virtual time.
type network struct {
	t      testing.TB
	now    time.Duration
	random *rand.Rand
	delay  time.Duration
	loss   float64
	// drop, if set, loses further datagrams.
	drop   func(from *end, datagram []byte) bool
	ends   []*end
	flying []flight
}

type flight struct {
	at       time.Duration
	from, to netip.AddrPort
	data     []byte
}

// end is an agent with a clock of its own, which gains drift parts in a million.
type end struct {
	*agent
	addr  netip.AddrPort
	drift time.Duration
	next  time.Duration
	// written counts what an output was given. got and due are what an input has delivered, and gaps where.
	written uint32
	got     []uint32
	due     []time.Duration
	gaps    int
}

func newNetwork(t testing.TB, seed uint64, delay time.Duration, loss float64) *network {
	return &network{t: t, random: rand.New(rand.NewPCG(seed, 0)), delay: delay, loss: loss}
}

func (n *network) clock(e *end) time.Duration { return n.now + n.now/1e6*e.drift }

func (n *network) add(cfg Config, input bool) *end {
	e := &end{addr: netip.AddrPortFrom(netip.AddrFrom4([4]byte{192, 0, 2, byte(len(n.ends) + 1)}), 9000)}
	var deliver func(Payload)
	if input {
		deliver = func(p Payload) {
			number := binary.BigEndian.Uint32(p.Data())
			if !bytes.Equal(p.Data(), numbered(number)) {
				n.t.Fatalf("payload %d is damaged", len(e.got))
			}
			if p.Gap {
				e.gaps++
			}
			e.got, e.due = append(e.got, number), append(e.due, p.Due)
		}
	}
	cfg.KeyLength = max(cfg.KeyLength, 16)
	var err error
	e.agent, err = newAgent(cfg, func(to path, datagram []byte) {
		if n.random.Float64() >= n.loss && (n.drop == nil || !n.drop(e, datagram)) {
			n.flying = append(n.flying, flight{n.now + n.delay, e.addr, to.peer, slices.Clone(datagram)})
		}
	}, deliver)
	if err != nil {
		n.t.Fatal(err)
	}
	n.ends = append(n.ends, e)
	return e
}

func numbered(number uint32) []byte {
	return bytes.Repeat(binary.BigEndian.AppendUint32(nil, number), tsSize/4)
}

// call has one end call another, and waits for the outcome.
func (n *network) call(caller, listener *end) {
	caller.dial(n.clock(caller), listener.addr)
	for caller.next = 0; caller.call != nil; {
		n.run(time.Millisecond)
	}
}

// connect returns an output and an input that are connected, with cfg at both.
func (n *network) connect(cfg Config, inputListens bool) (out, in *end) {
	listening := cfg
	listening.Listen = true
	if inputListens {
		out, in = n.add(cfg, false), n.add(listening, true)
		n.call(out, in)
	} else {
		out, in = n.add(listening, false), n.add(cfg, true)
		n.call(in, out)
	}
	if out.session == nil || in.session == nil {
		n.t.Fatalf("no connection: %+v, %+v", out.stats, in.stats)
	}
	return out, in
}

// run lets time pass. An agent is advanced only when it has asked to be, or has been given something.
func (n *network) run(d time.Duration) {
	for until := n.now + d; n.now < until; n.now += time.Millisecond {
		for len(n.flying) > 0 && n.flying[0].at <= n.now {
			f := n.flying[0]
			n.flying = n.flying[1:]
			n.inject(f.from, f.to, f.data)
		}
		for _, e := range n.ends {
			if now := n.clock(e); now >= e.next {
				e.next = e.advance(now)
			}
		}
	}
}

func (n *network) inject(from, to netip.AddrPort, datagram []byte) {
	for _, e := range n.ends {
		if e.addr == to && len(datagram) >= headerSize {
			p, _ := packet.NewPacketFromData(nil, datagram)
			e.receive(n.clock(e), path{peer: from}, p)
			e.next = 0
		}
	}
}

// stream writes so many payloads, one at each interval.
func (n *network) stream(out *end, count int, interval time.Duration) {
	for range count {
		if !out.write(n.clock(out), numbered(out.written)) {
			n.t.Fatalf("payload %d was not taken: %+v", out.written, out.stats)
		}
		out.written, out.next = out.written+1, 0
		n.run(interval)
	}
}

// requireWhole waits for what is under way, and requires that all has arrived in order and that both ends say so.
func (n *network) requireWhole(out, in *end) {
	n.t.Helper()
	n.run(4 * time.Second)
	for i, number := range in.got {
		if number != uint32(i) {
			n.t.Fatalf("payload %d is number %d", i, number)
		}
	}
	if len(in.got) != int(out.written) || in.gaps != 1 || in.stats.Dropped+out.stats.Dropped > 0 {
		n.t.Fatalf("%d of %d payloads arrived: %+v, %+v", len(in.got), out.written, out.stats, in.stats)
	}
}

func isData(datagram []byte) bool { return datagram[0]&0x80 == 0 }

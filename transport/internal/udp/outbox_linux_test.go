package udp

import (
	"errors"
	"net/netip"
	"os"
	"testing"

	"golang.org/x/sys/unix"
)

// broadcast is refused by the kernel, since no socket asks for SO_BROADCAST.
var broadcast = netip.MustParseAddrPort("127.255.255.255:9")

// gathering is a worker with an outbox, and a port that collects what it sends.
type gathering struct {
	*Worker
	t     *testing.T
	table *Table
	to    netip.AddrPort
	got   <-chan []byte
	// ownCalls counts the calls that its sockets made for themselves.
	ownCalls int
}

func newGathering(t *testing.T) *gathering {
	g := &gathering{Worker: newTestWorker(t, Batched), t: t, table: NewTable(Offload, nil), to: freeAddr(t)}
	if err := g.GatherSends(); err != nil && os.Getenv("CI") != "true" {
		t.Skip("needs io_uring:", err)
	} else if err != nil {
		t.Fatal(err)
	}
	g.got = collect(g.Worker, open(t, g.table, g.Worker, Spec{Addr: g.to, Receive: true}))
	return g
}

// source is a socket and the flow that it sends.
type source struct {
	*Socket
	Flow
	conn *batchConn
}

func (g *gathering) newSource() *source {
	s := &source{Socket: open(g.t, g.table, g.Worker, Spec{Addr: anyPort, Send: true, TTL: 1})}
	s.conn = s.port.conn.(*batchConn)
	s.conn.sendmmsg = func(fd int, msgs []mmsghdr) (int, unix.Errno) {
		g.ownCalls++
		return sendmmsg(fd, msgs)
	}
	return s
}

// usedSource has sent every size of mixedBatch.
func (g *gathering) usedSource() *source {
	s := g.newSource()
	g.deliver(s, mixedBatch())
	g.ownCalls, s.Counters = 0, Counters{}
	return s
}

// deliver requires a batch to be counted, and to arrive in order.
func (g *gathering) deliver(s *source, b *Batch) {
	g.t.Helper()
	sendOn(g.t, g.Worker, s.Socket, b, g.to, &s.Flow)
	expect(g.t, g.got, b)
}

func batchOf(datagrams ...[]byte) *Batch {
	b := new(Batch)
	for _, d := range datagrams {
		b.Append(d)
	}
	return b
}

func TestARoundsSendsShareCallsAndKeepTheirOrder(t *testing.T) {
	const each = 27
	g, want := newGathering(t), new(Batch)
	var sources [5]*source
	for i := range sources {
		sources[i] = g.usedSource()
	}
	for i := range each * len(sources) {
		want.Append([]byte{byte(i)})
	}
	// Post, unlike Do, leaves the last of them to the end of the round.
	g.Post(func() {
		for i := range want.Len() {
			b, s := g.GetBatch(), sources[i%len(sources)]
			b.Append(want.At(i))
			s.Send(b, g.to, false, &s.Flow)
			g.PutBatch(b)
		}
		if waiting := g.scratch.outbox.count; waiting != want.Len()%messages {
			t.Errorf("%d wait for the end of the round", waiting)
		}
	})
	expect(t, g.got, want)
	g.Do(func() {
		if got := sources[0].Counters; got != (Counters{Packets: each, Bytes: each}) || g.ownCalls != 0 || len(g.spare) > messages {
			t.Errorf("counted %+v, after %d calls by the sockets and with %d batches", got, g.ownCalls, len(g.spare))
		}
	})
}

func TestEachStreamGetsItsBatchAgainInTheNextRound(t *testing.T) {
	g := newGathering(t)
	sources := [...]*source{g.usedSource(), g.usedSource(), g.usedSource()}
	var rounds [2][len(sources)]*Batch
	for round := range rounds {
		g.Do(func() {
			for i, s := range sources {
				b := g.GetBatch()
				b.Append([]byte{1})
				s.Send(b, g.to, false, &s.Flow)
				g.PutBatch(b)
				rounds[round][i] = b
			}
		})
	}
	if rounds[0] != rounds[1] || rounds[0][0] == rounds[0][1] {
		t.Errorf("the streams had the batches %v", rounds)
	}
}

func TestALoneDatagramDoesNotOvertake(t *testing.T) {
	g, want := newGathering(t), mixedBatch()
	media, control := g.usedSource(), g.newSource()
	g.Do(func() {
		media.Send(mixedBatch(), g.to, true, &media.Flow)
		if err := control.SendOne(want.Append([]byte("BYE")), g.to); err != nil {
			t.Error(err)
		}
	})
	expect(t, g.got, want)
}

func TestADeadLegSharesCallsAndCostsTheOthersNothing(t *testing.T) {
	g, b := newGathering(t), batchOf([]byte{1})
	before, dead, after := g.usedSource(), g.newSource(), g.usedSource()
	const rounds = 5
	for range rounds {
		g.Do(func() {
			before.Send(b, g.to, false, &before.Flow)
			dead.Send(b, broadcast, false, &dead.Flow)
			after.Send(b, g.to, false, &after.Flow)
		})
		expect(t, g.got, batchOf(b.At(0), b.At(0)))
	}
	if want := (Counters{Packets: rounds, Bytes: rounds}); before.Counters != want || after.Counters != want || g.ownCalls != 1 {
		t.Errorf("counted %+v and %+v, after %d calls by the sockets", before.Counters, after.Counters, g.ownCalls)
	}
	if dead.Packets != 0 || dead.Dropped != rounds || !errors.Is(dead.Err, unix.EACCES) {
		t.Errorf("a broadcast was counted as %+v", dead.Counters)
	}
}

func TestARecoveringFlowDoesNotOvertakeItself(t *testing.T) {
	g := newGathering(t)
	s, large, small := g.usedSource(), make([]byte, 2000), []byte{1}
	g.Do(func() {
		s.Err = unix.ENETUNREACH
		s.Send(batchOf(large), g.to, false, &s.Flow)
		if s.Send(batchOf(small), g.to, false, &s.Flow); s.Packets != 1 {
			t.Error("a datagram of an untried size shares a call with the next")
		}
	})
	expect(t, g.got, batchOf(large, small))
}

// refuseRuns makes the kernel refuse GSO, as it does for a device without checksum offload.
func (s *source) refuseRuns(t *testing.T) {
	if err := unix.SetsockoptInt(s.conn.fd, unix.SOL_SOCKET, unix.SO_NO_CHECK, 1); err != nil {
		t.Fatal(err)
	}
}

func TestARefusalOnANewPathKeepsTheOrder(t *testing.T) {
	for name, past := range map[string]func(*gathering, *source){
		"a new flow": func(*gathering, *source) {},
		"a link that was down": func(g *gathering, s *source) {
			working := s.conn.sendmmsg
			s.conn.sendmmsg = func(int, []mmsghdr) (int, unix.Errno) { return -1, unix.ENETUNREACH }
			// A run, and a lone datagram.
			g.Do(func() {
				s.Send(batchOf(make([]byte, 1400), make([]byte, 1400), make([]byte, 1401)), g.to, true, &s.Flow)
			})
			s.conn.sendmmsg = working
		},
		"another destination": func(g *gathering, s *source) {
			_, elsewhere := listenUDP(g.t)
			sendOn(g.t, g.Worker, s.Socket, mixedBatch(), elsewhere, &s.Flow)
		},
	} {
		t.Run(name, func(t *testing.T) {
			g := newGathering(t)
			s := g.newSource()
			past(g, s)
			s.refuseRuns(t)
			for range 2 {
				g.deliver(s, mixedBatch())
			}
			if s.conn.gso.Load() {
				t.Error("GSO is still on")
			}
		})
	}
}

func TestALaterRefusalLosesAndRepeatsNothing(t *testing.T) {
	g, b := newGathering(t), new(Batch)
	s := g.usedSource()
	for i := range 2 * maxSegments {
		b.Append([]byte{byte(i)})
	}
	s.refuseRuns(t)
	for range 2 {
		g.deliver(s, b)
	}
	if s.conn.gso.Load() {
		t.Error("GSO is still on")
	}
}

func TestAFailedSubmissionLosesAndRepeatsNothing(t *testing.T) {
	g := newGathering(t)
	s, ring := g.usedSource(), g.scratch.outbox.ring
	for _, fd := range []int{-1, ring.fd} {
		g.Do(func() { ring.fd, g.ownCalls = fd, 0 })
		g.deliver(s, mixedBatch())
	}
	if g.ownCalls != 0 || len(g.got) != 0 {
		t.Errorf("after the ring recovered, the socket made %d calls, and %d datagrams came again", g.ownCalls, len(g.got))
	}
}

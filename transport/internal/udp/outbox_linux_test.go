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

func (g *gathering) socket() (*Socket, *batchConn) {
	s := open(g.t, g.table, g.Worker, Spec{Addr: anyPort, Send: true, TTL: 1})
	c := s.port.conn.(*batchConn)
	c.sendmmsg = func(fd int, msgs []mmsghdr) (int, unix.Errno) {
		g.ownCalls++
		return sendmmsg(fd, msgs)
	}
	return s, c
}

// usedSocket has sent every size of mixedBatch.
func (g *gathering) usedSocket() (*Socket, *batchConn) {
	s, c := g.socket()
	send(g.t, g.Worker, s, mixedBatch(), g.to)
	expect(g.t, g.got, mixedBatch())
	g.ownCalls = 0
	return s, c
}

func TestARoundsSendsShareCallsAndKeepTheirOrder(t *testing.T) {
	g, want := newGathering(t), new(Batch)
	var sockets [5]*Socket
	for i := range sockets {
		sockets[i], _ = g.usedSocket()
	}
	var tally Tally
	const count = 2*messages + 7
	for i := range count {
		want.Append([]byte{byte(i)})
	}
	// Post, unlike Do, leaves the last of them to the end of the round.
	g.Post(func() {
		for i := range count {
			b := g.GetBatch()
			b.Append(want.At(i))
			sockets[i%len(sockets)].Send(b, g.to, false, &tally)
			g.PutBatch(b)
		}
		if waiting := g.scratch.outbox.count; waiting != count%messages {
			t.Errorf("%d wait for the end of the round", waiting)
		}
	})
	expect(t, g.got, want)
	g.Do(func() {
		if tally != (Tally{Packets: count, Bytes: count}) || g.ownCalls != 0 || len(g.spare) > messages {
			t.Errorf("counted %+v, after %d calls by the sockets and with %d batches", tally, g.ownCalls, len(g.spare))
		}
	})
}

func TestALoneDatagramDoesNotOvertake(t *testing.T) {
	g, want := newGathering(t), mixedBatch()
	media, _ := g.usedSocket()
	control, _ := g.socket()
	g.Do(func() {
		media.Send(mixedBatch(), g.to, true, new(Tally))
		if err := control.SendOne(want.Append([]byte("BYE")), g.to); err != nil {
			t.Error(err)
		}
	})
	expect(t, g.got, want)
}

func TestAFailingFlowCostsTheOthersNothing(t *testing.T) {
	g, b := newGathering(t), mixedBatch()
	s, _ := g.usedSocket()
	var before, failing, after Tally
	g.Do(func() {
		s.Send(b, g.to, true, &before)
		s.Send(b, broadcast, true, &failing)
		s.Send(b, g.to, true, &after)
	})
	expect(t, g.got, b)
	expect(t, g.got, b)
	whole := Tally{Packets: uint64(b.Len()), Bytes: uint64(len(b.buf))}
	if before != whole || after != whole || g.ownCalls != 0 {
		t.Errorf("counted %+v and %+v, after %d calls by the socket", before, after, g.ownCalls)
	}
	if failing.Packets != 0 || failing.Dropped != whole.Packets || !errors.Is(failing.Err, unix.EACCES) {
		t.Errorf("a broadcast was counted as %+v", failing)
	}
}

// refuseRuns makes the kernel refuse GSO, as it does for a device without checksum offload.
func refuseRuns(t *testing.T, c *batchConn) {
	if err := unix.SetsockoptInt(c.fd, unix.SOL_SOCKET, unix.SO_NO_CHECK, 1); err != nil {
		t.Fatal(err)
	}
}

func TestARefusalOnANewPathKeepsTheOrder(t *testing.T) {
	for name, newPath := range map[string]func(*gathering) (*Socket, *batchConn){
		"a new socket": (*gathering).socket,
		"a link that was down": func(g *gathering) (*Socket, *batchConn) {
			s, c := g.socket()
			g.Do(func() { s.Send(mixedBatch(), broadcast, true, new(Tally)) })
			return s, c
		},
		"a new activation": func(g *gathering) (*Socket, *batchConn) {
			s, c := g.usedSocket()
			if err := c.mark(1, 0); err != nil {
				g.t.Fatal(err)
			}
			return s, c
		},
	} {
		t.Run(name, func(t *testing.T) {
			g, b := newGathering(t), mixedBatch()
			s, c := newPath(g)
			refuseRuns(t, c)
			for range 2 {
				send(t, g.Worker, s, b, g.to)
				expect(t, g.got, b)
			}
			if c.gso.Load() {
				t.Error("GSO is still on")
			}
		})
	}
}

func TestADeadLegOfLoneDatagramsSharesCallsToo(t *testing.T) {
	g, b := newGathering(t), new(Batch)
	s, _ := g.socket()
	b.Append([]byte{1})
	var tally Tally
	for range 5 {
		g.Do(func() { s.Send(b, broadcast, false, &tally) })
	}
	if tally.Dropped != 5 || g.ownCalls != 1 {
		t.Errorf("counted %+v, after %d calls by the socket", tally, g.ownCalls)
	}
}

func TestALaterRefusalLosesAndRepeatsNothing(t *testing.T) {
	g, b := newGathering(t), new(Batch)
	s, c := g.usedSocket()
	for i := range 2 * maxSegments {
		b.Append([]byte{byte(i)})
	}
	refuseRuns(t, c)
	for range 2 {
		send(t, g.Worker, s, b, g.to)
		expect(t, g.got, b)
	}
	if c.gso.Load() {
		t.Error("GSO is still on")
	}
}

func TestAFailedSubmissionLosesAndRepeatsNothing(t *testing.T) {
	g, b := newGathering(t), mixedBatch()
	s, _ := g.usedSocket()
	ring := g.scratch.outbox.ring
	for _, fd := range []int{-1, ring.fd} {
		g.Do(func() { ring.fd, g.ownCalls = fd, 0 })
		send(t, g.Worker, s, b, g.to)
		expect(t, g.got, b)
	}
	if g.ownCalls != 0 || len(g.got) != 0 {
		t.Errorf("after the ring recovered, the socket made %d calls, and %d datagrams came again", g.ownCalls, len(g.got))
	}
}

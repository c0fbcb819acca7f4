package udp

import (
	"fmt"
	"sync/atomic"
	"testing"

	"golang.org/x/sys/unix"
)

// flood is a stream into a socket with little room.
type flood struct {
	t         *testing.T
	w         *Worker
	table     *Table
	spec      Spec
	in, out   *Socket
	sent, got int
}

func newFlood(t *testing.T, mode Mode) *flood {
	f := &flood{t: t, w: newTestWorker(t, mode), table: NewTable(mode, nil)}
	f.spec = Spec{Addr: freeAddr(t), Receive: true, Overruns: new(atomic.Uint64)}
	f.in, f.out = open(t, f.table, f.w, f.spec), open(t, f.table, f.w, Spec{Addr: anyPort, Send: true, TTL: 1})
	if err := unix.SetsockoptInt(f.in.port.conn.(*batchConn).fd, unix.SOL_SOCKET, unix.SO_RCVBUF, 50000); err != nil {
		t.Fatal(err)
	}
	f.w.Do(func() { f.in.Listen(f.take) })
	return f
}

func (f *flood) take(datagrams []Datagram) { f.got += len(datagrams) }

// send runs on the loop, which reads nothing meanwhile.
func (f *flood) send(runs, size int) {
	var flow Flow
	for range runs {
		b := new(Batch)
		for _, d := range numberedRun(7, f.sent, size) {
			b.Append(d.Data)
		}
		f.out.Send(b, f.spec.Addr, true, &flow)
		f.w.Flush()
		f.sent += size
	}
}

func (f *flood) wantAllAccountedFor() {
	f.t.Helper()
	var dropped int
	eventually(f.t, f.w, "each datagram to be read or counted", func() bool {
		dropped = int(f.in.Overruns())
		return f.got+dropped >= f.sent
	})
	f.w.Do(func() {
		if dropped == 0 || f.got+dropped != f.sent {
			f.t.Errorf("of %d datagrams, %d were read and %d counted as dropped", f.sent, f.got, dropped)
		}
	})
}

func TestOverrunsCountDatagrams(t *testing.T) {
	for _, mode := range []Mode{Offload, Batched} {
		t.Run(fmt.Sprint("mode ", mode), func(t *testing.T) {
			f := newFlood(t, mode)
			// Nothing follows this drop.
			f.w.Do(func() { f.send(1700, 40) })
			f.wantAllAccountedFor()

			// Only the sequence numbers tell that these buffers were larger than those read.
			f.w.Do(func() {
				f.send(200, 40)
				f.send(100, 55)
			})
			eventually(t, f.w, "room", f.in.port.idle)
			f.w.Do(func() { f.send(1, 40) })
			f.wantAllAccountedFor()
		})
	}
}

func TestOverrunsAreCountedOnceThroughAHandOver(t *testing.T) {
	f := newFlood(t, Batched)
	old, next := f.in, open(t, f.table, f.w, f.spec)
	f.w.Do(func() {
		f.send(50, 40)
		next.Listen(f.take)
		old.Stop()
		f.in = next
	})
	eventually(t, f.w, "room", next.port.idle)
	newcomer := open(t, f.table, f.w, Spec{Addr: f.spec.Addr, Receive: true})
	old.Close()
	f.wantAllAccountedFor()
	if n := newcomer.overruns.Load(); n != 0 {
		t.Errorf("a later user of the port has %d overruns", n)
	}
}

func TestABacklogTellsOneOverflowFromSeveral(t *testing.T) {
	f := newFlood(t, Batched)
	if err := unix.SetsockoptInt(f.in.port.conn.(*batchConn).fd, unix.SOL_SOCKET, unix.SO_RCVBUF, 200000); err != nil {
		t.Fatal(err)
	}
	// The listener sends twice what it reads, so the socket overflows again and again.
	most, rounds := 0, 40
	f.w.Do(func() {
		f.in.Listen(func([]Datagram) {
			if most = max(most, f.in.Backlog().Overflows); rounds > 0 {
				rounds--
				f.send(2, messages)
			}
		})
		f.send(20, messages)
		if b := f.in.Backlog(); b.Overflows != 0 {
			t.Errorf("before any read: %+v", b)
		}
	})
	eventually(t, f.w, "the backlog to end", func() bool { return rounds == 0 && f.in.Backlog() == Backlog{} })
	f.w.Do(func() {
		if most < 2 || f.in.port.overruns.places != 0 {
			t.Errorf("%d overflows were seen, and %d remain", most, f.in.port.overruns.places)
		}
	})
}

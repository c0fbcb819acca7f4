package udp

import (
	"bytes"
	"fmt"
	"net"
	"net/netip"
	"sync/atomic"
	"testing"
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/loop"
)

var anyPort = netip.MustParseAddrPort("127.0.0.1:0")

func newTestWorker(t *testing.T, mode Mode) *Worker {
	l, err := loop.Start(loop.Options{Epoch: time.Now(), BatchTime: time.Millisecond, Portable: mode == Plain})
	if err != nil {
		t.Fatal(err)
	}
	w := NewWorker(l)
	if mode == Offload {
		_ = w.GatherSends() // the tests that need it say so
	}
	t.Cleanup(w.Close)
	return w
}

func open(t *testing.T, table *Table, w *Worker, spec Spec) *Socket {
	t.Helper()
	s, err := table.Open(w, spec)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		w.Do(s.Stop)
		s.Close()
	})
	return s
}

func listenUDP(t *testing.T) (*net.UDPConn, netip.AddrPort) {
	c, err := net.ListenUDP("udp4", net.UDPAddrFromAddrPort(anyPort))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { c.Close() })
	return c, c.LocalAddr().(*net.UDPAddr).AddrPort()
}

var portsUsed atomic.Uint32

// freeAddr returns a port below those that the system hands out, and apart from other packages'.
func freeAddr(t *testing.T) netip.AddrPort {
	const first, count = 32100, 600
	for range count {
		addr := netip.AddrPortFrom(anyPort.Addr(), uint16(first+portsUsed.Add(1)%count))
		if c, err := net.ListenUDP("udp4", net.UDPAddrFromAddrPort(addr)); err == nil {
			c.Close()
			return addr
		}
	}
	t.Fatal("no free port")
	return anyPort
}

func collect(w *Worker, s *Socket) <-chan []byte {
	got := make(chan []byte, 1000)
	w.Do(func() {
		s.Listen(func(datagrams []Datagram) {
			for _, d := range datagrams {
				got <- bytes.Clone(d.Data)
			}
		})
	})
	return got
}

// mixedBatch has long runs, runs that end short, growing sizes and an empty datagram.
func mixedBatch() *Batch {
	b := new(Batch)
	for _, run := range [][2]int{{70, 100}, {1, 60}, {3, 100}, {50, 1400}, {1, 0}, {1, 10}, {1, 20}, {2, 30}} {
		for range run[0] {
			b.Append(bytes.Repeat([]byte{byte(b.Len())}, run[1]))
		}
	}
	return b
}

func expect(t *testing.T, got <-chan []byte, b *Batch) {
	t.Helper()
	for i := range b.Len() {
		select {
		case data := <-got:
			if !bytes.Equal(data, b.At(i)) {
				t.Fatalf("datagram %d has %d bytes of %x, want %d", i, len(data), data[:min(1, len(data))], len(b.At(i)))
			}
		case <-time.After(20 * time.Second):
			t.Fatalf("datagram %d did not arrive", i)
		}
	}
}

func send(t *testing.T, w *Worker, s *Socket, b *Batch, to netip.AddrPort) {
	t.Helper()
	sendOn(t, w, s, b, to, new(Flow))
}

func sendOn(t *testing.T, w *Worker, s *Socket, b *Batch, to netip.AddrPort, f *Flow) {
	t.Helper()
	f.Counters = Counters{}
	w.Do(func() { s.Send(b, to, true, f) })
	if want := whole(b); f.Counters != want {
		t.Errorf("counted %+v, want %+v", f.Counters, want)
	}
}

func whole(b *Batch) Counters {
	return Counters{Packets: uint64(b.Len()), Bytes: uint64(len(b.buf))}
}

func TestEveryModeKeepsDatagramsApart(t *testing.T) {
	for from := Fastest; from <= Plain; from++ {
		for to := Fastest; to <= Plain; to++ {
			t.Run(fmt.Sprint(from, " to ", to), func(t *testing.T) {
				sender, receiver, addr := newTestWorker(t, from), newTestWorker(t, to), freeAddr(t)
				got := collect(receiver, open(t, NewTable(to, nil), receiver, Spec{Addr: addr, Receive: true}))
				b := mixedBatch()
				send(t, sender, open(t, NewTable(from, nil), sender, Spec{Addr: anyPort, Send: true, TTL: 1}), b, addr)
				expect(t, got, b)
			})
		}
	}
}

func TestAPortIsSharedAcrossLoopsAndOutlivesItsFirstUser(t *testing.T) {
	table, addr := NewTable(Fastest, nil), freeAddr(t)
	w1, w2 := newTestWorker(t, Fastest), newTestWorker(t, Fastest)
	first := open(t, table, w1, Spec{Addr: addr, Receive: true})
	got1, got2 := collect(w1, first), collect(w2, open(t, table, w2, Spec{Addr: addr, Receive: true}))
	out, b := open(t, table, w1, Spec{Addr: anyPort, Send: true, TTL: 1}), mixedBatch()
	send(t, w1, out, b, addr)
	expect(t, got1, b)
	expect(t, got2, b)

	w1.Do(first.Stop)
	first.Close()
	send(t, w1, out, b, addr)
	expect(t, got2, b)
}

func TestAPortOfAnotherProgramIsRefusedByName(t *testing.T) {
	_, addr := listenUDP(t)
	table := NewTable(Fastest, nil)
	_, err := table.Open(newTestWorker(t, Fastest), Spec{Addr: addr, Receive: true})
	if err == nil || !bytes.Contains([]byte(err.Error()), []byte(addr.String())) || len(table.all) != 0 {
		t.Errorf("error %v, %d sockets open", err, len(table.all))
	}
}

func TestNothingLeavesWhileTheInterfaceIsAbsent(t *testing.T) {
	w := newTestWorker(t, Fastest)
	s := open(t, NewTable(Fastest, nil), w, Spec{Addr: anyPort, Interface: "absent0", Send: true, TTL: 1})
	to := freeAddr(t)
	w.Do(func() {
		if err := s.SendOne([]byte{1}, to); err != ErrNoInterface { //nolint:errorlint // it is never wrapped
			t.Errorf("sending gave %v", err)
		}
	})
}

func TestGSOGateFollowsTheRate(t *testing.T) {
	var g GSOGate
	var now time.Duration
	for _, c := range []struct {
		perMillisecond int
		want           bool
	}{{4, false}, {20, true}, {7, false}, {9, true}} {
		var open bool
		for range 250 {
			now += time.Millisecond
			open = g.Open(now, c.perMillisecond)
		}
		if open != c.want {
			t.Errorf("at %d,000 packets/s GSO is %v", c.perMillisecond, open)
		}
	}
}

func TestStopDeliversWhatWaitsOnlyInAHandOver(t *testing.T) {
	table, w, addr := NewTable(Plain, nil), newTestWorker(t, Plain), freeAddr(t)
	old, next := open(t, table, w, Spec{Addr: addr, Receive: true}), open(t, table, w, Spec{Addr: addr, Receive: true})
	w.Do(func() {
		var got []byte
		for i, s := range []*Socket{old, next} {
			s.Listen(func(datagrams []Datagram) { got = append(got, datagrams[0].Data...) })
			s.mailbox.put([]Datagram{{Data: []byte{byte(i)}}})
		}
		old.Stop()
		next.Stop()
		if !bytes.Equal(got, []byte{0}) {
			t.Errorf("delivered %v, want only what the handed-over socket held", got)
		}
	})
}

func TestAHandOverDuringADeliveryLosesNothing(t *testing.T) {
	table, addr := NewTable(Fastest, nil), freeAddr(t)
	reader, other := newTestWorker(t, Fastest), newTestWorker(t, Fastest)
	spec := Spec{Addr: addr, Receive: true}
	first, old := open(t, table, reader, spec), open(t, table, other, spec)
	collect(other, old)
	// The port's reader is held up at its first user while the second is replaced.
	reached, handedOver := make(chan struct{}), make(chan struct{})
	first.mailbox = nil
	reader.Do(func() {
		first.Listen(func([]Datagram) {
			close(reached)
			<-handedOver
		})
	})
	b := new(Batch)
	b.Append([]byte{1})
	send(t, other, open(t, table, other, Spec{Addr: anyPort, Send: true, TTL: 1}), b, addr)
	<-reached
	got := collect(other, open(t, table, other, spec))
	other.Do(old.Stop)
	close(handedOver)
	expect(t, got, b)
}

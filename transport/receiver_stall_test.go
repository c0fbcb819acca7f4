package transport

import (
	"net/netip"
	"runtime"
	"testing"
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/udp"
)

func TestAGapWaitsForAPortThatAnotherLoopReads(t *testing.T) {
	if udp.Fastest == udp.Plain {
		t.Skip("plain sockets are read by goroutines of their own")
	}
	const n, lost, skew = 40, 7, 5 * time.Millisecond
	e, out, source := startEngine(t, Options{Workers: 2}), newTap(t, nil), newTap(t, nil)
	addrs := []netip.AddrPort{unusedAddr(), unusedAddr()}
	other := must(e.NewReceiver(ReceiverConfig{}))
	activate(other.Prepare(receiveAt(addrs[1])))
	r := must(e.NewReceiver(ReceiverConfig{Output: Output{Kind: OutputRTP, Addr: out.addr}, MaxSkew: skew}))
	activate(r.Prepare(receiveAt(addrs...)))
	send := func(i int) {
		// Leg 2 goes first, so that it is in time however slowly this runs.
		if source.send(numbered(i, 100+i%50), addrs[1]); i != lost {
			source.send(numbered(i, 100+i%50), addrs[0])
		}
	}
	send(0)
	send(1)
	out.wait(t, 2)
	other.worker.Do(func() {
		for i := 2; i < n; i++ {
			send(i)
		}
		time.Sleep(20 * skew) // the loop that reads leg 2 stalls
	})
	until(t, "every packet to be output or lost", func() bool { s := r.Stats(); return s.Packets+s.Lost >= n })
	if s := r.Stats(); s.Lost != 0 {
		t.Fatalf("%d lost", s.Lost)
	}
	wantNumbered(t, out, n)
}

// overflow sends more to a port than its socket holds while w reads nothing, and returns how many datagrams that was.
func overflow(t *testing.T, w *worker, to netip.AddrPort) uint64 {
	if runtime.GOOS != "linux" {
		t.Skip("only Linux counts a socket's drops")
	}
	const count = 1500
	source, junk := newTap(t, nil), make([]byte, 60000)
	w.Do(func() {
		for range count {
			source.send(junk, to)
		}
	})
	return count
}

func TestOverrunsSurviveReroutes(t *testing.T) {
	e, addr := startEngine(t, Options{}), unusedAddr()
	r := must(e.NewReceiver(ReceiverConfig{}))
	activate(r.Prepare(receiveAt(addr)))
	sent := overflow(t, r.worker, addr)
	// No one asks for the count before its socket has closed.
	until(t, "the backlog to be read", func() (read bool) {
		r.worker.Do(func() { read = r.snapshot().Legs[0].Malformed > 0 && r.readUntil() == r.worker.Now() })
		return read
	})
	moved := unusedAddr()
	for _, params := range []ReceiverParams{receiveAt(moved), receiveAt(moved), {}, receiveAt(addr)} {
		activate(r.Prepare(params))
		if leg := r.Stats().Legs[0]; leg.Overruns == 0 || leg.Overruns+leg.Malformed != sent {
			t.Fatalf("of %d datagrams, %d were read and %d counted as overruns", sent, leg.Malformed, leg.Overruns)
		}
	}
	sent += overflow(t, r.worker, addr)
	until(t, "the new socket's overruns to be added", func() bool { leg := r.Stats().Legs[0]; return leg.Overruns+leg.Malformed == sent })
}

func TestAnInputsOverrunsSurviveReroutes(t *testing.T) {
	s := rtpSender(startEngine(t, Options{}))
	activate(s.Prepare(sendTo(unusedAddr())))
	sent := overflow(t, s.worker, s.cfg.Input.Addr)
	activate(s.Prepare(sendTo(unusedAddr())))
	until(t, "each datagram to be read or counted", func() bool {
		in := s.Stats().Input
		return in.Overruns > 0 && in.Overruns+in.Malformed == sent
	})
}

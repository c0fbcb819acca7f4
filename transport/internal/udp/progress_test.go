package udp

import (
	"net/netip"
	"sync"
	"testing"
	"time"
)

// stall holds a worker's loop until the function that it returns is called.
func stall(w *Worker) (resume func()) {
	held, released := make(chan struct{}), make(chan struct{})
	w.Post(func() {
		close(held)
		<-released
	})
	<-held
	return func() { close(released) }
}

// eventually polls done on the worker's loop.
func eventually(t *testing.T, w *Worker, what string, done func() bool) {
	t.Helper()
	for ok, deadline := false, time.Now().Add(20*time.Second); ; time.Sleep(time.Millisecond) {
		if w.Do(func() { ok = done() }); ok {
			return
		}
		if time.Now().After(deadline) {
			t.Fatalf("timed out waiting for %s", what)
		}
	}
}

func sendDatagrams(t *testing.T, to netip.AddrPort, count int) {
	t.Helper()
	c, _ := listenUDP(t)
	for range count {
		if _, err := c.WriteToUDPAddrPort([]byte{1}, to); err != nil {
			t.Error(err)
		}
	}
}

func TestReadUntilWaitsForTheLoopThatReadsThePort(t *testing.T) {
	if Fastest == Plain {
		t.Skip("plain sockets are read by goroutines of their own")
	}
	table, addr := NewTable(Fastest, nil), freeAddr(t)
	reader, guest := newTestWorker(t, Fastest), newTestWorker(t, Fastest)
	open(t, table, reader, Spec{Addr: addr, Receive: true})
	s := open(t, table, guest, Spec{Addr: addr, Receive: true})
	got := collect(guest, s)

	resume := stall(reader)
	eventually(t, guest, "an empty port to count as read", func() bool { return s.ReadUntil() == guest.Now() })
	sendDatagrams(t, addr, 1)
	eventually(t, guest, "the datagram to arrive", func() bool { return !s.port.conn.empty() })
	arrived := guest.Clock()
	guest.Do(func() {})
	guest.Do(func() {
		if until := s.ReadUntil(); until > arrived {
			t.Errorf("read until %v, with a datagram from before %v unread", until, arrived)
		}
	})
	resume()
	eventually(t, guest, "the port to be read", func() bool { return s.ReadUntil() > arrived })
	if len(got) != 1 {
		t.Errorf("%d datagrams were handed over", len(got))
	}
}

func TestReadUntilWaitsForADatagramInTransit(t *testing.T) {
	if !canProbe {
		t.Skip("this system does not say whether a socket is empty")
	}
	for mode := Fastest; mode <= Plain; mode++ {
		table, addr := NewTable(mode, nil), freeAddr(t)
		reader, guest := newTestWorker(t, mode), newTestWorker(t, mode)
		first, s := open(t, table, reader, Spec{Addr: addr, Receive: true}), open(t, table, guest, Spec{Addr: addr, Receive: true})
		// The port's reader is held up at its first user.
		reached, released := make(chan struct{}), make(chan struct{})
		first.mailbox = nil
		reader.Do(func() {
			first.Listen(func([]Datagram) {
				close(reached)
				<-released
			})
		})
		got := collect(guest, s)
		sendDatagrams(t, addr, 1)
		<-reached
		arrived := guest.Clock()
		guest.Do(func() {})
		guest.Do(func() {
			if until := s.ReadUntil(); until > arrived {
				t.Errorf("mode %d: read until %v, with a datagram from before %v in transit", mode, until, arrived)
			}
		})
		close(released)
		eventually(t, guest, "the datagram", func() bool { return s.ReadUntil() > arrived && len(got) == 1 })
	}
}

// mailboxSockets returns Sockets to which nothing comes but what the test puts in their mailboxes.
func mailboxSockets(t *testing.T) (w *Worker, a, b *Socket) {
	table, w := NewTable(Plain, nil), newTestWorker(t, Plain)
	return w, open(t, table, w, Spec{Addr: anyPort, Receive: true}), open(t, table, w, Spec{Addr: anyPort, Receive: true})
}

func TestMailboxesAreReadInStep(t *testing.T) {
	const total, ratio = 20 * mailboxBatch, 4
	w, leader, follower := mailboxSockets(t)
	var counts [2]int
	w.Do(func() {
		for i, s := range []*Socket{leader, follower} {
			s.Listen(func(datagrams []Datagram) {
				if until := s.ReadUntil(); until > datagrams[0].At {
					t.Errorf("read until %v before the datagram of %v", until, datagrams[0].At)
				}
				if counts[i] += len(datagrams); counts[1]-counts[0]/ratio > mailboxBatch {
					t.Errorf("the follower is more than a batch ahead: %v", counts)
				}
			})
		}
		follower.Follow(leader)
		for i := range total {
			one := []Datagram{{Data: []byte{1}, At: w.Now() + time.Duration(i)}}
			if leader.mailbox.put(one); i%ratio == 0 {
				follower.mailbox.put(one)
			}
		}
	})
	eventually(t, w, "every datagram", func() bool { return counts == [2]int{total, total / ratio} })
}

func TestAMailboxHoldsWhatAFullSocketDidAndCountsTheRest(t *testing.T) {
	const size, sent = 1328, 60000
	w, s, _ := mailboxSockets(t)
	got := 0
	w.Do(func() {
		s.Listen(func(datagrams []Datagram) { got += len(datagrams) })
		one := []Datagram{{Data: make([]byte, size)}}
		for range sent {
			s.mailbox.put(one)
		}
		if b := s.Backlog(); b.Overflows != 1 {
			t.Errorf("%+v", b)
		}
		s.Drain()
		if dropped := int(s.Overruns()); got < 2*wantBuffer/(size+datagramOverhead) || dropped == 0 || got+dropped != sent {
			t.Errorf("%d were delivered and %d dropped", got, dropped)
		}
	})
}

func TestWhatIsAbandonedIsCountedAndNotHandedOver(t *testing.T) {
	w, s, _ := mailboxSockets(t)
	w.Do(func() {
		var got []time.Duration
		s.Listen(func(datagrams []Datagram) {
			for _, d := range datagrams {
				got = append(got, d.At-w.Now())
			}
		})
		s.mailbox.put([]Datagram{{At: w.Now() + 1}, {At: w.Now() + 2}, {At: w.Now() + 3}})
		s.Abandon(w.Now() + 3)
		until := s.ReadUntil() - w.Now()
		if s.Drain(); until != 3 || len(got) != 1 || got[0] != 3 || s.Overruns() != 2 {
			t.Errorf("read until %d, handed over %d, and counted %d", until, got, s.Overruns())
		}
	})
}

func TestAPortMovesToTheLoopThatStillListens(t *testing.T) {
	if Fastest == Plain {
		t.Skip("plain sockets are read by goroutines of their own")
	}
	table, spec := NewTable(Fastest, nil), Spec{Addr: freeAddr(t), Receive: true}
	workers := [2]*Worker{newTestWorker(t, Fastest), newTestWorker(t, Fastest)}
	source, _ := listenUDP(t)
	s, sent := open(t, table, workers[0], spec), 0
	for turn := range 50 {
		w, old := workers[1-turn%2], s
		s = open(t, table, w, spec)
		var got int
		var until time.Duration
		w.Do(func() {
			current, first := s, sent
			s.Listen(func(datagrams []Datagram) {
				for _, d := range datagrams {
					if d.Data[0] != byte(first+got) || d.At < until {
						t.Errorf("datagram %d came as number %d, %v before the time read until", d.Data[0], byte(first+got), until-d.At)
					}
					got++
				}
				until = current.ReadUntil()
			})
		})
		old.worker.Do(old.Stop)
		var closing sync.WaitGroup
		closing.Go(old.Close)
		for range 60 {
			_, _ = source.WriteToUDPAddrPort([]byte{byte(sent)}, spec.Addr)
			sent++
		}
		closing.Wait()
		resume := stall(old.worker)
		_, _ = source.WriteToUDPAddrPort([]byte{byte(sent)}, spec.Addr)
		sent++
		eventually(t, w, "every datagram, while the first loop stalls", func() bool { return got == 61 })
		w.Do(s.Stop)
		resume()
	}
}

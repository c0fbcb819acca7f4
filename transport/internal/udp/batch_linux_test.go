package udp

import (
	"errors"
	"net/netip"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/nmosnode/nmosnode/transport/internal/stamptest"
)

func TestGSOFallsBackWithoutLosingOrRepeating(t *testing.T) {
	for _, errno := range []unix.Errno{unix.EIO, unix.EINVAL, unix.EMSGSIZE} {
		table, w, addr := NewTable(Offload, nil), newTestWorker(t, Batched), freeAddr(t)
		got := collect(w, open(t, table, w, Spec{Addr: addr, Receive: true}))
		s := open(t, table, w, Spec{Addr: anyPort, Send: true, TTL: 1})
		c := s.port.conn.(*batchConn)
		c.gso.Store(true)
		// The device takes the first run, as a short write, and refuses every later one.
		calls, refusals := 0, 0
		c.sendmmsg = func(fd int, msgs []mmsghdr) (int, unix.Errno) {
			if calls++; calls > 1 && msgs[0].hdr.Controllen != 0 {
				refusals++
				return -1, errno
			}
			return sendmmsg(fd, msgs[:1])
		}
		b := mixedBatch()
		for range 2 {
			send(t, w, s, b, addr)
			expect(t, got, b)
		}
		if refusals != 1 {
			t.Errorf("%v: GSO was refused %d times, want once and then off", errno, refusals)
		}
	}
}

func TestAMissingAddressDoesNotTurnGSOOff(t *testing.T) {
	w, to := newTestWorker(t, Batched), freeAddr(t)
	s := open(t, NewTable(Offload, nil), w, Spec{Addr: anyPort, Send: true, TTL: 1})
	c := s.port.conn.(*batchConn)
	c.gso.Store(true)
	c.sendmmsg = func(int, []mmsghdr) (int, unix.Errno) { return -1, unix.EINVAL }
	var tally Flow
	w.Do(func() { s.Send(mixedBatch(), to, true, &tally) })
	if tally.Packets != 0 || !errors.Is(tally.Err, unix.EINVAL) || !c.gso.Load() {
		t.Errorf("counted %+v, GSO %v", tally, c.gso.Load())
	}
}

func TestAFollowerDoesNotOutrunItsLeadersBacklog(t *testing.T) {
	table, w := NewTable(Batched, nil), newTestWorker(t, Batched)
	addrs := [2]netip.AddrPort{freeAddr(t), freeAddr(t)}
	leader, follower := open(t, table, w, Spec{Addr: addrs[0], Receive: true}), open(t, table, w, Spec{Addr: addrs[1], Receive: true})
	out := open(t, table, w, Spec{Addr: anyPort, Send: true, TTL: 1})
	stamptest.Await(t)
	const total, ratio = 400, 2
	var counts [2]int
	var lead int
	done := make(chan struct{})
	// The loop is busy here, so everything sent becomes a backlog.
	w.Do(func() {
		for i, s := range []*Socket{leader, follower} {
			s.Listen(func(datagrams []Datagram) {
				counts[i] += len(datagrams)
				if lead = max(lead, counts[1]-counts[0]/ratio); counts == [2]int{total, total / ratio} {
					close(done)
				}
			})
		}
		follower.Follow(leader)
		for i := range total {
			_ = out.SendOne([]byte{1}, addrs[0])
			if i%ratio == ratio-1 {
				_ = out.SendOne([]byte{1}, addrs[1])
			}
		}
	})
	select {
	case <-done:
	case <-time.After(20 * time.Second):
		t.Fatal("not every datagram arrived")
	}
	if lead > messages {
		t.Errorf("the follower was %d datagrams ahead, more than one read", lead)
	}
}

func TestPlainSocketsGiveTheTimeOfArrival(t *testing.T) {
	table, w, addr := NewTable(Plain, nil), newTestWorker(t, Plain), freeAddr(t)
	s := open(t, table, w, Spec{Addr: addr, Receive: true})
	// The listener runs on the port's reader, and keeps it from the datagram that it sends.
	s.mailbox = nil
	var unread time.Duration
	stamped, tries := make(chan bool, 1), 0
	source, _ := listenUDP(t)
	w.Do(func() {
		s.Listen(func(datagrams []Datagram) {
			if tries++; datagrams[0].At < unread || tries == 5000 {
				stamped <- datagrams[0].At < unread
				return
			}
			_, _ = source.WriteToUDPAddrPort([]byte{1}, addr)
			time.Sleep(2 * time.Millisecond)
			unread = w.Clock() - time.Millisecond
		})
	})
	sendDatagrams(t, addr, 1)
	if !<-stamped {
		t.Error("no datagram had the time of its arrival")
	}
}

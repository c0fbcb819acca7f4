package udp

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"testing"

	"golang.org/x/sys/unix"
)

// bindElsewhere binds addr as a sender of another process would.
func bindElsewhere(t *testing.T, addr netip.AddrPort) error {
	c, err := openConn(Batched, Spec{Addr: addr, Send: true})
	if err == nil {
		t.Cleanup(c.close)
	}
	return err
}

func TestAPortIsExclusiveWhileItIsListenedOn(t *testing.T) {
	for mode := Fastest; mode <= Plain; mode++ {
		for _, senderFirst := range []bool{true, false} {
			t.Run(fmt.Sprint("mode ", mode, ", sender first ", senderFirst), func(t *testing.T) {
				table, w, addr := NewTable(mode, nil), newTestWorker(t, mode), freeAddr(t)
				if senderFirst {
					open(t, table, w, Spec{Addr: addr, Send: true, TTL: 1})
				}
				listener := open(t, table, w, Spec{Addr: addr, Receive: true})
				open(t, table, w, Spec{Addr: addr, Send: true, TTL: 1})
				if err := bindElsewhere(t, addr); !errors.Is(err, unix.EADDRINUSE) {
					t.Errorf("binding a port that is listened on gave %v", err)
				}
				listener.Close()
				if err := bindElsewhere(t, addr); err != nil {
					t.Errorf("binding a port that only sends gave %v", err)
				}
			})
		}
	}
}

func TestAPortThatAnotherProcessSharesCannotBeListenedOn(t *testing.T) {
	for other, refused := range map[string]bool{"127.0.0.1": true, "0.0.0.0": true, "127.0.0.2": false} {
		table, w, addr := NewTable(Fastest, nil), newTestWorker(t, Fastest), freeAddr(t)
		open(t, table, w, Spec{Addr: addr, Send: true, TTL: 1})
		if err := bindElsewhere(t, netip.AddrPortFrom(netip.MustParseAddr(other), addr.Port())); err != nil {
			t.Fatal(err)
		}
		s, err := table.Open(w, Spec{Addr: addr, Receive: true})
		if errors.Is(err, unix.EADDRINUSE) != refused {
			t.Errorf("beside %s, listening gave %v", other, err)
		}
		if err == nil {
			s.Close()
		}
		if err := bindElsewhere(t, addr); err != nil {
			t.Errorf("beside %s, the port stayed exclusive: %v", other, err)
		}
	}
}

func TestASocketIsCountedOnceWhileOthersOpenAndClose(t *testing.T) {
	if testing.Short() {
		t.Skip("too slow for -short")
	}
	listen := func() (*net.UDPConn, error) { return net.ListenUDP("udp4", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)}) }
	var addrs []netip.AddrPort
	for range 100 { // several pages of the kernel's table
		c, err := listen()
		if err != nil {
			t.Fatal(err)
		}
		defer c.Close()
		addrs = append(addrs, c.LocalAddr().(*net.UDPAddr).AddrPort())
	}
	var churn sync.WaitGroup
	var done atomic.Bool
	churn.Go(func() {
		for !done.Load() {
			if c, err := listen(); err == nil {
				c.Close()
			}
		}
	})
	for i := range 10 * len(addrs) {
		if addr := addrs[i%len(addrs)]; countBound(addr) > 1 {
			t.Errorf("%v seems to be shared", addr)
			break
		}
	}
	done.Store(true)
	churn.Wait()
}

func TestWhatReachedASendersPortIsNotItsListenersBusiness(t *testing.T) {
	table, w, addr := NewTable(Fastest, nil), newTestWorker(t, Fastest), freeAddr(t)
	sender := open(t, table, w, Spec{Addr: addr, Send: true, TTL: 1})
	eventually(t, w, "the socket to overflow", func() bool {
		sendDatagrams(t, addr, 500)
		return sender.port.conn.drops() > 0
	})
	var got []byte
	var s *Socket
	w.Do(func() {
		s = open(t, table, w, Spec{Addr: addr, Receive: true})
		s.Listen(func(datagrams []Datagram) { got = append(got, datagrams[0].Data...) })
		_ = sender.SendOne([]byte{2}, addr)
	})
	eventually(t, w, "a datagram", func() bool { return len(got) > 0 })
	w.Do(func() {
		if got[0] != 2 || s.Overruns() != 0 {
			t.Errorf("heard %v, and counted %d overruns", got, s.Overruns())
		}
	})
}

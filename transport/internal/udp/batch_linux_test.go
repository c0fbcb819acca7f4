package udp

import (
	"errors"
	"testing"

	"golang.org/x/sys/unix"
)

func TestGSOFallsBackWithoutLosingOrRepeating(t *testing.T) {
	for _, errno := range []unix.Errno{unix.EIO, unix.EINVAL, unix.EMSGSIZE} {
		table, w, addr := NewTable(Offload, nil), newTestWorker(t, Offload), freeAddr(t)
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
	w, to := newTestWorker(t, Offload), freeAddr(t)
	s := open(t, NewTable(Offload, nil), w, Spec{Addr: anyPort, Send: true, TTL: 1})
	c := s.port.conn.(*batchConn)
	c.gso.Store(true)
	c.sendmmsg = func(int, []mmsghdr) (int, unix.Errno) { return -1, unix.EINVAL }
	w.Do(func() {
		if n, err := s.Send(mixedBatch(), to, true); n != 0 || !errors.Is(err, unix.EINVAL) || !c.gso.Load() {
			t.Errorf("sent %d, error %v, GSO %v", n, err, c.gso.Load())
		}
	})
}

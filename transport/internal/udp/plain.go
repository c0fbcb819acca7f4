package udp

import (
	"errors"
	"net"
	"net/netip"
	"sync"
	"syscall"
	"time"
)

const (
	maxDatagram = 1 << 16
	// plainSendTimeout bounds a send that blocks although there seemed to be room. It is long,
	// since it also runs out if the process is merely kept waiting.
	plainSendTimeout = time.Second
	// plainReadTimeout bounds a read that blocks although the socket seemed ready, as after a bad checksum.
	plainReadTimeout = 10 * time.Millisecond
	// roomCheck is how many datagrams are sent on one look at the send buffer.
	roomCheck = 16
)

// options sets a socket's options in the way of the system.
type options interface {
	interfaceIndex(name string) int
	attach(index int) error
	leave(index int, keep netip.Addr)
	mark(ttl, dscp uint8) error
	growBuffer() int
	setExclusive(on bool) error
	discard()
	drops() uint32
	// full reports whether a send might block, where the system says.
	full() bool
	close()
}

// plainConn moves one datagram for each call through the net package, on any system.
type plainConn struct {
	options
	*probe
	udp    *net.UDPConn
	reader sync.WaitGroup
}

func newPlainConn(udp *net.UDPConn, o options) (conn, error) {
	raw, err := udp.SyscallConn()
	if err != nil {
		udp.Close()
		o.close()
		return nil, err
	}
	return &plainConn{options: o, udp: udp, probe: newProbe(raw)}, nil
}

func (c *plainConn) receive(p *port) (int, error) {
	c.reader.Go(func() {
		buf, control := make([]byte, maxDatagram), make([]byte, controlSize)
		var one [1]Datagram
		for {
			if canProbe {
				// The wait is apart from the read, so that no datagram is taken to be in transit during it.
				_ = c.udp.SetReadDeadline(time.Time{}) // if the socket is closed, the read says so
				c.await()
				p.inTransit.Store(true)
				_ = c.udp.SetReadDeadline(time.Now().Add(plainReadTimeout))
			}
			n, size, _, from, err := c.udp.ReadMsgUDPAddrPort(buf, control)
			if err == nil {
				from = netip.AddrPortFrom(from.Addr().Unmap().WithZone(""), from.Port())
				// In this order, a stall can only make the time too early, and the mailbox corrects that.
				now := p.reader.Clock()
				one[0] = Datagram{Data: buf[:n], From: from, At: now - age(control[:size])}
				p.deliver(one[:])
			}
			p.inTransit.Store(false)
			if errors.Is(err, net.ErrClosed) {
				return
			}
			if err != nil {
				// Windows reports an ICMP error for an earlier send here.
				time.Sleep(time.Millisecond)
			}
		}
	})
	return c.growBuffer(), nil
}

func (c *plainConn) send(_ *Worker, p unsent) {
	for p.first < p.end {
		if err := c.sendFirst(&p); err != nil {
			p.drop(err)
			return
		}
		p.advance(1)
	}
}

func (c *plainConn) sendFirst(p *unsent) error {
	if p.first%roomCheck == 0 && c.full() {
		return syscall.EAGAIN // one congested leg must not hold up the loop
	}
	if err := c.udp.SetWriteDeadline(time.Now().Add(plainSendTimeout)); err != nil {
		return err
	}
	_, err := c.udp.WriteToUDPAddrPort(p.batch.At(p.first), p.flow.path.to)
	return err
}

// move has nothing to gain: no loop reads a plain socket.
func (c *plainConn) move(*Worker, func()) {}

func (c *plainConn) close() {
	c.udp.Close()
	c.reader.Wait()
	c.options.close()
}

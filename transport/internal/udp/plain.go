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
	// plainPatience bounds a send that blocks although there seemed to be room. It is long,
	// since it also runs out if the process is merely kept waiting.
	plainPatience = time.Second
	// roomCheck is how many datagrams are sent on one look at the send buffer.
	roomCheck = 16
)

// options sets a socket's options in the way of the system.
type options interface {
	interfaceIndex(name string) int
	attach(index int) error
	mark(ttl, dscp uint8) error
	growBuffer() int
	overruns() uint64
	// full reports whether a send might block, where the system says.
	full() bool
	close()
}

// plainConn moves one datagram for each call through the net package, on any system.
type plainConn struct {
	options
	udp    *net.UDPConn
	reader sync.WaitGroup
}

func (c *plainConn) receive(p *port) (int, error) {
	c.reader.Go(func() {
		buf := make([]byte, maxDatagram)
		var one [1]Datagram
		for {
			n, from, err := c.udp.ReadFromUDPAddrPort(buf)
			if errors.Is(err, net.ErrClosed) {
				return
			}
			if err != nil {
				// Windows reports an ICMP error for an earlier send here.
				time.Sleep(time.Millisecond)
				continue
			}
			from = netip.AddrPortFrom(from.Addr().Unmap().WithZone(""), from.Port())
			one[0] = Datagram{Data: buf[:n], From: from, At: p.home.Clock()}
			p.deliver(one[:])
		}
	})
	return c.growBuffer(), nil
}

func (c *plainConn) send(_ *Worker, p parcel) {
	for p.first < p.end {
		if err := c.sendFirst(&p); err != nil {
			p.drop(err)
			return
		}
		p.advance(1)
	}
}

func (c *plainConn) sendFirst(p *parcel) error {
	if p.first%roomCheck == 0 && c.full() {
		return syscall.EAGAIN // one congested leg must not hold up the loop
	}
	if err := c.udp.SetWriteDeadline(time.Now().Add(plainPatience)); err != nil {
		return err
	}
	_, err := c.udp.WriteToUDPAddrPort(p.batch.At(p.first), p.flow.path.to)
	return err
}

func (c *plainConn) stamp() {}

func (c *plainConn) close() {
	c.udp.Close()
	c.reader.Wait()
	c.options.close()
}

package udp

import (
	"sync"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"github.com/nmosnode/nmosnode/transport/internal/loop"
)

type mmsghdr struct {
	hdr unix.Msghdr
	len uint32
}

// scratch is the memory for a worker's system calls.
type scratch struct {
	in     *readScratch
	out    sendScratch
	outbox *outbox // nil without io_uring
}

// prepareReads is called off the loop, which must not wait for so much memory.
func (s *scratch) prepareReads() error {
	if s.in != nil {
		return nil
	}
	in, err := newReadScratch()
	s.in = in
	return err
}

func (s *scratch) release() {
	if s.in != nil {
		_ = unix.Munmap(s.in.data) // it fails only for memory that is not mapped
		s.in = nil
	}
	if s.outbox != nil {
		s.outbox.ring.close()
		s.outbox = nil
	}
}

// batchConn moves datagrams with recvmmsg, and with sendmmsg or the worker's outbox. The calls never
// block, so they bypass the Go scheduler.
type batchConn struct {
	socket
	offload bool
	marked  bool // it has been set up for sending
	gso     atomic.Bool
	port    *port
	// reading is held by the loop during a read. The loop only tries for it, so never waits.
	reading sync.Mutex
	// sendmmsg is replaced by tests, to stand in for a device without offload.
	sendmmsg func(fd int, msgs []mmsghdr) (int, unix.Errno)
}

func newBatchConn(s *socket, offload bool) *batchConn {
	return &batchConn{socket: *s, offload: offload, sendmmsg: sendmmsg}
}

func (c *batchConn) mark(ttl, dscp uint8) error {
	if !c.marked {
		c.marked = true
		_, err := unix.GetsockoptInt(c.fd, unix.IPPROTO_UDP, unix.UDP_SEGMENT)
		c.gso.Store(c.offload && err == nil)
		// The kernel draws no ID for a packet that it may not fragment (RFC 6864). The first oversize one undoes this.
		c.setFragmenting(unix.IP_PMTUDISC_DO)
	}
	return c.socket.mark(ttl, dscp)
}

// setFragmenting matters to IPv4 alone.
func (c *batchConn) setFragmenting(mode int) {
	_ = unix.SetsockoptInt(c.fd, unix.IPPROTO_IP, unix.IP_MTU_DISCOVER, mode)
}

func (c *batchConn) receive(p *port) (int, error) {
	if c.offload {
		_ = unix.SetsockoptInt(c.fd, unix.IPPROTO_UDP, unix.UDP_GRO, 1) // without it, datagrams come singly
	}
	_ = unix.SetsockoptInt(c.fd, unix.SOL_SOCKET, unix.SO_RXQ_OVFL, 1) // without it, overruns are estimates
	granted := c.growBuffer()
	if err := p.reader.scratch.prepareReads(); err != nil {
		return 0, err
	}
	c.port = p
	if err := p.reader.Watch(c.fd, c.read); err != nil {
		c.port = nil
		return 0, err
	}
	return granted, nil
}

func (c *batchConn) move(to *Worker, moved func()) {
	from := c.port.reader
	// The new loop watches the socket idly first, since that is the step that can fail.
	var begun bool
	if to.scratch.prepareReads() != nil || to.Watch(c.fd, func() (r loop.Reading) {
		if begun {
			r = c.read()
		}
		return r
	}) != nil {
		return
	}
	from.Do(func() { from.Unwatch(c.fd) })
	to.Do(func() {
		moved()
		begun = true
	})
}

func (c *batchConn) stamp() { _ = unix.SetsockoptInt(c.fd, unix.SOL_SOCKET, unix.SO_TIMESTAMPNS, 1) }

func (c *batchConn) empty() bool { return !polls(c.fd, unix.POLLIN) }

func (c *batchConn) close() {
	if c.port != nil {
		c.port.reader.Unwatch(c.fd)
	}
	c.reading.Lock() // for good
	c.socket.close()
}

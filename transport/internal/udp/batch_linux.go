package udp

import (
	"net/netip"
	"os"
	"sync"
	"sync/atomic"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/nmosnode/nmosnode/transport/internal/loop"
)

const (
	// messages is how many one system call moves.
	messages = 64
	// A GSO run is one IP packet until the kernel splits it.
	maxSegments = 64
	maxRunBytes = 65507 - 20
	// readStride staggers the read buffers, which would otherwise share cache sets.
	readStride = maxDatagram + 1600
)

type mmsghdr struct {
	hdr unix.Msghdr
	len uint32
}

// scratch is the memory for a worker's system calls.
type scratch struct {
	in  *readScratch
	out sendScratch
}

type readScratch struct {
	msgs      [messages]mmsghdr
	iovs      [messages]unix.Iovec
	names     [messages]unix.RawSockaddrInet6
	control   [messages][8]uint64
	datagrams []Datagram
	// data has room for the largest datagram or GRO run each. Only the pages used become resident.
	// It lies outside the Go heap, where it would let as much garbage again pile up.
	data []byte
}

type sendScratch struct {
	msgs    [messages]mmsghdr
	iovs    [messages]unix.Iovec
	counts  [messages]int
	control [messages]struct {
		unix.Cmsghdr
		size uint16
	}
	name unix.RawSockaddrInet6
}

// batchConn moves datagrams with sendmmsg and recvmmsg. The calls never block, so they bypass
// the Go scheduler.
type batchConn struct {
	*socket
	offload bool
	gso     atomic.Bool
	port    *port
	// reading is held by the loop during a read. The loop only tries for it, so never waits.
	reading sync.Mutex
	// sendmmsg is replaced by tests, to stand in for a device without offload.
	sendmmsg func(fd int, msgs []mmsghdr) (int, unix.Errno)
}

func newBatchConn(s *socket, offload bool) *batchConn {
	c := &batchConn{socket: s, offload: offload, sendmmsg: sendmmsg}
	if offload {
		_, err := unix.GetsockoptInt(s.fd, unix.IPPROTO_UDP, unix.UDP_SEGMENT)
		c.gso.Store(err == nil)
	}
	if s.spec.Send {
		// The kernel draws no ID for a packet that it may not fragment (RFC 6864). The first oversize one undoes this.
		c.setFragmenting(unix.IP_PMTUDISC_DO)
	}
	return c
}

// setFragmenting matters to IPv4 alone.
func (c *batchConn) setFragmenting(mode int) {
	_ = unix.SetsockoptInt(c.fd, unix.IPPROTO_IP, unix.IP_MTU_DISCOVER, mode)
}

func (c *batchConn) receive(p *port) (int, error) {
	if c.offload {
		_ = unix.SetsockoptInt(c.fd, unix.IPPROTO_UDP, unix.UDP_GRO, 1) // without it, datagrams come singly
	}
	granted := c.growBuffer()
	if p.home.scratch.in == nil {
		in, err := newReadScratch() // here, since the loop must not wait for so much memory
		if err != nil {
			return 0, err
		}
		p.home.scratch.in = in
	}
	c.port = p
	if err := p.home.Watch(c.fd, c.read); err != nil {
		c.port = nil
		return 0, err
	}
	return granted, nil
}

func (c *batchConn) stamp() { _ = unix.SetsockoptInt(c.fd, unix.SOL_SOCKET, unix.SO_TIMESTAMPNS, 1) }

func (c *batchConn) close() {
	if c.port != nil {
		c.port.home.Unwatch(c.fd)
	}
	c.reading.Lock() // for good
	c.socket.close()
}

func newReadScratch() (*readScratch, error) {
	data, err := unix.Mmap(-1, 0, messages*readStride, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANONYMOUS)
	if err != nil {
		return nil, os.NewSyscallError("mmap", err)
	}
	s := &readScratch{data: data}
	for i := range s.msgs {
		s.iovs[i].Base = &s.data[i*readStride]
		s.iovs[i].SetLen(maxDatagram)
		h := &s.msgs[i].hdr
		h.Iov, h.Iovlen = &s.iovs[i], 1
		h.Name = (*byte)(unsafe.Pointer(&s.names[i]))
		h.Control = (*byte)(unsafe.Pointer(&s.control[i]))
		s.rearm(i)
	}
	return s, nil
}

func (s *scratch) release() {
	if s.in != nil {
		_ = unix.Munmap(s.in.data) // it fails only for memory that is not mapped
		s.in = nil
	}
}

func (s *readScratch) rearm(i int) {
	s.msgs[i].hdr.Namelen = unix.SizeofSockaddrInet6
	s.msgs[i].hdr.SetControllen(int(unsafe.Sizeof(s.control[i])))
}

// ancillary returns the kernel's arrival time of message i, and its GRO segment size. Either may be zero.
func (s *readScratch) ancillary(i int) (stamp time.Duration, segment int) {
	base := unsafe.Pointer(&s.control[i])
	for off, end := 0, int(s.msgs[i].hdr.Controllen); off+unix.CmsgLen(4) <= end; {
		h := (*unix.Cmsghdr)(unsafe.Add(base, off))
		data := unsafe.Add(base, off+unix.CmsgLen(0))
		switch {
		case h.Level == unix.SOL_SOCKET && h.Type == unix.SCM_TIMESTAMPNS:
			stamp = time.Duration((*unix.Timespec)(data).Nano())
		case h.Level == unix.IPPROTO_UDP && h.Type == unix.UDP_GRO:
			segment = int(*(*int32)(data))
		}
		off += unix.CmsgSpace(int(h.Len) - unix.CmsgLen(0))
	}
	return stamp, segment
}

func (p *port) aheadOfLeader() bool {
	l := p.leader
	return l != nil && l.backlog && l.readAt >= p.home.Previous() && p.last > l.last
}

func (c *batchConn) read() loop.Reading {
	p, w := c.port, c.port.home
	if p.skip || p.aheadOfLeader() {
		p.readAt, p.backlog, p.skip = w.Now(), true, false
		return loop.Reading{More: true}
	}
	if !c.reading.TryLock() {
		return loop.Reading{}
	}
	s := w.scratch.in
	n, _, errno := unix.RawSyscall6(unix.SYS_RECVMMSG, uintptr(c.fd), uintptr(unsafe.Pointer(&s.msgs[0])), messages, 0, 0, 0)
	c.reading.Unlock()
	if errno != 0 {
		return loop.Reading{}
	}

	// Kernel stamps follow the system clock, which may step; these bounds cannot.
	earliest, latest := w.Previous(), w.Clock()
	if p.backlog && p.readAt == w.Previous() {
		earliest = p.last
	}
	datagrams := s.datagrams[:0]
	for i := range int(n) {
		stamp, segment := s.ancillary(i)
		d := Datagram{From: getSockaddr(&s.names[i]), At: latest}
		if stamp != 0 {
			d.At = min(max(w.Now()+stamp-w.Wall(), earliest), latest)
		}
		data := s.data[i*readStride:][:s.msgs[i].len]
		for ; segment > 0 && len(data) > segment; data = data[segment:] {
			d.Data = data[:segment]
			datagrams = append(datagrams, d)
		}
		d.Data = data
		datagrams = append(datagrams, d)
		s.rearm(i)
	}
	s.datagrams = datagrams

	p.readAt, p.backlog, p.last = w.Now(), n == messages, datagrams[len(datagrams)-1].At
	p.deliver(datagrams)
	return loop.Reading{Datagrams: len(datagrams), Newest: p.last, More: p.backlog}
}

func sendmmsg(fd int, msgs []mmsghdr) (int, unix.Errno) {
	// A lone datagram, as of an audio stream, is cheaper without a message header to copy in.
	if h := &msgs[0].hdr; len(msgs) == 1 && h.Control == nil {
		_, _, errno := unix.RawSyscall6(unix.SYS_SENDTO, uintptr(fd), uintptr(unsafe.Pointer(h.Iov.Base)), uintptr(h.Iov.Len),
			0, uintptr(unsafe.Pointer(h.Name)), uintptr(h.Namelen))
		return 1, errno
	}
	n, _, errno := unix.RawSyscall6(unix.SYS_SENDMMSG, uintptr(fd), uintptr(unsafe.Pointer(&msgs[0])), uintptr(len(msgs)), 0, 0, 0)
	return int(n), errno
}

func (c *batchConn) send(w *Worker, b *Batch, to netip.AddrPort, index int, gso bool) (int, error) {
	s := &w.scratch.out
	nameLen := putSockaddr(&s.name, to, index)
	gso = gso && c.gso.Load()
	refused, fragmenting := false, false
	sent := 0
	for sent < b.Len() {
		n, errno := c.sendmmsg(c.fd, s.fill(b, sent, nameLen, gso))
		switch {
		case errno == 0:
			for _, count := range s.counts[:n] {
				sent += count
			}
		case errno == unix.EINTR:
		case s.counts[0] > 1 && (errno == unix.EIO || errno == unix.EINVAL || errno == unix.EMSGSIZE):
			// The device has no checksum offload, or a segment exceeds its MTU. Resend only what is left.
			gso, refused = false, true
		case errno == unix.EMSGSIZE && !fragmenting:
			c.setFragmenting(unix.IP_PMTUDISC_WANT)
			fragmenting = true
		default:
			return sent, errno
		}
	}
	if refused {
		// The same datagrams left singly, so GSO was the cause.
		c.gso.Store(false)
	}
	return sent, nil
}

// fill describes b's datagrams from first on. With gso, a message is a run of equal
// sizes, of which the last may be shorter.
func (s *sendScratch) fill(b *Batch, first int, nameLen uint32, gso bool) []mmsghdr {
	n := 0
	for i := first; i < b.Len() && n < messages; n++ {
		start, size, end := b.Size(i), len(b.At(i)), i+1
		for gso && end < b.Len() && end-i < maxSegments && b.ends[end]-start <= maxRunBytes {
			next := len(b.At(end))
			if next > size || next == 0 {
				break
			}
			if end++; next < size {
				break
			}
		}
		s.iovs[n].Base = unsafe.SliceData(b.buf[start:])
		s.iovs[n].SetLen(b.Size(end) - start)
		h := &s.msgs[n].hdr
		*h = unix.Msghdr{Name: (*byte)(unsafe.Pointer(&s.name)), Namelen: nameLen, Iov: &s.iovs[n], Iovlen: 1}
		if s.counts[n] = end - i; end-i > 1 {
			control := &s.control[n]
			control.Level, control.Type, control.size = unix.IPPROTO_UDP, unix.UDP_SEGMENT, uint16(size)
			control.SetLen(unix.CmsgLen(2))
			h.Control = (*byte)(unsafe.Pointer(control))
			h.SetControllen(unix.CmsgSpace(2))
		}
		i = end
	}
	return s.msgs[:n]
}

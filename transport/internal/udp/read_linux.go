package udp

import (
	"os"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/nmosnode/nmosnode/transport/internal/loop"
)

// readStride staggers the read buffers, which would otherwise share cache sets.
const readStride = maxDatagram + 1600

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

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
	control   [messages][10]uint64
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

// ancillary is what the kernel says of a message. Each field may be zero.
type ancillary struct {
	stamp   time.Duration // its arrival
	segment int           // the size of the datagrams in a GRO buffer
	drops   uint32        // the socket's count when it was queued
}

func (s *readScratch) ancillary(i int) (a ancillary) {
	base := unsafe.Pointer(&s.control[i])
	for off, end := 0, int(s.msgs[i].hdr.Controllen); off+unix.CmsgLen(4) <= end; {
		h := (*unix.Cmsghdr)(unsafe.Add(base, off))
		data := unsafe.Add(base, off+unix.CmsgLen(0))
		switch {
		case h.Level == unix.SOL_SOCKET && h.Type == unix.SCM_TIMESTAMPNS:
			a.stamp = time.Duration((*unix.Timespec)(data).Nano())
		case h.Level == unix.IPPROTO_UDP && h.Type == unix.UDP_GRO:
			a.segment = int(*(*int32)(data))
		case h.Level == unix.SOL_SOCKET && h.Type == unix.SO_RXQ_OVFL:
			a.drops = *(*uint32)(data)
		}
		off += unix.CmsgSpace(int(h.Len) - unix.CmsgLen(0))
	}
	return a
}

func (c *batchConn) read() loop.Reading {
	p, w := c.port, c.port.reader
	earliest := p.readUntil()
	if p.skipsRound() {
		p.leave(earliest)
		return loop.Reading{More: true}
	}
	if !c.reading.TryLock() {
		return loop.Reading{}
	}
	p.inTransit.Store(true)
	defer p.inTransit.Store(false)
	s := w.scratch.in
	n, _, errno := unix.RawSyscall6(unix.SYS_RECVMMSG, uintptr(c.fd), uintptr(unsafe.Pointer(&s.msgs[0])), messages, 0, 0, 0)
	c.reading.Unlock()
	if errno != 0 {
		return loop.Reading{}
	}

	latest, datagrams := w.Clock(), s.datagrams[:0]
	for i := range int(n) {
		a, first := s.ancillary(i), len(datagrams)
		d := Datagram{From: getSockaddr(&s.names[i]), At: latest}
		if a.stamp != 0 {
			// Kernel stamps follow the system clock, which may step; these bounds cannot.
			d.At = min(max(w.Now()+a.stamp-w.Wall(), earliest), latest)
		}
		data := s.data[i*readStride:][:s.msgs[i].len]
		for ; a.segment > 0 && len(data) > a.segment; data = data[a.segment:] {
			d.Data = data[:a.segment]
			datagrams = append(datagrams, d)
		}
		d.Data = data
		datagrams = append(datagrams, d)
		p.overruns.note(a.drops, datagrams[first:])
		s.rearm(i)
	}
	s.datagrams = datagrams

	last, more := datagrams[len(datagrams)-1].At, n == messages
	if more {
		p.leave(last)
	} else {
		p.overruns.places = 0
	}
	p.deliver(datagrams)
	return loop.Reading{Datagrams: len(datagrams), Newest: last, More: more}
}

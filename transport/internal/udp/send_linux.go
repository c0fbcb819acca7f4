package udp

import (
	"unsafe"

	"golang.org/x/sys/unix"
)

// A GSO run is one IP packet until the kernel splits it.
const (
	maxSegments = 64
	maxRunBytes = 65507 - 20
)

// sendScratch describes messages to the kernel. A message is one datagram, or a GSO run.
type sendScratch struct {
	msgs  [messages]mmsghdr
	parts [messages]struct {
		iov     unix.Iovec
		control unix.Cmsghdr
		segment uint16
		name    unix.RawSockaddrInet6
		count   int
	}
}

// messageEnd is where the message that begins at datagram i ends. A run has equal sizes, of which the last may be shorter.
func (p *unsent) messageEnd(i int) int {
	b := p.batch
	start, size, end := b.Size(i), len(b.At(i)), i+1
	for p.gso && end < p.end && end-i < maxSegments && b.ends[end]-start <= maxRunBytes {
		next := len(b.At(end))
		if next > size || next == 0 {
			break
		}
		end++
		if next < size {
			break
		}
	}
	return end
}

// describe makes message n of p's datagrams from i up to end.
func (s *sendScratch) describe(n int, p *unsent, i, end int) {
	b, path, part, h := p.batch, &p.flow.path, &s.parts[n], &s.msgs[n].hdr
	part.iov.Base = unsafe.SliceData(b.buf[b.Size(i):])
	part.iov.SetLen(b.Size(end) - b.Size(i))
	*h = unix.Msghdr{Name: (*byte)(unsafe.Pointer(&part.name)), Namelen: putSockaddr(&part.name, path.to, path.index), Iov: &part.iov, Iovlen: 1}
	part.count = end - i
	if part.count > 1 {
		part.control.Level, part.control.Type, part.segment = unix.IPPROTO_UDP, unix.UDP_SEGMENT, uint16(len(b.At(i)))
		part.control.SetLen(unix.CmsgLen(2))
		h.Control = (*byte)(unsafe.Pointer(&part.control))
		h.SetControllen(unix.CmsgSpace(2))
	}
}

// fill describes as much of p as one call takes.
func (s *sendScratch) fill(p *unsent) []mmsghdr {
	n := 0
	for i := p.first; i < p.end && n < messages; n++ {
		end := p.messageEnd(i)
		s.describe(n, p, i, end)
		i = end
	}
	return s.msgs[:n]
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

func (c *batchConn) send(w *Worker, p unsent) {
	o, f := w.scratch.outbox, p.flow
	if o == nil {
		c.sendNow(&w.scratch.out, &p)
		return
	}
	// A dead leg of many small streams must not cost a call for each.
	failing := f.Err != nil && p.end == 1
	for p.first < p.end {
		p.gso = p.gso && c.gso.Load()
		message := p
		message.end = p.messageEnd(p.first)
		p.first = message.end
		largestSent, size := &f.largestSent, len(p.batch.At(message.first))
		if message.end-message.first > 1 {
			largestSent = &f.largestSentInRun
		}
		if size <= *largestSent || failing {
			f.untriedQueued = size > *largestSent
			w.hold(p.batch)
			if o.add(c, &message) {
				w.Flush()
			}
			continue
		}
		// A new size may have to be sent again in another way, and what follows must not overtake it.
		w.Flush()
		c.sendNow(&w.scratch.out, &message)
		if f.Err == nil {
			*largestSent = size
		}
	}
}

// refusesRun reports whether a message of count datagrams may have failed because the device has no
// checksum offload, or because a segment exceeds its MTU.
func refusesRun(errno unix.Errno, count int) bool {
	return count > 1 && (errno == unix.EIO || errno == unix.EINVAL || errno == unix.EMSGSIZE)
}

// sendNow sends p with calls of its own.
func (c *batchConn) sendNow(s *sendScratch, p *unsent) {
	p.gso = p.gso && c.gso.Load()
	refused, fragmenting := false, false
	for p.first < p.end {
		n, errno := c.sendmmsg(c.fd, s.fill(p))
		switch {
		case errno == 0:
			for i := range n {
				p.advance(s.parts[i].count)
			}
		case errno == unix.EINTR:
		case refusesRun(errno, s.parts[0].count):
			p.gso, refused = false, true
		case errno == unix.EMSGSIZE && !fragmenting:
			c.setFragmenting(unix.IP_PMTUDISC_WANT)
			fragmenting = true
		default:
			p.drop(errno)
			return
		}
	}
	if refused {
		// The same datagrams left singly, so GSO was the cause.
		c.gso.Store(false)
	}
}

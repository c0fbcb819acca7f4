//go:build linux

package main

import (
	"encoding/binary"
	"net/netip"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// floor makes only the socket calls of a job, for ever: it wakes once in each period, reads in
// batches and sends everything in one call, with GSO. It copies nothing, and its parity is not computed.
func floor(job string, period time.Duration) {
	media, parity := newMessages(packetSize), newMessages(paritySize)
	if job == "send" {
		in := listen(inputPort)
		out := newMailing(newSocket())
		for total := 0; ; {
			n := media.receive(in)
			owed := (total+n)/10 - total/10
			for _, port := range legPorts {
				out.addRuns(port, media, n)
				out.addRuns(port+2, parity, owed)
				out.addRuns(port+4, parity, owed)
			}
			out.flush()
			if total += n; n < batchSize {
				nap(period)
			}
		}
	}
	out := newMailing(newSocket())
	check(unix.Connect(out.fd, loopback(outputPort)))
	out.connected = true
	var in [2][3]int
	for leg, port := range legPorts {
		in[leg] = [3]int{listen(port), listen(port + 2), listen(port + 4)}
	}
	for {
		n := 0
		for _, fds := range in {
			n = media.receive(fds[0])
			parity.receive(fds[1])
			parity.receive(fds[2])
		}
		out.addRuns(outputPort, media, n)
		if out.flush(); n < batchSize {
			nap(period)
		}
	}
}

// mailing sends to many destinations from one socket, in the fewest calls.
type mailing struct {
	outlet
	connected bool // to its one destination, which saves looking up the route
	names     [batchSize]unix.RawSockaddrInet4
	segments  [batchSize]struct {
		unix.Cmsghdr
		size uint16
	}
}

func newMailing(fd int) *mailing {
	check(unix.SetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_MTU_DISCOVER, unix.IP_PMTUDISC_DO)) // no IP ID is drawn
	return &mailing{outlet: outlet{messages: newMessages(1), fd: fd}}
}

// post adds data without a copy, as datagrams of a size.
func (m *mailing) post(to netip.AddrPort, data []byte, size int) {
	h, name, segment := &m.msgs[m.count].hdr, &m.names[m.count], &m.segments[m.count]
	name.Family, name.Addr = unix.AF_INET, to.Addr().As4()
	binary.BigEndian.PutUint16((*[2]byte)(unsafe.Pointer(&name.Port))[:], to.Port())
	h.Name, h.Namelen, h.Iov.Base = (*byte)(unsafe.Pointer(name)), unix.SizeofSockaddrInet4, &data[0]
	h.Iov.SetLen(len(data))
	if m.connected {
		h.Name, h.Namelen = nil, 0
	}
	h.SetControllen(0)
	if len(data) > size {
		segment.Level, segment.Type, segment.size = unix.IPPROTO_UDP, unix.UDP_SEGMENT, uint16(size)
		segment.SetLen(unix.CmsgLen(2))
		h.Control = (*byte)(unsafe.Pointer(segment))
		h.SetControllen(unix.CmsgSpace(2))
	}
	if m.count++; m.count == batchSize {
		m.flush()
	}
}

func (m *mailing) addRuns(port int, from *messages, count int) {
	const longest = 48 // fits one IP packet
	to := netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 0, 1}), uint16(port))
	for i := 0; i < count; i += longest {
		m.post(to, from.data[i*from.size:min(count, i+longest)*from.size], from.size)
	}
}

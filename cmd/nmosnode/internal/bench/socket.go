//go:build linux

package main

import (
	"encoding/binary"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// The load, the sinks and the floor make raw calls, so that they leave the cores to the subject.

const batchSize = 64

type mmsghdr struct {
	hdr unix.Msghdr
	len uint32
}

// messages is a batch of equal buffers, laid end to end.
type messages struct {
	msgs    [batchSize]mmsghdr
	iovs    [batchSize]unix.Iovec
	control [batchSize][8]uint64
	data    []byte
	size    int
}

func newMessages(size int) *messages {
	m := &messages{data: make([]byte, batchSize*size), size: size}
	for i := range m.msgs {
		m.iovs[i].Base = &m.data[i*size]
		m.iovs[i].SetLen(size)
		m.msgs[i].hdr.Iov, m.msgs[i].hdr.Iovlen = &m.iovs[i], 1
	}
	return m
}

func (m *messages) buffer(i int) []byte { return m.data[i*m.size:][:m.size] }

func (m *messages) call(trap uintptr, fd, from, to int) int {
	n, _, errno := unix.RawSyscall6(trap, uintptr(fd), uintptr(unsafe.Pointer(&m.msgs[from])), uintptr(to-from), 0, 0, 0)
	if errno != 0 {
		return 0
	}
	return int(n)
}

func (m *messages) receive(fd int) int { return m.call(unix.SYS_RECVMMSG, fd, 0, batchSize) }

// receiveStamped is receive for a socket that reports arrival times.
func (m *messages) receiveStamped(fd int) int {
	for i := range m.msgs {
		m.msgs[i].hdr.Control = (*byte)(unsafe.Pointer(&m.control[i]))
		m.msgs[i].hdr.SetControllen(int(unsafe.Sizeof(m.control[i])))
	}
	return m.receive(fd)
}

func (m *messages) stamp(i int) time.Duration {
	return time.Duration((*unix.Timespec)(unsafe.Add(unsafe.Pointer(&m.control[i]), unix.CmsgLen(0))).Nano())
}

func loopback(port int) *unix.SockaddrInet4 {
	return &unix.SockaddrInet4{Addr: [4]byte{127, 0, 0, 1}, Port: port}
}

func newSocket() int {
	return must(unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0))
}

func listen(port int) int {
	fd := newSocket()
	if unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, 128<<20) != nil {
		check(unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, 128<<20))
	}
	check(unix.Bind(fd, loopback(port)))
	return fd
}

// outlet sends separate datagrams to one port, in batches.
type outlet struct {
	*messages
	fd, count int
}

func newOutlet(port, size int) *outlet {
	o := &outlet{messages: newMessages(size), fd: newSocket()}
	check(unix.Connect(o.fd, loopback(port)))
	return o
}

func (o *outlet) add(datagram []byte) {
	o.iovs[o.count].SetLen(copy(o.buffer(o.count), datagram))
	if o.count++; o.count == batchSize {
		o.flush()
	}
}

func (o *outlet) flush() {
	// A datagram that is refused is passed over; the sink will miss it.
	for sent := 0; sent < o.count; {
		sent += max(1, o.call(unix.SYS_SENDMMSG, o.fd, sent, o.count))
	}
	o.count = 0
}

func (o *outlet) close() { check(unix.Close(o.fd)) }

// nap sleeps without the Go scheduler, and without timer slack.
func nap(d time.Duration) {
	ts := unix.NsecToTimespec(int64(d))
	_, _, _ = unix.RawSyscall(unix.SYS_PRCTL, unix.PR_SET_TIMERSLACK, 1000, 0)
	_, _, _ = unix.RawSyscall(unix.SYS_NANOSLEEP, uintptr(unsafe.Pointer(&ts)), 0, 0)
}

func wallClock() time.Duration { return time.Duration(time.Now().UnixNano()) }

// A test packet is RTP with seven TS packets. Past the first TS header come its number and when it was sent.
const (
	payloadSize = 1316
	packetSize  = 12 + payloadSize
	paritySize  = packetSize + 16
	numberAt    = 16
	sentAt      = 24
)

func packetNumber(p []byte) int { return int(binary.BigEndian.Uint64(p[numberAt:])) }

//go:build linux || darwin

package udp

import (
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	canProbe = true
	// controlSize has room for an arrival time.
	controlSize = 64
)

// probe asks the kernel what the net package does not tell of a plain socket.
type probe struct {
	raw syscall.RawConn
	fd  int // valid while the socket has a user
}

func newProbe(raw syscall.RawConn) *probe {
	p := &probe{raw: raw}
	_ = raw.Control(func(fd uintptr) { p.fd = int(fd) }) // it fails only for a closed socket
	return p
}

func (p *probe) stamp()      { _ = unix.SetsockoptInt(p.fd, unix.SOL_SOCKET, unix.SO_TIMESTAMP, 1) }
func (p *probe) empty() bool { return !polls(p.fd, unix.POLLIN) }

// await returns when there is something to read, or the socket is closed.
func (p *probe) await() {
	_ = p.raw.Read(func(fd uintptr) bool { return polls(int(fd), unix.POLLIN) })
}

// polls reports whether fd is ready for event now. If the call fails, it may be.
func polls(fd int, event int16) bool {
	fds := [1]unix.PollFd{{Fd: int32(fd), Events: event}}
	n, err := unix.Poll(fds[:], 0)
	return n != 0 || err != nil
}

// age is how long ago the kernel stamped a datagram with this control message, or else zero.
func age(control []byte) time.Duration {
	var stamp unix.Timeval
	if len(control) < unix.CmsgLen(int(unsafe.Sizeof(stamp))) {
		return 0
	}
	h, data, _, err := unix.ParseOneSocketControlMessage(control)
	if err != nil || h.Level != unix.SOL_SOCKET || h.Type != unix.SCM_TIMESTAMP {
		return 0
	}
	copy(unsafe.Slice((*byte)(unsafe.Pointer(&stamp)), unsafe.Sizeof(stamp)), data)
	return max(0, time.Duration(time.Now().UnixNano()-stamp.Nano()))
}

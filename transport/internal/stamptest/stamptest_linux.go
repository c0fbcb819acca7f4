// Package stamptest is for tests that depend on the kernel's arrival times.
package stamptest

import (
	"net"
	"testing"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Await returns when Linux stamps arrivals, which it begins a little after the first socket asks.
// Until then a datagram has the time of its read.
func Await(t testing.TB) {
	t.Helper()
	check := func(err error) {
		if err != nil {
			t.Fatal(err)
		}
	}
	conn, err := net.ListenUDP("udp4", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	check(err)
	t.Cleanup(func() { conn.Close() }) // stamping lasts only while a socket asks for it
	raw, err := conn.SyscallConn()
	check(err)
	check(raw.Control(func(fd uintptr) { err = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_TIMESTAMPNS, 1) }))
	check(err)
	check(conn.SetDeadline(time.Now().Add(30 * time.Second)))
	for data, control := []byte{1}, make([]byte, 64); ; {
		_, err = conn.WriteTo(data, conn.LocalAddr())
		check(err)
		time.Sleep(2 * time.Millisecond)
		unread := time.Now().Add(-time.Millisecond)
		_, n, _, _, err := conn.ReadMsgUDP(data, control)
		check(err)
		if n > 0 && (*unix.Timespec)(unsafe.Pointer(&control[unix.CmsgLen(0)])).Nano() < unread.UnixNano() {
			return
		}
	}
}

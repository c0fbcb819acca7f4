package udp

import (
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"net/netip"
	"os"
	"strings"

	"golang.org/x/sys/unix"
)

func (s *socket) setExclusive(on bool) error {
	reuse := 1
	if on {
		reuse = 0
	}
	if err := unix.SetsockoptInt(s.fd, unix.SOL_SOCKET, unix.SO_REUSEADDR, reuse); err != nil {
		return os.NewSyscallError("setsockopt", err)
	}
	// The option bars later binds only. A trial bind cannot find earlier ones, since it meets this socket too.
	if on && countBound(s.spec.Addr) > 1 {
		return fmt.Errorf("another socket has the port: %w", unix.EADDRINUSE)
	}
	return nil
}

// countBound is how many sockets of this network namespace may be given what is sent to addr. Without /proc it is zero.
func countBound(addr netip.AddrPort) int {
	const local, inode = 1, 9 // columns of the table
	want, port := addr.Addr().WithZone(""), fmt.Sprintf(":%04X", addr.Port())
	// The table is read a page at a time, and repeats a line if a socket opens meanwhile.
	sockets := map[string]bool{}
	for _, name := range [...]string{"udp", "udp6"} {
		table, _ := os.ReadFile("/proc/thread-self/net/" + name)
		for line := range strings.Lines(string(table)) {
			fields := strings.Fields(line)
			if len(fields) <= inode || !strings.HasSuffix(fields[local], port) {
				continue
			}
			// The IPv6 wildcard may hear IPv4 too, but the table does not say, and an IPv4 socket comes first.
			ip := procAddr(strings.TrimSuffix(fields[local], port))
			if ip == want || ip.Is4() == want.Is4() && (ip.IsUnspecified() || want.IsUnspecified()) {
				sockets[fields[inode]] = true
			}
		}
	}
	return len(sockets)
}

// procAddr reads an address that is written as 32-bit words in the host's byte order.
func procAddr(text string) netip.Addr {
	b, _ := hex.DecodeString(text) // what is not an address matches none
	for i := 0; i+4 <= len(b); i += 4 {
		binary.NativeEndian.PutUint32(b[i:], binary.BigEndian.Uint32(b[i:]))
	}
	ip, _ := netip.AddrFromSlice(b)
	return ip.Unmap()
}

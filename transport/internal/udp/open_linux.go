package udp

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Fastest is the best Mode that this system has.
const Fastest = Offload

const sendBuffer = 4 << 20

// socket is a descriptor that is set up by hand: the net package would bind a group's port
// on every address, and groups that share a port would hear each other.
type socket struct {
	fd   int
	spec Spec
	// narrowed is set while leave has kept the membership, under another filter.
	narrowed bool
}

func openConn(mode Mode, spec Spec) (conn, error) {
	family := unix.AF_INET
	if spec.Addr.Addr().Is6() {
		family = unix.AF_INET6
	}
	fd, err := unix.Socket(family, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, os.NewSyscallError("socket", err)
	}
	s := &socket{fd: fd, spec: spec}
	if err := s.bind(); err != nil {
		s.close()
		return nil, err
	}
	if mode != Plain {
		return newBatchConn(s, mode == Offload), nil
	}
	file := os.NewFile(uintptr(fd), spec.Addr.String())
	c, err := net.FilePacketConn(file)
	if err != nil {
		file.Close()
		return nil, err
	}
	return newPlainConn(c.(*net.UDPConn), fileSocket{s, file})
}

// fileSocket is a socket whose descriptor belongs to a File.
type fileSocket struct {
	*socket
	file *os.File
}

func (s fileSocket) full() bool { return !polls(s.fd, unix.POLLOUT) }

func (s fileSocket) close() { s.file.Close() }

// option sets an IP option by the name that it has in the socket's family.
func (s *socket) option(v4, v6, value int) error {
	if s.spec.Addr.Addr().Is6() {
		return os.NewSyscallError("setsockopt", unix.SetsockoptInt(s.fd, unix.IPPROTO_IPV6, v6, value))
	}
	return os.NewSyscallError("setsockopt", unix.SetsockoptInt(s.fd, unix.IPPROTO_IP, v4, value))
}

func (s *socket) bind() error {
	ip, port := s.spec.Addr.Addr(), int(s.spec.Addr.Port())
	if port != 0 && !s.spec.exclusive() {
		if err := s.setExclusive(false); err != nil {
			return err
		}
	}
	if ip.IsMulticast() || ip.IsUnspecified() {
		// Without this the socket hears its group, or any, on every interface where some socket joined it.
		_ = s.option(unix.IP_MULTICAST_ALL, unix.IPV6_MULTICAST_ALL, 0)         // IPv6 has it from Linux 4.20
		_ = unix.SetsockoptInt(s.fd, unix.IPPROTO_IP, unix.IP_MULTICAST_ALL, 0) // Its wildcard takes IPv4 too
	}
	if !ip.IsMulticast() && s.spec.Interface != "" {
		// A leg may be activated while its link is down and its address gone.
		if err := unix.SetsockoptInt(s.fd, unix.IPPROTO_IP, unix.IP_FREEBIND, 1); err != nil {
			return os.NewSyscallError("setsockopt", err)
		}
	}
	if ip.Is4() {
		return os.NewSyscallError("bind", unix.Bind(s.fd, &unix.SockaddrInet4{Addr: ip.As4(), Port: port}))
	}
	addr := &unix.SockaddrInet6{Addr: ip.As16(), Port: port}
	if scoped(ip) {
		addr.ZoneId = uint32(s.interfaceIndex(s.spec.Interface))
	}
	return os.NewSyscallError("bind", unix.Bind(s.fd, addr))
}

func scoped(ip netip.Addr) bool {
	return ip.IsLinkLocalUnicast() || ip.IsLinkLocalMulticast() || ip.IsInterfaceLocalMulticast()
}

func (s *socket) attach(index int) error {
	ip := s.spec.Addr.Addr()
	if ip.IsMulticast() {
		return s.join(index)
	}
	var err error
	if ip.Is4() {
		err = os.NewSyscallError("setsockopt",
			unix.SetsockoptIPMreqn(s.fd, unix.IPPROTO_IP, unix.IP_MULTICAST_IF, &unix.IPMreqn{Ifindex: int32(index)}))
	} else {
		err = s.option(0, unix.IPV6_MULTICAST_IF, index)
	}
	if err != nil {
		return err
	}
	// Unlike SO_BINDTODEVICE this needs no privilege. It takes the index in network order.
	swapped := binary.NativeEndian.Uint32(binary.BigEndian.AppendUint32(nil, uint32(index)))
	err = s.option(unix.IP_UNICAST_IF, unix.IPV6_UNICAST_IF, int(int32(swapped)))
	if errors.Is(err, unix.EINVAL) && scoped(ip) {
		return nil // a link-local address has bound the socket to its interface already
	}
	return err
}

func (s *socket) join(index int) error {
	if s.narrowed {
		s.narrowed = false
		if s.filter(index, s.spec.Source) == nil {
			return nil
		}
		s.leave(index, netip.Addr{})
	}
	join := unix.MCAST_JOIN_GROUP
	if s.spec.Source.IsValid() {
		join = unix.MCAST_JOIN_SOURCE_GROUP
	}
	if s.spec.Addr.Addr().Is6() {
		// IPv6 does not compare a membership's interface on delivery.
		_ = unix.SetsockoptInt(s.fd, unix.SOL_SOCKET, unix.SO_BINDTOIFINDEX, index) // unprivileged from Linux 5.7, the first time
	}
	err := s.membership(join, index)
	if errors.Is(err, unix.ENOBUFS) || errors.Is(err, unix.ENOMEM) {
		return fmt.Errorf("join the group: %w (raise net.ipv4.igmp_max_memberships or net.core.optmem_max)", err)
	}
	if err != nil {
		return fmt.Errorf("join the group: %w", err)
	}
	return nil
}

// leave keeps a sender by turning the filter's mode over. The way back is then announced as a join
// is (RFC 3376 5.1, RFC 3810 6.1), and none of that sender's packets is refused in between.
func (s *socket) leave(index int, keep netip.Addr) {
	if keep.IsValid() {
		if s.spec.Source.IsValid() {
			keep = netip.Addr{}
		}
		if s.narrowed = s.filter(index, keep) == nil; s.narrowed {
			return
		}
	}
	_ = s.membership(unix.MCAST_LEAVE_GROUP, index) // it fails only if there is none
}

// groupFilter is struct group_filter of RFC 3678, with room for one source.
type groupFilter struct {
	index       uint32
	_           [0]uintptr
	group       [128]byte
	mode, count uint32
	source      [128]byte
}

// filter has a membership take one source, or any if that is the zero address.
func (s *socket) filter(index int, only netip.Addr) error {
	f := groupFilter{index: uint32(index), mode: unix.MCAST_EXCLUDE}
	putSockaddr((*unix.RawSockaddrInet6)(unsafe.Pointer(&f.group)), netip.AddrPortFrom(s.spec.Addr.Addr(), 0), 0)
	if only.IsValid() {
		f.mode, f.count = unix.MCAST_INCLUDE, 1
		putSockaddr((*unix.RawSockaddrInet6)(unsafe.Pointer(&f.source)), netip.AddrPortFrom(only, 0), 0)
	}
	return s.groupOption(unix.MCAST_MSFILTER, unsafe.Pointer(&f), unsafe.Sizeof(f))
}

// groupRequest is struct group_source_req of RFC 3678. It begins with struct group_req.
type groupRequest struct {
	index         uint32
	_             [0]uintptr
	group, source [128]byte
}

func (s *socket) membership(option, index int) error {
	req := groupRequest{index: uint32(index)}
	putSockaddr((*unix.RawSockaddrInet6)(unsafe.Pointer(&req.group)), netip.AddrPortFrom(s.spec.Addr.Addr(), 0), 0)
	size := unsafe.Offsetof(req.source)
	if option == unix.MCAST_JOIN_SOURCE_GROUP {
		putSockaddr((*unix.RawSockaddrInet6)(unsafe.Pointer(&req.source)), netip.AddrPortFrom(s.spec.Source, 0), 0)
		size = unsafe.Sizeof(req)
	}
	return s.groupOption(option, unsafe.Pointer(&req), size)
}

func (s *socket) groupOption(option int, value unsafe.Pointer, size uintptr) error {
	level := unix.IPPROTO_IP
	if s.spec.Addr.Addr().Is6() {
		level = unix.IPPROTO_IPV6
	}
	return unix.SetsockoptString(s.fd, level, option, string(unsafe.Slice((*byte)(value), size)))
}

func (s *socket) mark(ttl, dscp uint8) error {
	s.setBuffer(unix.SO_SNDBUFFORCE, unix.SO_SNDBUF, sendBuffer)
	if err := s.option(unix.IP_MULTICAST_TTL, unix.IPV6_MULTICAST_HOPS, int(ttl)); err != nil {
		return err
	}
	return s.option(unix.IP_TOS, unix.IPV6_TCLASS, int(dscp)<<2)
}

// setBuffer asks for size, past the system's limit if the process has CAP_NET_ADMIN.
func (s *socket) setBuffer(force, option, size int) (forced bool) {
	forced = unix.SetsockoptInt(s.fd, unix.SOL_SOCKET, force, size) == nil
	if !forced {
		_ = unix.SetsockoptInt(s.fd, unix.SOL_SOCKET, option, size) // clamps, and does not fail
	}
	return forced
}

func (s *socket) growBuffer() int {
	if s.setBuffer(unix.SO_RCVBUFFORCE, unix.SO_RCVBUF, wantBuffer) {
		return wantBuffer
	}
	size, _ := unix.GetsockoptInt(s.fd, unix.SOL_SOCKET, unix.SO_RCVBUF)
	return size / 2 // Linux reports double
}

func (s *socket) drops() uint32 {
	var info [unix.SK_MEMINFO_VARS]uint32
	size := uint32(unsafe.Sizeof(info))
	_, _, _ = unix.RawSyscall6(unix.SYS_GETSOCKOPT, uintptr(s.fd), unix.SOL_SOCKET, unix.SO_MEMINFO,
		uintptr(unsafe.Pointer(&info)), uintptr(unsafe.Pointer(&size)), 0)
	return info[unix.SK_MEMINFO_DROPS]
}

func (s *socket) discard() {
	// A default buffer holds fewer than this, and a flood must not keep the caller here.
	for range 1 << 14 {
		if _, _, err := unix.Recvfrom(s.fd, nil, 0); err != nil {
			return
		}
	}
}

func (s *socket) close() { _ = unix.Close(s.fd) }

// interfaceIndex asks the socket: net.InterfaceByName would fetch every link of the host for each call.
func (s *socket) interfaceIndex(name string) int {
	req, err := unix.NewIfreq(name)
	if err != nil || unix.IoctlIfreq(s.fd, unix.SIOCGIFINDEX, req) != nil {
		return 0
	}
	return int(req.Uint32())
}

// putSockaddr writes either family's sockaddr into sa, and returns its length.
func putSockaddr(sa *unix.RawSockaddrInet6, addr netip.AddrPort, index int) uint32 {
	binary.BigEndian.PutUint16((*[2]byte)(unsafe.Pointer(&sa.Port))[:], addr.Port())
	if addr.Addr().Is4() {
		sa4 := (*unix.RawSockaddrInet4)(unsafe.Pointer(sa))
		sa4.Family, sa4.Addr = unix.AF_INET, addr.Addr().As4()
		return unix.SizeofSockaddrInet4
	}
	// The kernel reads the scope only for addresses that need one.
	sa.Family, sa.Flowinfo, sa.Addr, sa.Scope_id = unix.AF_INET6, 0, addr.Addr().As16(), uint32(index)
	return unix.SizeofSockaddrInet6
}

func getSockaddr(sa *unix.RawSockaddrInet6) netip.AddrPort {
	port := binary.BigEndian.Uint16((*[2]byte)(unsafe.Pointer(&sa.Port))[:])
	if sa.Family == unix.AF_INET {
		return netip.AddrPortFrom(netip.AddrFrom4((*unix.RawSockaddrInet4)(unsafe.Pointer(sa)).Addr), port)
	}
	return netip.AddrPortFrom(netip.AddrFrom16(sa.Addr).Unmap(), port)
}

package impair

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
)

const (
	// readBuffer absorbs a stall of the relay, as far as the system grants it.
	readBuffer   = 8 << 20
	multicastTTL = 32
)

// streamSocket is a socket that takes one stream.
type streamSocket struct {
	*net.UDPConn
	addr netip.AddrPort
	// control receives the destination of each datagram, when addr is a group.
	control []byte
}

func withOffset(media netip.AddrPort, s Stream) netip.AddrPort {
	return netip.AddrPortFrom(media.Addr(), media.Port()+s.PortOffset())
}

func network(a netip.Addr) string {
	if a.Is4() {
		return "udp4"
	}
	return "udp6"
}

func isLocal(a netip.Addr) bool {
	addrs, _ := net.InterfaceAddrs() // without the list, loopback is still known
	return a.IsLoopback() || slices.ContainsFunc(addrs, func(local net.Addr) bool {
		prefix, ok := local.(*net.IPNet)
		return ok && prefix.IP.Equal(a.AsSlice())
	})
}

// listenLeg opens the ports of a leg. For port 0 it tries even ones until all are free.
func listenLeg(media netip.AddrPort, ifi *net.Interface) (in [streams]*streamSocket, err error) {
	if media.Port() == 0 {
		const attempts, lowest, choices = 50, 20000, 3000 // below the ports that systems hand out
		for range attempts {
			port := uint16(lowest + 2*rand.IntN(choices))
			if in, err = listenLeg(netip.AddrPortFrom(media.Addr(), port), ifi); err == nil {
				break
			}
		}
		return in, err
	}
	for s := range streams {
		if in[s], err = listenStream(withOffset(media, s), ifi); err != nil {
			closeAll(in[:s])
			return in, fmt.Errorf("%v port: %w", s, err)
		}
	}
	return in, nil
}

func closeAll(sockets []*streamSocket) {
	for _, in := range sockets {
		in.Close()
	}
}

func listenStream(addr netip.AddrPort, ifi *net.Interface) (*streamSocket, error) {
	in := &streamSocket{addr: addr}
	var err error
	if ip := addr.Addr(); ip.IsMulticast() {
		in.UDPConn, err = net.ListenMulticastUDP(network(ip), ifi, net.UDPAddrFromAddrPort(addr))
	} else {
		in.UDPConn, err = net.ListenUDP(network(ip), net.UDPAddrFromAddrPort(addr))
	}
	if err != nil {
		return nil, err
	}
	_ = in.SetReadBuffer(readBuffer) // a smaller one only matters at high rates

	// Package net binds a group's socket to the wildcard address, where it may hear other groups
	// on the port, the relay's own output among them. Systems that cannot say which do not mix them.
	switch ip := addr.Addr(); {
	case ip.IsMulticast() && ip.Is4():
		if ipv4.NewPacketConn(in.UDPConn).SetControlMessage(ipv4.FlagDst, true) == nil {
			in.control = ipv4.NewControlMessage(ipv4.FlagDst)
		}
	case ip.IsMulticast():
		if ipv6.NewPacketConn(in.UDPConn).SetControlMessage(ipv6.FlagDst, true) == nil {
			in.control = ipv6.NewControlMessage(ipv6.FlagDst)
		}
	}
	return in, nil
}

// read returns the next datagram that was sent to the socket's address.
func (in *streamSocket) read(buffer []byte) (int, netip.AddrPort, error) {
	if in.control == nil {
		return in.ReadFromUDPAddrPort(buffer)
	}
	for {
		n, controlLength, _, from, err := in.ReadMsgUDPAddrPort(buffer, in.control)
		if err != nil || in.destination(in.control[:controlLength]).Equal(in.addr.Addr().AsSlice()) {
			return n, from, err
		}
	}
}

func (in *streamSocket) destination(control []byte) net.IP {
	if in.addr.Addr().Is4() {
		var m ipv4.ControlMessage
		_ = m.Parse(control) // failure leaves no address, which matches none
		return m.Dst
	}
	var m ipv6.ControlMessage
	_ = m.Parse(control) // as above
	return m.Dst
}

// openSender opens a socket for sending to an address. It is not connected, so that a receiver
// that is not yet listening causes no error.
func openSender(to netip.Addr, ifi *net.Interface) (*net.UDPConn, error) {
	var local net.UDPAddr
	if to.IsLoopback() {
		local.IP = net.IPv6loopback
		if to.Is4() {
			local.IP = net.IPv4(127, 0, 0, 1)
		}
	}
	conn, err := net.ListenUDP(network(to), &local)
	if err != nil || !to.IsMulticast() {
		return conn, err
	}
	var group interface{ SetMulticastInterface(*net.Interface) error }
	if to.Is4() {
		c := ipv4.NewPacketConn(conn)
		group, err = c, c.SetMulticastTTL(multicastTTL)
	} else {
		c := ipv6.NewPacketConn(conn)
		group, err = c, c.SetMulticastHopLimit(multicastTTL)
	}
	if ifi != nil {
		err = errors.Join(err, group.SetMulticastInterface(ifi))
	}
	if err != nil {
		conn.Close()
		return nil, fmt.Errorf("sending to %v: %w", to, err)
	}
	return conn, nil
}

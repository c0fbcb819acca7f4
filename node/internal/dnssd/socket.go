package dnssd

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"

	"github.com/miekg/dns"
	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
)

const (
	mdnsPort   = 5353
	maxMessage = 9000 // RFC 6762 section 17
	hopLimit   = 255  // RFC 6762 section 11
)

var (
	group4 = &net.UDPAddr{IP: net.IPv4(224, 0, 0, 251), Port: mdnsPort}
	group6 = &net.UDPAddr{IP: net.ParseIP("ff02::fb"), Port: mdnsPort}
)

// socket is the mDNS port on one link, in one address family.
type socket struct {
	link link
	conn *net.UDPConn
	v4   *ipv4.PacketConn // one of these two is set
	v6   *ipv6.PacketConn
}

func openSocket(l link, useIPv6 bool) (*socket, error) {
	network, group := "udp4", group4
	if useIPv6 {
		network, group = "udp6", group6
	}
	conn, err := net.ListenMulticastUDP(network, &l.Interface, group)
	if err != nil {
		return nil, fmt.Errorf("cannot use mDNS on %s: %w", l.Name, err)
	}
	s := &socket{link: l, conn: conn}
	// Windows has no control messages, but gives a socket only the groups that it joined itself.
	if useIPv6 {
		s.v6 = ipv6.NewPacketConn(conn)
		_ = s.v6.SetControlMessage(ipv6.FlagInterface|ipv6.FlagDst, true)
		err = errors.Join(s.v6.SetMulticastLoopback(true), s.v6.SetMulticastHopLimit(hopLimit))
	} else {
		s.v4 = ipv4.NewPacketConn(conn)
		_ = s.v4.SetControlMessage(ipv4.FlagInterface|ipv4.FlagDst, true)
		err = errors.Join(s.v4.SetMulticastLoopback(true), s.v4.SetMulticastTTL(hopLimit))
	}
	if err != nil {
		conn.Close()
		return nil, fmt.Errorf("cannot use mDNS on %s: %w", l.Name, err)
	}
	return s, nil
}

// read returns the next datagram that was sent to the mDNS group on the socket's link.
//
// The port is shared, so the socket also gets unicast and the datagrams of other links and groups. Only
// the mDNS group proves that the sender is on the link (RFC 6762 section 11), and a querier that
// asked for no unicast response must ignore one (section 6).
func (s *socket) read(buf []byte) (int, netip.AddrPort, error) {
	for {
		var (
			n        int
			source   net.Addr
			accepted bool
			err      error
		)
		if s.v4 != nil {
			var cm *ipv4.ControlMessage
			n, cm, source, err = s.v4.ReadFrom(buf)
			accepted = cm == nil || cm.IfIndex == s.link.Index && cm.Dst.Equal(group4.IP)
		} else {
			var cm *ipv6.ControlMessage
			n, cm, source, err = s.v6.ReadFrom(buf)
			accepted = cm == nil || cm.IfIndex == s.link.Index && cm.Dst.Equal(group6.IP)
		}
		if err != nil {
			return 0, netip.AddrPort{}, err
		}
		if udp, ok := source.(*net.UDPAddr); ok && accepted {
			return n, udp.AddrPort(), nil
		}
	}
}

// ask multicasts questions, a few to a message so that each fits a frame.
func (s *socket) ask(questions ...dns.Question) {
	for some := range slices.Chunk(questions, 5) {
		s.multicast(&dns.Msg{Compress: true, Question: some})
	}
}

// multicast sends msg to the link. Errors are ignored: mDNS repeats what is lost.
func (s *socket) multicast(msg *dns.Msg) {
	packet, err := msg.Pack()
	switch {
	case err != nil:
	case s.v4 != nil:
		// On loopback the kernel would pick another interface's address as the source.
		_, _ = s.v4.WriteTo(packet, &ipv4.ControlMessage{Src: s.link.ipv4().AsSlice(), IfIndex: s.link.Index}, group4)
	default:
		_, _ = s.v6.WriteTo(packet, nil, group6)
	}
}

// unicast sends msg only if the address is in one of the link's subnets.
func (s *socket) unicast(msg *dns.Msg, to netip.AddrPort) {
	if packet, err := msg.Pack(); err == nil && s.link.reaches(to.Addr().Unmap().WithZone("")) {
		_, _ = s.conn.WriteToUDPAddrPort(packet, to)
	}
}

package srt

import (
	"context"
	"net"
	"net/netip"
	"time"

	"github.com/datarhei/gosrt/packet"
	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
)

const (
	// socketBuffer is only a limit, and costs nothing until a stall fills it.
	socketBuffer = 8 << 20
	// partingTime is how long the last datagrams may wait for a full link.
	partingTime = 100 * time.Millisecond
)

// socket is a UDP socket that no other shares, with the goroutine that reads it.
type socket struct {
	conn *net.UDPConn
	// arrivals is closed once reading has failed.
	arrivals chan arrival
	release  func() bool
}

type arrival struct {
	from   path
	packet packet.Packet
}

// openSocket binds addr. Once ctx is done, no send blocks for long.
func openSocket(ctx context.Context, addr netip.AddrPort) (*socket, error) {
	network := "udp" // The wildcard of IPv6 takes IPv4 too.
	if addr.Addr().Is4() {
		network = "udp4"
	}
	conn, err := net.ListenUDP(network, net.UDPAddrFromAddrPort(addr))
	if err != nil {
		return nil, err
	}
	// The socket works without these, where the system lacks them.
	_ = conn.SetReadBuffer(socketBuffer)
	if addr.Addr().IsUnspecified() {
		_ = ipv4.NewPacketConn(conn).SetControlMessage(ipv4.FlagDst, true)
		_ = ipv6.NewPacketConn(conn).SetControlMessage(ipv6.FlagDst, true)
	}
	s := &socket{conn: conn, arrivals: make(chan arrival, 256)}
	s.release = context.AfterFunc(ctx, func() { _ = conn.SetWriteDeadline(time.Now().Add(partingTime)) })
	go s.read()
	return s, nil
}

func (s *socket) read() {
	defer close(s.arrivals)
	data, oob := make([]byte, 1<<16), make([]byte, 128) // Windows fails a read that cuts a datagram short.
	for {
		n, oobSize, _, from, err := s.conn.ReadMsgUDPAddrPort(data, oob)
		if err != nil {
			return
		}
		if n < headerSize || n > mtu {
			continue
		}
		p, _ := packet.NewPacketFromData(nil, data[:n]) // It needs no more than the header.
		a := arrival{path{peer: netip.AddrPortFrom(from.Addr().Unmap(), from.Port())}, p}
		if h := p.Header(); h.IsControlPacket && h.ControlType == packet.CTRLTYPE_HANDSHAKE {
			a.from.source = answerFrom(oob[:oobSize])
		}
		s.arrivals <- a
	}
}

// answerFrom turns the address that was called into the source of the answers. A caller hears no other.
func answerFrom(oob []byte) []byte {
	var v4 ipv4.ControlMessage
	var v6 ipv6.ControlMessage
	switch {
	case v4.Parse(oob) == nil && v4.Dst != nil:
		return (&ipv4.ControlMessage{Src: v4.Dst}).Marshal()
	case v6.Parse(oob) == nil && v6.Dst != nil:
		return (&ipv6.ControlMessage{Src: v6.Dst}).Marshal()
	}
	return nil
}

// send leaves a datagram that the system refuses to be repeated, as one that the network loses is.
func (s *socket) send(to path, datagram []byte) {
	_, _, _ = s.conn.WriteMsgUDPAddrPort(datagram, to.source, to.peer)
}

// close returns once the reader has gone.
func (s *socket) close() {
	s.release()
	s.conn.Close()
	for a := range s.arrivals {
		a.packet.Decommission()
	}
}

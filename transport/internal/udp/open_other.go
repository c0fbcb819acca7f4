//go:build !linux

package udp

import (
	"errors"
	"net"
	"net/netip"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
)

// Fastest is the best Mode that this system has.
const Fastest = Plain

type scratch struct{}

func (*scratch) openOutbox() error { return errors.ErrUnsupported }
func (*scratch) flush()            {}
func (*scratch) release()          {}

func openLinkEvents(*links) (linkSource, error) { return nil, errors.ErrUnsupported }

func (portableOptions) interfaceIndex(name string) int {
	ifi, err := net.InterfaceByName(name)
	if err != nil {
		return 0
	}
	return ifi.Index
}

// multicaster is what the ipv4 and ipv6 packages have in common.
type multicaster interface {
	JoinGroup(*net.Interface, net.Addr) error
	JoinSourceSpecificGroup(ifi *net.Interface, group, source net.Addr) error
	LeaveGroup(*net.Interface, net.Addr) error
	SetMulticastInterface(*net.Interface) error
}

type portableOptions struct {
	spec Spec
	udp  *net.UDPConn
}

func openConn(_ Mode, spec Spec) (conn, error) {
	network, addr := "udp4", net.UDPAddrFromAddrPort(spec.Addr)
	if spec.Addr.Addr().Is6() {
		network = "udp6"
		if spec.Addr.Addr().IsLinkLocalUnicast() {
			addr.Zone = spec.Interface
		}
	}
	c, err := net.ListenUDP(network, addr)
	if err != nil {
		return nil, err
	}
	return newPlainConn(c, portableOptions{spec, c})
}

func (o portableOptions) multicaster() (multicaster, net.Addr) {
	group := &net.UDPAddr{IP: o.spec.Addr.Addr().AsSlice()}
	if o.spec.Addr.Addr().Is6() {
		return ipv6.NewPacketConn(o.udp), group
	}
	return ipv4.NewPacketConn(o.udp), group
}

// leave cannot keep a sender, so a stream that flows may lose what comes before the join.
func (o portableOptions) leave(index int, _ netip.Addr) {
	if ifi, err := net.InterfaceByIndex(index); err == nil {
		m, group := o.multicaster()
		_ = m.LeaveGroup(ifi, group) // it fails only if there is no membership
	}
}

func (o portableOptions) attach(index int) error {
	ifi, err := net.InterfaceByIndex(index)
	if err != nil {
		return err
	}
	m, group := o.multicaster()
	switch {
	case !o.spec.Addr.Addr().IsMulticast():
		return m.SetMulticastInterface(ifi)
	case o.spec.Source.IsValid():
		if m.JoinSourceSpecificGroup(ifi, group, &net.UDPAddr{IP: o.spec.Source.AsSlice()}) == nil {
			return nil
		}
		// Windows lacks the call; receivers check the source of each datagram anyway.
	}
	return m.JoinGroup(ifi, group)
}

func (o portableOptions) mark(ttl, dscp uint8) error {
	var err error
	// Windows leaves DSCP to its QoS policies, so only the TTL must take.
	if o.spec.Addr.Addr().Is6() {
		c := ipv6.NewPacketConn(o.udp)
		_ = c.SetTrafficClass(int(dscp) << 2)
		err = c.SetMulticastHopLimit(int(ttl))
	} else {
		c := ipv4.NewPacketConn(o.udp)
		_ = c.SetTOS(int(dscp) << 2)
		err = c.SetMulticastTTL(int(ttl))
	}
	if err != nil {
		return errors.Join(errors.New("set the multicast TTL"), err)
	}
	return nil
}

func (o portableOptions) growBuffer() int {
	size := wantBuffer
	for size > maxDatagram && o.udp.SetReadBuffer(size) != nil {
		size /= 2
	}
	return size
}

// setExclusive has nothing to do: the net package lets no socket share a unicast port.
func (portableOptions) setExclusive(bool) error { return nil }

func (portableOptions) discard()      {}
func (portableOptions) drops() uint32 { return 0 }
func (portableOptions) full() bool    { return false }
func (portableOptions) close()        {}

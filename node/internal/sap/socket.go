package sap

import (
	"cmp"
	"errors"
	"net"
	"net/netip"
	"slices"
	"time"

	"golang.org/x/net/ipv4"
)

const port = 9875

var (
	// localGroup is that of the administrative scope, which AES67 devices use. FFmpeg's default is globalGroup.
	localGroup  = &net.UDPAddr{IP: net.IPv4(239, 255, 255, 255), Port: port}
	globalGroup = &net.UDPAddr{IP: net.IPv4(224, 2, 127, 254), Port: port}
)

const (
	// spacing keeps a round of many sessions from overflowing a listener's socket.
	spacing = 500 * time.Microsecond
	// writeTimeout bounds the wait for an interface whose queue has stopped.
	writeTimeout = 100 * time.Millisecond
	defaultTTL   = 32
)

var errNoIPv4 = errors.New("it has no IPv4 address")

// UDP is the Sender of a real network. It holds sockets for one round only, so none outlives its interface.
type UDP struct{ outlets map[netip.Addr]*outlet }

// outlet is a socket, or why it is of no more use in this round.
type outlet struct {
	conn *ipv4.PacketConn
	err  error
}

// Send sends a datagram from the session's origin.
func (u *UDP) Send(s Session, datagram []byte) error {
	if !s.Origin.Is4() {
		return errNoIPv4
	}
	if u.outlets == nil {
		u.outlets = map[netip.Addr]*outlet{}
	}
	o := u.outlets[s.Origin]
	if o == nil {
		o = openOutlet(s)
		u.outlets[s.Origin] = o
	} else if o.err == nil {
		time.Sleep(spacing)
	}
	if o.err == nil {
		o.err = cmp.Or(o.conn.SetMulticastTTL(int(cmp.Or(s.TTL, defaultTTL))), o.conn.SetWriteDeadline(time.Now().Add(writeTimeout)))
	}
	if o.err == nil {
		_, o.err = o.conn.WriteTo(datagram, nil, localGroup)
	}
	return cause(o.err)
}

func openOutlet(s Session) *outlet {
	ifi, err := net.InterfaceByName(s.Interface)
	if err != nil {
		return &outlet{err: err}
	}
	conn, err := net.ListenUDP("udp4", &net.UDPAddr{IP: s.Origin.AsSlice()})
	if err != nil {
		return &outlet{err: err}
	}
	o := &outlet{conn: ipv4.NewPacketConn(conn)}
	o.err = cmp.Or(o.conn.SetMulticastInterface(ifi), o.conn.SetMulticastLoopback(true))
	return o
}

// cause drops the addresses from an error, since their port differs at each try.
func cause(err error) error {
	for {
		op, ok := errors.AsType[*net.OpError](err)
		if !ok {
			return err
		}
		err = op.Err
	}
}

// Rest closes the sockets.
func (u *UDP) Rest() {
	for _, o := range u.outlets {
		if o.conn != nil {
			_ = o.conn.Close()
		}
	}
	clear(u.outlets)
}

// inlet hears both groups on one interface. Other programs may share its port.
type inlet struct {
	conn  *ipv4.PacketConn
	index int
}

func openInlet(ifi *net.Interface) (*inlet, error) {
	conn, err := net.ListenMulticastUDP("udp4", ifi, localGroup)
	if err != nil {
		return nil, cause(err)
	}
	in := &inlet{ipv4.NewPacketConn(conn), ifi.Index}
	// Windows has no control messages, but gives a socket only the groups that it joined itself.
	// There it is the listener that must ask for its own host's datagrams.
	_ = in.conn.SetControlMessage(ipv4.FlagInterface|ipv4.FlagDst, true)
	if err := cmp.Or(in.conn.JoinGroup(ifi, globalGroup), in.conn.SetMulticastLoopback(true)); err != nil {
		conn.Close()
		return nil, cause(err)
	}
	return in, nil
}

// serves reports whether an interface is the inlet's, and is still in its groups as far as the system tells.
func (in *inlet) serves(ifi *net.Interface) bool {
	groups, err := ifi.MulticastAddrs()
	return ifi.Index == in.index && (err != nil || slices.ContainsFunc(groups, func(a net.Addr) bool { return a.String() == globalGroup.IP.String() }))
}

// read returns the next datagram that came to a SAP group on the interface. The socket gets those of other
// interfaces and groups too, and unicast from anywhere.
func (in *inlet) read(buf []byte) (int, netip.Addr, error) {
	for {
		n, cm, source, err := in.conn.ReadFrom(buf)
		if err != nil {
			return 0, netip.Addr{}, err
		}
		if from, ok := source.(*net.UDPAddr); ok && (cm == nil || cm.IfIndex == in.index && (cm.Dst.Equal(localGroup.IP) || cm.Dst.Equal(globalGroup.IP))) {
			return n, from.AddrPort().Addr().Unmap(), nil
		}
	}
}

package udp

import (
	"fmt"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"
)

// flowTime is how lately a datagram must have come for a group to count as flowing.
const flowTime = 50 * time.Millisecond

// Refresh ties each socket to its interface again, if that has appeared, returned or been made anew.
// The others are left alone.
func (t *Table) Refresh(news LinkNews) {
	t.mu.Lock()
	defer t.mu.Unlock()
	indexes := map[string]int{"": 0}
	var due []*port
	hostAddrs := sync.OnceValues(net.InterfaceAddrs)
	for p := range t.all {
		index, ok := indexes[p.spec.Interface]
		if !ok {
			index = p.conn.interfaceIndex(p.spec.Interface)
			indexes[p.spec.Interface] = index
		}
		was := int(p.index.Load())
		if news.removed[was] || index != 0 && index != was {
			// The kernel has dropped the membership, but the socket still lists it, and would
			// later take it away from whoever has joined since.
			p.part(false)
		}
		if index != 0 && (!p.attached || news.returned[index]) {
			due = append(due, p)
			continue
		}
		var err error
		if ip := p.spec.Addr.Addr(); p.spec.Interface != "" && index == 0 {
			err = fmt.Errorf("interface %s is missing", p.spec.Interface)
		} else if p.spec.Interface == "" && ip.IsGlobalUnicast() {
			if addrs, failed := hostAddrs(); failed == nil && !holds(addrs, ip) {
				err = fmt.Errorf("no interface has the address %s", ip)
			}
		}
		t.note(p, err)
	}
	t.renew(due)
}

// SameGroup reports whether two Sockets have joined one group on one interface.
func (s *Socket) SameGroup(other *Socket) bool { return s.spec.sameGroup(other.spec) }

func (s Spec) sameGroup(other Spec) bool {
	return s.Addr.Addr().IsMulticast() && s.Addr.Addr() == other.Addr.Addr() && s.Interface == other.Interface
}

// Rejoin announces the Socket's group to the network again. It is called from outside the loops.
func (s *Socket) Rejoin() {
	t := s.table
	t.mu.Lock()
	defer t.mu.Unlock()
	var group []*port
	for p := range t.all {
		if s.spec.sameGroup(p.spec) && p.spec.Interface != "" {
			group = append(group, p)
		}
	}
	t.renew(group)
}

// Failure says why the socket has lost its interface, its group or its address.
func (s *Socket) Failure() error {
	if err := s.port.failure.Load(); err != nil {
		return *err
	}
	return nil
}

// renew attaches ports afresh. All of them leave before any joins, since the kernel reports
// only a change in the sum of its sockets' memberships.
func (t *Table) renew(ports []*port) {
	for _, p := range ports {
		p.part(true)
	}
	for _, p := range ports {
		var err error
		if index := p.conn.interfaceIndex(p.spec.Interface); index != 0 && p.born != 0 && index != p.born && p.spec.tied() {
			err = t.reopen(p)
		} else {
			err = p.attach(index)
		}
		t.note(p, err)
	}
}

// note keeps what is wrong with a port, and has it looked at again while something is.
func (t *Table) note(p *port, err error) {
	if err == nil {
		p.failure.Store(nil)
		return
	}
	p.failure.Store(&err)
	t.retry.Reset(retryInterval)
}

// part ends the port's membership, until attach. With spare, a stream that flows is kept meanwhile.
func (p *port) part(spare bool) {
	if p.attached && p.spec.Addr.Addr().IsMulticast() {
		var keep netip.Addr
		if from := p.heard.Load(); spare && from != nil && (!p.idle() || p.reader.Clock()-time.Duration(p.delivered.Load()) < flowTime) {
			keep = *from
		}
		p.conn.leave(int(p.index.Load()), keep)
	}
	p.attached = false
}

func (p *port) attach(index int) error {
	if index == 0 {
		return nil
	}
	if err := p.conn.attach(index); err != nil {
		return fmt.Errorf("on %s: %w", p.spec.Interface, err)
	}
	if p.born == 0 {
		p.born = index
	}
	p.attached = true
	p.index.Store(int32(index))
	return nil
}

// tied reports whether the kernel binds such a socket to its first interface. Only a process
// with CAP_NET_RAW may change that.
func (s Spec) tied() bool {
	ip := s.Addr.Addr()
	return ip.Is6() && (ip.IsMulticast() || ip.IsLinkLocalUnicast())
}

// reopen moves a port's Sockets to a new kernel socket.
func (t *Table) reopen(old *port) error {
	sockets := *old.sockets.Load()
	p, err := t.newPort(old.spec)
	if err != nil {
		return err
	}
	for _, s := range sockets {
		if err := t.setUp(p, old.reader, s.spec); err != nil {
			p.conn.close()
			return err
		}
	}
	old.countOverruns()
	p.sockets.Store(&sockets)
	for _, s := range sockets {
		s.worker.Do(func() {
			s.worker.Flush()
			s.port = p
		})
	}
	t.remove(old)
	t.add(p)
	return nil
}

// hasAddress reports whether an interface has an address.
func hasAddress(name string, ip netip.Addr) bool {
	iface, err := net.InterfaceByName(name)
	if err != nil {
		return false
	}
	addrs, _ := iface.Addrs() // an interface that has just gone has none
	return holds(addrs, ip)
}

func holds(addrs []net.Addr, ip netip.Addr) bool {
	return slices.ContainsFunc(addrs, func(addr net.Addr) bool {
		prefix, ok := addr.(*net.IPNet)
		return ok && prefix.IP.Equal(ip.AsSlice())
	})
}

// Package udp opens the engine's sockets and moves batches of datagrams through them.
//
// Endpoints that name the same address share one kernel socket. That lets an activation open
// its sockets while the old stream still holds them, and lets many receivers hear one port.
package udp

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/mono"
)

// Mode selects the system calls that move datagrams.
type Mode uint8

// The modes, fastest first.
const (
	Offload Mode = iota // batches, with GSO, GRO and io_uring
	Batched
	Plain
)

// Receive buffers are only a limit, and cost nothing until a stall fills them.
const (
	wantBuffer = 32 << 20
	// MinBuffer is the receive buffer below which a short stall loses packets.
	MinBuffer = 4 << 20
)

// Spec describes a socket.
type Spec struct {
	// Addr is a local address to bind, or a group to join. Port 0 is any, and is never shared.
	Addr netip.AddrPort
	// Interface names where groups are joined and datagrams leave. It may be absent for now.
	// Empty leaves that to the routing table.
	Interface string
	// Source restricts a group to one sender.
	Source netip.Addr
	// Receive asks for what arrives.
	Receive bool
	// Untimed makes do with the time of the read for Datagram.At, which saves the kernel's stamps.
	Untimed bool
	// Overruns, if set, is where the Socket counts what is dropped. A series of Sockets may share it.
	Overruns *atomic.Uint64
	// Send asks for TTL (multicast only) and DSCP on what leaves. Such a socket does not
	// keep other processes from its port.
	Send      bool
	TTL, DSCP uint8
}

// exclusive reports whether the port must be ours alone, or its packets could go to another process.
func (s Spec) exclusive() bool { return !s.Send && !s.Addr.Addr().IsMulticast() }

type key struct {
	addr   netip.AddrPort
	iface  string
	source netip.Addr
}

func (s Spec) key() key {
	if ip := s.Addr.Addr(); ip.IsMulticast() || ip.IsLinkLocalUnicast() && ip.Is6() {
		return key{s.Addr, s.Interface, s.Source}
	}
	return key{addr: s.Addr}
}

// conn is a kernel socket. Only send, empty and drops may be called at the same time as another method.
type conn interface {
	// interfaceIndex returns zero for an interface that is absent.
	interfaceIndex(name string) int
	// attach ties the socket to an interface: it joins the group, or sends from there.
	attach(index int) error
	mark(ttl, dscp uint8) error
	// setExclusive keeps other sockets from the port, and fails if one has it already; or lets them in.
	setExclusive(on bool) error
	// discard drops what has reached a socket that has only sent so far.
	discard()
	// receive starts handing datagrams to p.deliver, and returns the size of the receive buffer.
	receive(p *port) (int, error)
	// move has another worker's loop read the port, and calls moved on it before the first read. If it cannot, nothing changes.
	move(to *Worker, moved func())
	// stamp asks for the kernel's arrival times, where there are any.
	stamp()
	send(w *Worker, p unsent)
	// empty reports whether nothing waits to be read. A system that cannot tell says yes.
	empty() bool
	// drops is the kernel's count of the buffers that it had no room for.
	drops() uint32
	close()
}

// port is a conn and those who share it.
type port struct {
	spec      Spec
	conn      conn
	index     atomic.Int32 // of the interface; zero while it is absent
	sockets   atomic.Pointer[[]*Socket]
	receiving atomic.Bool
	exclusive bool
	reader    *Worker
	progress
	overruns overruns
}

// Table holds the open sockets of an engine. It is safe for concurrent use.
type Table struct {
	mode Mode
	// smallBuffer is told, once, that the system granted less than MinBuffer.
	smallBuffer func(granted int)

	mu    sync.Mutex
	ports map[key]*port
	all   map[*port]struct{}
}

// NewTable returns an empty Table. It calls smallBuffer once if receive buffers are too small.
func NewTable(mode Mode, smallBuffer func(granted int)) *Table {
	return &Table{mode: mode, smallBuffer: smallBuffer, ports: map[key]*port{}, all: map[*port]struct{}{}}
}

// Open returns a Socket for use on w's loop.
func (t *Table) Open(w *Worker, spec Spec) (*Socket, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	p := t.ports[spec.key()]
	if p != nil {
		p.countOverruns() // those so far are not the newcomer's
	} else {
		c, err := openConn(t.mode, spec)
		if err != nil {
			return nil, fmt.Errorf("open %s: %w", spec.Addr, err)
		}
		p = &port{spec: spec, conn: c, exclusive: spec.exclusive(), progress: progress{leftAt: -mono.Never}}
		p.sockets.Store(new([]*Socket))
		t.all[p] = struct{}{}
		if spec.Addr.Port() != 0 {
			t.ports[spec.key()] = p
		}
	}
	if err := t.setUp(p, w, spec); err != nil {
		t.release(p)
		return nil, fmt.Errorf("open %s: %w", spec.Addr, err)
	}
	s := &Socket{
		table: t, port: p, worker: w, needsInterface: spec.Interface != "", exclusive: spec.exclusive(), receives: spec.Receive,
		overruns: cmp.Or(spec.Overruns, new(atomic.Uint64)),
	}
	if spec.Receive && (p.reader != w || t.mode == Plain) {
		s.mailbox = newMailbox(s)
	}
	sockets := append(slices.Clip(*p.sockets.Load()), s)
	p.sockets.Store(&sockets)
	return s, nil
}

func (t *Table) setUp(p *port, w *Worker, spec Spec) error {
	if spec.exclusive() && !p.exclusive {
		p.exclusive = true
		if err := p.conn.setExclusive(true); err != nil {
			return err
		}
	}
	if spec.Receive && !p.receiving.Load() {
		p.reader = w
		if len(*p.sockets.Load()) > 0 {
			p.conn.discard()
			p.overruns.begin(p.conn.drops())
		}
		granted, err := p.conn.receive(p)
		if err != nil {
			return err
		}
		p.receiving.Store(true)
		if granted < MinBuffer && t.smallBuffer != nil {
			t.smallBuffer(granted)
			t.smallBuffer = nil
		}
	}
	if spec.Receive && !spec.Untimed {
		p.conn.stamp()
	}
	if spec.Send {
		if err := p.conn.mark(spec.TTL, spec.DSCP); err != nil {
			return err
		}
	}
	if p.spec.Interface == "" {
		p.spec.Interface = spec.Interface
	}
	if p.spec.Interface != "" && p.index.Load() == 0 {
		return p.attach(p.conn.interfaceIndex(p.spec.Interface))
	}
	return nil
}

func (p *port) attach(index int) error {
	if index != 0 {
		if err := p.conn.attach(index); err != nil {
			return fmt.Errorf("on %s: %w", p.spec.Interface, err)
		}
	}
	p.index.Store(int32(index))
	return nil
}

// release gives up what none of the port's remaining Sockets needs.
func (t *Table) release(p *port) {
	sockets := *p.sockets.Load()
	if len(sockets) == 0 {
		delete(t.ports, p.spec.key())
		delete(t.all, p)
		p.conn.close()
		return
	}
	if p.exclusive && !slices.ContainsFunc(sockets, func(s *Socket) bool { return s.exclusive }) {
		p.exclusive = false
		_ = p.conn.setExclusive(false) // at worst it stays ours alone
	}
	listener := slices.IndexFunc(sockets, func(s *Socket) bool { return s.receives })
	if listener >= 0 && !slices.ContainsFunc(sockets, func(s *Socket) bool { return s.receives && s.worker == p.reader }) {
		p.moveTo(sockets[listener].worker)
	}
}

// moveTo makes w the port's reader, so that its Sockets need no mailboxes.
func (p *port) moveTo(w *Worker) {
	p.conn.move(w, func() {
		p.reader = w
		var until time.Duration
		for _, s := range *p.sockets.Load() {
			if s.receives && s.worker == w {
				s.Drain()
				until = max(until, s.mailbox.readUntil())
				s.mailbox = nil
			}
		}
		p.leave(until)
	})
}

// Refresh moves sockets to interfaces that have appeared, or been made anew, since they were opened.
func (t *Table) Refresh() {
	t.mu.Lock()
	defer t.mu.Unlock()
	indexes := map[string]int{"": 0}
	for p := range t.all {
		index, ok := indexes[p.spec.Interface]
		if !ok {
			index = p.conn.interfaceIndex(p.spec.Interface)
			indexes[p.spec.Interface] = index
		}
		// A failed look-up is not trusted over a working socket.
		if index != 0 && index != int(p.index.Load()) {
			_ = p.attach(index) // the next refresh tries again
		}
	}
}

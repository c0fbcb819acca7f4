// Package udp opens the engine's sockets and moves batches of datagrams through them.
//
// Endpoints that name the same address share one kernel socket. That lets an activation open
// its sockets while the old stream still holds them, and lets many receivers hear one port.
package udp

import (
	"cmp"
	"fmt"
	"math"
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
	// leave undoes attach for a group, so that the next one is announced. It keeps the sender keep, if that is valid.
	leave(index int, keep netip.Addr)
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
	spec  Spec
	conn  conn
	index atomic.Int32 // of the interface; zero until it is found
	// born is the index of the first interface, and attached is false while attach is due.
	born     int
	attached bool
	failure  atomic.Pointer[error]
	// heard is the sender of a group's latest datagram.
	heard     atomic.Pointer[netip.Addr]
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
	// retry fires while a socket has a Failure.
	retry *time.Timer

	mu    sync.Mutex
	ports map[key]*port
	all   map[*port]struct{}
}

// NewTable returns an empty Table. It calls smallBuffer once if receive buffers are too small.
func NewTable(mode Mode, smallBuffer func(granted int)) *Table {
	return &Table{mode: mode, smallBuffer: smallBuffer, retry: time.NewTimer(math.MaxInt64), ports: map[key]*port{}, all: map[*port]struct{}{}}
}

// Open returns a Socket for use on w's loop.
func (t *Table) Open(w *Worker, spec Spec) (*Socket, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	p := t.ports[spec.key()]
	if p != nil {
		p.countOverruns() // those so far are not the newcomer's
	} else {
		var err error
		if p, err = t.newPort(spec); err != nil {
			return nil, fmt.Errorf("open %s: %w", spec.Addr, err)
		}
		t.add(p)
	}
	if err := t.setUp(p, w, spec); err != nil {
		t.release(p)
		return nil, fmt.Errorf("open %s: %w", spec.Addr, err)
	}
	s := &Socket{
		table: t, port: p, worker: w, spec: spec, overruns: cmp.Or(spec.Overruns, new(atomic.Uint64)),
	}
	if spec.Receive && (p.reader != w || t.mode == Plain) {
		s.mailbox = newMailbox(s)
	}
	sockets := append(slices.Clip(*p.sockets.Load()), s)
	p.sockets.Store(&sockets)
	return s, nil
}

func (t *Table) newPort(spec Spec) (*port, error) {
	c, err := openConn(t.mode, spec)
	if err != nil {
		return nil, err
	}
	p := &port{spec: spec, conn: c, exclusive: spec.exclusive(), progress: progress{leftAt: -mono.Never}}
	p.sockets.Store(new([]*Socket))
	return p, nil
}

func (t *Table) add(p *port) {
	t.all[p] = struct{}{}
	if p.spec.Addr.Port() != 0 {
		t.ports[p.spec.key()] = p
	}
}

func (t *Table) remove(p *port) {
	delete(t.ports, p.spec.key())
	delete(t.all, p)
	p.conn.close()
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
	// An address may have moved to another interface.
	if was := p.spec.Interface; spec.Interface != "" && spec.Interface != was && (was == "" || !hasAddress(was, spec.Addr.Addr())) {
		p.spec.Interface, p.attached = spec.Interface, false
	}
	if p.spec.Interface != "" && (p.born == 0 || !p.attached && !p.spec.tied()) {
		return p.attach(p.conn.interfaceIndex(p.spec.Interface))
	}
	return nil
}

// release gives up what none of the port's remaining Sockets needs.
func (t *Table) release(p *port) {
	sockets := *p.sockets.Load()
	if len(sockets) == 0 {
		t.remove(p)
		return
	}
	if p.exclusive && !slices.ContainsFunc(sockets, func(s *Socket) bool { return s.spec.exclusive() }) {
		p.exclusive = false
		_ = p.conn.setExclusive(false) // at worst it stays ours alone
	}
	listener := slices.IndexFunc(sockets, func(s *Socket) bool { return s.spec.Receive })
	if listener >= 0 && !slices.ContainsFunc(sockets, func(s *Socket) bool { return s.spec.Receive && s.worker == p.reader }) {
		p.moveTo(sockets[listener].worker)
	}
}

// moveTo makes w the port's reader, so that its Sockets need no mailboxes.
func (p *port) moveTo(w *Worker) {
	p.conn.move(w, func() {
		p.reader = w
		var until time.Duration
		for _, s := range *p.sockets.Load() {
			if s.spec.Receive && s.worker == w {
				s.Drain()
				until = max(until, s.mailbox.readUntil())
				s.mailbox = nil
			}
		}
		p.leave(until)
	})
}

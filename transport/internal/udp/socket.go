package udp

import (
	"errors"
	"net/netip"
	"slices"
	"sync/atomic"
	"time"
)

// ErrNoInterface is why nothing is sent while a socket's interface is absent.
var ErrNoInterface = errors.New("the interface is absent")

// Datagram is one received datagram. Data is shared and is valid only during the call: do not change it.
type Datagram struct {
	Data []byte
	From netip.AddrPort
	// At is when it arrived, on the loop's clock.
	At time.Duration
}

// Handler takes the datagrams of one read, on the loop.
type Handler func([]Datagram)

// Socket is one user's share of a kernel socket. Close is called from outside
// the loops, and the other methods on its worker's.
type Socket struct {
	table    *Table
	port     *port
	worker   *Worker
	mailbox  *mailbox // nil if the port is read on this worker
	spec     Spec
	overruns *atomic.Uint64

	handler   Handler
	listening atomic.Bool
	leader    *Socket       // see Follow
	skip      bool          // see SkipRound
	abandoned time.Duration // see Abandon
}

// Listen hands what arrives from now on to h.
func (s *Socket) Listen(h Handler) {
	s.handler = h
	if s.mailbox != nil {
		s.mailbox.until = max(s.mailbox.until, s.worker.Now())
	}
	s.listening.Store(true)
}

// Stop ends Listen. To hand a port over with no loss, call Listen on the newer Socket first.
func (s *Socket) Stop() {
	s.listening.Store(false)
	if !s.Shared() {
		s.handler = nil // nobody carries on from here, so what still waits belongs to the past
	}
	s.Drain()
	s.handler = nil
}

// Drain hands over what another goroutine has read for this Socket so far.
func (s *Socket) Drain() {
	if s.mailbox != nil {
		s.mailbox.drain()
	}
}

// Shared reports whether another Socket listens to the same port.
func (s *Socket) Shared() bool {
	return slices.ContainsFunc(*s.port.sockets.Load(), func(other *Socket) bool { return other != s && other.listening.Load() })
}

// Send sends a batch without blocking, by the end of the round, and then counts it in f. Until then
// b must not change, but may be given to PutBatch. With gso, runs of one size may cross the kernel as one.
func (s *Socket) Send(b *Batch, to netip.AddrPort, gso bool, f *Flow) {
	next := path{s.port, to, int(s.port.index.Load())}
	if f.untriedQueued || next != f.path {
		s.worker.Flush()
	}
	if next != f.path {
		f.path, f.largestSent, f.largestSentInRun = next, 0, 0
	}
	p := unsent{batch: b, end: b.Len(), gso: gso, flow: f}
	// Datagrams must not take the default route while their interface is absent.
	if next.index == 0 && s.spec.Interface != "" {
		p.drop(ErrNoInterface)
		return
	}
	s.port.conn.send(s.worker, p)
}

// SendOne sends one datagram at once, without blocking, after all that Send was given.
func (s *Socket) SendOne(data []byte, to netip.AddrPort) error {
	w := s.worker
	b := w.GetBatch()
	b.Append(data)
	s.Send(b, to, false, &w.lone)
	w.Flush()
	w.PutBatch(b)
	return w.lone.Err
}

// Close gives up the share, after Stop and a Flush of what it sent. The last one closes the kernel socket.
func (s *Socket) Close() {
	t := s.table
	t.mu.Lock()
	defer t.mu.Unlock()
	p := s.port
	old := *p.sockets.Load()
	if i := slices.Index(old, s); i >= 0 {
		p.countOverruns()
		sockets := slices.Concat(old[:i], old[i+1:])
		p.sockets.Store(&sockets)
		t.release(p)
	}
}

func (p *port) deliver(datagrams []Datagram) {
	// Another loop may hand the port over meanwhile, so look again until no Socket is new.
	var done []*Socket
	for seen := (*[]*Socket)(nil); seen != p.sockets.Load(); done = *seen {
		seen = p.sockets.Load()
		for _, s := range *seen {
			switch {
			case !s.listening.Load() || slices.Contains(done, s):
			case s.mailbox != nil:
				s.mailbox.put(datagrams)
			default:
				s.take(datagrams)
			}
		}
	}
	last := &datagrams[len(datagrams)-1]
	p.delivered.Store(int64(last.At))
	if heard := p.heard.Load(); p.spec.Addr.Addr().IsMulticast() && (heard == nil || *heard != last.From.Addr()) {
		p.heard.Store(new(last.From.Addr()))
	}
}

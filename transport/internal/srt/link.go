package srt

import (
	"cmp"
	"context"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/mono"
	"github.com/nmosnode/nmosnode/transport/internal/udp"
)

const (
	// defaultLatency is libsrt's.
	defaultLatency = 120 * time.Millisecond
	// rebindPause and redialPause come between tries. The first is short, since a reload hands a port over by it.
	rebindPause, redialPause = 100 * time.Millisecond, time.Second
	// handOverTries may fail before that is an error.
	handOverTries = 5
	lookupTimeout = 2 * time.Second
	// maxWaiting bounds the bytes that wait for a Link's goroutine, which a full network can hold up.
	maxWaiting = 8 << 20
)

// Link keeps a listener waiting or a caller calling until Close, on goroutines of its own.
// Its methods never wait for the network, and are for one other goroutine: the loop.
type Link struct {
	agent  *agent
	clock  func() time.Duration
	socket *socket // nil between tries
	// failures counts the tries since there was a socket.
	failures int
	cancel   context.CancelFunc
	done     chan struct{}
	wake     chan struct{}
	// ready is told that Take has something new.
	ready func()
	// arrived and sending are the goroutine's, and taken is the loop's.
	arrived, taken []Payload
	sending        *payloads

	mu       sync.Mutex
	stats    Stats
	err      error
	received []Payload
	waiting  *payloads
	// discarded counts the payloads that found no peer or no room.
	discarded uint64
}

// payloads are those of an output, each with the time at which it was ready.
type payloads struct {
	udp.Batch
	times []time.Duration
}

// Open starts a Link on a clock that any goroutine may read. With ready, it receives
// a stream, and calls that whenever Take has something new. Without, it sends one.
func Open(cfg Config, clock func() time.Duration, ready func()) (_ *Link, err error) {
	cfg.Latency, cfg.KeyLength = cmp.Or(cfg.Latency, defaultLatency), cmp.Or(cfg.KeyLength, 16)
	l := &Link{clock: clock, ready: ready, done: make(chan struct{}), wake: make(chan struct{}, 1), sending: new(payloads), waiting: new(payloads)}
	var deliver func(Payload)
	if ready != nil {
		deliver = func(p Payload) { l.arrived = append(l.arrived, p) }
	}
	if l.agent, err = newAgent(cfg, func(to path, datagram []byte) { l.socket.send(to, datagram) }, deliver); err != nil {
		return nil, err
	}
	var ctx context.Context
	ctx, l.cancel = context.WithCancel(context.Background())
	l.open(ctx, cfg.Addr)
	go l.run(ctx)
	return l, nil
}

// Close sends what waits, tells the peer, and returns once the port is free.
func (l *Link) Close() {
	l.cancel()
	<-l.done
}

// Stats also returns how many payloads were discarded, and why there is no socket.
func (l *Link) Stats() (_ Stats, discarded uint64, err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.stats, l.discarded, l.err
}

// Write queues a payload until Flush, or discards it.
func (l *Link) Write(now time.Duration, payload []byte) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if w := l.waiting; l.stats.Peer.IsValid() && w.Size(w.Len()) < maxWaiting && w.Len() < maxHeld {
		w.Append(payload)
		w.times = append(w.times, now)
	} else {
		l.discarded++
	}
}

// Flush has what was written sent.
func (l *Link) Flush() {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.waiting.Len() > 0 {
		select {
		case l.wake <- struct{}{}:
		default:
		}
	}
}

// Take passes on up to limit payloads that are due, and returns when the next one is.
func (l *Link) Take(now time.Duration, limit int, take func(Payload)) (next time.Duration) {
	l.mu.Lock()
	n := 0
	for n < min(limit, len(l.received)) && l.received[n].Due <= now {
		n++
	}
	l.taken = append(l.taken[:0], l.received[:n]...)
	clear(l.received[:n])
	if l.received, next = l.received[n:], mono.Never; len(l.received) > 0 {
		next = l.received[0].Due
	}
	l.mu.Unlock()
	for _, p := range l.taken {
		take(p)
		p.packet.Decommission()
	}
	return next
}

// open tries for a socket. Each call has a new one, which a firewall or a NAT sees as a new flow.
func (l *Link) open(ctx context.Context, addr netip.AddrPort) {
	local := addr
	if !l.agent.cfg.Listen {
		l.agent.dial(l.clock(), addr)
		if local = netip.AddrPortFrom(netip.IPv6Unspecified(), 0); addr.Addr().Is4() {
			local = netip.AddrPortFrom(netip.IPv4Unspecified(), 0)
		}
	}
	var err error
	l.socket, err = openSocket(ctx, local)
	l.mu.Lock()
	defer l.mu.Unlock()
	if err == nil {
		l.err, l.failures = nil, 0
	} else if l.failures++; l.failures > handOverTries {
		l.err = err
	}
}

func (l *Link) run(ctx context.Context) {
	defer close(l.done)
	cfg, pause := l.agent.cfg, redialPause
	if cfg.Listen {
		pause = rebindPause
	}
	for {
		if l.socket != nil {
			l.serve(ctx)
			l.agent.hangUp(l.clock(), "")
			l.socket.close()
			l.publish()
			l.sendWaiting() // It is discarded, and counted.
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(pause):
		}
		if cfg.Host != "" && !cfg.Listen {
			cfg.Addr = lookUp(ctx, cfg.Host, cfg.Addr)
		}
		l.open(ctx, cfg.Addr)
	}
}

// lookUp returns the present address of a host, by preference of IPv4, or else the last.
func lookUp(ctx context.Context, host string, last netip.AddrPort) netip.AddrPort {
	ctx, cancel := context.WithTimeout(ctx, lookupTimeout)
	defer cancel()
	addrs, err := net.DefaultResolver.LookupNetIP(ctx, "ip", host)
	if err != nil || len(addrs) == 0 {
		return last
	}
	first := max(0, slices.IndexFunc(addrs, func(a netip.Addr) bool { return a.Unmap().Is4() }))
	return netip.AddrPortFrom(addrs[first].Unmap(), last.Port())
}

// serve runs the agent until the socket fails, a caller has no peer, or ctx is done.
func (l *Link) serve(ctx context.Context) {
	a, arrivals, timer := l.agent, l.socket.arrivals, time.NewTimer(time.Hour)
	defer timer.Stop()
	for {
		closing := ctx.Err() != nil
		// What has arrived comes before any deadline, so that a short stall gives up no packet.
		for range len(arrivals) {
			in := <-arrivals
			a.receive(l.clock(), in.from, in.packet)
		}
		l.sendWaiting()
		now := l.clock()
		next := a.advance(now)
		if l.publish(); closing || !a.cfg.Listen && a.idle() {
			return
		}
		timer.Reset(min(next-now, time.Hour))
		select {
		case in, ok := <-arrivals:
			if !ok {
				return
			}
			a.receive(l.clock(), in.from, in.packet)
		case <-l.wake:
		case <-timer.C:
		case <-ctx.Done():
		}
	}
}

func (l *Link) sendWaiting() {
	l.mu.Lock()
	l.sending, l.waiting = l.waiting, l.sending
	l.mu.Unlock()
	for i, ready := range l.sending.times {
		if !l.agent.write(ready, l.sending.At(i)) {
			l.mu.Lock()
			l.discarded++
			l.mu.Unlock()
		}
	}
	l.sending.Reset()
	l.sending.times = l.sending.times[:0]
}

// publish gives the loop the stats, and what has arrived. If the loop has no room, the oldest is dropped.
func (l *Link) publish() {
	l.mu.Lock()
	if excess := len(l.received) + len(l.arrived) - 2*maxHeld; excess > 0 {
		l.received = l.received[excess:]
		l.received[0].Gap = true
		l.agent.stats.Dropped += uint64(excess)
	}
	l.stats, l.received = l.agent.stats, append(l.received, l.arrived...)
	l.mu.Unlock()
	if len(l.arrived) > 0 {
		clear(l.arrived)
		l.arrived = l.arrived[:0]
		l.ready()
	}
}

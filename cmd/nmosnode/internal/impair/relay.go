package impair

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"sync"
	"time"
)

// RelayConfig places an emulator between a sender and a receiver.
type RelayConfig struct {
	// Listen is where the sender's media arrives, and Forward where it goes. Either may be a multicast
	// group. RTCP, columns and rows use the ports + 1, + 2 and + 4. Port 0 in Listen finds free ones.
	Listen, Forward netip.AddrPort
	// Interface carries multicast. Nil leaves the choice to the routing table.
	Interface *net.Interface
	Config
}

// Relay forwards one leg through an Emulator. Media and parity leave from one port, as H.701 wants.
// RTCP that the receiver returns goes back to the sender, subject to outages alone.
type Relay struct {
	forward netip.AddrPort
	in      [streams]*streamSocket
	// out sends media and parity, and control sends RTCP.
	out, control *net.UDPConn
	readers      sync.WaitGroup

	mu       sync.Mutex
	emulator *Emulator
	timer    *time.Timer
	// wake is when the timer fires, or zero.
	wake time.Time
	// reporter is where the sender's RTCP comes from.
	reporter netip.AddrPort
	closed   bool
	err      error
}

// Listen opens the sockets and relays until Close.
func Listen(c RelayConfig) (*Relay, error) {
	if err := c.Validate(); err != nil {
		return nil, err
	}
	r := &Relay{forward: c.Forward}
	var err error
	if r.emulator, err = New(c.Config, r.send); err != nil {
		return nil, err
	}
	if r.in, err = listenLeg(c.Listen, c.Interface); err != nil {
		return nil, err
	}
	if r.out, err = openSender(c.Forward.Addr(), c.Interface); err == nil {
		r.control, err = openSender(c.Forward.Addr(), c.Interface)
	}
	if err != nil {
		r.closeSockets()
		return nil, err
	}
	r.timer = time.AfterFunc(time.Hour, r.expire)
	for s, in := range r.in {
		r.readers.Go(func() { r.read(in, func(p []byte, from netip.AddrPort) { r.push(Stream(s), p, from) }) })
	}
	r.readers.Go(func() { r.read(&streamSocket{UDPConn: r.control}, r.reply) })
	return r, nil
}

// Validate reports the first setting that makes no sense.
func (c *RelayConfig) Validate() error {
	if err := c.Config.Validate(); err != nil {
		return err
	}
	highest := 65535 - Row.PortOffset()
	if !c.Listen.IsValid() || c.Listen.Port() > highest {
		return fmt.Errorf("cannot listen on %v: it takes an address and a port of at most %d", c.Listen, highest)
	}
	to := c.Forward.Addr()
	if !to.IsValid() || to.IsUnspecified() || c.Forward.Port() == 0 || c.Forward.Port() > highest {
		return fmt.Errorf("cannot forward to %v: it takes a host or group and a port from 1 to %d", c.Forward, highest)
	}
	if to != c.Listen.Addr() && (!c.Listen.Addr().IsUnspecified() || !isLocal(to)) {
		return nil
	}
	for in := range streams {
		for out := range streams {
			if port := c.Listen.Port() + in.PortOffset(); port == c.Forward.Port()+out.PortOffset() {
				return fmt.Errorf("the relay would forward to itself on port %d: a leg takes five ports", port)
			}
		}
	}
	return nil
}

// Addr returns the address that takes the media.
func (r *Relay) Addr() netip.AddrPort { return r.in[Media].addr }

// Stats returns the emulator's counters.
func (r *Relay) Stats() Stats {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.emulator.Stats()
}

// Close delivers what is held and stops the relay. It returns the first error that a socket gave, if any.
func (r *Relay) Close() error {
	r.mu.Lock()
	if !r.closed {
		r.closed = true
		r.timer.Stop()
		r.emulator.Flush()
		r.closeSockets()
	}
	err := r.err
	r.mu.Unlock()
	r.readers.Wait()
	return err
}

func (r *Relay) closeSockets() {
	closeAll(r.in[:])
	for _, conn := range []*net.UDPConn{r.out, r.control} {
		if conn != nil {
			conn.Close()
		}
	}
}

// read calls handle, with the lock held, for each datagram.
func (r *Relay) read(in *streamSocket, handle func(packet []byte, from netip.AddrPort)) {
	buffer := make([]byte, 1<<16)
	for {
		n, from, err := in.read(buffer)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		r.mu.Lock()
		r.keepFirstError(err)
		if err == nil && !r.closed {
			handle(buffer[:n], from)
		}
		r.mu.Unlock()
	}
}

func (r *Relay) push(s Stream, packet []byte, from netip.AddrPort) {
	if s == RTCP {
		r.reporter = from
	}
	r.emulator.Push(time.Now(), s, packet)
	r.arm()
}

func (r *Relay) reply(packet []byte, _ netip.AddrPort) {
	if r.reporter.IsValid() && !r.emulator.Down(time.Now()) {
		_, err := r.in[RTCP].WriteToUDPAddrPort(packet, r.reporter)
		r.keepFirstError(err)
	}
}

func (r *Relay) send(s Stream, packet []byte) {
	conn := r.out
	if s == RTCP {
		conn = r.control
	}
	_, err := conn.WriteToUDPAddrPort(packet, withOffset(r.forward, s))
	r.keepFirstError(err)
}

func (r *Relay) keepFirstError(err error) {
	if r.err == nil {
		r.err = err
	}
}

// arm brings the timer forward. One that fires early only arms itself again.
func (r *Relay) arm() {
	if next := r.emulator.Next(); !next.IsZero() && (r.wake.IsZero() || next.Before(r.wake)) {
		r.wake = next
		r.timer.Reset(time.Until(next))
	}
}

func (r *Relay) expire() {
	r.mu.Lock()
	defer r.mu.Unlock()
	if !r.closed {
		r.wake = time.Time{}
		r.emulator.Advance(time.Now())
		r.arm()
	}
}

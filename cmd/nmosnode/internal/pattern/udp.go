package pattern

import (
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"
)

const (
	tick = 2 * time.Millisecond
	// maxBurst bounds what a Source makes up for after a stall. On a busy machine it runs
	// slow, rather than overflow a socket buffer and blame the node for the loss.
	maxBurst = 16
)

// Source sends the pattern over UDP, one payload to a datagram.
type Source struct {
	conn *net.UDPConn
	to   netip.AddrPort
	rate int
	sent atomic.Uint64

	stop    chan struct{} // nil while paused
	running sync.WaitGroup
}

// NewSource starts sending rate payloads a second. Pause it before closing conn.
func NewSource(conn *net.UDPConn, to netip.AddrPort, rate int) *Source {
	s := &Source{conn: conn, to: to, rate: rate}
	s.Resume()
	return s
}

// Sent returns how many payloads have been sent.
func (s *Source) Sent() uint64 { return s.sent.Load() }

// Pause stops sending, and returns Sent.
func (s *Source) Pause() uint64 {
	if s.stop != nil {
		close(s.stop)
		s.running.Wait()
		s.stop = nil
	}
	return s.Sent()
}

// Resume carries on after Pause.
func (s *Source) Resume() {
	if s.stop == nil {
		s.stop = make(chan struct{})
		s.running.Go(s.run)
	}
}

func (s *Source) run() {
	ticker := time.NewTicker(tick)
	defer ticker.Stop()
	var buf [Size]byte
	start, done := time.Now(), 0
	for {
		select {
		case <-s.stop:
			return
		case <-ticker.C:
		}
		due := int(time.Since(start).Seconds() * float64(s.rate))
		for range min(due-done, maxBurst) {
			// A payload that the system refuses is offered again.
			if _, err := s.conn.WriteToUDPAddrPort(Append(buf[:0], s.Sent()), s.to); err == nil {
				s.sent.Add(1)
			}
		}
		done = due
	}
}

// Checker tallies the datagrams that arrive at a socket.
type Checker struct {
	conn    *net.UDPConn
	running sync.WaitGroup

	mu    sync.Mutex
	tally Tally
}

// NewChecker reads conn until Close.
func NewChecker(conn *net.UDPConn) *Checker {
	c := &Checker{conn: conn}
	c.running.Go(func() {
		buf := make([]byte, Size+1)
		for {
			n, err := conn.Read(buf)
			if err != nil {
				return
			}
			c.mu.Lock()
			c.tally.Add(buf[:n])
			c.mu.Unlock()
		}
	})
	return c
}

// Addr returns the address of the socket.
func (c *Checker) Addr() netip.AddrPort { return c.conn.LocalAddr().(*net.UDPAddr).AddrPort() }

// Tally returns the result so far.
func (c *Checker) Tally() Tally {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.tally
}

// Close closes the socket.
func (c *Checker) Close() {
	_ = c.conn.Close()
	c.running.Wait()
}

package e2e

import (
	"bytes"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"
)

// UDP opens a socket on the host. Port 0 picks one.
func (h *Host) UDP(addr netip.AddrPort) *net.UDPConn {
	h.t.Helper()
	return h.openUDP(func() (*net.UDPConn, error) { return net.ListenUDP("udp", net.UDPAddrFromAddrPort(addr)) })
}

// Join opens a socket that has joined a group on the link. It hears the host's other
// traffic to that port too.
func (l *Link) Join(group netip.AddrPort) *net.UDPConn {
	l.host.t.Helper()
	return l.host.openUDP(func() (*net.UDPConn, error) {
		ifi, err := net.InterfaceByName(l.Name)
		if err != nil {
			return nil, err
		}
		return net.ListenMulticastUDP("udp", ifi, net.UDPAddrFromAddrPort(group))
	})
}

func (h *Host) openUDP(open func() (*net.UDPConn, error)) *net.UDPConn {
	h.t.Helper()
	var conn *net.UDPConn
	if err := h.namespace.do(func() (err error) { conn, err = open(); return err }); err != nil {
		h.t.Fatal(err)
	}
	h.t.Cleanup(func() { _ = conn.Close() })
	growReadBuffer(conn, 16<<20)
	return conn
}

// NeedBuffers requires namespaces, and socket buffers of so many MiB. A stream that has to come
// through whole needs them to ride out the stalls of a busy machine.
func NeedBuffers(t testing.TB, mebibytes int) {
	t.Helper()
	NeedNamespaces(t)
	conn := Local(t).UDP(netip.AddrPortFrom(Loopback, 0))
	growReadBuffer(conn, mebibytes<<20)
	if readBufferSize(conn) < mebibytes<<20 {
		Missing(t, "needs root, or net.core.rmem_max of %d", mebibytes<<20)
	}
}

// Datagram is what a Sink received.
type Datagram struct {
	Data []byte
	From netip.AddrPort
	// At is when the test read it, which on a busy machine is later than it arrived.
	At time.Time
}

// Sink keeps every datagram that arrives at a socket.
type Sink struct {
	// Addr is the socket's address.
	Addr netip.AddrPort

	t   testing.TB
	mu  sync.Mutex
	got []Datagram
}

// Sink collects datagrams at a free port on 127.0.0.1.
func (h *Host) Sink() *Sink {
	h.t.Helper()
	return Collect(h.t, h.UDP(h.FreeAddr()))
}

// Collect reads conn until the test ends, and then closes it.
func Collect(t testing.TB, conn *net.UDPConn) *Sink {
	s := &Sink{t: t, Addr: conn.LocalAddr().(*net.UDPAddr).AddrPort()}
	var reader sync.WaitGroup
	reader.Go(func() {
		buf := make([]byte, 1<<16)
		for {
			n, from, err := conn.ReadFromUDPAddrPort(buf)
			if err != nil {
				return
			}
			s.mu.Lock()
			s.got = append(s.got, Datagram{bytes.Clone(buf[:n]), netip.AddrPortFrom(from.Addr().Unmap(), from.Port()), time.Now()})
			s.mu.Unlock()
		}
	})
	t.Cleanup(func() {
		_ = conn.Close()
		reader.Wait()
	})
	return s
}

// Datagrams returns all that have arrived. Do not change them.
func (s *Sink) Datagrams() []Datagram {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.got[:len(s.got):len(s.got)]
}

// Len returns how many have arrived.
func (s *Sink) Len() int { return len(s.Datagrams()) }

// Bytes returns them joined.
func (s *Sink) Bytes() []byte {
	var all []byte
	for _, d := range s.Datagrams() {
		all = append(all, d.Data...)
	}
	return all
}

// Wait waits until n have arrived in all, and returns at least that many.
func (s *Sink) Wait(n int) []Datagram {
	s.t.Helper()
	Wait(s.t, fmt.Sprintf("%d datagrams at %v", n, s.Addr), func() error {
		if got := s.Len(); got < n {
			return fmt.Errorf("got %d", got)
		}
		return nil
	})
	return s.Datagrams()
}

// WaitMore waits for n more to arrive.
func (s *Sink) WaitMore(n int) []Datagram {
	s.t.Helper()
	return s.Wait(s.Len() + n)
}

// Overflows counts the IPv4 datagrams that the host's full UDP sockets have dropped.
func (h *Host) Overflows() int {
	var names []string
	for line := range strings.Lines(h.Run("cat", "/proc/net/snmp")) {
		if fields := strings.Fields(line); fields[0] == "Udp:" && names == nil {
			names = fields
		} else if fields[0] == "Udp:" {
			n, _ := strconv.Atoi(fields[slices.Index(names, "RcvbufErrors")]) // The kernel writes a number.
			return n
		}
	}
	return 0
}

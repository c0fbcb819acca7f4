package e2e

import (
	"context"
	"net"
	"net/http"
	"net/netip"
	"testing"

	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/freeport"
)

// Loopback is 127.0.0.1.
var Loopback = netip.AddrFrom4([4]byte{127, 0, 0, 1})

// Host is a place to run programs and open sockets.
type Host struct {
	Name string
	// Red and Blue are the host's links in a Plant. They are nil on the local host.
	Red, Blue *Link
	// Client makes its connections from the host.
	Client *http.Client

	t         testing.TB
	namespace *namespace
}

// Local returns the machine itself, which needs no privilege. Keep to loopback there: multicast
// and other addresses belong in a Plant, where they cannot leak.
func Local(t testing.TB) *Host { return newHost(t, "local", nil) }

func newHost(t testing.TB, name string, ns *namespace) *Host {
	h := &Host{Name: name, t: t, namespace: ns}
	h.Client = &http.Client{Transport: &http.Transport{DialContext: h.DialContext}, Timeout: Patience}
	t.Cleanup(h.Client.CloseIdleConnections)
	return h
}

// Do calls f on the host. The sockets that f opens stay there and work from any goroutine,
// but the goroutines that f starts are not on the host.
func (h *Host) Do(f func()) {
	h.t.Helper()
	if err := h.namespace.do(func() error { f(); return nil }); err != nil {
		h.t.Fatalf("entering %s: %v", h.Name, err)
	}
}

// DialContext connects from the host to a numeric address.
func (h *Host) DialContext(ctx context.Context, network, address string) (conn net.Conn, err error) {
	err = h.namespace.do(func() (err error) {
		dialer := net.Dialer{FallbackDelay: -1} // a fallback would dial from another thread
		conn, err = dialer.DialContext(ctx, network, address)
		return err
	})
	return conn, err
}

// Listen opens a TCP listener on the host.
func (h *Host) Listen(address string) net.Listener {
	h.t.Helper()
	var l net.Listener
	if err := h.namespace.do(func() (err error) { l, err = net.Listen("tcp", address); return err }); err != nil {
		h.t.Fatal(err)
	}
	h.t.Cleanup(func() { _ = l.Close() })
	return l
}

// FreePort returns an even port. It and the next six, which RTCP and FEC need, are free.
func (h *Host) FreePort() (port uint16) {
	h.t.Helper()
	if err := h.namespace.do(func() (err error) { port, err = freeport.Block(); return err }); err != nil {
		h.t.Fatal(err)
	}
	return port
}

// FreeAddr returns FreePort on 127.0.0.1.
func (h *Host) FreeAddr() netip.AddrPort {
	h.t.Helper()
	return netip.AddrPortFrom(Loopback, h.FreePort())
}

package listen

import (
	"context"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"testing/synctest"

	"github.com/nmosnode/nmosnode/node/internal/netif"
)

// host imitates the kernel's listening sockets.
type host struct {
	refuse map[string]error // by address or name
	names  map[string]string
	open   map[string]*fakeSocket
}

type fakeSocket struct {
	addr   netip.AddrPort
	errs   chan error
	closed func()
}

func (s *fakeSocket) Accept() (net.Conn, error) {
	if err := <-s.errs; err != nil {
		return nil, err
	}
	return nil, net.ErrClosed
}
func (s *fakeSocket) Close() error   { s.closed(); return nil }
func (s *fakeSocket) Addr() net.Addr { return net.TCPAddrFromAddrPort(s.addr) }

func (h *host) listen(_ context.Context, _, address string) (net.Listener, error) {
	name, port, _ := net.SplitHostPort(address)
	if err := h.refuse[name]; err != nil {
		return nil, &net.OpError{Op: "listen", Err: err}
	}
	if addr, ok := h.names[name]; ok {
		address = net.JoinHostPort(addr, port)
	}
	s := &fakeSocket{addr: netip.MustParseAddrPort(address), errs: make(chan error)}
	s.closed = sync.OnceFunc(func() { close(s.errs); delete(h.open, address) })
	h.open[address] = s
	return s, nil
}

// start returns a host, its Listener, and a function that mends it and describes the outcome.
func start(t *testing.T, configured string) (*host, *Listener, func(want string, links ...netif.Link)) {
	h := &host{map[string]error{}, map[string]string{}, map[string]*fakeSocket{}}
	l := New(configured, nil, slog.New(slog.DiscardHandler))
	l.open = h.listen
	t.Cleanup(func() { _ = l.Close() })
	matches := []netif.Match{{Spec: "red"}, {Spec: "blue"}}
	return h, l, func(want string, links ...netif.Link) {
		t.Helper()
		for i := range matches {
			matches[i] = matches[i].Update(links)
		}
		bound, err := l.Mend(matches)
		if got := fmt.Sprint(Reachable(bound, matches), len(h.open), err); got != want {
			t.Errorf("got  %s\nwant %s", got, want)
		}
	}
}

func link(name, addrs string) netif.Link {
	l := netif.Link{Name: name}
	for _, addr := range strings.Fields(addrs) {
		l.Addrs = append(l.Addrs, netip.MustParseAddr(addr))
	}
	return l
}

func TestTheDefaultFollowsTheInterfaces(t *testing.T) {
	h, _, mend := start(t, "")
	red, blue := link("red", "fe80::1 2001:db8::1 192.0.2.1"), link("blue", "203.0.113.1")
	mend("[] 1 <nil>")
	mend("[203.0.113.1 169.254.0.7] 3 <nil>", link("red", "169.254.0.7"), blue)
	healthy := h.open["203.0.113.1:8080"]

	h.refuse["2001:db8::1"], h.refuse["192.0.2.1"] = syscall.EADDRNOTAVAIL, syscall.EADDRINUSE
	mend("[203.0.113.1] 2 the APIs cannot listen on 192.0.2.1:8080: "+syscall.EADDRINUSE.Error(), red, blue)
	clear(h.refuse)
	mend("[192.0.2.1 2001:db8::1 203.0.113.1] 4 <nil>", red, blue)
	red.Down = true
	mend("[203.0.113.1 192.0.2.1 2001:db8::1] 4 <nil>", red, blue)
	mend("[192.0.2.50 203.0.113.1] 3 <nil>", link("red", "192.0.2.50"), blue)
	mend("[203.0.113.1] 2 <nil>", blue)
	if h.open["203.0.113.1:8080"] != healthy {
		t.Error("a socket that worked was opened again")
	}
}

func TestLoopbackIsTakenOnceAnotherNodeHasLeftIt(t *testing.T) {
	h, _, mend := start(t, "")
	h.refuse["127.0.0.1"] = syscall.EADDRINUSE
	mend("[192.0.2.1] 1 <nil>", link("red", "192.0.2.1"))
	clear(h.refuse)
	mend("[192.0.2.1] 2 <nil>", link("red", "192.0.2.1"))
}

func TestAConfiguredNameIsWaitedForAndFollowed(t *testing.T) {
	h, _, mend := start(t, "studio:81")
	h.refuse["studio"] = &net.DNSError{}
	mend("[] 0 the APIs cannot listen on studio:81: the name does not resolve")
	clear(h.refuse)
	h.names["studio"] = "192.0.2.1"
	mend("[192.0.2.1] 1 <nil>")
	h.names["studio"], h.refuse["192.0.2.1"] = "192.0.2.2", syscall.EADDRNOTAVAIL
	mend("[192.0.2.2] 1 <nil>")
}

func TestOnlyALastingErrorReplacesASocket(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		h, l, mend := start(t, "127.0.0.1:81")
		mend("[127.0.0.1] 1 <nil>")
		first := h.open["127.0.0.1:81"]
		go func() { _, _ = l.Accept() }()
		var kept []bool
		for _, err := range []error{syscall.EMFILE, syscall.EINVAL} {
			first.errs <- err
			synctest.Wait()
			mend("[127.0.0.1] 1 <nil>")
			kept = append(kept, h.open["127.0.0.1:81"] == first)
		}
		if !slices.Equal(kept, []bool{true, false}) {
			t.Errorf("kept: %v", kept)
		}
	})
}

// Package listen holds the sockets of a node's APIs, and says at which addresses clients reach them.
package listen

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/nmosnode/nmosnode/node/config"
	"github.com/nmosnode/nmosnode/node/internal/netif"
)

// The time allowed for looking up a name in listen. A caller waits for the first attempt, so that is short.
const (
	firstLookup = time.Second
	laterLookup = 30 * time.Second
)

var loopback = netip.AddrFrom4([4]byte{127, 0, 0, 1})

// Listener accepts the connections of a set of sockets that changes.
type Listener struct {
	log      *slog.Logger
	ctx      context.Context
	stop     context.CancelFunc
	accepted chan accepted
	readers  sync.WaitGroup
	// open is net.Listen, which tests replace.
	open func(ctx context.Context, network, address string) (net.Listener, error)

	// mu guards what follows. Close ends a lookup before it asks for it.
	mu sync.Mutex
	// configured is the key listen, which is empty for the default. port is 0 until the system has chosen one.
	configured string
	port       uint16
	lookup     time.Duration
	sockets    []*socket
}

type socket struct {
	net.Listener
	addr   netip.Addr
	broken atomic.Bool
}

type accepted struct {
	conn net.Conn
	err  error
}

// New returns a Listener for the key listen of a checked configuration. It takes over first, if that is not nil.
func New(configured string, first net.Listener, log *slog.Logger) *Listener {
	l := &Listener{log: log, accepted: make(chan accepted), open: new(net.ListenConfig).Listen, configured: configured, lookup: firstLookup}
	l.ctx, l.stop = context.WithCancel(context.Background())
	if configured == "" {
		l.port = config.DefaultPort
	}
	if first != nil {
		l.add(first)
	}
	return l
}

// Mend opens the sockets that are missing and closes those whose address has gone, but not their connections.
// It returns the addresses to publish, and why one that is needed cannot be had.
func (l *Listener) Mend(interfaces []netif.Match) (bound []netip.Addr, err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.ctx.Err() != nil {
		return nil, nil
	}
	if l.configured != "" {
		return l.mendConfigured()
	}
	return l.mendDefault(usable(interfaces))
}

func (l *Listener) mendConfigured() ([]netip.Addr, error) {
	l.drop(func(addr netip.Addr) bool { return !l.onHost(addr) })
	if len(l.sockets) == 0 {
		address := l.configured
		if host, _, _ := net.SplitHostPort(address); l.port != 0 {
			address = net.JoinHostPort(host, strconv.Itoa(int(l.port)))
		}
		if err := l.listen(address); err != nil {
			return nil, fmt.Errorf("the APIs cannot listen on %s: %w", l.configured, err)
		}
	}
	return []netip.Addr{l.sockets[0].addr}, nil
}

func (l *Listener) mendDefault(wanted []netip.Addr) (bound []netip.Addr, err error) {
	l.drop(func(addr netip.Addr) bool { return addr != loopback && !slices.Contains(wanted, addr) })
	var reasons []string
	for _, addr := range wanted {
		switch err := l.have(addr); {
		case err == nil:
			bound = append(bound, addr)
		// An IPv6 address is listed before it can be bound, while the kernel looks for a duplicate.
		case !errors.Is(err, syscall.EADDRNOTAVAIL):
			reasons = append(reasons, fmt.Sprintf("%s: %v", netip.AddrPortFrom(addr, l.port), err))
		}
	}
	// The nodes of a host all want loopback, and it is no fault of the others that one has it.
	_ = l.have(loopback)
	if len(reasons) > 0 {
		err = errors.New("the APIs cannot listen on " + strings.Join(reasons, ", nor on "))
	}
	return bound, err
}

func (l *Listener) have(addr netip.Addr) error {
	if slices.ContainsFunc(l.sockets, func(s *socket) bool { return s.addr == addr }) {
		return nil
	}
	return l.listen(netip.AddrPortFrom(addr, l.port).String())
}

// listen opens a socket. Its error stays the same while the cause does.
func (l *Listener) listen(address string) error {
	ctx, cancel := context.WithTimeout(l.ctx, l.lookup)
	defer cancel()
	l.lookup = laterLookup
	opened, err := l.open(ctx, "tcp", address)
	if _, isLookup := errors.AsType[*net.DNSError](err); isLookup {
		return errors.New("the name does not resolve")
	}
	if errno, ok := errors.AsType[syscall.Errno](err); ok {
		return errno
	}
	if err == nil {
		l.add(opened)
	}
	return err
}

// onHost asks the kernel, since a configured address may be on any interface, or be allowed by ip_nonlocal_bind.
func (l *Listener) onHost(addr netip.Addr) bool {
	if addr.IsUnspecified() || addr.IsLoopback() {
		return true
	}
	probe, err := l.open(l.ctx, "tcp", netip.AddrPortFrom(addr, 0).String())
	if err == nil {
		probe.Close()
	}
	return !errors.Is(err, syscall.EADDRNOTAVAIL)
}

func (l *Listener) add(opened net.Listener) {
	tcp, _ := opened.Addr().(*net.TCPAddr)
	s := &socket{Listener: opened, addr: tcp.AddrPort().Addr().Unmap()}
	l.sockets, l.port = append(l.sockets, s), tcp.AddrPort().Port()
	l.log.Info("the APIs listen", "address", opened.Addr().String())
	l.readers.Go(func() { l.read(s) })
}

// drop closes the sockets that are broken, or whose address is gone.
func (l *Listener) drop(gone func(netip.Addr) bool) {
	l.sockets = slices.DeleteFunc(l.sockets, func(s *socket) bool {
		if !s.broken.Load() && !gone(s.addr) {
			return false
		}
		l.log.Info("the APIs no longer listen", "address", s.Addr().String())
		s.Close()
		return true
	})
}

func (l *Listener) read(s *socket) {
	for {
		conn, err := s.Accept()
		// The server waits out an error that passes, such as a lack of descriptors.
		if errno, _ := errors.AsType[syscall.Errno](err); err != nil && !errno.Temporary() {
			s.broken.Store(true)
			return
		}
		select {
		case l.accepted <- accepted{conn, err}:
		case <-l.ctx.Done():
			if conn != nil {
				conn.Close()
			}
			return
		}
	}
}

// Accept returns the next connection to any of the sockets.
func (l *Listener) Accept() (net.Conn, error) {
	select {
	case a := <-l.accepted:
		return a.conn, a.err
	case <-l.ctx.Done():
		return nil, net.ErrClosed
	}
}

// Port returns the port of the sockets, or 0 if a configured one has never been open.
func (l *Listener) Port() uint16 {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.port
}

// Addr returns the *net.TCPAddr of the oldest socket. While none is open, it returns an address of another type.
func (l *Listener) Addr() net.Addr {
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.sockets) == 0 {
		return &net.IPAddr{}
	}
	return l.sockets[0].Addr()
}

// Close closes every socket.
func (l *Listener) Close() error {
	l.stop()
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, s := range l.sockets {
		s.Close()
	}
	l.sockets = nil
	l.readers.Wait()
	return nil
}

package node

import (
	"cmp"
	"crypto/tls"
	"errors"
	"log/slog"
	"net"
	"net/netip"

	"github.com/nmosnode/nmosnode/node/internal/access"
	"github.com/nmosnode/nmosnode/node/internal/catalog"
	"github.com/nmosnode/nmosnode/node/internal/is10"
	"github.com/nmosnode/nmosnode/node/internal/listen"
)

// Listen returns a listener for the APIs, and publishes the node where that listens. This is the address in
// Config.Listen or, by default, loopback and every address of the node's interfaces. The node follows them as they
// come and go, and lists among its problems any that it cannot have. The caller closes the listener.
//
// first is nil, or a TCP listener at Config.ListenAddress, which Listen takes over. A program opens that before New,
// so that a second copy of it finds the port taken before it goes on air.
func (n *Node) Listen(first net.Listener) net.Listener {
	configured := n.Config().Listen
	l := listen.New(configured, first, n.log)
	n.publication.asked.Store(true)
	stop := n.Keep(func() error {
		bound, err := l.Mend(n.network.Load().Matches)
		if configured == "" {
			n.publish(netip.AddrPortFrom(netip.IPv6Unspecified(), l.Port()), bound)
		} else if len(bound) > 0 {
			n.publish(netip.AddrPortFrom(bound[0], l.Port()), bound)
		}
		n.showAddresses(bound)
		return err
	})
	return keptListener{l, stop}
}

type keptListener struct {
	net.Listener
	stop func()
}

func (l keptListener) Close() error {
	l.stop()
	return l.Listener.Close()
}

// Permission is what a request needs of its IS-10 token.
type Permission struct {
	// API is the name in the token's scope and x-nmos- claim, such as "connection".
	API string
	// Path is what follows the API's version and its slash. It is empty for the API's base paths.
	Path  string
	Write bool
}

// Authorize checks a bearer token, and never waits for the network. It refuses with an *Error
// whose code is 401, 403, or 503 while the issuer's keys are being fetched. holder says for the
// log whose token it is, if it is genuine. With authorization off, everything is permitted.
func (n *Node) Authorize(token string, needed Permission) (holder slog.Value, err error) {
	verified, code, err := n.access.Load().Authorize(token, is10.Need(needed))
	if err != nil {
		return verified.LogValue(), &Error{Code: code, Message: err.Error()}
	}
	return verified.LogValue(), nil
}

// ServerTLS returns the configuration with which to serve the APIs, or nil if they go by plain HTTP.
// Every handshake fails until the certificates can be read.
func (n *Node) ServerTLS() *tls.Config {
	if a := n.access.Load(); !a.Waiting || !a.TLS {
		return a.ServerTLS()
	}
	return &tls.Config{MinVersion: tls.VersionTLS12, GetConfigForClient: func(*tls.ClientHelloInfo) (*tls.Config, error) {
		if a := n.access.Load(); !a.Waiting {
			return a.ServerTLS(), nil
		}
		return nil, errors.New("the node waits for its certificates")
	}}
}

// loadAccess reads the TLS files for the first time. Each then looks after itself.
func (n *Node) loadAccess() error {
	a, err := access.Load(n.Config(), n.log)
	if err != nil {
		return err
	}
	n.closing.Lock()
	defer n.closing.Unlock()
	if !n.stopped() {
		n.access.Store(a)
		n.workers.Go(func() { a.Run(n.stop) })
	}
	return nil
}

// HasName reports whether a DNS name is the node's own: one that its configuration, its
// certificates or its mDNS records give, or the name of its host.
func (n *Node) HasName(name string) bool {
	agent := n.publication.agent.Load()
	return n.access.Load().HasName(name) || agent != nil && agent.Advertises(name)
}

// URL returns the base of the APIs, given where they listen. Under TLS it has the certificate's name.
func (n *Node) URL(listen netip.AddrPort) string {
	host := listen.Addr().Unmap().String()
	a := n.access.Load()
	if a.TLS {
		host = cmp.Or(a.Host, host)
	}
	return catalog.BaseURL(a.Access, host, listen.Port())
}

package api

import (
	"crypto/tls"
	"errors"
	"net"
	"net/http"
	"strconv"
	"strings"
	"time"
)

// handshakeRecord is the first byte of every TLS connection (RFC 8446 5.1).
const handshakeRecord = 22

var errNotTLS = errors.New("the client did not speak TLS; the node takes https alone")

// secure has a listener speak TLS, if the node does.
func (s *Server) secure(listener net.Listener) net.Listener {
	if config := s.node.ServerTLS(); config != nil {
		return tls.NewListener(tlsOnlyListener{listener}, config)
	}
	return listener
}

// tlsOnlyListener drops plain HTTP, which net/http would answer with a 400. BCP-003-01 forbids any answer.
type tlsOnlyListener struct{ net.Listener }

func (l tlsOnlyListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	return &tlsOnlyConn{Conn: conn}, nil
}

type tlsOnlyConn struct {
	net.Conn
	begun bool
}

func (c *tlsOnlyConn) NetConn() net.Conn { return c.Conn }

func (c *tlsOnlyConn) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	if n > 0 && !c.begun {
		c.begun = true
		if p[0] != handshakeRecord {
			return 0, errNotTLS
		}
	}
	return n, err
}

// strictTransport adds the header of RFC 6797 under TLS.
func (s *Server) strictTransport(next http.Handler) http.Handler {
	config := s.node.Config().TLS
	if !config.Enabled() {
		return next
	}
	value := "max-age=" + strconv.FormatInt(int64(*config.HSTS/time.Second), 10)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Strict-Transport-Security", value)
		next.ServeHTTP(w, r)
	})
}

// connectionLog takes the lines of net/http, such as failed handshakes, which any client can cause.
type connectionLog struct{ *Server }

func (l connectionLog) Write(line []byte) (int, error) {
	// A probe of the port connects and leaves.
	if text := strings.TrimSpace(string(line)); !strings.HasSuffix(text, ": EOF") {
		l.logLimited("connection failed", "error", text)
	}
	return len(line), nil
}

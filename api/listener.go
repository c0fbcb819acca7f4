package api

import (
	"crypto/tls"
	"fmt"
	"net"
	"net/http"
	"sync"
	"time"
)

const maxConnections = 1024

// connections bounds the open connections, so that clients cannot take the descriptors that the streams need.
type connections struct {
	limit int
	mu    sync.Mutex
	// idleSince is the zero time while a connection has a request under way.
	idleSince map[net.Conn]time.Time
}

func newConnections(limit int) *connections {
	return &connections{limit: limit, idleSince: map[net.Conn]time.Time{}}
}

// track is the server's ConnState hook.
func (c *connections) track(conn net.Conn, state http.ConnState) {
	c.mu.Lock()
	defer c.mu.Unlock()
	_, known := c.idleSince[conn]
	switch {
	case state == http.StateNew || known && state == http.StateIdle:
		c.idleSince[conn] = time.Now()
	case known && state == http.StateActive:
		c.idleSince[conn] = time.Time{}
	default:
		delete(c.idleSince, conn)
	}
}

// makeRoom reports whether another connection fits. At the limit it closes the one that
// has been silent longest, so that idle clients cannot lock a controller out.
func (c *connections) makeRoom() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.idleSince) < c.limit {
		return true
	}
	var oldest net.Conn
	for conn, since := range c.idleSince {
		if !since.IsZero() && (oldest == nil || since.Before(c.idleSince[oldest])) {
			oldest = conn
		}
	}
	if oldest == nil {
		return false
	}
	delete(c.idleSince, oldest)
	// Closing TLS properly could wait on the client.
	if secure, ok := oldest.(*tls.Conn); ok {
		oldest = secure.NetConn()
	}
	oldest.Close()
	return true
}

// limitedListener refuses the connections for which there is no room.
type limitedListener struct {
	net.Listener
	connections *connections
}

func (l *limitedListener) Accept() (net.Conn, error) {
	for {
		conn, err := l.Listener.Accept()
		if err != nil || l.connections.makeRoom() {
			return conn, err
		}
		// A few bytes fit any new socket's buffer, so this does not wait.
		if tcp, plain := conn.(*net.TCPConn); plain {
			body := fmt.Sprintf(`{"code":503,"error":"the node has its limit of %d busy connections","debug":null}`, l.connections.limit)
			fmt.Fprintf(tcp, "HTTP/1.1 503 Service Unavailable\r\nContent-Type: application/json\r\nContent-Length: %d\r\n"+
				"Retry-After: 1\r\nConnection: close\r\n\r\n%s", len(body), body)
		}
		conn.Close()
	}
}

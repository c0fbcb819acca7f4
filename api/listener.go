package api

import (
	"net"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nmosnode/nmosnode/node/status"
)

const (
	maxConnections = 1024
	// sendBuffer bounds what the kernel holds for a client that does not read. Left alone, it takes megabytes.
	sendBuffer = 128 << 10
	// stallTime is how long a client may take over one write before it is reported.
	stallTime = 2 * time.Second
)

// connections bounds the open connections, so that clients cannot take the descriptors that the streams need.
type connections struct {
	limit int
	warn  func(message string, attrs ...any)

	stalls, dropped atomic.Uint64
	// sessions counts the WebSockets of IS-12. They take up room, but have a lower limit of their own and make way only for each other.
	sessions atomic.Int64

	mu sync.Mutex
	// since holds when each open connection was accepted, or last began or ended a request.
	since map[*connection]time.Time
	// ending holds those that were closed to make room, until their handlers have returned.
	ending map[*connection]bool
}

func newConnections(limit int, warn func(string, ...any)) *connections {
	return &connections{limit: limit, warn: warn, since: map[*connection]time.Time{}, ending: map[*connection]bool{}}
}

// track is the server's ConnState hook.
func (c *connections) track(conn net.Conn, state http.ConnState) {
	accepted := beneathTLS(conn).(*connection)
	c.mu.Lock()
	defer c.mu.Unlock()
	if state == http.StateClosed || state == http.StateHijacked {
		delete(c.since, accepted)
		delete(c.ending, accepted)
	} else if !c.ending[accepted] {
		c.since[accepted] = time.Now()
	}
}

// makeRoom reports whether another connection fits. At the limit it closes the one that has been idle,
// or over one request, the longest. So clients that are silent or slow cannot lock another out.
func (c *connections) makeRoom() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.since) == 0 || c.open() < c.limit {
		return true
	}
	c.dropped.Add(1)
	if len(c.ending) >= c.limit {
		return false
	}
	var oldest *connection
	var first time.Time
	for conn, since := range c.since {
		if oldest == nil || since.Before(first) {
			oldest, first = conn, since
		}
	}
	delete(c.since, oldest)
	c.ending[oldest] = true
	oldest.Close()
	return true
}

// open counts the connections. The caller holds c.mu.
func (c *connections) open() int { return len(c.since) + int(c.sessions.Load()) }

// closeAll closes the sockets beneath TLS, whose own Close would wait on each client in turn.
func (c *connections) closeAll() {
	c.mu.Lock()
	defer c.mu.Unlock()
	for conn := range c.since {
		conn.Close()
	}
}

func (c *connections) status() status.HTTPStatus {
	c.mu.Lock()
	defer c.mu.Unlock()
	return status.HTTPStatus{Connections: c.open(), Stalls: c.stalls.Load(), Dropped: c.dropped.Load()}
}

// limitedListener accepts the connections for which there is room.
type limitedListener struct {
	net.Listener
	connections *connections
}

func (l *limitedListener) Accept() (net.Conn, error) {
	for {
		conn, err := l.Listener.Accept()
		if err != nil {
			return nil, err
		}
		if !l.connections.makeRoom() {
			conn.Close()
			continue
		}
		if tcp, ok := conn.(*net.TCPConn); ok {
			_ = tcp.SetWriteBuffer(sendBuffer) // It works without.
		}
		return &connection{Conn: conn, all: l.connections}, nil
	}
}

// connection reports a client that does not read.
type connection struct {
	net.Conn
	all *connections
}

func beneathTLS(conn net.Conn) net.Conn {
	for {
		outer, ok := conn.(interface{ NetConn() net.Conn })
		if !ok {
			return conn
		}
		conn = outer.NetConn()
	}
}

func (c *connection) Write(p []byte) (int, error) {
	stall := time.AfterFunc(stallTime, func() {
		c.all.stalls.Add(1)
		c.all.warn("an HTTP client is slow to read its response, or does not read it", "from", c.RemoteAddr().String())
	})
	defer stall.Stop()
	return c.Conn.Write(p)
}

// CloseWrite lets net/http deliver a refusal to a client that is still sending.
func (c *connection) CloseWrite() error {
	if tcp, ok := c.Conn.(*net.TCPConn); ok {
		return tcp.CloseWrite()
	}
	return nil
}

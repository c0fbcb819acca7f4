// Package api serves a node over HTTP: AMWA IS-05, IS-04 and IS-12, and the status and controls under /api/v1/.
package api

import (
	"cmp"
	"context"
	"errors"
	"log"
	"log/slog"
	"net"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/go-chi/chi/v5"

	"github.com/nmosnode/nmosnode/api/internal/ncp"
	"github.com/nmosnode/nmosnode/node"
)

// The limits of the server, which docs/limits.md lists.
const (
	maxHeaderBytes = 64 << 10
	headerTimeout  = 5 * time.Second
	bodyTimeout    = 20 * time.Second // from the first byte of a request to its last
	writeTimeout   = 60 * time.Second
	idleTimeout    = 2 * time.Minute
)

// Options tunes a Server. The zero value is ready for use.
type Options struct {
	// Logger takes the requests that were refused or failed. Nil discards them.
	Logger *slog.Logger
}

// Server serves the APIs of one node.
type Server struct {
	node        *node.Node
	log         *slog.Logger
	http        http.Server
	connections *connections
	routes      *chi.Mux
	control     *ncp.Device
	// bases holds the paths at and below which an API is served, the server's own and those mounted.
	bases []string
	// bodyBytes counts the large request bodies that are in memory.
	bodyBytes atomic.Int64
	responses responseBudget
	refusals  logLimiter
	previews  previews
}

// NewServer returns a server for n, which it does not own.
func NewServer(n *node.Node, options Options) *Server {
	s := &Server{node: n, log: cmp.Or(options.Logger, slog.New(slog.DiscardHandler))}
	s.connections = newConnections(maxConnections, s.logLimited)
	s.responses = responseBudget{limit: totalResponseBytes, cutOff: func(r *http.Request) {
		s.connections.dropped.Add(1)
		s.logLimited("an HTTP client did not read its response, and was cut off to free memory", requestAttrs(r)...)
	}}
	s.bases = []string{"/api", "/healthz", "/metrics", "/ui", "/x-nmos/connection", "/x-nmos/node", controlBase}
	s.control = ncp.New(n)
	n.AddControl(controlURN, controlPath)
	s.routes = s.router()
	s.http = http.Server{
		Handler:           s.routes,
		MaxHeaderBytes:    maxHeaderBytes,
		ReadHeaderTimeout: headerTimeout,
		ReadTimeout:       bodyTimeout,
		WriteTimeout:      writeTimeout,
		IdleTimeout:       idleTimeout,
		ConnState:         s.connections.track,
		ErrorLog:          log.New(connectionLog{s}, "", 0),
	}
	return s
}

// Handler returns all routes, for a server of the caller's own. The limits on connections and time are then its matter,
// and so are using the node's ServerTLS and calling its Publish.
func (s *Server) Handler() http.Handler { return s.http.Handler }

// Serve publishes the node at the listener's address, answers requests until Shutdown, and then returns nil. It closes the listener.
func (s *Server) Serve(listener net.Listener) error {
	s.publish(listener)
	err := s.http.Serve(s.secure(&limitedListener{listener, s.connections}))
	if errors.Is(err, http.ErrServerClosed) {
		return nil
	}
	return err
}

// Shutdown lets the requests under way finish until ctx ends, and then closes what is left. It ends the IS-12 sessions and the listening too.
func (s *Server) Shutdown(ctx context.Context) error {
	s.previews.stop()
	defer s.control.Close(ctx)
	defer context.AfterFunc(ctx, s.connections.closeAll)()
	if s.http.Shutdown(ctx) != nil {
		s.connections.closeAll()
		return s.http.Close()
	}
	return nil
}

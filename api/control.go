package api

import (
	"bufio"
	"errors"
	"net"
	"net/http"
	"strings"

	"github.com/coder/websocket"
	"github.com/go-chi/chi/v5"

	"github.com/nmosnode/nmosnode/api/internal/ncp"
	"github.com/nmosnode/nmosnode/node"
)

// Where AMWA IS-12 is served, and how the IS-04 device lists it.
const (
	controlBase = "/x-nmos/ncp"
	controlPath = controlBase + "/v1.0"
	controlURN  = "urn:x-nmos:control:ncp/v1.0"
)

func (s *Server) controlRoutes(r chi.Router) {
	r.Get(controlBase, listing("v1.0/"))
	r.Get(controlPath, s.serveControl)
}

// wantsWebSocket reports whether a request is, or may be taken for, the handshake of a WebSocket.
func wantsWebSocket(r *http.Request) bool {
	return strings.Contains(strings.ToLower(strings.Join(r.Header.Values("Upgrade"), ",")), "websocket")
}

func (s *Server) serveControl(w http.ResponseWriter, r *http.Request) {
	if !wantsWebSocket(r) {
		w.Header().Set("Upgrade", "websocket")
		writeError(w, http.StatusUpgradeRequired, "IS-12 is spoken over a WebSocket; open one at this path")
		return
	}
	taken := &hijacking{ResponseWriter: w}
	// cors has checked the origin.
	ws, err := websocket.Accept(taken, r, &websocket.AcceptOptions{InsecureSkipVerify: true})
	if err != nil {
		s.logLimited("request refused", append(requestAttrs(r), "error", err.Error()[:min(len(err.Error()), 300)])...)
		return
	}
	s.connections.sessions.Add(1)
	defer s.connections.sessions.Add(-1)
	client := ncp.Client{
		Socket:   taken.socket,
		MayWrite: func() error { return nil },
		Dropped: func(reason string) {
			s.connections.dropped.Add(1)
			s.logLimited("an IS-12 client was cut off", "from", r.RemoteAddr, "reason", reason)
		},
	}
	if s.node.Config().Auth.Enabled() {
		client.MayRead = func() error { return s.authorizeControl(r, false) }
		client.MayWrite = func() error { return s.authorizeControl(r, true) }
	}
	s.control.Serve(ws, client)
}

// authorizeControl checks the token of a session's handshake, as if that came now.
func (s *Server) authorizeControl(r *http.Request, write bool) error {
	holder, err := s.node.Authorize(bearerToken(r), node.Permission{API: "ncp", Write: write})
	if refusal, refused := errors.AsType[*node.Error](err); refused {
		s.logRefusal(r, refusal.Code, refusal.Message, "token", holder)
	} else if write {
		s.log.Info("IS-12 change authorized", "from", r.RemoteAddr, "token", holder)
	}
	return err
}

// hijacking notes the socket of the connection that a WebSocket takes over.
type hijacking struct {
	http.ResponseWriter
	socket net.Conn
}

func (h *hijacking) Hijack() (net.Conn, *bufio.ReadWriter, error) {
	conn, buffers, err := http.NewResponseController(h.ResponseWriter).Hijack()
	h.socket = beneathTLS(conn)
	return conn, buffers, err
}

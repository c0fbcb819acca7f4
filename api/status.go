package api

import (
	"fmt"
	"net/http"
	"net/url"
	"slices"

	"github.com/go-chi/chi/v5"

	"github.com/nmosnode/nmosnode/node"
)

// statusRoutes adds /healthz and the status under /api/v1/.
func (s *Server) statusRoutes(r chi.Router) {
	r.Get("/healthz", s.health)
	r.Get("/api", listing("v1/"))
	r.Get("/api/v1", listing("announcements/", "events/", "feedback-targets/", "node/", "openapi.json", "overview/", "peers/", "receivers/", "senders/", "status/"))
	r.Get("/api/v1/status", sharedJSON(s.status))
	r.Get("/api/v1/events", s.events)
	r.Get("/api/v1/node", func(w http.ResponseWriter, _ *http.Request) { writeJSON(w, http.StatusOK, s.nodeStatus()) })
	r.Get("/api/v1/overview", s.overviewHandler())
	r.Get("/api/v1/senders", sharedJSON(func() []node.SenderStatus { return s.node.Status().Senders }))
	r.Get("/api/v1/receivers", sharedJSON(func() []node.ReceiverStatus { return s.node.Status().Receivers }))
	r.Get("/api/v1/senders/{id}", s.withNamed(node.Sender, func(w http.ResponseWriter, _ *http.Request, e *node.Endpoint) {
		writeJSON(w, http.StatusOK, e.SenderStatus())
	}))
	r.Get("/api/v1/receivers/{id}", s.withNamed(node.Receiver, func(w http.ResponseWriter, _ *http.Request, e *node.Endpoint) {
		writeJSON(w, http.StatusOK, e.ReceiverStatus())
	}))
	r.Get("/api/v1/receivers/{id}/output.sdp", s.withNamed(node.Receiver, func(w http.ResponseWriter, r *http.Request, e *node.Endpoint) {
		if text, err := e.OutputSDP(); err != nil {
			s.fail(w, r, err)
		} else {
			writeBody(w, http.StatusOK, "application/sdp", text)
		}
	}))
}

// status is the node's, with what the server knows of its clients.
func (s *Server) status() node.Status {
	status := s.node.Status()
	status.HTTP = s.connections.status()
	return status
}

// nodeStatus is status, without the endpoints.
func (s *Server) nodeStatus() node.NodeStatus {
	status := s.node.NodeStatus()
	status.HTTP = s.connections.status()
	return status
}

// withNamed finds the endpoint that a route's {id} names, by its id or by its label.
func (s *Server) withNamed(kind node.Kind, handle endpointHandler) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		name := chi.URLParam(r, "id")
		// chi leaves the escapes in a path that has an escaped slash.
		if plain, err := url.PathUnescape(name); err == nil && r.URL.RawPath != "" {
			name = plain
		}
		if e := s.node.Endpoint(kind, name); e != nil {
			handle(w, r, e)
			return
		}
		all := s.node.Endpoints(kind)
		if i := slices.IndexFunc(all, func(e *node.Endpoint) bool { return e.Label() == name }); i >= 0 {
			handle(w, r, all[i])
			return
		}
		writeError(w, http.StatusNotFound, fmt.Sprintf("no %s has the id or label %.60q", kind, name))
	}
}

// health is 200 for as long as the node answers. A restart mends none of
// the problems that it lists, and would take the streams off air.
func (s *Server) health(w http.ResponseWriter, _ *http.Request) {
	report := struct {
		Status   node.Health `json:"status"`
		Problems []string    `json:"problems"`
	}{node.HealthOK, s.node.NodeStatus().Problems}
	if len(report.Problems) > 0 {
		report.Status = node.HealthDegraded
	}
	if s.node.Config().Auth.Enabled() {
		report.Problems = []string{} // This route takes no token, and they name files and hosts.
	}
	writeJSON(w, http.StatusOK, report)
}

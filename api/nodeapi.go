package api

import (
	"net"
	"net/http"

	"github.com/go-chi/chi/v5"

	"github.com/nmosnode/nmosnode/node"
)

// nodeRoutes adds the IS-04 Node API.
func (s *Server) nodeRoutes(r chi.Router) {
	var versions []string
	for _, version := range node.IS04Versions() {
		versions = append(versions, version+"/")
		base := "/x-nmos/node/" + version
		children := []string{"self/"}
		r.Get(base+"/self", s.resources(version, "self"))
		for _, collection := range []string{"sources", "flows", "devices", "senders", "receivers"} {
			children = append(children, collection+"/")
			r.Get(base+"/"+collection, shared(s.resources(version, collection)))
			r.Get(base+"/"+collection+"/{id}", s.resources(version, collection))
		}
		r.Get(base, listing(children...))
		r.Put(base+"/receivers/{id}/target", connectionAPI{Server: s, kind: node.Receiver}.withEndpoint(s.target))
	}
	r.Get("/x-nmos/node", listing(versions...))
}

func (s *Server) resources(version, collection string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		body, err := s.node.Resources(version, collection, chi.URLParam(r, "id"))
		if err != nil {
			s.fail(w, r, err)
			return
		}
		writeBody(w, http.StatusOK, "application/json", body)
	}
}

func (s *Server) target(w http.ResponseWriter, r *http.Request, e *node.Endpoint) {
	s.withBody(maxBody, func(w http.ResponseWriter, r *http.Request, body []byte) {
		result, err := e.Target(r.Context(), body)
		if err != nil {
			s.fail(w, r, err)
			return
		}
		reportStorage(w, result.Storage)
		writeBody(w, http.StatusAccepted, "application/json", body)
	})(w, r)
}

// publish gives the node the address that its IS-04 resources must name.
func (s *Server) publish(listener net.Listener) {
	if addr, ok := listener.Addr().(*net.TCPAddr); ok {
		s.node.Publish(addr.AddrPort())
	}
}

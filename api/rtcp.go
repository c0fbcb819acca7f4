package api

import (
	"net/http"

	"github.com/go-chi/chi/v5"

	"github.com/nmosnode/nmosnode/node"
)

const maxOverrideBody = 4 << 10

// rtcpRoutes adds the feedback targets and the TR-02 overrides under /api/v1/.
func (s *Server) rtcpRoutes(r chi.Router) {
	r.Get("/api/v1/feedback-targets", func(w http.ResponseWriter, _ *http.Request) {
		writeJSON(w, http.StatusOK, s.node.FeedbackTargets())
	})
	for _, kind := range []node.Kind{node.Sender, node.Receiver} {
		path := "/api/v1/" + string(kind) + "s/{id}/override"
		r.Get(path, s.withNamed(kind, func(w http.ResponseWriter, _ *http.Request, e *node.Endpoint) {
			writeJSON(w, http.StatusOK, e.Override())
		}))
		r.Put(path, s.withNamed(kind, func(w http.ResponseWriter, r *http.Request, e *node.Endpoint) {
			s.withBody(maxOverrideBody, func(w http.ResponseWriter, r *http.Request, body []byte) {
				if override, err := node.ParseOverride(body); err != nil {
					s.fail(w, r, err)
				} else {
					s.setOverride(w, r, e, override)
				}
			})(w, r)
		}))
		r.Delete(path, s.withNamed(kind, func(w http.ResponseWriter, r *http.Request, e *node.Endpoint) {
			s.setOverride(w, r, e, node.Override{})
		}))
	}
}

func (s *Server) setOverride(w http.ResponseWriter, r *http.Request, e *node.Endpoint, override node.Override) {
	storage, err := e.SetOverride(override)
	if err != nil {
		s.fail(w, r, err)
		return
	}
	reportStorage(w, storage)
	writeJSON(w, http.StatusOK, override)
}

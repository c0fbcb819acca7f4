package api

import (
	"fmt"
	"net/http"

	"github.com/go-chi/chi/v5"

	"github.com/nmosnode/nmosnode/api/internal/metrics"
	"github.com/nmosnode/nmosnode/api/internal/openapi"
	"github.com/nmosnode/nmosnode/api/internal/web"
)

// monitoringRoutes adds the web page, the metrics, and what describes /api/v1/.
func (s *Server) monitoringRoutes(r chi.Router) {
	r.Get("/", func(w http.ResponseWriter, _ *http.Request) { web.Serve(w, web.Index) })
	r.Get("/ui/{file}", func(w http.ResponseWriter, r *http.Request) {
		if name := chi.URLParam(r, "file"); name == web.Index || !web.Serve(w, name) {
			writeError(w, http.StatusNotFound, fmt.Sprintf("the page has no file %.60q", name))
		}
	})
	r.Get("/metrics", shared(metrics.Handler(s.status).ServeHTTP, "Accept", "Accept-Encoding"))
	r.Get("/api/v1/peers", s.peersHandler())
	r.Get("/api/v1/announcements", sharedJSON(s.node.Announcements))
	r.Get("/api/v1/openapi.json", sharedJSON(func() openapi.Document { return openapi.Document{} }))
}

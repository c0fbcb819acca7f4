package api

import (
	"fmt"
	"net/http"
	"runtime/debug"
	"strings"

	"github.com/go-chi/chi/v5"
	"github.com/go-chi/chi/v5/middleware"
)

// router returns every route. Patterns have no trailing slash: tidyPath removes it from requests.
func (s *Server) router() *chi.Mux {
	r := chi.NewRouter()
	r.Use(s.recoverPanic, s.strictTransport, tidyPath, s.cors(r), s.authorize, middleware.GetHead)
	r.NotFound(func(w http.ResponseWriter, req *http.Request) {
		writeError(w, http.StatusNotFound, fmt.Sprintf("there is nothing at %.200s", req.URL.Path))
	})
	r.MethodNotAllowed(func(w http.ResponseWriter, req *http.Request) {
		allowed := allowedMethods(r, req.URL.Path)
		w.Header().Set("Allow", allowed)
		writeError(w, http.StatusMethodNotAllowed, fmt.Sprintf("%.200s takes %s, not %.20s", req.URL.Path, allowed, req.Method))
	})

	r.Get("/x-nmos", s.listBases("/x-nmos"))
	s.controlRoutes(r)
	s.previewRoutes(r)
	// A mounted API gets the server's own ResponseWriter, with which it can stream.
	own := r.With(s.responses.apply)
	s.nodeRoutes(own)
	s.connectionRoutes(own)
	s.statusRoutes(own)
	s.rtcpRoutes(own)
	s.monitoringRoutes(own)
	return r
}

// listing serves the children of a path.
func listing(children ...string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) { writeJSON(w, http.StatusOK, children) }
}

// tidyPath drops doubled and trailing slashes, which controllers add when they join URLs.
// It never redirects: a client may not repeat a write.
func tidyPath(next http.Handler) http.Handler {
	tidy := func(path string) string {
		for strings.Contains(path, "//") {
			path = strings.ReplaceAll(path, "//", "/")
		}
		if len(path) > 1 {
			path = strings.TrimSuffix(path, "/")
		}
		return path
	}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		r.URL.Path, r.URL.RawPath = tidy(r.URL.Path), tidy(r.URL.RawPath)
		next.ServeHTTP(w, r)
	})
}

// allowedMethods lists the methods of a path, as the Allow header does. It is empty if there is no such path.
func allowedMethods(routes chi.Routes, path string) string {
	var methods []string
	for _, method := range []string{http.MethodGet, http.MethodPatch, http.MethodPost, http.MethodPut, http.MethodDelete} {
		if routes.Match(chi.NewRouteContext(), method, path) {
			methods = append(methods, method)
			if method == http.MethodGet {
				methods = append(methods, http.MethodHead)
			}
		}
	}
	if len(methods) == 0 {
		return ""
	}
	return strings.Join(append(methods, http.MethodOptions), ", ")
}

const ownFault = "the node met a fault of its own; its log has the details"

// recoverPanic answers in the NMOS form, where net/http would only drop the connection.
func (s *Server) recoverPanic(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		defer func() {
			if fault := recover(); fault != nil {
				s.log.Error("panic in a request", "method", r.Method, "path", r.URL.Path, "error", fault, "stack", string(debug.Stack()))
				writeError(w, http.StatusInternalServerError, ownFault)
			}
		}()
		next.ServeHTTP(w, r)
	})
}

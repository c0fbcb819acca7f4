package api

import (
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/go-chi/chi/v5"
)

// cors puts the CORS headers on every response, and answers preflight requests.
func (s *Server) cors(routes chi.Routes) func(http.Handler) http.Handler {
	origins := s.node.Config().CORSOrigins
	anyOrigin := len(origins) == 0 || slices.Contains(origins, "*")
	return func(next http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			header, origin := w.Header(), r.Header.Get("Origin")
			_, originHost, _ := strings.Cut(origin, "://")
			allowed := anyOrigin || origin == "" || slices.Contains(origins, origin) || originHost == r.Host
			switch {
			case anyOrigin:
				header.Set("Access-Control-Allow-Origin", "*")
			case allowed && origin != "":
				header.Set("Access-Control-Allow-Origin", origin)
			default:
				header.Set("Access-Control-Allow-Origin", origins[0])
			}
			if !anyOrigin {
				header.Set("Vary", "Origin")
			}
			header.Set("X-Content-Type-Options", "nosniff")
			switch {
			// A browser sends some POSTs without asking first, so the header alone would stop no write.
			case !allowed && r.Method != http.MethodGet && r.Method != http.MethodHead:
				s.refuse(w, r, http.StatusForbidden, fmt.Sprintf("the origin %.200s is not in cors_origins", origin))
			case r.Method == http.MethodOptions:
				if methods := allowedMethods(routes, r.URL.Path); methods != "" {
					preflight(w, r, methods)
					return
				}
				fallthrough
			default:
				next.ServeHTTP(w, r)
			}
		})
	}
}

// preflight answers 200, not 204, and spells everything out: IS-05 and its test suite ask for both.
func preflight(w http.ResponseWriter, r *http.Request, methods string) {
	headers := "Content-Type, Accept, Authorization"
	if asked := r.Header.Get("Access-Control-Request-Headers"); asked != "" {
		headers += ", " + asked
	}
	header := w.Header()
	header.Set("Allow", methods)
	header.Set("Access-Control-Allow-Methods", methods)
	header.Set("Access-Control-Allow-Headers", headers)
	header.Set("Access-Control-Max-Age", "3600")
	w.WriteHeader(http.StatusOK)
}

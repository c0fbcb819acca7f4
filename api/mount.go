package api

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"regexp"
	"slices"
	"strings"

	"github.com/go-chi/chi/v5"
)

// API is an HTTP API that a Server serves beside its own.
type API struct {
	// Path is its base, such as "/x-nmos/events/v1.0" or "/x-acme/tally".
	Path string
	// Handler takes the requests for Path and all below it, but for OPTIONS, which the server answers.
	// It sees their whole path, without a trailing slash.
	Handler http.Handler
	// Control, if set, is the URN under which the node's IS-04 device lists the API in its controls.
	Control string
}

var mountPath = regexp.MustCompile(`^(/[\w-][\w.-]*)+$`)

// Mount adds an API. It must be called before the server takes a request. It refuses a path above, at or
// below that of another API; the server's own are /api, /healthz, /metrics, /ui, and connection, ncp and node under /x-nmos.
//
// The API shares the server's TLS, CORS and time limits, and must limit request bodies itself. With IS-10
// on, one under /x-nmos/NAME needs the claim x-nmos-NAME, and any other needs x-nmos-connection.
// For one at /x-nmos/NAME/VERSION, the server lists NAME in /x-nmos and VERSION in /x-nmos/NAME.
func (s *Server) Mount(api API) error {
	path := strings.TrimSuffix(api.Path, "/")
	switch {
	case api.Handler == nil:
		return errors.New("api: the API has no Handler")
	case !mountPath.MatchString(path):
		return fmt.Errorf("api: %q is not a path such as /x-acme/tally", api.Path)
	}
	for _, base := range s.bases {
		if strings.HasPrefix(base+"/", path+"/") || strings.HasPrefix(path, base+"/") {
			return fmt.Errorf("api: %s overlaps %s, which is served already", path, base)
		}
	}
	s.bases = append(s.bases, path)
	s.routes.Mount(path, s.mounted(api.Handler))
	if rest, isNMOS := strings.CutPrefix(path, "/x-nmos/"); isNMOS {
		if name, _, hasVersion := strings.Cut(rest, "/"); hasVersion {
			s.routes.Get("/x-nmos/"+name, s.listBases("/x-nmos/"+name))
		}
	}
	if api.Control != "" {
		s.node.AddControl(api.Control, path+"/")
	}
	return nil
}

func (s *Server) mounted(handler http.Handler) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		// OPTIONS needs no token, and one whose path has dot segments gets past cors.
		if r.Method == http.MethodOptions {
			preflight(w, r, allowedMethods(s.routes, r.URL.Path))
			return
		}
		// A handler that is a chi router would otherwise route by the rest of the path alone.
		handler.ServeHTTP(w, r.WithContext(context.WithValue(r.Context(), chi.RouteCtxKey, nil)))
	}
}

// listBases serves the children of a path that lead to an API.
func (s *Server) listBases(parent string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		var children []string
		for _, base := range s.bases {
			if rest, below := strings.CutPrefix(base, parent+"/"); below {
				child, _, _ := strings.Cut(rest, "/")
				children = append(children, child+"/")
			}
		}
		slices.Sort(children)
		writeJSON(w, http.StatusOK, slices.Compact(children))
	}
}

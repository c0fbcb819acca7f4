package api

import (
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
	// Handler takes the requests for Path and all below it. It sees their whole path, without a trailing slash.
	Handler http.Handler
	// Control, if set, is the URN under which the node's IS-04 device lists the API in its controls.
	Control string
}

var mountPath = regexp.MustCompile(`^(/[\w-][\w.-]*)+$`)

// Mount adds an API. It must be called before the server takes a request.
//
// The API shares the server's TLS, CORS and time limits, and must limit request bodies itself. With IS-10
// on, one under /x-nmos/NAME needs the claim x-nmos-NAME, and any other needs x-nmos-connection.
// An NMOS API is listed in /x-nmos. Mount one at /x-nmos/NAME if that must list its versions.
func (s *Server) Mount(api API) error {
	path := strings.TrimSuffix(api.Path, "/")
	switch {
	case api.Handler == nil:
		return errors.New("api: the API has no Handler")
	case !mountPath.MatchString(path):
		return fmt.Errorf("api: %q is not a path such as /x-acme/tally", api.Path)
	}
	if taken := s.overlap(path); taken != "" {
		return fmt.Errorf("api: %s overlaps %s, which is served already", path, taken)
	}
	s.routes.Mount(path, api.Handler)
	if rest, isNMOS := strings.CutPrefix(path, "/x-nmos/"); isNMOS {
		name, _, _ := strings.Cut(rest, "/")
		s.nmosAPIs = slices.Compact(slices.Sorted(slices.Values(append(s.nmosAPIs, name+"/"))))
	}
	if api.Control != "" {
		s.node.AddControl(api.Control, path+"/")
	}
	return nil
}

// overlap returns a route that path would hide or be hidden by, if there is one.
func (s *Server) overlap(path string) string {
	for _, route := range s.routes.Routes() {
		base, wildcard := strings.CutSuffix(route.Pattern, "/*")
		if strings.HasPrefix(base+"/", path+"/") || wildcard && strings.HasPrefix(path, base+"/") {
			return base
		}
	}
	return s.routes.Find(chi.NewRouteContext(), http.MethodGet, path)
}

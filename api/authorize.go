package api

import (
	"cmp"
	"errors"
	"log/slog"
	"net/http"
	"path"
	"slices"
	"strings"

	"github.com/nmosnode/nmosnode/node"
)

// keysRetryAfter leaves the node time to fetch an issuer's keys.
const keysRetryAfter = "2"

// authorize lets a request through only if its token permits it (IS-10). It stands before the
// routes and lists the exceptions, so that a new route is protected.
func (s *Server) authorize(next http.Handler) http.Handler {
	if !s.node.Config().Auth.Enabled() {
		return next
	}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		// What is checked must be what chi routes by. IS-10 has dot segments resolved first.
		r.URL.Path = path.Clean(r.URL.Path)
		if r.URL.RawPath != "" {
			r.URL.RawPath = path.Clean(r.URL.RawPath)
		}
		needed, open := permission(r)
		if open {
			next.ServeHTTP(w, r)
			return
		}
		token := bearerToken(r)
		holder, err := s.node.Authorize(token, needed)
		if refusal, refused := errors.AsType[*node.Error](err); refused {
			challenge(w.Header(), refusal.Code, token != "")
			writeError(w, refusal.Code, refusal.Message)
			s.logRefusal(r, refusal.Code, refusal.Message, "token", holder)
			return
		}
		// The audit of IS-10. Reads are many, and change nothing.
		level := slog.LevelDebug
		if needed.Write {
			level = slog.LevelInfo
		}
		s.log.Log(r.Context(), level, "request authorized", append(requestAttrs(r), "token", holder)...)
		next.ServeHTTP(w, r)
	})
}

// permission returns what a request needs, unless it is open to all.
func permission(r *http.Request) (needed node.Permission, open bool) {
	method, route := r.Method, cmp.Or(r.URL.RawPath, r.URL.Path)
	write := method != http.MethodGet && method != http.MethodHead
	// IS-10 opens the first two. The page must load to ask for a token, and a probe has none.
	public := slices.Contains([]string{"/", "/x-nmos", "/healthz"}, route) || strings.HasPrefix(route, "/ui/")
	if method == http.MethodOptions || public && !write {
		return needed, true
	}
	if rest, isNMOS := strings.CutPrefix(route, "/x-nmos/"); isNMOS {
		api, rest, _ := strings.Cut(rest, "/")
		_, rest, _ = strings.Cut(rest, "/") // the version
		return node.Permission{API: api, Path: rest, Write: write}, false
	}
	// Our own routes show and change connections, and every issuer knows that claim.
	return node.Permission{API: "connection", Path: strings.TrimPrefix(route, "/"), Write: write}, false
}

func bearerToken(r *http.Request) string {
	if scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " "); strings.EqualFold(scheme, "Bearer") {
		return strings.TrimSpace(token)
	}
	// A browser cannot give a WebSocket a header, so IS-10 lets its handshake carry the token in the URL.
	if r.Method == http.MethodGet && wantsWebSocket(r) {
		return r.URL.Query().Get("access_token")
	}
	return ""
}

// challenge sets the headers of RFC 6750 section 3. The error is not quoted, which HTTP allows
// and the AMWA test suite needs.
func challenge(header http.Header, code int, hasToken bool) {
	header.Set("Access-Control-Expose-Headers", "WWW-Authenticate, Retry-After")
	switch {
	case code == http.StatusServiceUnavailable:
		header.Set("Retry-After", keysRetryAfter)
	case code == http.StatusForbidden:
		header.Set("WWW-Authenticate", "Bearer error=insufficient_scope")
	case hasToken:
		header.Set("WWW-Authenticate", "Bearer error=invalid_token")
	default:
		header.Set("WWW-Authenticate", `Bearer realm="nmos"`)
	}
}

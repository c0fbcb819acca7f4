package api

import (
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"

	"github.com/go-chi/chi/v5"

	"github.com/nmosnode/nmosnode/node"
)

// cors puts the CORS headers on every response, refuses what the origins do not allow, and answers preflight requests.
func (s *Server) cors(routes chi.Routes) func(http.Handler) http.Handler {
	policy := newOriginPolicy(s.node)
	return func(next http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("X-Content-Type-Options", "nosniff")
			if err := policy.check(w.Header(), r); err != nil {
				s.refuse(w, r, http.StatusForbidden, err.Error())
				return
			}
			if r.Method == http.MethodOptions {
				if methods := allowedMethods(routes, r.URL.Path); methods != "" {
					preflight(w, r, methods)
					return
				}
			}
			next.ServeHTTP(w, r)
		})
	}
}

// originPolicy decides which web pages may call the APIs.
type originPolicy struct {
	node *node.Node
	// origins is cors_origins, and hosts their names, under which a proxy may serve the node.
	origins, hosts []string
	// everywhere is set if the node listens on every address, so that loopback is only one way in.
	everywhere bool
}

func newOriginPolicy(n *node.Node) originPolicy {
	cfg := n.Config()
	p := originPolicy{node: n, origins: cfg.CORSOrigins}
	for _, origin := range p.origins {
		_, authority, _ := strings.Cut(origin, "://")
		p.hosts = append(p.hosts, hostOf(authority))
	}
	host, _, err := net.SplitHostPort(cfg.Listen)
	p.everywhere = err == nil && (host == "" || net.ParseIP(host).IsUnspecified())
	return p
}

// check sets the CORS headers of a response, and returns the reason if the request must be refused.
func (p originPolicy) check(header http.Header, r *http.Request) error {
	local, _ := r.Context().Value(http.LocalAddrContextKey).(*net.TCPAddr)
	loopbackOnly := len(p.origins) == 0 && !p.everywhere && local != nil && local.IP.IsLoopback()
	if len(p.origins) == 0 && !loopbackOnly || slices.Contains(p.origins, "*") {
		header.Set("Access-Control-Allow-Origin", "*")
		return nil
	}
	origin, host := r.Header.Get("Origin"), hostOf(r.Host)
	_, authority, _ := strings.Cut(origin, "://")
	// A page can point a name of its own at the node (DNS rebinding), but not an address.
	ownHost := isLoopback(host) || !loopbackOnly && isAddress(host) || p.node.HasName(host)
	allowed := slices.Contains(p.origins, origin) || loopbackOnly && isLoopback(hostOf(authority)) ||
		ownHost && authority != "" && authority == r.Host

	header.Set("Vary", "Origin")
	switch {
	case allowed:
		header.Set("Access-Control-Allow-Origin", origin)
	case loopbackOnly && origin == "": // No page of another origin can read what it asks for without one.
		header.Set("Access-Control-Allow-Origin", "*")
	case loopbackOnly:
		header.Set("Access-Control-Allow-Origin", "http://localhost")
	default:
		header.Set("Access-Control-Allow-Origin", p.origins[0])
	}
	switch {
	// No site on the web has a name without a dot, and containers call each other by such names.
	case !ownHost && !slices.Contains(p.hosts, host) && strings.ContainsAny(host, ".:"):
		return fmt.Errorf("the host %.200q is not a name of this node; add its origin to cors_origins", r.Host)
	// A browser sends some POSTs without asking first, so the header alone would stop no write. Nor would it stop a WebSocket.
	case !allowed && origin != "" && (r.Method != http.MethodGet && r.Method != http.MethodHead || wantsWebSocket(r)):
		return fmt.Errorf("the origin %.200s is not in cors_origins", origin)
	}
	return nil
}

// hostOf returns the name or address in HOST[:PORT], in the form in which names are compared.
func hostOf(authority string) string {
	return strings.TrimSuffix(strings.ToLower((&url.URL{Host: authority}).Hostname()), ".")
}

func isAddress(host string) bool {
	_, err := netip.ParseAddr(host)
	return err == nil
}

// isLoopback knows the names of RFC 6761 section 6.3 too.
func isLoopback(host string) bool {
	return net.ParseIP(host).IsLoopback() || host == "localhost" || strings.HasSuffix(host, ".localhost")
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

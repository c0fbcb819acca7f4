package api

import (
	"context"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/nmosnode/nmosnode/node"
)

func TestOriginsAndHosts(t *testing.T) {
	const loopback, network = "127.0.0.1", "198.51.100.1"
	// What a caller can do. A page reads an answer only if the header names it.
	const nothing, unreadable, all = "nothing", "unreadable GETs", "all"
	type caller struct{ reaches, host, origin, want string }
	for name, c := range map[string]struct {
		cfg     node.Config
		callers []caller
	}{
		"default": {node.Config{}, []caller{
			{loopback, "127.0.0.1:8080", "", all},
			{loopback, "node", "", all},
			{loopback, "127.0.0.1:8080", "http://localhost:3000", all},
			{loopback, "LOCALHOST:8080", "https://[::1]", all},
			{loopback, "[::1]:8080", "http://ui.localhost", all},
			{loopback, "127.0.0.1:8080", "http://other.test", unreadable},
			{loopback, "127.0.0.1:8080", "http://localhost.other.test", unreadable},
			{loopback, "127.0.0.1:8080", "http://127.0.0.1.other.test:8080", unreadable},
			{loopback, "127.0.0.1:8080", "null", unreadable},
			{loopback, "other:8080", "http://other:8080", unreadable},
			{loopback, "other.test:8080", "http://other.test:8080", nothing},
			{loopback, "other.test:8080", "", nothing},
			{loopback, "0.0.0.0:8080", "", nothing},
			{network, "other.test", "http://another.test", all},
		}},
		"every address": {node.Config{Listen: ":8080"}, []caller{{loopback, "proxy.test", "http://other.test", all}}},
		"any origin":    {node.Config{CORSOrigins: []string{"*"}}, []caller{{loopback, "proxy.test", "null", all}}},
		"listed origins": {node.Config{CORSOrigins: []string{"https://control.test"}, Discovery: node.DiscoveryConfig{Host: "node1.test"}}, []caller{
			{network, "198.51.100.1:8080", "https://control.test", all},
			{network, "control.test", "https://control.test", all},
			{network, "Node1.test.:8080", "", all},
			{network, "node1.test:8080", "http://node1.test:8080", all},
			{network, "[2001:db8::1]:80", "http://[2001:db8::1]:80", all},
			{network, "node1.test:8080", "http://node1.test:9000", unreadable},
			{loopback, "localhost:8080", "http://localhost:3000", unreadable},
			{network, "other.test:8080", "http://other.test:8080", nothing},
			{network, "other.test:8080", "https://control.test", nothing},
			{network, "other.test:8080", "", nothing},
		}},
	} {
		c.cfg.Registry, c.cfg.Workers = "off", 1
		s := publishedBench(t, c.cfg)
		for _, caller := range c.callers {
			ask := func(method, path string) *httptest.ResponseRecorder {
				ctx := context.WithValue(t.Context(), http.LocalAddrContextKey, &net.TCPAddr{IP: net.ParseIP(caller.reaches)})
				r, w := httptest.NewRequestWithContext(ctx, method, path, strings.NewReader("[]")), httptest.NewRecorder()
				r.Host = caller.host
				r.Header.Set("Origin", caller.origin)
				s.Handler().ServeHTTP(w, r)
				return w
			}
			read, write := ask("GET", v11), ask("POST", v11+"/bulk/senders")
			header := read.Header().Get("Access-Control-Allow-Origin")
			readable := caller.origin == "" || header == "*" || header == caller.origin
			var got string
			switch {
			case read.Code == 403 && write.Code == 403:
				got = nothing
			case read.Code == 200 && write.Code == 403 && !readable:
				got = unreadable
			case read.Code == 200 && write.Code == 200 && readable:
				got = all
			}
			if got != caller.want || header == "" {
				t.Errorf("%s, %+v: GET %d, POST %d, header %q", name, caller, read.Code, write.Code, header)
			}
		}
	}
}

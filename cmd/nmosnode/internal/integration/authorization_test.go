package integration

import (
	"fmt"
	"net/http"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/go-chi/chi/v5"
	"github.com/miekg/dns"

	"github.com/nmosnode/nmosnode/api"
	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/e2e"
	"github.com/nmosnode/nmosnode/node"
)

// authorizedNode returns a node that has its issuer's keys, and is called with a token that may do anything.
func authorizedNode(t *testing.T, ca *authority, issuer *tokenIssuer, more string) secureNode {
	n := ca.node(e2e.Local(t), secureEndpoints+ca.config()+more+fmt.Sprintf("auth: {issuers: [%q], client_id: node1, client_secret_file: %q}",
		issuer.URL, e2e.WriteFile(t, "secret", clientSecret+"\r\n")))
	n.bearer.token = issuer.token(nil)
	n.WaitOutput("fetched an issuer's keys")
	return n
}

// allRoutes lists each method and path of the router, so that a route that is added is tested.
func allRoutes(t *testing.T) (routes [][2]string) {
	n := surely(node.New(t.Context(), node.Config{Registry: "off"}, node.Options{}))
	defer func() { _ = n.Close() }()
	_ = chi.Walk(api.NewServer(n, api.Options{}).Handler().(chi.Routes), func(method, route string, _ http.Handler, _ ...func(http.Handler) http.Handler) error {
		routes = append(routes, [2]string{method, strings.NewReplacer("{id}", "tone", "*", "x").Replace(route)})
		return nil
	})
	if len(routes) < 50 {
		t.Fatalf("only %d routes", len(routes))
	}
	return routes
}

func TestEveryRouteAsksForAToken(t *testing.T) {
	t.Parallel()
	ca := newAuthority(t)
	issuer := ca.issuer()
	n := authorizedNode(t, ca, issuer, "")
	reader := issuer.token(claimSet{"x-nmos-connection": claimSet{"read": []string{"*"}}, "x-nmos-node": claimSet{"read": []string{"*"}}})
	for _, route := range allRoutes(t) {
		method, path := route[0], route[1]
		open := method == http.MethodGet && (path == "/" || path == "/x-nmos" || path == "/healthz" || strings.HasPrefix(path, "/ui/"))
		code, header, _ := n.call("", method, path, "{}")
		if (code == http.StatusUnauthorized) == open || !open && !strings.HasPrefix(header.Get("WWW-Authenticate"), "Bearer ") {
			t.Errorf("%s %s with no token: %d", method, path, code)
		}
		if method != http.MethodGet {
			if code, _, _ := n.call(reader, method, path, "{}"); code != http.StatusForbidden {
				t.Errorf("%s %s with a token to read: %d", method, path, code)
			}
		}
		if code, header, _ := n.call("", http.MethodOptions, path, ""); code != http.StatusOK || !strings.Contains(header.Get("Access-Control-Allow-Headers"), "Authorization") {
			t.Errorf("OPTIONS %s: %d", path, code)
		}
	}
	if strings.Contains(n.Output(), "the node is open") {
		t.Error("the log says that the node is open")
	}
}

func TestATokenPermitsItsPathsAlone(t *testing.T) {
	t.Parallel()
	ca := newAuthority(t)
	issuer, stranger := ca.issuer(), ca.issuer()
	n := authorizedNode(t, ca, issuer, "")
	sender, receiver, all := n.Sender("tone"), n.Receiver("monitor"), n.bearer.token
	narrow := issuer.token(claimSet{"x-nmos-node": nil, "x-nmos-connection": claimSet{
		"read": []string{"single/*", "metrics"}, "write": []string{"single/receivers/*", "api/v1/receivers/*"},
	}})
	const base, get = "/x-nmos/connection/v1.1", http.MethodGet
	for _, c := range []struct {
		token, method, path string
		want                int
		challenge           string
	}{
		{all, get, "/api/v1/status", 200, ""},
		{all, get, "/nothing", 404, ""},
		{narrow, get, base + "/?x=/bulk", 200, ""},
		{narrow, http.MethodHead, sender.Path + "/transportfile", 200, ""},
		{narrow, http.MethodPatch, receiver.Path + "/staged/", 200, ""},
		{narrow, http.MethodPut, receiver.StatusPath + "/override", 200, ""},
		{narrow, get, "/metrics", 200, ""},
		{all, get, "/api/v1/events?since=0:0", 200, ""},
		{"", get, "/api/v1/events", 401, "realm"},
		{narrow, get, "/api/v1/events", 403, "insufficient_scope"},
		{narrow, get, "/api/v1/status", 403, "insufficient_scope"},
		{narrow, get, "/x-nmos/node/v1.3/self", 403, "insufficient_scope"},
		{narrow, http.MethodPatch, sender.Path + "/staged", 403, "insufficient_scope"},
		{narrow, http.MethodPut, sender.StatusPath + "/override", 403, "insufficient_scope"},
		{narrow, http.MethodPost, base + "/bulk/receivers", 403, "insufficient_scope"},
		{narrow, get, base + "/single/../bulk", 403, "insufficient_scope"},
		{narrow, get, base + "/single/%2e%2e/bulk", 404, ""},
		{narrow, http.MethodPatch, base + "/single/receivers/../senders/" + sender.ID + "/staged", 403, "insufficient_scope"},
		{"", get, "/ui/../api/v1/status", 401, "realm"},
		{"", get, "/ui/..%2fapi%2fv1%2fstatus", 404, ""},
		{"", get, "/api/v1/senders/..%2f..%2f..%2fhealthz", 401, "realm"},
		{"", get, "//api//v1/status/?access_token=" + all, 401, "realm"},
		{"nonsense", get, base, 401, "invalid_token"},
		{issuer.token(claimSet{"exp": 1}), get, base, 401, "invalid_token"},
		{issuer.token(claimSet{"aud": "https://node2.plant.test"}), get, base, 403, "insufficient_scope"},
		{stranger.token(nil), get, base, 401, "invalid_token"},
	} {
		code, header, answer := n.call(c.token, c.method, c.path, "{}")
		if code != c.want || !strings.Contains(header.Get("WWW-Authenticate"), c.challenge) {
			t.Errorf("%s %s: %d %q %s", c.method, c.path, code, header.Get("WWW-Authenticate"), answer)
		}
	}
	if stranger.requests.Load() > 0 {
		t.Error("the node called an issuer that only a token named")
	}
	n.WaitOutput(`msg="request authorized" method=PATCH`)
	n.WaitOutput("token.sub=operator@plant.test token.client_id=panel")
	if signature := all[strings.LastIndex(all, "."):]; strings.Contains(n.Output(), signature) {
		t.Error("a token is in the log")
	}
}

func TestANewKeyOfTheIssuerIsFetched(t *testing.T) {
	t.Parallel()
	e2e.Slow(t)
	ca := newAuthority(t)
	issuer := ca.issuer()
	n := authorizedNode(t, ca, issuer, "")
	issuer.key.Store(rsaKeys()[1])
	next := issuer.token(nil)
	e2e.Eventually(t, "the new key to count", func() bool {
		code, header, _ := n.call(next, http.MethodGet, "/api/v1/node", "")
		if code == http.StatusServiceUnavailable && header.Get("Retry-After") == "" {
			t.Fatal("a 503 without Retry-After")
		}
		return code == http.StatusOK
	})
	if code, _ := n.Request(http.MethodGet, "/api/v1/node", ""); code == http.StatusOK {
		t.Error("the withdrawn key still counts")
	}
}

func TestTheNodeRegistersWithItsOwnToken(t *testing.T) {
	t.Parallel()
	ca := newAuthority(t)
	registry := ca.registry()
	n := authorizedNode(t, ca, ca.issuer(), registry.config()+"log_level: debug\n")
	awaitNodeStatus(t, n.Node, `"state":"registered"`)
	status := n.Must(http.MethodGet, "/api/v1/status", "")
	before := len(registry.requests())
	if code := n.Stop(); code != 0 || len(registry.requests()) == before {
		t.Errorf("exit code %d, or no deregistration", code)
	}
	for _, request := range registry.requests() {
		if !strings.HasPrefix(request, "Bearer "+registryToken+" ") {
			t.Errorf("the registry was sent %.80s", request)
		}
	}
	wantSecureURLs(t, n, true, strings.Join(registry.requests(), ""))
	if shown := status + n.Output(); strings.Contains(shown, registryToken) || strings.Contains(shown, "own-secret") {
		t.Errorf("a secret is shown: %s", shown)
	}
}

func TestMDNSTellsHowTheNodeRuns(t *testing.T) {
	t.Parallel()
	h, ca := e2e.NewPlant(t).Host("a"), newAuthority(t)
	tap := h.Red.Tap()
	n := ca.node(h, ca.config()+"interfaces: [red]\ndiscovery: {advertise: true}\nauth: {issuers: [https://127.0.0.1:1]}")
	var said string
	e2e.Eventually(t, "an announcement", func() bool {
		for _, f := range tap.To(netip.MustParseAddrPort("224.0.0.251:5353")) {
			if m := new(dns.Msg); m.Unpack(f.Payload) == nil && m.Response {
				said += m.String()
			}
		}
		return strings.Contains(said, "TXT")
	})
	for _, want := range []string{`"api_proto=https"`, `"api_auth=true"`, n.address[strings.Index(n.address, ":")+1:] + " " + secureName + "."} {
		if !strings.Contains(said, want) {
			t.Errorf("no %s in %s", want, said)
		}
	}

	// Its issuer cannot be reached: the node stays shut, and says why in the log alone.
	n.WaitOutput("cannot fetch an issuer's keys")
	if code, _, answer := n.call("", http.MethodGet, "/healthz", ""); code != http.StatusOK || !strings.Contains(answer, `"degraded","problems":[]`) {
		t.Errorf("%d %s", code, answer)
	}
	if code, _, _ := n.call(ca.issuer().token(claimSet{"iss": "https://127.0.0.1:1"}), http.MethodGet, "/api/v1/node", ""); code != http.StatusServiceUnavailable {
		t.Errorf("a token that cannot be checked got %d", code)
	}
}

func TestTheCommandLineRoutesASecuredNode(t *testing.T) {
	t.Parallel()
	h, ca := e2e.Local(t), newAuthority(t)
	issuer, own := ca.issuer(), ca.issue(newECDSAKey(), "localhost", time.Hour)
	n := h.Node(fmt.Sprintf(`
tls: {ca_file: %q, certificates: [{cert_file: %q}]}
auth: {issuers: [%q]}
senders: [{label: tone, input: tone, legs: 1, transport_params: [{destination_ip: 127.0.0.1, destination_port: %d}]}]
receivers: [{label: monitor, format: audio, legs: 1}]`, ca.file, e2e.WriteFile(t, "node.pem", own.cert+own.key), issuer.URL, h.FreePort()))
	n.WaitOutput("fetched an issuer's keys")
	args := []string{"connect", "tone", "monitor", "--ca", ca.file, "--node", strings.Replace(n.URL, "http://127.0.0.1", "https://localhost", 1)}
	if refused := h.Start(e2e.Binary(t), args...); refused.Wait() == 0 || !strings.Contains(refused.Output(), "--token-file") {
		t.Errorf("without a token: %s", refused.Output())
	}
	token := e2e.WriteFile(t, "token", issuer.token(claimSet{"aud": "localhost"}))
	h.Run(e2e.Binary(t), append(args, "--check", "--media-timeout", "20s", "--token-file", token)...)
}

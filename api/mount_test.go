package api

import (
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/base64"
	"encoding/pem"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/go-chi/chi/v5"
	"github.com/golang-jwt/jwt/v5"

	"github.com/nmosnode/nmosnode/node"
)

// echo answers any request with its path.
var echo = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { fmt.Fprint(w, r.URL.Path) })

func (b *bench) mount(path string, handler http.Handler) {
	b.t.Helper()
	if err := b.Mount(API{Path: path, Handler: handler}); err != nil {
		b.t.Fatal(err)
	}
}

func (b *bench) wantBody(method, path, want string, headers ...string) {
	b.t.Helper()
	if got := strings.TrimSpace(b.call(method, path, "", 200, headers...).Body.String()); got != want {
		b.t.Errorf("%s %s: got %q, want %q", method, path, got, want)
	}
}

func TestMountRefusesOverlapsAndBadPaths(t *testing.T) {
	b := newBench(t)
	var paths []string
	for _, route := range b.routes.Routes() {
		path := strings.NewReplacer("{", "", "}", "").Replace(route.Pattern)
		paths = append(paths, path)
		if path != "/" && path != "/x-nmos" {
			paths = append(paths, path+"/below/that") // All that is below /ui is open without a token.
		}
	}
	b.mount("/x-acme/tally/", echo)
	for _, path := range append(paths, "/x-acme", "/x-acme/tally", "/x-acme/tally/lamp", "", "tally", "/a//b", "/a/../b", "/a/*", "/{id}") {
		if err := b.Mount(API{Path: path, Handler: echo, Control: "urn:x-acme:refused"}); err == nil {
			t.Errorf("%q was mounted", path)
		}
	}
	if err := b.Mount(API{Path: "/x-acme/none"}); err == nil {
		t.Error("an API with no handler was mounted")
	}
	b.mount("/x-acme/tally2", echo)
}

func TestAMountedAPISeesItsWholePathAndIsListed(t *testing.T) {
	b := newBench(t)
	router := chi.NewRouter()
	router.Get("/x-nmos/events/v1.1/sources/{id}", echo)
	b.mount("/x-nmos/events/v1.1", router)
	b.mount("/x-nmos/events/v1.0", echo)
	b.mount("/x-nmos/plain", echo)
	b.wantBody("GET", "/x-nmos/events/v1.1/sources/a", "/x-nmos/events/v1.1/sources/a")
	b.wantBody("DELETE", "/x-nmos//events/v1.0/", "/x-nmos/events/v1.0")
	b.wantBody("GET", "/x-nmos/", `["connection/","events/","ncp/","node/","plain/"]`)
	b.wantBody("GET", "/x-nmos/events/", `["v1.0/","v1.1/"]`)
	b.wantBody("GET", "/x-nmos/plain/", "/x-nmos/plain")
}

func TestAMountedAPIIsUnderCORS(t *testing.T) {
	const ours = "https://control.example"
	b := newBench(t, ours)
	b.mount("/x-acme/tally", echo)
	wantHeader(t, b.call("POST", "/x-acme/tally/lamp", "", 200, "Origin", ours), "Access-Control-Allow-Origin", ours)
	wantHeader(t, b.call("OPTIONS", "/x-acme/tally/lamp", "", 200, "Origin", ours), "Access-Control-Max-Age", "3600")
	b.call("POST", "/x-acme/tally/lamp", "", 403, "Origin", "https://other.example")
}

// newSecureBench returns a bench that asks for tokens, and a function that makes the header of one with a claim.
func newSecureBench(t *testing.T) (b *bench, bearer func(claim string) string) {
	t.Helper()
	must := func(err error) {
		if err != nil {
			t.Fatal(err)
		}
	}
	key, err := rsa.GenerateKey(rand.Reader, 2048)
	must(err)
	// One document serves as both the metadata and the key set.
	issuer := httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		fmt.Fprintf(w, `{"issuer":%q,"jwks_uri":%[1]q,"keys":[{"kty":"RSA","e":"AQAB","n":%q}]}`,
			"https://"+r.Host, base64.RawURLEncoding.EncodeToString(key.N.Bytes()))
	}))
	t.Cleanup(issuer.Close)
	tlsKey, err := x509.MarshalPKCS8PrivateKey(issuer.TLS.Certificates[0].PrivateKey)
	must(err)
	certificate := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: issuer.Certificate().Raw})
	certFile, keyFile := filepath.Join(t.TempDir(), "cert.pem"), filepath.Join(t.TempDir(), "key.pem")
	must(os.WriteFile(certFile, certificate, 0o600))
	must(os.WriteFile(keyFile, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: tlsKey}), 0o600))
	n, err := node.New(t.Context(), node.Config{
		Registry: "off", Workers: 1, Auth: node.AuthConfig{Issuers: []string{issuer.URL}},
		TLS: node.TLSConfig{CAFile: certFile, Certificates: []node.CertificateConfig{{CertFile: certFile, KeyFile: keyFile}}},
	}, node.Options{})
	must(err)
	t.Cleanup(func() { _ = n.Close() })

	sign := func(claim string) string {
		token, err := jwt.NewWithClaims(jwt.SigningMethodRS512, jwt.MapClaims{
			"iss": issuer.URL, "sub": "test", "aud": "*", "client_id": "test", "exp": time.Now().Add(time.Hour).Unix(),
			claim: map[string][]string{"read": {"*"}},
		}).SignedString(key)
		must(err)
		return token
	}
	token, deadline := sign("x-nmos-node"), time.Now().Add(time.Minute)
	for {
		_, err := n.Authorize(token, node.Permission{API: "node"})
		if err == nil {
			return &bench{Server: NewServer(n, Options{}), t: t}, func(claim string) string { return "Bearer " + sign(claim) }
		}
		if time.Now().After(deadline) {
			t.Fatal(err)
		}
		time.Sleep(5 * time.Millisecond) // The node has yet to fetch the key.
	}
}

func TestAMountedAPIIsUnderIS10(t *testing.T) {
	b, bearer := newSecureBench(t)
	for base, claim := range map[string]string{"/x-acme/tally": "x-nmos-connection", "/x-nmos/events/v1.0": "x-nmos-events"} {
		b.mount(base, echo)
		path := base + "/lamp"
		b.call("GET", path, "", 401)
		b.call("GET", "/ui/.."+path, "", 401)
		b.call("GET", path, "", 403, "Authorization", bearer("x-nmos-node"))
		b.call("POST", path, "", 403, "Authorization", bearer(claim))
		b.wantBody("GET", path, path, "Authorization", bearer(claim))
		// OPTIONS needs no token, so it must never reach the handler.
		b.wantBody("OPTIONS", path, "")
		b.wantBody("OPTIONS", "/a/.."+path, "")
	}
}

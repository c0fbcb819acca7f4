package integration

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha512"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/base64"
	"encoding/json"
	"encoding/pem"
	"fmt"
	"io"
	"log"
	"maps"
	"math/big"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/e2e"
)

const secureName = "node1.plant.test"

func surely[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func newECDSAKey() crypto.Signer { return surely(ecdsa.GenerateKey(elliptic.P256(), rand.Reader)) }

// rsaKeys are made once, since that is slow.
var rsaKeys = sync.OnceValue(func() [2]*rsa.PrivateKey {
	return [2]*rsa.PrivateKey{surely(rsa.GenerateKey(rand.Reader, 2048)), surely(rsa.GenerateKey(rand.Reader, 2048))}
})

func pemOf(kind string, der []byte) string {
	return string(pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}))
}

func overwrite(t *testing.T, path, content string) {
	t.Helper()
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
}

// authority is a certificate authority of the test's own.
type authority struct {
	t     *testing.T
	cert  *x509.Certificate
	key   crypto.Signer
	roots *x509.CertPool
	file  string
}

func newAuthority(t *testing.T) *authority {
	a := &authority{t: t, key: newECDSAKey(), roots: x509.NewCertPool()}
	self := &x509.Certificate{
		Subject: pkix.Name{CommonName: "plant"}, NotAfter: time.Now().Add(time.Hour),
		IsCA: true, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageCertSign | x509.KeyUsageCRLSign,
	}
	a.cert = surely(x509.ParseCertificate(surely(x509.CreateCertificate(rand.Reader, self, self, a.key.Public(), a.key))))
	a.roots.AddCert(a.cert)
	a.file = e2e.WriteFile(t, "ca.pem", pemOf("CERTIFICATE", a.cert.Raw))
	return a
}

// issued is a certificate and its key, in PEM.
type issued struct {
	*x509.Certificate
	cert, key string
}

// issue returns a certificate for a name or an address, which ends after life.
func (a *authority) issue(key crypto.Signer, host string, life time.Duration) issued {
	template := &x509.Certificate{Subject: pkix.Name{CommonName: host}, NotBefore: time.Now().Add(-2 * time.Hour), NotAfter: time.Now().Add(life)}
	if ip := net.ParseIP(host); ip != nil {
		template.IPAddresses = []net.IP{ip}
	} else {
		template.DNSNames = []string{"*.other.test", host}
	}
	der := surely(x509.CreateCertificate(rand.Reader, template, a.cert, key.Public(), a.key))
	return issued{surely(x509.ParseCertificate(der)), pemOf("CERTIFICATE", der), pemOf("PRIVATE KEY", surely(x509.MarshalPKCS8PrivateKey(key)))}
}

// revocation returns a revocation list in PEM.
func (a *authority) revocation(cert *x509.Certificate) string {
	return pemOf("X509 CRL", surely(x509.CreateRevocationList(rand.Reader, &x509.RevocationList{
		Number: big.NewInt(1), ThisUpdate: time.Now(), NextUpdate: time.Now().Add(time.Hour),
		RevokedCertificateEntries: []x509.RevocationListEntry{{SerialNumber: cert.SerialNumber, RevocationTime: time.Now()}},
	}, a.cert, a.key)))
}

// serve runs an HTTPS server on loopback.
func (a *authority) serve(handler http.HandlerFunc) *httptest.Server {
	own, server := a.issue(newECDSAKey(), "127.0.0.1", time.Hour), httptest.NewUnstartedServer(handler)
	server.TLS = &tls.Config{Certificates: []tls.Certificate{surely(tls.X509KeyPair([]byte(own.cert), []byte(own.key)))}}
	server.Config.ErrorLog = log.New(io.Discard, "", 0)
	server.StartTLS()
	a.t.Cleanup(server.Close)
	return server
}

// config returns the tls key of a node with one certificate.
func (a *authority) config() string {
	own := a.issue(newECDSAKey(), secureName, time.Hour)
	return fmt.Sprintf("tls: {ca_file: %q, certificates: [{cert_file: %q}]}\n", a.file, e2e.WriteFile(a.t, "node.pem", own.cert+own.key))
}

// tokenBearer adds a token to the requests of a host's client.
type tokenBearer struct {
	*http.Transport
	token string
}

func (b *tokenBearer) RoundTrip(r *http.Request) (*http.Response, error) {
	if r = r.Clone(r.Context()); b.token != "" {
		r.Header.Set("Authorization", "Bearer "+b.token)
	}
	return b.Transport.RoundTrip(r)
}

// secureNode is a node that is called by HTTPS, with the token in bearer.
type secureNode struct {
	*e2e.Node
	bearer  *tokenBearer
	address string
}

func (a *authority) node(h *e2e.Host, config string) secureNode {
	a.t.Helper()
	bearer := &tokenBearer{Transport: &http.Transport{DialContext: h.DialContext, TLSClientConfig: &tls.Config{RootCAs: a.roots, ServerName: secureName}}}
	h.Client.Transport = bearer
	n := h.Node(config)
	address := strings.TrimPrefix(n.URL, "http://")
	n.URL = "https://" + address
	return secureNode{n, bearer, address}
}

// call returns the answer to a request, with its body read.
func (n secureNode) call(token, method, path, body string) (code int, header http.Header, answer string) {
	defer func(was string) { n.bearer.token = was }(n.bearer.token)
	n.bearer.token = token
	response, err := n.Host.Client.Do(surely(http.NewRequest(method, n.URL+path, strings.NewReader(body))))
	if err != nil {
		panic(err)
	}
	defer response.Body.Close()
	return response.StatusCode, response.Header, string(surely(io.ReadAll(response.Body)))
}

const (
	clientSecret  = "the-node's-own-secret"
	registryToken = "token-for-the-registry"
)

// tokenIssuer is an IS-10 authorization server.
type tokenIssuer struct {
	*httptest.Server
	key      atomic.Pointer[rsa.PrivateKey]
	requests atomic.Int32
}

type claimSet = map[string]any

func (a *authority) issuer() *tokenIssuer {
	i := &tokenIssuer{}
	i.key.Store(rsaKeys()[0])
	i.Server = a.serve(func(w http.ResponseWriter, r *http.Request) {
		i.requests.Add(1)
		base, answer := "https://"+r.Host, claimSet{}
		switch id, secret, _ := r.BasicAuth(); {
		case r.URL.Path == "/.well-known/oauth-authorization-server":
			answer = claimSet{"issuer": base, "jwks_uri": base + "/keys", "token_endpoint": base + "/token"}
		case r.URL.Path == "/keys":
			answer["keys"] = []claimSet{{"kty": "RSA", "e": "AQAB", "n": base64.RawURLEncoding.EncodeToString(i.key.Load().N.Bytes())}}
		case id == "node1" && secret == strings.ReplaceAll(clientSecret, "'", "%27"):
			answer = claimSet{"access_token": registryToken, "token_type": "Bearer", "expires_in": 3600}
		default:
			w.WriteHeader(http.StatusUnauthorized)
		}
		_ = json.NewEncoder(w).Encode(answer)
	})
	return i
}

// token returns a token that may do anything, but for the changes.
func (i *tokenIssuer) token(changes claimSet) string {
	all := claimSet{"read": []string{"*"}, "write": []string{"*"}}
	claims := claimSet{
		"iss": i.URL, "sub": "operator@plant.test", "client_id": "panel", "aud": []string{"https://*.plant.test"},
		"exp": time.Now().Add(time.Hour).Unix(), "x-nmos-connection": all, "x-nmos-node": all,
	}
	maps.Copy(claims, changes)
	encode := base64.RawURLEncoding.EncodeToString
	signed := encode([]byte(`{"typ":"JWT","alg":"RS512"}`)) + "." + encode(surely(json.Marshal(claims)))
	sum := sha512.Sum512([]byte(signed))
	return signed + "." + encode(surely(rsa.SignPKCS1v15(nil, i.key.Load(), crypto.SHA512, sum[:])))
}

// secureRegistry accepts all that it is sent, and keeps it.
type secureRegistry struct {
	*httptest.Server
	mu   sync.Mutex
	seen []string // the Authorization header and the body of each request
}

func (a *authority) registry() *secureRegistry {
	g := &secureRegistry{}
	g.Server = a.serve(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		g.mu.Lock()
		defer g.mu.Unlock()
		if g.seen = append(g.seen, r.Header.Get("Authorization")+" "+string(body)); strings.HasSuffix(r.URL.Path, "/resource") {
			w.WriteHeader(http.StatusCreated)
		}
	})
	return g
}

func (g *secureRegistry) requests() []string {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.seen
}

// config returns the keys of a node that uses this registry, and no DNS-SD.
func (g *secureRegistry) config() string {
	return "registry: " + g.URL + "\ndiscovery: {mode: unicast, advertise: false, heartbeat_interval: 1s}\n"
}

// awaitNodeStatus waits until the node's status holds a text.
func awaitNodeStatus(t *testing.T, n *e2e.Node, text string) {
	t.Helper()
	e2e.Wait(t, "the status to say "+text, func() error {
		if _, status := n.Request(http.MethodGet, "/api/v1/node", ""); !strings.Contains(status, text) {
			return fmt.Errorf("it is %s", status)
		}
		return nil
	})
}

package integration

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/e2e"
	"github.com/nmosnode/nmosnode/node"
)

const secureEndpoints = "senders: [{label: tone, input: tone}]\nreceivers: [{label: monitor, format: audio}]\n"

func (n secureNode) handshake(version uint16, suites ...uint16) (tls.ConnectionState, error) {
	config := n.bearer.TLSClientConfig.Clone()
	config.MinVersion, config.MaxVersion, config.CipherSuites = version, version, suites
	conn, err := tls.Dial("tcp", n.address, config)
	if err != nil {
		return tls.ConnectionState{}, err
	}
	defer func() { _ = conn.Close() }()
	return conn.ConnectionState(), nil
}

func TestTLSVersionsAndCertificates(t *testing.T) {
	t.Parallel()
	ca := newAuthority(t)
	ec, rs := ca.issue(newECDSAKey(), secureName, time.Hour), ca.issue(rsaKeys()[0], secureName, time.Hour)
	staple := "\x30\x07\x0a\x01\x00\xa0\x02\x30\x00"
	n := ca.node(e2e.Local(t), secureEndpoints+fmt.Sprintf("tls: {certificates: [{cert_file: %q, key_file: %q, ocsp_file: %q}, {cert_file: %q}]}",
		e2e.WriteFile(t, "ec.pem", "\ufeff"+strings.ReplaceAll(ec.cert, "\n", "\r\n")), e2e.WriteFile(t, "ec.key", ec.key),
		e2e.WriteFile(t, "ec.ocsp", staple), e2e.WriteFile(t, "rsa.pem", rs.key+rs.cert)))

	for name, c := range map[string]struct {
		version, suite uint16
		want           *x509.Certificate
	}{
		"1.3":               {tls.VersionTLS13, 0, ec.Certificate},
		"1.2 with ECDSA":    {tls.VersionTLS12, tls.TLS_ECDHE_ECDSA_WITH_AES_256_GCM_SHA384, ec.Certificate},
		"1.2 as it must be": {tls.VersionTLS12, tls.TLS_ECDHE_RSA_WITH_AES_128_GCM_SHA256, rs.Certificate},
		"1.2 with SHA-1":    {tls.VersionTLS12, tls.TLS_ECDHE_RSA_WITH_AES_128_CBC_SHA, nil},
		"1.2 without ECDHE": {tls.VersionTLS12, tls.TLS_RSA_WITH_AES_128_GCM_SHA256, nil},
		"1.1":               {tls.VersionTLS11, tls.TLS_ECDHE_RSA_WITH_AES_128_CBC_SHA, nil},
	} {
		state, err := n.handshake(c.version, c.suite)
		if (err == nil) != (c.want != nil) || err == nil && !state.PeerCertificates[0].Equal(c.want) {
			t.Errorf("%s: %v, or the wrong certificate", name, err)
		}
		if stapled := string(state.OCSPResponse) == staple; stapled != (c.want == ec.Certificate) {
			t.Errorf("%s: stapled is %t", name, stapled)
		}
	}

	plain := surely(net.Dial("tcp", n.address))
	defer plain.Close()
	fmt.Fprint(plain, "GET /x-nmos HTTP/1.0\r\n\r\n")
	if answer, _ := io.ReadAll(plain); len(answer) > 0 {
		t.Errorf("plain HTTP was answered: %q", answer)
	}
	n.WaitOutput("https alone")
	n.WaitOutput("the node is open")

	if _, header, _ := n.call("", http.MethodGet, "/nothing", ""); header.Get("Strict-Transport-Security") != "max-age=31536000" {
		t.Errorf("headers %v", header)
	}
	wantSecureURLs(t, n, false, n.Must(http.MethodGet, "/x-nmos/node/v1.3/self", "")+
		n.Must(http.MethodGet, "/x-nmos/node/v1.3/devices", "")+n.Must(http.MethodGet, "/x-nmos/node/v1.3/senders", ""))
}

// wantSecureURLs checks that IS-04 resources tell how the node really runs.
func wantSecureURLs(t *testing.T, n secureNode, authorization bool, resources string) {
	t.Helper()
	_, port, _ := net.SplitHostPort(n.address)
	for pattern, want := range map[string]string{
		`https?://[^/"]*`: "https://" + secureName + ":" + port, `"host":"[^"]*`: `"host":"` + secureName,
		`"protocol":"\w*`: `"protocol":"https`, `"authorization":\w*`: fmt.Sprint(`"authorization":`, authorization),
	} {
		found := regexp.MustCompile(pattern).FindAllString(resources, -1)
		if len(found) == 0 || strings.Join(found, "") != strings.Repeat(want, len(found)) {
			t.Errorf("found %q, want %s alone", found, want)
		}
	}
}

func TestACertificateIsReloadedInPlace(t *testing.T) {
	t.Parallel()
	e2e.Slow(t)
	ca := newAuthority(t)
	first, second := ca.issue(newECDSAKey(), secureName, 10*time.Minute), ca.issue(rsaKeys()[0], secureName, time.Hour)
	certFile, keyFile := e2e.WriteFile(t, "node.pem", first.cert), e2e.WriteFile(t, "node.key", first.key)
	n := ca.node(e2e.Local(t), fmt.Sprintf("tls: {certificates: [{cert_file: %q, key_file: %q}]}", certFile, keyFile))
	serves := func(want issued) bool {
		return surely(n.handshake(tls.VersionTLS13)).PeerCertificates[0].Equal(want.Certificate)
	}
	awaitNodeStatus(t, n.Node, "expires at")

	overwrite(t, certFile, second.cert) // Half a renewal.
	awaitNodeStatus(t, n.Node, "a certificate cannot be reloaded")
	if !serves(first) {
		t.Fatal("the old certificate did not stay in force")
	}
	overwrite(t, keyFile, second.key)
	e2e.Eventually(t, "the new certificate", func() bool { return serves(second) })
	awaitNodeStatus(t, n.Node, `"problems":[]`)
}

func TestMediaDoesNotWaitForACertificate(t *testing.T) {
	t.Parallel()
	t.Run("missing", func(t *testing.T) { awaitCertificate(t, filepath.Join(t.TempDir(), "node.pem"), "open") })
	t.Run("half written", func(t *testing.T) {
		awaitCertificate(t, e2e.WriteFile(t, "node.pem", "-----BEGIN CERTIFICATE-----\nMIIB"), "failed to find any PEM data")
	})
}

func awaitCertificate(t *testing.T, certFile, cause string) {
	t.Parallel()
	ca, h := newAuthority(t), e2e.Local(t)
	sink := h.Sink()
	n := ca.node(h, fmt.Sprintf(`
tls: {certificates: [{cert_file: %q}]}
senders: [{label: tone, input: tone, legs: 1, enabled: true, transport_params: [{destination_ip: %s, destination_port: %d}]}]`,
		certFile, sink.Addr.Addr(), sink.Addr.Port()))
	sink.Wait(1)
	n.WaitOutput("tls.certificates[0]: ")
	n.WaitOutput(cause)
	if _, err := n.handshake(tls.VersionTLS13); err == nil {
		t.Fatal("a handshake without a certificate")
	}
	own := ca.issue(newECDSAKey(), secureName, time.Hour)
	overwrite(t, certFile, own.cert+own.key)
	e2e.Eventually(t, "a handshake", func() bool { _, err := n.handshake(tls.VersionTLS13); return err == nil })
	e2e.Eventually(t, "the node's URL", func() bool {
		_, self := n.Request(http.MethodGet, "/x-nmos/node/v1.3/self", "")
		return strings.Contains(self, `"href":"https://`+secureName)
	})
}

func TestTheRegistryMustProveItself(t *testing.T) {
	t.Parallel()
	e2e.Slow(t)
	ca, stranger := newAuthority(t), newAuthority(t)
	registry, own := stranger.registry(), string(e2e.ReadFile(t, ca.file))
	n := ca.node(e2e.Local(t), secureEndpoints+ca.config()+registry.config())
	awaitNodeStatus(t, n.Node, "unknown authority")

	both := own + string(e2e.ReadFile(t, stranger.file))
	overwrite(t, ca.file, both+stranger.revocation(registry.Certificate()))
	awaitNodeStatus(t, n.Node, "has been revoked")
	if seen := registry.requests(); len(seen) > 0 {
		t.Fatalf("the registry was sent %q", seen)
	}
	overwrite(t, ca.file, both+ca.revocation(registry.Certificate())) // Only its own authority can revoke it.
	awaitNodeStatus(t, n.Node, `"state":"registered"`)
	wantSecureURLs(t, n, false, strings.Join(registry.requests(), ""))
}

func TestUnderTLSNoManifestIsFetchedInTheClear(t *testing.T) {
	t.Parallel()
	ca, requests := newAuthority(t), atomic.Int32{}
	n := ca.node(e2e.Local(t), secureEndpoints+ca.config())
	file := n.Sender("tone").SDP()
	manifest := func(w http.ResponseWriter, _ *http.Request) { requests.Add(1); fmt.Fprint(w, file) }
	plain := httptest.NewServer(http.HandlerFunc(manifest))
	defer plain.Close()
	downgrade := ca.serve(http.RedirectHandler(plain.URL, http.StatusFound).ServeHTTP)

	sender := n.Must(http.MethodGet, "/x-nmos/node/v1.3/senders/"+n.Sender("tone").ID, "")
	subscribe := func(href string) (int, string) {
		body := regexp.MustCompile(`"manifest_href":"[^"]*"`).ReplaceAllString(sender, `"manifest_href":"`+href+`"`)
		return n.Request(http.MethodPut, "/x-nmos/node/v1.2/receivers/"+n.Receiver("monitor").ID+"/target", body)
	}
	for _, href := range []string{plain.URL, downgrade.URL} {
		if code, answer := subscribe(href); code < 400 || !regexp.MustCompile("plain HTTP|https to http").MatchString(answer) || requests.Load() > 0 {
			t.Errorf("%s: %d %s", href, code, answer)
		}
	}
	untrusted := newAuthority(t).serve(manifest)
	if code, answer := subscribe(untrusted.URL); code < 400 || !strings.Contains(answer, "unknown authority") || requests.Load() > 0 {
		t.Errorf("an untrusted server: %d %s", code, answer)
	}
	file = "v=0\r\no=- 1 1 IN IP4 127.0.0.1\r\ns=-\r\nt=0 0\r\nm=audio " + fmt.Sprint(n.Host.FreePort()) + " RTP/AVP 10\r\nc=IN IP4 127.0.0.1\r\n"
	if code, answer := subscribe(ca.serve(manifest).URL); code != http.StatusAccepted {
		t.Errorf("a trusted server: %d %s", code, answer)
	}
}

func TestSecurityKeysAreChecked(t *testing.T) {
	t.Parallel()
	ca := newAuthority(t)
	own, other := ca.issue(newECDSAKey(), secureName, time.Hour), ca.issue(newECDSAKey(), "192.0.2.1", time.Hour)
	file := func(content string) string { return fmt.Sprintf("%q", e2e.WriteFile(t, "f", content)) }
	certificate := func(keys string) string { return "tls: {certificates: [{" + keys + "}]}\n" }
	const issuer, hidden = "auth: {issuers: [https://auth.plant.test]", "c2VjcmV0c2VjcmV0c2VjcmV0"
	key := file(strings.Repeat("Z", 40))
	for config, want := range map[string]string{
		certificate("cert_file: /no/such.pem"):                                                 "tls.certificates[0]: open /no/such.pem",
		certificate("key_file: " + file(own.key)):                                              "cert_file: is missing",
		certificate("cert_file: " + file(own.cert+other.key)):                                  "does not match",
		certificate("cert_file: " + file(own.cert+pemOf("ENCRYPTED PRIVATE KEY", nil))):        "pass phrase",
		certificate("cert_file: " + file(other.cert+other.key)):                                "set discovery.host",
		certificate("cert_file: " + file(own.cert+own.key) + ", ocsp_file: " + file(own.cert)): "OCSP",
		"tls: {ca_file: " + file(own.key) + "}":                                                "no PEM certificate",
		ca.config() + "registry: http://registry.plant.test":                                   "registry: must be an https URL",
		issuer + "}":                                               "needs tls.certificates",
		"auth: {client_id: a}":                                     "the node would be open",
		ca.config() + issuer + "}":                                 "auth.client_id: is missing",
		ca.config() + issuer + ", client_id: a}":                   "client_secret_file: is missing",
		ca.config() + issuer + ", client_secret: " + hidden + "}":  "client_secret_file",
		ca.config() + "registry: off\nauth: {issuers: [http://a]}": "issuers[0]: must be an https URL",

		"receivers: [{label: a, srtp: {suite: aead-aes-128-gcm}}]":                   "receivers[0].srtp.key_file: is missing",
		"receivers: [{label: a, srtp: {key: " + hidden + "}}]":                       "key_file",
		"receivers: [{label: a, srtp: {key_file: " + file(hidden) + "}}]":            "takes 30 bytes of key and salt, not 18",
		"receivers: [{label: a, srtp: {key_file: " + file(hidden+"!") + "}}]":        "in base64 or in hexadecimal",
		"receivers: [{label: a, srtp: {key_file: " + file("") + "}}]":                "must hold one line",
		"senders: [{label: a, input: tone, ssrc: 1, srtp: {key_file: " + key + "}}]": "reuse the keystream",
	} {
		_, err := node.LoadConfig(node.Source{Path: e2e.WriteFile(t, "node.yaml", config)})
		if said := []byte(fmt.Sprint(err)); !bytes.Contains(said, []byte(want)) || bytes.Contains(said, []byte(hidden)) {
			t.Errorf("%s\n\tgot %s, want %q", config, said, want)
		}
	}
}

package certs

import (
	"bytes"
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"encoding/asn1"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"time"
)

// expiryNotice is how long before a certificate's end it becomes a problem, unless that is
// more than a tenth of its life.
const expiryNotice = 14 * 24 * time.Hour

// baseConfig holds what BCP-003-01 asks of both sides. The suites are for TLS 1.2: those of its
// list that Go implements in constant time. TLS 1.3 always has its three.
func baseConfig() *tls.Config {
	return &tls.Config{
		MinVersion: tls.VersionTLS12,
		CipherSuites: []uint16{
			tls.TLS_ECDHE_ECDSA_WITH_AES_128_GCM_SHA256, tls.TLS_ECDHE_ECDSA_WITH_AES_256_GCM_SHA384,
			tls.TLS_ECDHE_RSA_WITH_AES_128_GCM_SHA256, tls.TLS_ECDHE_RSA_WITH_AES_256_GCM_SHA384,
		},
	}
}

// Certificate is one certificate of the node, with its chain and key. It is safe for concurrent use.
type Certificate struct{ files *reloading[*tls.Certificate] }

// LoadCertificate reads a PEM chain, its PEM key, and a DER OCSP response to staple.
// Without a keyFile the key is in certFile, and without an ocspFile nothing is stapled.
func LoadCertificate(certFile, keyFile, ocspFile string, log *slog.Logger) (Certificate, error) {
	files, err := newReloading(log, parseCertificate, certFile, cmp.Or(keyFile, certFile), ocspFile)
	return Certificate{files}, err
}

func parseCertificate(contents [][]byte) (*tls.Certificate, error) {
	chain, key, staple := contents[0], contents[1], contents[2]
	if bytes.Contains(key, []byte("ENCRYPTED")) {
		return nil, errors.New("its key has a pass phrase; remove it with openssl pkey")
	}
	cert, err := tls.X509KeyPair(chain, key)
	if err != nil {
		return nil, errors.New(strings.TrimPrefix(err.Error(), "tls: "))
	}
	if len(staple) > 0 {
		// RFC 6960 4.2.1. Clients check the rest; this refuses a half-written file and a responder's refusal.
		var response struct {
			Status asn1.Enumerated
			Body   asn1.RawValue
		}
		if _, err := asn1.Unmarshal(staple, &response); err != nil || response.Status != 0 {
			return nil, errors.New("its OCSP file is not a successful response in DER")
		}
		cert.OCSPStaple = staple
	}
	return &cert, nil
}

// Leaf returns the certificate in force.
func (c Certificate) Leaf() *x509.Certificate {
	cert, _ := c.files.get()
	return cert.Leaf
}

// Problems says in plain words what is wrong, or soon will be, for clients that ask for host.
func (c Certificate) Problems(host string) (problems []string) {
	cert, err := c.files.get()
	if err != nil {
		problems = append(problems, "a certificate cannot be reloaded: "+err.Error())
	}
	add := func(format string, arg string) {
		problems = append(problems, "the certificate "+c.files.paths[0]+" "+fmt.Sprintf(format, arg))
	}
	from, to := cert.Leaf.NotBefore, cert.Leaf.NotAfter
	switch left := time.Until(to); {
	case time.Now().Before(from):
		add("is not valid until %s", from.Format(time.RFC3339))
	case left < 0:
		add("expired at %s", to.Format(time.RFC3339))
	case left < min(expiryNotice, to.Sub(from)/10):
		add("expires at %s", to.Format(time.RFC3339))
	}
	if cert.Leaf.VerifyHostname(host) != nil {
		add("is not for %s, the name in the node's URLs", host)
	}
	return problems
}

// Names returns the DNS names of the certificate that have no wildcard.
func (c Certificate) Names() []string {
	return slices.DeleteFunc(slices.Clone(c.Leaf().DNSNames), func(name string) bool { return strings.Contains(name, "*") })
}

// ServerConfig serves each client the first of the certificates that it can use.
func ServerConfig(certificates []Certificate) *tls.Config {
	config := baseConfig()
	// A resumed session would outlive the certificate that it began under.
	config.SessionTicketsDisabled = true
	config.GetCertificate = func(hello *tls.ClientHelloInfo) (*tls.Certificate, error) {
		// A client that asks for another name is better told so by the certificate than by an alert.
		nameless := *hello
		nameless.ServerName = ""
		for _, offer := range []*tls.ClientHelloInfo{hello, &nameless} {
			for _, c := range certificates {
				if cert, _ := c.files.get(); offer.SupportsCertificate(cert) == nil {
					return cert, nil
				}
			}
		}
		cert, _ := certificates[0].files.get()
		return cert, nil
	}
	return config
}

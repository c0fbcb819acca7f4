package certs

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"time"
)

const connectTimeout = 10 * time.Second

var errPlainHTTP = errors.New("the node uses TLS, so it makes no request by plain HTTP")

// Trust says which servers the node trusts. It is safe for concurrent use.
type Trust struct{ file *reloading[authorities] }

type authorities struct {
	roots       *x509.CertPool // nil for the system's
	revocations []*x509.RevocationList
}

// LoadTrust reads a PEM file of authorities' certificates and revocation lists. Without a file,
// the system's authorities are trusted.
func LoadTrust(path string, log *slog.Logger) (Trust, error) {
	file, err := newReloading(log, func(contents [][]byte) (authorities, error) {
		if path == "" {
			return authorities{}, nil
		}
		return parseAuthorities(contents[0])
	}, path)
	return Trust{file}, err
}

func parseAuthorities(text []byte) (authorities, error) {
	a := authorities{roots: x509.NewCertPool()}
	found := false
	for block, rest := pem.Decode(text); block != nil; block, rest = pem.Decode(rest) {
		switch block.Type {
		case "CERTIFICATE":
			cert, err := x509.ParseCertificate(block.Bytes)
			if err != nil {
				return a, err
			}
			a.roots.AddCert(cert)
			found = true
		case "X509 CRL":
			list, err := x509.ParseRevocationList(block.Bytes)
			if err != nil {
				return a, err
			}
			a.revocations = append(a.revocations, list)
		}
	}
	if !found {
		return a, errors.New("holds no PEM certificate")
	}
	return a, nil
}

// checkRevoked refuses a server whose verified chains hold a certificate that its issuer has revoked.
func (a authorities) checkRevoked(state tls.ConnectionState) error {
	for _, chain := range state.VerifiedChains {
		for i, cert := range chain[:len(chain)-1] {
			for _, list := range a.revocations {
				for _, entry := range list.RevokedCertificateEntries {
					if entry.SerialNumber.Cmp(cert.SerialNumber) == 0 && list.CheckSignatureFrom(chain[i+1]) == nil {
						return fmt.Errorf("the certificate of %s has been revoked", cert.Subject)
					}
				}
			}
		}
	}
	return nil
}

// Problems says why the file is not in force, if it is not.
func (t Trust) Problems() []string {
	if t.file == nil {
		return nil
	}
	if _, err := t.file.get(); err != nil {
		return []string{"the trusted authorities cannot be reloaded: " + err.Error()}
	}
	return nil
}

// Configure has a transport check each new connection against the file as it is then.
// With httpsOnly, the transport refuses plain HTTP, as BCP-003-01 asks of clients.
func (t Trust) Configure(transport *http.Transport, httpsOnly bool) {
	dial := transport.DialContext
	if dial == nil {
		dial = new(net.Dialer).DialContext
	}
	transport.DialTLSContext = func(ctx context.Context, network, address string) (net.Conn, error) {
		ctx, cancel := context.WithTimeout(ctx, connectTimeout)
		defer cancel()
		raw, err := dial(ctx, network, address)
		if err != nil {
			return nil, err
		}
		trusted, _ := t.file.get()
		config := baseConfig()
		config.ServerName, _, _ = net.SplitHostPort(address)
		config.RootCAs, config.VerifyConnection = trusted.roots, trusted.checkRevoked
		conn := tls.Client(raw, config)
		if err := conn.HandshakeContext(ctx); err != nil {
			raw.Close()
			return nil, err
		}
		return conn, nil
	}
	if httpsOnly {
		transport.DialContext = func(context.Context, string, string) (net.Conn, error) { return nil, errPlainHTTP }
	}
}

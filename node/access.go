package node

import (
	"context"
	"crypto/tls"
	"fmt"
	"log/slog"
	"net/http"
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	"github.com/nmosnode/nmosnode/node/internal/certs"
	"github.com/nmosnode/nmosnode/node/internal/discovery"
	"github.com/nmosnode/nmosnode/node/internal/is04"
	"github.com/nmosnode/nmosnode/node/internal/is10"
	"github.com/nmosnode/nmosnode/node/internal/settings"
)

// access is how the node secures its APIs and its own requests.
type access struct {
	is04.Access
	trust        certs.Trust
	certificates []certs.Certificate
	// host is the one name in the node's URLs under TLS, and audience all those that a token may give.
	host     string
	audience []string

	toIssuers *http.Transport
	issuers   []*is10.Issuer
	client    *is10.Client // nil unless the node registers with a token
	refused   atomic.Uint64
}

// loadAccess reads the files of a checked configuration. It makes no request.
func loadAccess(cfg Config, log *slog.Logger) (a *access, err error) {
	a = &access{Access: is04.Access{TLS: cfg.TLS.Enabled(), Authorization: cfg.Auth.Enabled()}}
	if a.trust, err = certs.LoadTrust(cfg.TLS.CAFile, log); err != nil {
		return nil, settings.Under("tls.ca_file", err)
	}
	var names []string
	if host := cfg.configuredHost(); host != "" {
		names = append(names, host)
	}
	for i, files := range cfg.TLS.Certificates {
		key := fmt.Sprintf("tls.certificates[%d]", i)
		if files.CertFile == "" {
			return nil, settings.Errorf(key+".cert_file", "is missing")
		}
		certificate, err := certs.LoadCertificate(files.CertFile, files.KeyFile, files.OCSPFile, log)
		if err != nil {
			return nil, settings.Under(key, err)
		}
		a.certificates, names = append(a.certificates, certificate), append(names, certificate.Names()...)
	}
	if !a.TLS {
		return a, nil
	}
	if len(names) == 0 {
		return nil, settings.Errorf("tls.certificates", "give no DNS name for the node's URLs: set discovery.host")
	}
	a.host, a.audience = names[0], slices.Compact(slices.Sorted(slices.Values(append(names, cfg.Auth.Audience...))))

	// Exchanges are rare, so no connection is kept.
	a.toIssuers = &http.Transport{DisableKeepAlives: true, MaxResponseHeaderBytes: 64 << 10}
	a.trust.Configure(a.toIssuers, true)
	for _, id := range cfg.Auth.Issuers {
		a.issuers = append(a.issuers, is10.NewIssuer(id, a.toIssuers, log))
	}
	if a.Authorization && cfg.Registry != registryOff {
		secret := func() (string, error) { return readSecret(cfg.Auth.ClientSecretFile) }
		a.client = is10.NewClient(a.issuers, cfg.Auth.ClientID, secret, log)
	}
	return a, nil
}

// startAccess keeps the issuers' keys and the node's own token fresh until Close.
func (n *Node) startAccess() {
	a := n.access
	if !a.Authorization {
		return
	}
	ctx, cancel := context.WithCancel(context.Background())
	for _, issuer := range a.issuers {
		n.workers.Go(func() { issuer.Run(ctx) })
	}
	if a.client != nil {
		n.workers.Go(func() { a.client.Run(ctx) })
	}
	n.workers.Go(func() {
		<-n.stop
		cancel()
		a.toIssuers.CloseIdleConnections() // This also ends a dial under way.
	})
}

// secure has discovery tell the truth about the APIs, and make its requests as they are made to the node.
func (a *access) secure(o *discovery.Options) {
	o.Access = a.Access
	o.Configure = func(transport *http.Transport) { a.trust.Configure(transport, a.TLS) }
	if a.client != nil {
		o.Authorize = a.client.Authorize
	}
}

// announce says at the start who can do what.
func (a *access) announce(log *slog.Logger, listen netip.AddrPort) {
	switch {
	case a.Authorization:
		log.Info("the APIs use TLS and ask for IS-10 tokens", "audience", a.audience)
	case listen.Addr().IsLoopback():
		log.Info("the node is open: any program on this host can route its streams", "tls", a.TLS, "authorization", false)
	default:
		log.Warn("the node is open: anyone who reaches it can route its streams", "tls", a.TLS, "authorization", false)
	}
	for _, c := range a.certificates {
		for _, problem := range c.Problems(a.host) {
			log.Warn("check the certificate", "problem", problem)
		}
	}
}

// ServerTLS returns the configuration with which to serve the APIs, or nil if they go by plain HTTP.
func (n *Node) ServerTLS() *tls.Config {
	if !n.access.TLS {
		return nil
	}
	return certs.ServerConfig(n.access.certificates)
}

// URL returns the base of the APIs, given where they listen. Under TLS it has the certificate's name.
func (n *Node) URL(listen netip.AddrPort) string {
	host := listen.Addr().Unmap().String()
	if n.access.TLS {
		host = n.access.host
	}
	return baseURL(n.access.Access, host, listen.Port())
}

func (a *access) report(status *NodeStatus) {
	s := SecurityStatus{TLS: a.TLS, Authorization: a.Authorization, RequestsRefused: a.refused.Load()}
	problems := a.trust.Problems()
	for _, c := range a.certificates {
		if left := time.Until(c.Leaf().NotAfter).Seconds(); s.CertificateExpirySeconds == nil || left < *s.CertificateExpirySeconds {
			s.CertificateExpirySeconds = &left
		}
		problems = append(problems, c.Problems(a.host)...)
	}
	for _, issuer := range a.issuers {
		problems = append(problems, issuer.Problems()...)
	}
	if a.client != nil {
		problems = append(problems, a.client.Problems()...)
	}
	status.Security, status.Problems = s, append(status.Problems, problems...)
}

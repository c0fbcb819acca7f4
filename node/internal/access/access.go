// Package access holds a node's certificates and IS-10 tokens, for its APIs and for its own requests.
package access

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nmosnode/nmosnode/node/config"
	"github.com/nmosnode/nmosnode/node/internal/certs"
	"github.com/nmosnode/nmosnode/node/internal/discovery"
	"github.com/nmosnode/nmosnode/node/internal/is04"
	"github.com/nmosnode/nmosnode/node/internal/is10"
	"github.com/nmosnode/nmosnode/node/internal/settings"
	"github.com/nmosnode/nmosnode/node/status"
)

// Access is how the node secures its APIs and its own requests.
type Access struct {
	is04.Access
	// Waiting is true of what Await returns.
	Waiting bool

	trust        certs.Trust
	certificates []certs.Certificate
	// Host is the one name in the node's URLs under TLS, and audience all those that a token may give.
	Host     string
	audience []string
	// names holds the node's DNS names, beside those in its certificates.
	names []string

	toIssuers *http.Transport
	issuers   []*is10.Issuer
	client    *is10.Client // nil unless the node registers with a token
	refused   atomic.Uint64
}

// Await returns what stands in until Load succeeds. It has no certificate, and accepts no token.
func Await(cfg config.Config) *Access {
	return &Access{Access: is04.Access{TLS: cfg.TLS.Enabled(), Authorization: cfg.Auth.Enabled()}, Host: cfg.HostName(), Waiting: true}
}

// Load reads the files of a checked configuration. It makes no request.
func Load(cfg config.Config, log *slog.Logger) (a *Access, err error) {
	a = &Access{Access: is04.Access{TLS: cfg.TLS.Enabled(), Authorization: cfg.Auth.Enabled()}}
	if a.trust, err = certs.LoadTrust(cfg.TLS.CAFile, log); err != nil {
		return nil, settings.Under("tls.ca_file", err)
	}
	listen, _, _ := net.SplitHostPort(cfg.Listen)
	machine, _ := os.Hostname() // Without one, the other names remain.
	short, _, _ := strings.Cut(machine, ".")
	a.names = append([]string{cfg.Discovery.Host, listen, machine, short, short + ".local"}, cfg.Auth.Audience...)
	var names []string
	if host := cfg.HostName(); host != "" {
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
		a.certificates = append(a.certificates, certificate)
		names = append(names, certificate.Names()...)
	}
	if !a.TLS {
		return a, nil
	}
	if len(names) == 0 {
		return nil, settings.Errorf("tls.certificates", "give no DNS name for the node's URLs: set discovery.host")
	}
	a.Host, a.audience = names[0], slices.Compact(slices.Sorted(slices.Values(append(names, cfg.Auth.Audience...))))

	// Exchanges are rare, so no connection is kept.
	a.toIssuers = &http.Transport{DisableKeepAlives: true, MaxResponseHeaderBytes: 64 << 10}
	a.trust.Configure(a.toIssuers, true)
	for _, id := range cfg.Auth.Issuers {
		a.issuers = append(a.issuers, is10.NewIssuer(id, a.toIssuers, log))
	}
	if a.Authorization && cfg.Registry != config.RegistryOff {
		secret := func() (string, error) { return settings.ReadSecret(cfg.Auth.ClientSecretFile) }
		a.client = is10.NewClient(a.issuers, cfg.Auth.ClientID, secret, log)
	}
	return a, nil
}

// HasName reports whether name is one that the configuration, a certificate or the host gives the node.
func (a *Access) HasName(name string) bool {
	return slices.ContainsFunc(a.names, func(own string) bool { return strings.EqualFold(strings.TrimSuffix(own, "."), name) }) ||
		slices.ContainsFunc(a.certificates, func(c certs.Certificate) bool { return c.Leaf().VerifyHostname(name) == nil })
}

// Run keeps the issuers' keys and the node's own token fresh until stop is closed.
func (a *Access) Run(stop <-chan struct{}) {
	if !a.Authorization {
		return
	}
	ctx, cancel := context.WithCancel(context.Background())
	var wg sync.WaitGroup
	for _, issuer := range a.issuers {
		wg.Go(func() { issuer.Run(ctx) })
	}
	if a.client != nil {
		wg.Go(func() { a.client.Run(ctx) })
	}
	<-stop
	cancel()
	a.toIssuers.CloseIdleConnections() // This also ends a dial under way.
	wg.Wait()
}

// Secure has discovery advertise whether the APIs use TLS and tokens, and use the same in its own requests.
func (a *Access) Secure(o *discovery.Options) {
	o.Access = a.Access
	o.Configure = func(transport *http.Transport) { a.trust.Configure(transport, a.TLS) }
	if a.client != nil {
		o.Authorize = a.client.Authorize
	}
}

// Announce logs how the APIs are protected, and what is wrong with the certificates.
func (a *Access) Announce(log *slog.Logger, loopbackOnly bool) {
	switch {
	case a.Authorization:
		log.Info("the APIs use TLS and ask for IS-10 tokens", "audience", a.audience)
	case loopbackOnly:
		log.Info("the node is open: any program on this host can route its streams", "tls", a.TLS, "authorization", false)
	default:
		log.Warn("the node is open: anyone who reaches it can route its streams", "tls", a.TLS, "authorization", false)
	}
	for _, c := range a.certificates {
		for _, problem := range c.Problems(a.Host) {
			log.Warn("check the certificate", "problem", problem)
		}
	}
}

// ServerTLS returns the configuration with which to serve the APIs, or nil if they go by plain HTTP.
func (a *Access) ServerTLS() *tls.Config {
	if !a.TLS {
		return nil
	}
	return certs.ServerConfig(a.certificates)
}

// Authorize checks a bearer token. With a refusal it returns the HTTP status for it.
func (a *Access) Authorize(token string, need is10.Need) (verified is10.Token, code int, err error) {
	switch {
	case !a.Authorization:
	case token == "":
		err = errors.New("the node asks for a bearer token in the Authorization header")
	default:
		if verified, err = is10.Verify(token, a.issuers); err == nil {
			err = verified.Permits(a.audience, need)
		}
	}
	if err == nil {
		return verified, 0, nil
	}
	a.refused.Add(1)
	switch {
	case errors.Is(err, is10.ErrInsufficientScope):
		return verified, http.StatusForbidden, err
	case errors.Is(err, is10.ErrNoKeyYet):
		return verified, http.StatusServiceUnavailable, err
	}
	return verified, http.StatusUnauthorized, err
}

// Status says how the APIs are protected, and what is wrong with that.
func (a *Access) Status() (status.SecurityStatus, []string) {
	s := status.SecurityStatus{TLS: a.TLS, Authorization: a.Authorization, RequestsRefused: a.refused.Load()}
	problems := a.trust.Problems()
	for _, c := range a.certificates {
		if left := time.Until(c.Leaf().NotAfter).Seconds(); s.CertificateExpirySeconds == nil || left < *s.CertificateExpirySeconds {
			s.CertificateExpirySeconds = &left
		}
		problems = append(problems, c.Problems(a.Host)...)
	}
	for _, issuer := range a.issuers {
		problems = append(problems, issuer.Problems()...)
	}
	if a.client != nil {
		problems = append(problems, a.client.Problems()...)
	}
	return s, problems
}

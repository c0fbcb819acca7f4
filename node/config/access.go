package config

import (
	"cmp"
	"fmt"
	"net"
	"slices"
	"strings"
	"time"

	"github.com/nmosnode/nmosnode/node/internal/is10"
	"github.com/nmosnode/nmosnode/node/internal/settings"
)

// defaultHSTS is the year that BCP-003-01 recommends.
const defaultHSTS = 365 * 24 * time.Hour

// TLSConfig is BCP-003-01. Its files are read again when they change.
type TLSConfig struct {
	// Certificates turns TLS on, for the APIs and for all requests that the node makes.
	Certificates []CertificateConfig `yaml:"certificates"`
	// CAFile holds the authorities that the node trusts in place of the system's, and their revocation lists.
	CAFile string `yaml:"ca_file" path:"file"`
	// HSTS is the max-age of Strict-Transport-Security.
	HSTS *time.Duration `yaml:"hsts" range:"0s,87600h"`
}

// Enabled reports whether the APIs are served by TLS.
func (c TLSConfig) Enabled() bool { return len(c.Certificates) > 0 }

// CertificateConfig names the files of one certificate.
type CertificateConfig struct {
	// CertFile holds the chain in PEM, the node's own certificate first. Without KeyFile it holds the key too.
	CertFile string `yaml:"cert_file" path:"file"`
	KeyFile  string `yaml:"key_file" path:"file"`
	// OCSPFile holds an OCSP response in DER, to be stapled.
	OCSPFile string `yaml:"ocsp_file" path:"file"`
}

// AuthConfig is IS-10 and BCP-003-02.
type AuthConfig struct {
	// Issuers turns authorization on, and lists the servers whose tokens count.
	Issuers []string `yaml:"issuers"`
	// Audience lists further names by which a token's aud may address the node.
	Audience []string `yaml:"audience"`
	// ClientID and the secret in ClientSecretFile get the node its token for the registry.
	ClientID         string `yaml:"client_id"`
	ClientSecretFile string `yaml:"client_secret_file" path:"file"`
}

// Enabled reports whether the APIs ask for tokens.
func (c AuthConfig) Enabled() bool { return len(c.Issuers) > 0 }

// normaliseAccess checks the keys for TLS and authorization.
func (c *Config) normaliseAccess() error {
	if c.TLS.Enabled() {
		c.TLS.HSTS = cmp.Or(c.TLS.HSTS, new(defaultHSTS))
		if strings.HasPrefix(strings.ToLower(c.Registry), "http:") {
			return settings.Errorf("registry", "must be an https URL, since tls.certificates is set (BCP-003-01)")
		}
	}
	return settings.Under("auth", c.Auth.normalise(c.TLS.Enabled(), c.Registry != RegistryOff))
}

func (c *AuthConfig) normalise(hasTLS, registers bool) (err error) {
	switch {
	case !c.Enabled() && (len(c.Audience) > 0 || c.ClientID != "" || c.ClientSecretFile != ""):
		return settings.Errorf("issuers", "is missing, so the node would be open")
	case !c.Enabled():
		return nil
	case !hasTLS:
		return settings.Errorf("issuers", "needs tls.certificates: anyone who reads a token on the wire can use it")
	case c.ClientID == "" && (registers || c.ClientSecretFile != ""):
		return settings.Errorf("client_id", "is missing: the node needs a token of its own, unless the registry is off")
	case c.ClientID != "" && c.ClientSecretFile == "":
		return settings.Errorf("client_secret_file", "is missing")
	}
	c.Issuers = slices.Clone(c.Issuers)
	for i, issuer := range c.Issuers {
		if c.Issuers[i], err = is10.ParseIssuer(issuer); err != nil {
			return settings.Under(fmt.Sprintf("issuers[%d]", i), err)
		}
	}
	for i, name := range c.Audience {
		if !hostName.MatchString(name) {
			return settings.Errorf(fmt.Sprintf("audience[%d]", i), "must be a name such as node1.example.com, not %q", name)
		}
	}
	return nil
}

// HostName returns the name for the node's URLs, if Discovery.Host or Listen gives one.
func (c Config) HostName() string {
	if name, _, _ := net.SplitHostPort(c.Listen); c.Discovery.Host == "" && hostName.MatchString(name) && net.ParseIP(name) == nil {
		return name
	}
	return c.Discovery.Host
}

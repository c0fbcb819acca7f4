// Package is10 is AMWA IS-10 and BCP-003-02 for a node: it checks the bearer tokens of requests
// as a resource server, and gets tokens of its own for the registry as a client.
//
// It talks only to the issuers that it is given. No token can name another.
package is10

import (
	"context"
	"crypto/rsa"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"math/big"
	"math/rand/v2"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync"
	"time"
)

const (
	requestTimeout = 5 * time.Second
	maxAnswer      = 1 << 20
	// maxKeys bounds the signatures tried for one token.
	maxKeys    = 32
	minKeyBits = 2048 // RFC 7518 3.3

	// Keys are fetched at least once an hour, at a time that differs between nodes.
	refreshInterval, refreshSpread = 59 * time.Minute, time.Minute
	// freshFor is how long after a fetch a token that no key verifies is simply invalid.
	freshFor = 5 * time.Second
)

// ParseIssuer checks an issuer identifier (RFC 8414 section 2), and drops its final slash.
func ParseIssuer(text string) (string, error) {
	u, err := url.Parse(text)
	if err != nil || u.Scheme != "https" || u.Hostname() == "" || u.User != nil || strings.ContainsAny(text, "?#") {
		return "", errors.New("must be an https URL such as https://auth.example.com, as tokens give it in iss")
	}
	return strings.TrimRight(text, "/"), nil
}

// Issuer is a trusted authorization server. It is safe for concurrent use.
type Issuer struct {
	id        string
	transport http.RoundTripper
	log       *slog.Logger
	refetch   wakeup

	mu    sync.Mutex
	keys  []*rsa.PublicKey
	tried time.Time // when the latest fetch ended
	err   error     // of that fetch
}

// NewIssuer takes an identifier from ParseIssuer. The issuer has no keys until Run fetches them.
func NewIssuer(id string, transport http.RoundTripper, log *slog.Logger) *Issuer {
	return &Issuer{id: id, transport: transport, log: log, refetch: newWakeup()}
}

// Run keeps the keys fresh until ctx ends. While the issuer cannot be reached, those held stay valid.
func (i *Issuer) Run(ctx context.Context) {
	i.refetch.repeat(ctx, func() (time.Duration, bool) { return refreshInterval + rand.N(refreshSpread), i.refresh(ctx) })
}

func (i *Issuer) refresh(ctx context.Context) (ok bool) {
	keys, err := i.fetchKeys(ctx)
	if ctx.Err() != nil {
		return false
	}
	i.mu.Lock()
	defer i.mu.Unlock()
	if err == nil {
		if i.err != nil || !slices.EqualFunc(keys, i.keys, func(a, b *rsa.PublicKey) bool { return a.Equal(b) }) {
			i.log.Info("fetched an issuer's keys", "issuer", i.id, "keys", len(keys))
		}
		i.keys = keys
	} else if i.err == nil {
		i.log.Warn("cannot fetch an issuer's keys; trying again", "issuer", i.id, "keys_held", len(i.keys), "error", err)
	}
	i.tried, i.err = time.Now(), err
	i.refetch.clear()
	return err == nil
}

func (i *Issuer) heldKeys() []*rsa.PublicKey {
	i.mu.Lock()
	defer i.mu.Unlock()
	return i.keys
}

// askForKeys has the keys fetched again, and reports whether that could make a refused token valid.
func (i *Issuer) askForKeys() bool {
	i.mu.Lock()
	defer i.mu.Unlock()
	if time.Since(i.tried) < freshFor && (i.err == nil || len(i.keys) > 0) {
		return false
	}
	i.refetch.signal()
	return true
}

// Problems says why the issuer's tokens may be refused, if they may.
func (i *Issuer) Problems() []string {
	i.mu.Lock()
	defer i.mu.Unlock()
	switch {
	case i.err != nil:
		return []string{fmt.Sprintf("the keys of the issuer %s cannot be fetched: %v", i.id, i.err)}
	case len(i.keys) == 0 && !i.tried.IsZero():
		return []string{fmt.Sprintf("the issuer %s has no RSA key of %d bits or more for RS512", i.id, minKeyBits)}
	}
	return nil
}

// metadata is what the node needs of RFC 8414 section 2.
type metadata struct {
	Issuer        string `json:"issuer"`
	JWKSURI       string `json:"jwks_uri"`
	TokenEndpoint string `json:"token_endpoint"`
}

func (i *Issuer) fetchMetadata(ctx context.Context) (m metadata, err error) {
	u, _ := url.Parse(i.id) // ParseIssuer has checked it.
	// RFC 8414 3.1: the well-known part goes before the issuer's path.
	if err := i.get(ctx, "https://"+u.Host+"/.well-known/oauth-authorization-server"+u.EscapedPath(), &m); err != nil {
		return m, fmt.Errorf("its metadata: %w", err)
	}
	if strings.TrimRight(m.Issuer, "/") != i.id { // RFC 8414 3.3
		return m, fmt.Errorf("its metadata is that of the issuer %.200q", m.Issuer)
	}
	return m, nil
}

func (i *Issuer) fetchKeys(ctx context.Context) ([]*rsa.PublicKey, error) {
	m, err := i.fetchMetadata(ctx)
	if err != nil {
		return nil, err
	}
	var set keySet
	if err := i.get(ctx, m.JWKSURI, &set); err != nil {
		return nil, fmt.Errorf("its jwks_uri: %w", err)
	}
	if set.Keys == nil {
		return nil, errors.New("its jwks_uri does not hold a key set")
	}
	return set.signingKeys(), nil
}

// keySet holds the members of a JWK Set that matter here. Others, which some servers get wrong, are ignored.
type keySet struct {
	Keys []struct {
		Kty string `json:"kty"`
		Use string `json:"use"`
		Alg string `json:"alg"`
		N   string `json:"n"`
		E   string `json:"e"`
	} `json:"keys"`
}

func (s keySet) signingKeys() (keys []*rsa.PublicKey) {
	for _, k := range s.Keys {
		if k.Kty != "RSA" || k.Use != "" && k.Use != "sig" || k.Alg != "" && k.Alg != "RS512" {
			continue
		}
		n, e := base64Uint(k.N), base64Uint(k.E)
		usableExponent := e.Bit(0) == 1 && e.BitLen() > 1 && e.BitLen() < 32 // as crypto/rsa requires
		if n.BitLen() >= minKeyBits && usableExponent && len(keys) < maxKeys {
			keys = append(keys, &rsa.PublicKey{N: n, E: int(e.Int64())})
		}
	}
	return keys
}

// toBase64URL lets keys and signatures have padding and the standard alphabet.
var toBase64URL = strings.NewReplacer("+", "-", "/", "_", "=", "")

// base64Uint reads a Base64urlUInt (RFC 7518 2), or returns zero.
func base64Uint(text string) *big.Int {
	octets, err := base64.RawURLEncoding.DecodeString(toBase64URL.Replace(text))
	if err != nil {
		return new(big.Int)
	}
	return new(big.Int).SetBytes(octets)
}

func (i *Issuer) get(ctx context.Context, target string, answer any) error {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, target, nil)
	if err != nil {
		return err
	}
	return i.exchange(request, answer)
}

// exchange reads the JSON answer to a request. It follows no redirect.
func (i *Issuer) exchange(request *http.Request, answer any) error {
	if request.URL.Scheme != "https" {
		return fmt.Errorf("%.200q is not an https URL", request.URL.Redacted())
	}
	ctx, cancel := context.WithTimeout(request.Context(), requestTimeout)
	defer cancel()
	request.Header.Set("Accept", "application/json")
	response, err := i.transport.RoundTrip(request.WithContext(ctx))
	if err != nil {
		return err
	}
	defer response.Body.Close()
	body := json.NewDecoder(io.LimitReader(response.Body, maxAnswer))
	if response.StatusCode != http.StatusOK {
		// RFC 6749 5.2. The description is left out, since it may quote the credentials.
		var refusal struct{ Error string }
		_ = body.Decode(&refusal)
		return errors.New(strings.TrimSpace(fmt.Sprintf("it answered %d %.40s", response.StatusCode, refusal.Error)))
	}
	if err := body.Decode(answer); err != nil {
		return fmt.Errorf("its answer is not the JSON expected: %w", err)
	}
	return nil
}

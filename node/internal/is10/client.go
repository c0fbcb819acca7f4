package is10

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"time"
)

const (
	// scope is the one for which BCP-003-02 allows a node the client credentials grant.
	scope = "registration"
	// A token's expires_in is held to these bounds. IS-10 expects 30 seconds to an hour.
	minLife, maxLife = 2 * time.Second, time.Hour
)

// Client holds the node's own token, by the client credentials grant (RFC 6749 4.4).
// It is safe for concurrent use.
type Client struct {
	issuers   []*Issuer
	id        string
	secret    func() (string, error)
	log       *slog.Logger
	renewal   wakeup
	attempted chan struct{} // closed once the first attempt has ended

	mu      sync.Mutex
	token   string
	expires time.Time
	err     error // of the latest attempt
}

// NewClient returns a client that asks the issuers in turn. It has no token until Run gets one.
// It calls secret each time, so that the secret can change.
func NewClient(issuers []*Issuer, id string, secret func() (string, error), log *slog.Logger) *Client {
	return &Client{issuers: issuers, id: id, secret: secret, log: log, renewal: newWakeup(), attempted: make(chan struct{})}
}

// Run renews the token at half its life, and when it is refused, until ctx ends.
// Requests therefore do not wait for the issuer, and heartbeats keep time.
func (c *Client) Run(ctx context.Context) {
	c.renewal.repeat(ctx, func() (time.Duration, bool) {
		token, life, err := c.obtain(ctx)
		if ctx.Err() == nil {
			c.record(token, life, err)
		}
		return life / 2, err == nil
	})
}

func (c *Client) record(token string, life time.Duration, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if err == nil {
		if c.err != nil || c.expires.IsZero() {
			c.log.Info("got a token for the registry", "client_id", c.id)
		}
		c.token, c.expires = token, time.Now().Add(life)
	} else if c.err == nil {
		c.log.Warn("cannot get a token for the registry; trying again", "client_id", c.id, "error", err)
	}
	c.err = err
	c.renewal.clear()
	select {
	case <-c.attempted:
	default:
		close(c.attempted)
	}
}

func (c *Client) obtain(ctx context.Context) (token string, life time.Duration, err error) {
	var failures []string
	for _, issuer := range c.issuers {
		if token, life, err = c.ask(ctx, issuer); err == nil {
			return token, life, nil
		}
		failures = append(failures, issuer.id+": "+err.Error())
	}
	return "", 0, errors.New(strings.Join(failures, "; "))
}

func (c *Client) ask(ctx context.Context, issuer *Issuer) (token string, life time.Duration, err error) {
	m, err := issuer.fetchMetadata(ctx)
	if err != nil {
		return "", 0, err
	}
	secret, err := c.secret()
	if err != nil {
		return "", 0, err
	}
	form := url.Values{"grant_type": {"client_credentials"}, "scope": {scope}}
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, m.TokenEndpoint, strings.NewReader(form.Encode()))
	if err != nil {
		return "", 0, err
	}
	request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	request.SetBasicAuth(url.QueryEscape(c.id), url.QueryEscape(secret)) // RFC 6749 2.3.1
	var answer struct {
		AccessToken string  `json:"access_token"`
		TokenType   string  `json:"token_type"`
		ExpiresIn   float64 `json:"expires_in"`
	}
	if err := issuer.exchange(request, &answer); err != nil {
		return "", 0, fmt.Errorf("its token_endpoint: %w", err)
	}
	if answer.AccessToken == "" || !strings.EqualFold(answer.TokenType, "bearer") || answer.ExpiresIn <= 0 {
		return "", 0, errors.New("its token_endpoint did not give a bearer token with expires_in")
	}
	return answer.AccessToken, max(minLife, time.Duration(min(answer.ExpiresIn, maxLife.Seconds()))*time.Second), nil
}

// current returns the token. It waits only for the first.
func (c *Client) current(ctx context.Context) (string, error) {
	select {
	case <-c.attempted:
	case <-ctx.Done():
		return "", ctx.Err()
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	switch {
	case c.token != "" && time.Now().Before(c.expires):
		return c.token, nil
	case c.err != nil:
		return "", fmt.Errorf("the node has no token for it: %w", c.err)
	}
	return "", errors.New("the node has no token for it")
}

// renew asks for another token in place of one that was refused, once however many requests carried it.
func (c *Client) renew(refused string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.token == refused && c.err == nil {
		c.renewal.signal()
	}
}

// Problems says why the token is not being renewed, if it is not.
func (c *Client) Problems() []string {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.err != nil {
		return []string{"the node cannot get a token for the registry: " + c.err.Error()}
	}
	return nil
}

// Authorize returns a transport that puts the token on each request.
func (c *Client) Authorize(next http.RoundTripper) http.RoundTripper { return bearer{c, next} }

type bearer struct {
	client *Client
	next   http.RoundTripper
}

func (b bearer) RoundTrip(request *http.Request) (*http.Response, error) {
	token, err := b.client.current(request.Context())
	if err != nil {
		if request.Body != nil {
			request.Body.Close()
		}
		return nil, err
	}
	request = request.Clone(request.Context())
	request.Header.Set("Authorization", "Bearer "+token)
	response, err := b.next.RoundTrip(request)
	if err == nil && (response.StatusCode == http.StatusUnauthorized || response.StatusCode == http.StatusForbidden) {
		b.client.renew(token)
	}
	return response, err
}

package api

import (
	"bytes"
	"cmp"
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"
)

const (
	// maxAnswer has room for a list of some 50,000 resources.
	maxAnswer          = 64 << 20
	maxClientRedirects = 5
	maxClientRetries   = 2
)

// ClientOptions configures a Client. The zero value is ready for use.
type ClientOptions struct {
	// Timeout limits each request. Zero means 5 s.
	Timeout time.Duration
	// TLS is nil for the system's trusted roots.
	TLS *tls.Config
	// Token is an IS-10 bearer token. Anyone can advertise an API, so the token goes only
	// over HTTPS, or in the clear to the hosts in PlainTokenHosts.
	Token           string
	PlainTokenHosts []string
}

// Client calls the IS-04 and IS-05 APIs of any vendor. It is safe for concurrent use.
type Client struct {
	options ClientOptions
	http    *http.Client
	// answered holds the hosts that Open last found working.
	answered sync.Map
}

// NewClient returns a client, which keeps its connections open until Close.
func NewClient(options ClientOptions) *Client {
	c := &Client{options: options}
	c.http = &http.Client{
		// No proxy is used: one set for the Internet would not reach a plant's control network.
		Transport: &http.Transport{TLSClientConfig: options.TLS, MaxIdleConnsPerHost: 16, IdleConnTimeout: time.Minute},
		Timeout:   cmp.Or(options.Timeout, 5*time.Second),
		CheckRedirect: func(r *http.Request, via []*http.Request) error {
			// net/http would turn a redirected PATCH into a GET, which looks like success.
			if via[0].Method != http.MethodGet || len(via) > maxClientRedirects {
				return http.ErrUseLastResponse
			}
			if !c.sendsToken(r.URL) {
				r.Header.Del("Authorization")
			}
			return nil
		},
	}
	return c
}

// Close drops the idle connections.
func (c *Client) Close() { c.http.CloseIdleConnections() }

// RequestError is a request that failed.
type RequestError struct {
	Method, URL string
	// Code is the HTTP status, or 0 if no answer came.
	Code int
	// Message is the NMOS error's text, or else the cause.
	Message string
}

// Error names the request and the cause, on one line whatever the peer sent.
func (e *RequestError) Error() string {
	text := fmt.Sprintf("%s (%d from %s %s)", e.Message, e.Code, e.Method, e.URL)
	if e.Code == 0 {
		text = fmt.Sprintf("%s %s: %s", e.Method, e.URL, e.Message)
	}
	return strings.ReplaceAll(text, "\n", `\n`)
}

func hasCode(err error, codes ...int) bool {
	e, ok := errors.AsType[*RequestError](err)
	return ok && slices.Contains(codes, e.Code)
}

func (c *Client) sendsToken(u *url.URL) bool {
	return c.options.Token != "" && (u.Scheme == "https" || slices.Contains(c.options.PlainTokenHosts, u.Hostname()))
}

// do returns the body of a 2xx answer. A 503 with Retry-After, which IS-10 lets a node give while
// it fetches keys, means that nothing was done, so even a PATCH is sent again.
func (c *Client) do(ctx context.Context, method, target, accept string, body []byte) ([]byte, http.Header, error) {
	for retries := 0; ; retries++ {
		data, header, err := c.attempt(ctx, method, target, accept, body)
		seconds, notSeconds := strconv.ParseUint(header.Get("Retry-After"), 10, 16)
		wait := time.Duration(seconds) * time.Second
		if !hasCode(err, http.StatusServiceUnavailable) || notSeconds != nil || wait > c.http.Timeout || retries == maxClientRetries {
			return data, header, err
		}
		select {
		case <-ctx.Done():
			return nil, nil, context.Cause(ctx)
		case <-time.After(wait):
		}
	}
}

func (c *Client) attempt(ctx context.Context, method, target, accept string, body []byte) ([]byte, http.Header, error) {
	var header http.Header
	failed := func(code int, message string) ([]byte, http.Header, error) {
		if ctx.Err() != nil {
			return nil, nil, context.Cause(ctx)
		}
		return nil, header, &RequestError{Method: method, URL: target, Code: code, Message: message}
	}
	request, err := http.NewRequestWithContext(ctx, method, target, bytes.NewReader(body))
	if err != nil {
		return failed(0, c.cause(err))
	}
	request.Header.Set("Accept", accept)
	if body != nil {
		request.Header.Set("Content-Type", "application/json")
	}
	if c.sendsToken(request.URL) {
		request.Header.Set("Authorization", "Bearer "+c.options.Token)
	}
	response, err := c.http.Do(request)
	if err != nil {
		return failed(0, c.cause(err))
	}
	defer response.Body.Close()
	header = response.Header
	data, err := io.ReadAll(io.LimitReader(response.Body, maxAnswer+1))
	switch code := response.StatusCode; {
	case err != nil:
		return failed(0, c.cause(err))
	case len(data) > maxAnswer:
		return failed(code, fmt.Sprintf("the answer is larger than %d MiB", maxAnswer>>20))
	case code == http.StatusUnauthorized && c.options.Token != "" && !c.sendsToken(request.URL):
		return failed(code, "the token is not sent over plain HTTP to "+request.URL.Hostname()+" unless that host is named")
	case code/100 != 2:
		return failed(code, refusalText(code, data))
	}
	return data, header, nil
}

// cause strips the layers that repeat the URL.
func (c *Client) cause(err error) string {
	if e, ok := errors.AsType[net.Error](err); ok && e.Timeout() {
		return fmt.Sprintf("no answer within %v", c.http.Timeout)
	}
	if e, ok := errors.AsType[*net.OpError](err); ok {
		return e.Err.Error()
	}
	if e, ok := errors.AsType[*url.Error](err); ok {
		return e.Err.Error()
	}
	return err.Error()
}

// refusalText includes the debug field, since some nodes give the cause only there.
func refusalText(code int, body []byte) string {
	var answer struct{ Error, Debug string }
	if json.Unmarshal(body, &answer) != nil || answer.Error == "" {
		return cmp.Or(http.StatusText(code), "refused")
	}
	if answer.Debug != "" && !strings.Contains(answer.Error, answer.Debug) {
		return fmt.Sprintf("%.1000s: %.300s", answer.Error, answer.Debug)
	}
	return fmt.Sprintf("%.1000s", answer.Error)
}

func (c *Client) getJSON(ctx context.Context, target string, into any) error {
	_, err := c.callJSON(ctx, http.MethodGet, target, nil, into)
	return err
}

func (c *Client) callJSON(ctx context.Context, method, target string, body []byte, into any) (http.Header, error) {
	data, header, err := c.do(ctx, method, target, "application/json", body)
	if err != nil {
		return nil, err
	}
	if err := json.Unmarshal(data, into); err != nil {
		return nil, fmt.Errorf("%s %s: the answer is not the JSON that NMOS defines: %w", method, target, err)
	}
	return header, nil
}

// newestAPI returns the base URL of the newest 1.x version of an API. The address may be
// that of the server, or any URL within one of its NMOS APIs.
func (c *Client) newestAPI(ctx context.Context, address, name string) (base string, minor int, err error) {
	base = serverOf(address) + "/x-nmos/" + name + "/"
	var versions []string
	if err := c.getJSON(ctx, base, &versions); err != nil {
		return "", 0, err
	}
	minor = -1
	for _, v := range versions {
		minor = max(minor, minorVersion(v))
	}
	if minor < 0 {
		return "", 0, fmt.Errorf("%s offers no version 1.x", base)
	}
	return fmt.Sprintf("%sv1.%d", base, minor), minor, nil
}

// serverOf keeps any path that a proxy puts before the NMOS APIs.
func serverOf(address string) string {
	server, _, _ := strings.Cut(address+"/", "/x-nmos/")
	return strings.TrimRight(server, "/")
}

// minorVersion reads "v1.3" or "v1.3/". It returns -1 for another major version.
func minorVersion(v string) int {
	text, ok := strings.CutPrefix(strings.TrimSuffix(v, "/"), "v1.")
	minor, err := strconv.Atoi(text)
	if !ok || err != nil {
		return -1
	}
	return minor
}

// Package manifest fetches the SDP that a sender's IS-04 resource points to.
package manifest

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/nmosnode/nmosnode/node/internal/discovery"
	"github.com/nmosnode/nmosnode/node/internal/is04"
	"github.com/nmosnode/nmosnode/sdp"
)

// The limits on fetching a manifest. Its size is limited to sdp.MaxSize.
const (
	manifestTimeout   = 3 * time.Second
	manifestRedirects = 3
)

// Sender is what a PUT of /target says of a sender.
type Sender struct {
	ID   string
	Href *url.URL
}

// ParseTarget reads the body of a PUT of IS-04's legacy /target. It returns nil for {}, which disconnects.
func ParseTarget(body []byte) (*Sender, error) {
	var members map[string]json.RawMessage
	if err := json.Unmarshal(body, &members); err != nil || members == nil {
		return nil, errors.New("the body must be a JSON object: a sender resource to connect, or {} to disconnect")
	}
	if len(members) == 0 {
		return nil, nil
	}
	text := func(name string) (value string) {
		_ = json.Unmarshal(members[name], &value) // Anything but a string counts as missing.
		return value
	}
	id, err := uuid.Parse(text("id"))
	if err != nil {
		return nil, errors.New("id must be the sender's UUID")
	}
	if transport, _, _ := strings.Cut(text("transport"), "."); transport != "" && transport != is04.TransportRTP {
		return nil, fmt.Errorf("transport is %.60q, but the receiver takes only RTP", text("transport"))
	}
	href, err := url.Parse(text("manifest_href"))
	if err != nil || href.Scheme != "http" && href.Scheme != "https" || href.Host == "" {
		return nil, errors.New("manifest_href must be the http or https URL of the sender's SDP")
	}
	return &Sender{id.String(), href}, nil
}

// Fetch returns the SDP at href.
func Fetch(ctx context.Context, transport http.RoundTripper, href *url.URL) (string, error) {
	ctx, cancel := context.WithTimeout(ctx, manifestTimeout)
	defer cancel()
	client := http.Client{Transport: transport, CheckRedirect: func(next *http.Request, via []*http.Request) error {
		if len(via) > manifestRedirects {
			return fmt.Errorf("it redirects more than %d times", manifestRedirects)
		}
		if via[len(via)-1].URL.Scheme == "https" && next.URL.Scheme != "https" {
			return errors.New("it redirects from https to http")
		}
		return nil
	}}
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, href.String(), nil)
	if err != nil {
		return "", err
	}
	req.Header.Set("Accept", "application/sdp, */*;q=0.1")
	resp, err := client.Do(req)
	if err != nil {
		return "", discovery.Explain(ctx, err)
	}
	defer resp.Body.Close()
	if resp.StatusCode != http.StatusOK {
		return "", fmt.Errorf("it answered %d %s", resp.StatusCode, http.StatusText(resp.StatusCode))
	}
	manifest, err := io.ReadAll(io.LimitReader(resp.Body, sdp.MaxSize+1))
	if err != nil {
		return "", discovery.Explain(ctx, err)
	}
	if len(manifest) > sdp.MaxSize {
		return "", fmt.Errorf("it is larger than the limit of %d bytes", sdp.MaxSize)
	}
	// The faults of an SDP are quoted to the caller, who must not read other pages that way.
	text, _, err := sdp.DecodeText(manifest)
	if err != nil || !strings.Contains("\n"+strings.Join(strings.Fields(strings.ToLower(text)), "\n"), "\nv=0\n") {
		return "", errors.New("it is not an SDP file")
	}
	return text, nil
}

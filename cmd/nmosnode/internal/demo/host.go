package demo

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"slices"
	"strings"
	"sync"

	"github.com/google/uuid"

	"github.com/nmosnode/nmosnode/api"
	"github.com/nmosnode/nmosnode/node"
)

// host is a node with one endpoint, and its APIs.
type host struct {
	url      string
	endpoint *node.Endpoint
}

func (d *demo) startHost(ctx context.Context, cfg node.Config) (*host, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	cfg.ID, cfg.Listen, cfg.Registry, cfg.Workers = uuid.NewString(), listener.Addr().String(), "off", 1
	n, err := node.New(ctx, cfg, node.Options{Version: d.options.Version, TuneProcess: true})
	if err != nil {
		listener.Close()
		return nil, err
	}
	server := api.NewServer(n, api.Options{})
	var serving sync.WaitGroup
	serving.Go(func() { _ = server.Serve(listener) }) // the requests show a failure
	d.cleanups = append(d.cleanups, func() {
		// The comparison is over, and nothing is stored that an error could lose.
		now, cancel := context.WithCancel(context.Background())
		cancel()
		_ = server.Shutdown(now)
		serving.Wait()
		_ = n.Close()
	})
	return &host{"http://" + cfg.Listen, slices.Concat(n.Endpoints(node.Sender), n.Endpoints(node.Receiver))[0]}, nil
}

func (h *host) endpointURL() string {
	return fmt.Sprintf("%s/x-nmos/connection/v1.1/single/%ss/%s", h.url, h.endpoint.Kind(), h.endpoint.ID())
}

// request makes a request, prints it, and returns the answer.
func (d *demo) request(method, url, body string) (string, error) {
	req, err := http.NewRequest(method, url, strings.NewReader(body))
	if err != nil {
		return "", err
	}
	req.Header.Set("Content-Type", "application/json")
	req.Close = true
	resp, err := (&http.Client{Timeout: stallTimeout}).Do(req)
	if err != nil {
		return "", err
	}
	defer resp.Body.Close()
	answer, err := io.ReadAll(resp.Body)
	if err != nil {
		return "", err
	}
	if resp.StatusCode != http.StatusOK {
		return "", fmt.Errorf("%s %s: %s: %s", method, url, resp.Status, answer)
	}
	fmt.Fprintf(d.out, "  %-5s %s  %d\n", method, url, resp.StatusCode)
	return string(answer), nil
}

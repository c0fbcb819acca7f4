package api

import (
	"context"
	"errors"
	"math/rand/v2"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/nmosnode/nmosnode/node"
	"github.com/nmosnode/nmosnode/transport"
)

// stuck is a Source with nothing to send, and a Sink that takes its first packets and then hangs until release is closed.
type stuck struct {
	once                        sync.Once
	writing, cancelled, release chan struct{}
}

func (*stuck) ReadPackets(ctx context.Context) ([][]byte, error) {
	<-ctx.Done()
	return nil, ctx.Err()
}

func (s *stuck) WritePackets(ctx context.Context, _ [][]byte) error {
	s.once.Do(func() {
		close(s.writing)
		<-ctx.Done()
		close(s.cancelled)
		<-s.release
	})
	return nil
}

func await(t *testing.T, what string, done <-chan struct{}) {
	t.Helper()
	select {
	case <-done:
	case <-time.After(time.Minute):
		t.Fatalf("no %s in a minute", what)
	}
}

// This is a node's whole life on the real engine: published, registered, on air, watched, and reloaded past a hung output.
func TestNothingOutlivesCloseAndShutdown(t *testing.T) {
	defer goleak.VerifyNone(t, goleak.IgnoreCurrent())
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	registered := make(chan struct{})
	noteRegistration := sync.OnceFunc(func() { close(registered) })
	registry := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Method == http.MethodPost {
			noteRegistration()
			w.WriteHeader(http.StatusCreated)
			return
		}
		writeJSON(w, http.StatusOK, []string{"v1.3/"})
	}))
	defer registry.Close()

	app := &stuck{writing: make(chan struct{}), cancelled: make(chan struct{}), release: make(chan struct{})}
	cfg := node.Config{
		// Unicast mode starts no mDNS and, on loopback, asks no DNS server.
		Registry: registry.URL, Discovery: node.DiscoveryConfig{Mode: "unicast"}, StateDir: t.TempDir(),
		Senders: []node.SenderConfig{
			{EndpointConfig: node.EndpointConfig{Label: "tx", Legs: 1}, Input: "tone"},
			{EndpointConfig: node.EndpointConfig{Label: "fed"}, Input: "app:a"},
		},
		Receivers: []node.ReceiverConfig{{EndpointConfig: node.EndpointConfig{Label: "rx", Legs: 1}, Output: "app:a"}},
	}
	n, err := node.New(t.Context(), cfg, node.Options{App: &node.App{
		Sources: map[string]transport.Source{"a": app}, Sinks: map[string]transport.Sink{"a": app},
	}})
	must(err)
	defer func() { must(n.Close()) }()
	release := sync.OnceFunc(func() { close(app.release) })
	defer release()
	n.Subscribe(func(node.Event) {})

	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(err)
	server, served := NewServer(n, Options{}), make(chan error, 1)
	go func() { served <- server.Serve(listener) }()
	defer func() { must(errors.Join(server.Shutdown(t.Context()), <-served)) }()
	await(t, "registration", registered)

	enable := func(kind node.Kind, leg node.Leg) error {
		_, err := n.Endpoints(kind)[0].Stage(node.Patch{MasterEnable: node.Value(true), Legs: []node.Leg{leg}, Activation: &node.Activation{Mode: node.Immediate}})
		return err
	}
	var port node.Param[uint16]
	for range 20 {
		port = node.Value(60000 + rand.N[uint16](1000))
		if err = enable(node.Receiver, node.Leg{DestinationPort: port}); err == nil {
			break
		}
	}
	must(err)
	must(enable(node.Sender, node.Leg{DestinationIP: node.Value(netip.MustParseAddr("127.0.0.1")), DestinationPort: port, SourcePort: port}))
	await(t, "packet", app.writing)

	cfg.Receivers[0].Description = "replaced"
	reloaded := make(chan error, 1)
	go func() { reloaded <- n.Reload(cfg) }()
	await(t, "closing of the output", app.cancelled)
	// The connection stays open, for Shutdown to end.
	client := http.Client{Transport: &http.Transport{}, Timeout: time.Minute}
	response, err := client.Head("http://" + listener.Addr().String() + "/api/v1/status")
	must(err)
	must(response.Body.Close())
	if response.StatusCode != http.StatusOK {
		t.Errorf("the status gave %s", response.Status)
	}
	must(<-reloaded) // The output still hangs, and holds up neither.
	release()
}

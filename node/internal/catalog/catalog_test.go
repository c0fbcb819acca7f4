package catalog

import (
	"log/slog"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/nmosnode/nmosnode/node/config"
	"github.com/nmosnode/nmosnode/node/internal/media"
	"github.com/nmosnode/nmosnode/node/internal/netif"
	"github.com/nmosnode/nmosnode/node/internal/ptp"
	"github.com/nmosnode/nmosnode/node/internal/resolve"
	"github.com/nmosnode/nmosnode/node/is05"
	"github.com/nmosnode/nmosnode/node/status"
)

func red(addr string) ([]status.Interface, []netip.Addr, ptp.Clock) {
	return []status.Interface{{Name: "red"}}, []netip.Addr{netip.MustParseAddr(addr)}, ptp.Clock{}
}

// newCatalog shows a node with one sender. Its clock stands still.
func newCatalog(t *testing.T) (*Catalog, Endpoint) {
	t.Helper()
	setup, err := resolve.NewSetup(config.Config{
		Interfaces: []string{"red"},
		Senders:    []config.SenderConfig{{EndpointConfig: config.EndpointConfig{Label: "tx"}, Input: "tone"}},
	}, func([]string) ([]netif.Link, error) { return nil, nil }, media.Env{})
	if err != nil {
		t.Fatal(err)
	}
	c := New(Options{
		Config: setup.Config, NodeID: "node", DeriveID: func(kind, _ string) string { return kind }, Now: func() is05.Time { return 1e9 },
		Port: 80, Logger: slog.New(slog.DiscardHandler),
	})
	tx := Endpoint{Endpoint: setup.Endpoints[0]}
	tx.ID, tx.Description = "tx", tx.Sender.NewDescriber(func() resolve.Context { return resolve.Context{} }).Description()
	c.ShowNode(red("192.0.2.1"))
	c.ShowDevice([]string{"tx"}, nil, nil)
	c.ShowEndpoint(tx)
	return c, tx
}

func text(t *testing.T, c *Catalog, collection string) string {
	t.Helper()
	data, err := c.JSON("v1.3", collection, "")
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

// changes requires that f changes the collections named, and no other.
func changes(t *testing.T, c *Catalog, f func(), want ...string) {
	t.Helper()
	all := []string{"self", "devices", "sources", "flows", "senders", "receivers"}
	before := map[string]string{}
	for _, collection := range all {
		before[collection] = text(t, c, collection)
	}
	f()
	if got := slices.DeleteFunc(all, func(collection string) bool { return text(t, c, collection) == before[collection] }); !slices.Equal(got, want) {
		t.Errorf("%q changed, want %q", got, want)
	}
}

func TestOnlyAChangeGivesANewVersion(t *testing.T) {
	c, tx := newCatalog(t)
	changes(t, c, func() {
		c.ShowNode(red("192.0.2.1"))
		c.ShowDevice([]string{"tx"}, nil, nil)
		c.ShowEndpoint(tx)
	})
	tx.Version = 5e9 // Ahead of the clock, as a stored one may be.
	changes(t, c, func() { c.ShowEndpoint(tx) }, "senders")
	if got := text(t, c, "senders"); !strings.Contains(got, `"version":"5:1"`) {
		t.Errorf("got %s", got)
	}
	changes(t, c, func() { c.HideEndpoint(tx.Endpoint) }, "sources", "flows", "senders")
}

func TestEveryURLFollowsTheAddress(t *testing.T) {
	c, _ := newCatalog(t)
	changes(t, c, func() {
		c.ShowNode(red("192.0.2.2"))
		c.ShowDevice([]string{"tx"}, nil, []Control{{"urn:x-acme:tally", "/tally/"}})
	}, "self", "devices", "senders")
	all := text(t, c, "self") + text(t, c, "devices") + text(t, c, "senders")
	if strings.Contains(all, "192.0.2.1") || !strings.Contains(all, "http://192.0.2.2:80/tally/") {
		t.Errorf("got %s", all)
	}
}

package integration

import (
	"encoding/json"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/grandcat/zeroconf"

	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/e2e"
)

// serveByDefault starts a node that has no listen key. Its URL is that of loopback.
func serveByDefault(t *testing.T, h *e2e.Host, config string) *e2e.Node {
	p := h.Start(e2e.Binary(t), "serve", "--config", e2e.WriteFile(t, "node.yaml", config))
	p.WaitOutput("msg=serving")
	return &e2e.Node{Process: p, Host: h, URL: "http://127.0.0.1:8080"}
}

// waitForHosts waits until the node answers a host at the first address, and publishes just these.
func waitForHosts(t *testing.T, from *e2e.Host, want ...netip.Addr) {
	t.Helper()
	base := "http://" + netip.AddrPortFrom(want[0], 8080).String() + "/"
	e2e.Wait(t, fmt.Sprint("the node to publish ", want), func() error {
		response, err := from.Client.Get(base + "x-nmos/node/v1.3/self")
		if err != nil {
			return err
		}
		defer response.Body.Close()
		type endpoint struct{ Host netip.Addr }
		var self struct {
			Href string
			API  struct{ Endpoints []endpoint }
		}
		if err := json.NewDecoder(response.Body).Decode(&self); err != nil {
			return err
		}
		if self.Href != base || !slices.EqualFunc(self.API.Endpoints, want, func(e endpoint, addr netip.Addr) bool { return e.Host == addr }) {
			return fmt.Errorf("it has %+v", self)
		}
		return nil
	})
}

func TestControlSurvivesALeg(t *testing.T) {
	t.Parallel()
	p := e2e.NewPlant(t)
	a, b := p.Host("a"), p.Host("b")
	registry := newPlantRegistry(t, b, b.Blue.IPv4)
	n := serveByDefault(t, a, fmt.Sprintf("interfaces: [red, blue]\nregistry: http://%s\n", registry.addr)+discoveryEndpoints)
	waitForHosts(t, b, a.Red.IPv4, a.Red.IPv6, a.Blue.IPv4, a.Blue.IPv6)

	a.Red.Cut()
	waitForHosts(t, b, a.Blue.IPv4, a.Blue.IPv6, a.Red.IPv4, a.Red.IPv6)
	registry.waitToMirror(n)
	// The command looks by mDNS for two seconds, which a busy machine may miss.
	e2e.Eventually(t, "a connection over leg 2", func() bool { return b.Start(e2e.Binary(t), "connect", "tx", "rx").Wait() == 0 })

	a.Red.Mend()
	lease := netip.MustParseAddr("198.51.100.50")
	a.Red.RemoveAddresses()
	a.Run("ip", "address", "add", lease.String()+"/24", "dev", "red")
	waitForHosts(t, b, lease, a.Blue.IPv4, a.Blue.IPv6)
	registry.waitToMirror(n)
	browseForNode(t, b, zeroconf.IPv4, &e2e.Node{URL: "http://198.51.100.50:8080"})
}

func TestTwoNodesShareAHostAndItsLoopback(t *testing.T) {
	t.Parallel()
	h := e2e.NewPlant(t).Host("a")
	first := serveByDefault(t, h, "label: first\ninterfaces: [red]\nregistry: off")
	second := serveByDefault(t, h, "label: second\ninterfaces: [blue]\nregistry: off")
	waitForHosts(t, h, h.Red.IPv4, h.Red.IPv6)
	waitForHosts(t, h, h.Blue.IPv4, h.Blue.IPv6)
	wantPhrases(t, first.Must("GET", "/api/v1/node", ""), `"label":"first"`)
	blue := &e2e.Node{Host: h, URL: fmt.Sprintf("http://%s:8080", h.Blue.IPv4)}
	wantPhrases(t, blue.Must("GET", "/healthz", ""), `"ok"`)

	first.Stop()
	h.Client.CloseIdleConnections()
	second.WaitOutput("address=127.0.0.1:8080")
	wantPhrases(t, second.Must("GET", "/api/v1/node", ""), `"label":"second"`)
}

func TestATakenPortOnLeg2IsShownAndWaitedFor(t *testing.T) {
	t.Parallel()
	h := e2e.NewPlant(t).Host("a")
	taken := h.Listen(h.Blue.IPv4.String() + ":8080")
	n := serveByDefault(t, h, "interfaces: [red, blue]\nregistry: off")
	wantPhrases(t, n.Must("GET", "/healthz", ""), "cannot listen on 203.0.113.1:8080: address already in use")
	waitForHosts(t, h, h.Red.IPv4, h.Red.IPv6, h.Blue.IPv6)
	taken.Close()
	waitForHosts(t, h, h.Red.IPv4, h.Red.IPv6, h.Blue.IPv4, h.Blue.IPv6)
	e2e.Eventually(t, "the problem to clear", func() bool { return strings.Contains(n.Must("GET", "/healthz", ""), `"ok"`) })
}

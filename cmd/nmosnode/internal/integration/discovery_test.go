package integration

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/grandcat/zeroconf"
	"github.com/miekg/dns"

	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/e2e"
	"github.com/nmosnode/nmosnode/node"
)

const (
	discoveryEndpoints = "senders: [{label: tx, input: tone}]\nreceivers:\n  - {label: rx, format: audio}\n"
	discoveryConfig    = "interfaces: [red, blue]\nregistry: auto\n" + discoveryEndpoints
	advertText         = "api_proto=http api_ver=v1.2,v1.3 api_auth=false"
)

func waitForDiscovery(t *testing.T, n *e2e.Node, words string) node.DiscoveryStatus {
	t.Helper()
	var status struct{ Discovery node.DiscoveryStatus }
	e2e.Wait(t, "the status to say "+words, func() error {
		if n.Get("/api/v1/node", &status); !strings.Contains(status.Discovery.Message, words) {
			return fmt.Errorf("it says %q", status.Discovery.Message)
		}
		return nil
	})
	return status.Discovery
}

// browseForNode requires zeroconf to find n from h, on the red network.
func browseForNode(t *testing.T, h *e2e.Host, family zeroconf.IPType, n *e2e.Node) {
	t.Helper()
	var resolver *zeroconf.Resolver
	var err error
	h.Do(func() {
		var red *net.Interface
		if red, err = net.InterfaceByName(h.Red.Name); err == nil {
			resolver, err = zeroconf.NewResolver(zeroconf.SelectIfaces([]net.Interface{*red}), zeroconf.SelectIPTraffic(family))
		}
	})
	ctx, cancel := context.WithTimeout(t.Context(), e2e.Patience)
	defer cancel()
	entries := make(chan *zeroconf.ServiceEntry)
	if err != nil || resolver.Browse(ctx, "_nmos-node._tcp", "local.", entries) != nil {
		t.Fatal("cannot browse: ", err)
	}
	var urls []string
	for e := range entries {
		urls = append(urls, "http://"+net.JoinHostPort(append(e.AddrIPv4, e.AddrIPv6...)[0].String(), fmt.Sprint(e.Port)))
		if slices.Contains(urls, n.URL) {
			cancel()
		}
	}
	if !slices.Contains(urls, n.URL) {
		t.Fatalf("zeroconf finds %v, want %s", urls, n.URL)
	}
}

func TestDiscoveryPeerToPeerUntilARegistryAppears(t *testing.T) {
	t.Parallel()
	p := e2e.NewPlant(t)
	a, b := p.Host("a"), p.Host("b")
	heard := e2e.Collect(t, b.Red.Join(mdnsGroup))
	n := a.Node(discoveryConfig)
	waitForAdvert(t, heard, advertText+" ver_slf=0 ver_dvc=0 ver_src=0 ver_flw=0 ver_snd=0 ver_rcv=0")
	waitForDiscovery(t, n, "no registry is advertised, so the node keeps looking (mDNS on red, blue")
	n.Receiver("rx").Enable()
	n.Receiver("rx").Disable()
	waitForAdvert(t, heard, advertText+" ver_slf=0 ver_dvc=0 ver_src=0 ver_flw=0 ver_snd=0 ver_rcv=2")
	browseForNode(t, b, zeroconf.IPv4, n)

	unsuitable, registry := newPlantRegistry(t, b, b.Red.IPv4), newPlantRegistry(t, b, b.Red.IPv4)
	unsuitable.advertise(b, "_nmos-register._tcp", "api_ver=v1.1", "pri=0")
	registry.advertise(b, "_nmos-registration._tcp", "api_ver=v1.2,v1.3", "pri=10")
	registry.waitToMirror(n)
	waitForAdvert(t, heard, advertText)
	n.Sender("tx").Enable()
	registry.waitToMirror(n)
	n.WriteConfig(strings.Replace(discoveryConfig, "label: tx", "label: other", 1))
	n.Signal(syscall.SIGHUP)
	n.WaitOutput("reloaded")
	registry.waitToMirror(n)

	n.Stop()
	waitForAdvert(t, heard, "")
	unsuitable.wantUntouched()
	registry.with(func() {
		if len(registry.resources) > 0 {
			t.Errorf("after shutdown the registry holds %v", registry.resources)
		}
	})
}

func TestDiscoveryFailsOverAndRecovers(t *testing.T) {
	t.Parallel()
	p := e2e.NewPlant(t)
	a, b := p.Host("a"), p.Host("b")
	first, second := newPlantRegistry(t, b, b.Red.IPv4), newPlantRegistry(t, b, b.Red.IPv4)
	first.advertise(b, "_nmos-register._tcp", "api_ver=v1.3", "pri=1")
	first.advertise(b, "_nmos-system._tcp", "api_ver=v1.0", "pri=1")
	n := a.Node(discoveryConfig)
	first.waitToMirror(n)
	n.WaitOutput("sets the heartbeat interval to 1s")
	second.advertise(b, "_nmos-register._tcp", "api_ver=v1.3", "pri=2")
	e2e.Eventually(t, "the second registry to be at hand", func() bool {
		return len(waitForDiscovery(t, n, "registered with http://"+first.addr.String()).Registries) == 2
	})
	second.wantUntouched()

	first.with(func() { first.failing = true })
	second.waitToMirror(n)
	second.with(func() { clear(second.resources) }) // It restarts.
	second.waitToMirror(n)
	n.WaitOutput("has forgotten the node")
	if status := waitForDiscovery(t, n, "registered with http://"+second.addr.String()); status.Registrations != 3 || status.HeartbeatSeconds != 1 {
		t.Errorf("status %+v", status)
	}
}

func TestDiscoveryPrefersUnicastDNS(t *testing.T) {
	t.Parallel()
	p := e2e.NewPlant(t)
	a, b := p.Host("a"), p.Host("b")
	byMDNS, byDNS := newPlantRegistry(t, b, b.Red.IPv4), newPlantRegistry(t, b, b.Blue.IPv4)
	byMDNS.advertise(b, "_nmos-register._tcp", "api_ver=v1.3", "pri=0")
	go answerQuestions(b.UDP(netip.AddrPortFrom(b.Red.IPv4, 53)), netip.AddrPort{}, byDNS.zone("plant.example."))
	byDNS.waitToMirror(a.Node(discoveryConfig + fmt.Sprintf("discovery: {dns_servers: %s, domains: plant.example}\n", b.Red.IPv4)))
	byMDNS.wantUntouched()
}

// zeroconf's browser alone finds no such registry.
func TestDiscoveryTakesSplitAnswersWithABadRecord(t *testing.T) {
	t.Parallel()
	p := e2e.NewPlant(t)
	a, b := p.Host("a"), p.Host("b")
	registry := newPlantRegistry(t, b, b.Red.IPv4)
	badNSEC := &dns.RFC3597{Hdr: dns.RR_Header{Name: "host.local.", Rrtype: dns.TypeNSEC, Class: dns.ClassINET}, Rdata: "c00c0000000400000008"}
	go answerQuestions(b.Red.Join(mdnsGroup), mdnsGroup, registry.zone("local."), badNSEC)
	registry.waitToMirror(a.Node(discoveryConfig))
}

func TestTargetFetchesAManifestFromALocalName(t *testing.T) {
	t.Parallel()
	p := e2e.NewPlant(t)
	a, b := p.Host("a"), p.Host("b")
	source, sink := a.Node(discoveryConfig+"label: source\n"), b.Node(discoveryConfig)
	browseForNode(t, b, zeroconf.IPv4, source) // New links take a moment to carry anything.
	var self struct{ ID string }
	source.Get("/x-nmos/node/v1.3/self", &self)
	tx, rx := source.Sender("tx"), sink.Receiver("rx")
	tx.Enable()
	port := source.URL[strings.LastIndex(source.URL, ":")+1:]
	sender := strings.Replace(source.Must("GET", "/x-nmos/node/v1.3/senders/"+tx.ID, ""),
		a.Red.IPv4.String(), fmt.Sprintf("source-%.8s-%s.local", self.ID, port), 1)
	sink.Must("PUT", "/x-nmos/node/v1.3/receivers/"+rx.ID+"/target", sender)
	e2e.Eventually(t, "media on both legs", func() bool {
		var status node.ReceiverStatus
		rx.Status(&status)
		return status.Health == node.HealthOK && status.PeerID == tx.ID
	})
}

func TestDiscoveryFollowsAnInterfaceThatComesLate(t *testing.T) {
	t.Parallel()
	p := e2e.NewPlant(t)
	a, b := p.Host("a"), p.Host("b")
	a.Red.Unplug()
	n := a.Node(discoveryConfig + fmt.Sprintf("listen: %s:8080\n", a.Blue.IPv4))
	waitForDiscovery(t, n, "(mDNS on blue")
	registry := newPlantRegistry(t, b, b.Red.IPv4)
	registry.advertise(b, "_nmos-register._tcp", "api_ver=v1.3", "pri=0")
	a.Red.Plug()
	registry.waitToMirror(n)
}

func TestDiscoveryOverIPv6(t *testing.T) {
	t.Parallel()
	p := e2e.NewPlant(t)
	a, b := p.Host("a"), p.Host("b")
	a.Run("ip", "-4", "address", "flush", "dev", a.Red.Name)
	n := a.Node(fmt.Sprintf("interfaces: [red]\nregistry: auto\nlisten: \"[%s]:8080\"\n", a.Red.IPv6) + discoveryEndpoints)
	browseForNode(t, b, zeroconf.IPv6, n)
	registry := newPlantRegistry(t, b, b.Red.IPv6)
	registry.advertise(b, "_nmos-register._tcp", "api_ver=v1.3", "pri=0")
	registry.waitToMirror(n)
}

func TestDiscoveryKeepsToLoopbackWithoutAnInterface(t *testing.T) {
	t.Parallel()
	p := e2e.NewPlant(t)
	a, b := p.Host("a"), p.Host("b")
	// Another program on the node's host has joined the group, so the node's sockets hear red too.
	near, far := e2e.Collect(t, a.Red.Join(mdnsGroup)), e2e.Collect(t, b.Red.Join(mdnsGroup))
	n := a.Node("registry: auto\nlisten: 127.0.0.1:8080\n" + discoveryEndpoints)
	registry := newPlantRegistry(t, b, b.Red.IPv4)
	registry.advertise(b, "_nmos-register._tcp", "api_ver=v1.3", "pri=0")
	e2e.Eventually(t, "the registry's announcements and the node's own", func() bool {
		from := map[netip.Addr]int{}
		for _, d := range near.Datagrams() {
			from[d.From.Addr()]++
		}
		return from[b.Red.IPv4] >= 4 && from[e2e.Loopback] >= 2
	})
	if out := a.Run(e2e.Binary(t), "list", "--interface", "lo"); !strings.Contains(out, "rx") {
		t.Errorf("on loopback, list finds:\n%s", out)
	}
	waitForDiscovery(t, n, "no registry is advertised, so the node keeps looking (mDNS on lo)")
	registry.wantUntouched()
	for _, d := range far.Datagrams() {
		if d.From.Addr() != b.Red.IPv4 {
			t.Errorf("%s sent %q to the network", d.From, d.Data)
		}
	}
}

func TestARegistryThatHangsDelaysNoActivation(t *testing.T) {
	t.Parallel()
	e2e.Slow(t)
	hung, release := make(chan struct{}, 100), make(chan struct{})
	registry := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		if hung <- struct{}{}; len(hung) > 1 { // It takes the node, and then nothing more.
			<-release
		}
		w.WriteHeader(http.StatusCreated)
	}))
	defer registry.Close()
	defer close(release)
	n := e2e.Local(t).Node("registry: " + registry.URL + "\ndiscovery: {mode: unicast}\n" + discoveryEndpoints)
	e2e.Eventually(t, "a post to hang", func() bool { return len(hung) > 1 })
	for range 20 { // If each waited for the registry's time-out, the harness would give up.
		n.Receiver("rx").Disable()
	}
	if code := n.Stop(); code != 0 || !strings.Contains(n.Output(), "could not deregister") {
		t.Errorf("exit code %d after:\n%s", code, n.Output())
	}
}

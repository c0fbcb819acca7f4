package node

import (
	"cmp"
	"net/http"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/nmosnode/nmosnode/node/config"
	"github.com/nmosnode/nmosnode/node/internal/catalog"
	"github.com/nmosnode/nmosnode/node/internal/discovery"
	"github.com/nmosnode/nmosnode/node/internal/dnssd"
	"github.com/nmosnode/nmosnode/node/internal/health"
	"github.com/nmosnode/nmosnode/node/internal/is04"
	"github.com/nmosnode/nmosnode/node/internal/listen"
	"github.com/nmosnode/nmosnode/node/internal/netif"
	"github.com/nmosnode/nmosnode/sdp"
)

const resolvConf = "/etc/resolv.conf"

var errUnpublished = refusef(http.StatusServiceUnavailable, "the node does not know yet where its APIs listen")

// publication is the node's presence in IS-04.
type publication struct {
	// asked is set by the first call of Publish or Listen.
	asked atomic.Bool
	// agent is nil until Publish, which sets catalog and listen before it.
	agent   atomic.Pointer[discovery.Agent]
	catalog *catalog.Catalog
	listen  netip.AddrPort

	// mu is held to change the catalog, and guards what follows.
	mu sync.Mutex
	// listed is the table that the device last listed.
	listed   *table
	controls []catalog.Control
	// addrs holds the addresses in the node's URLs.
	addrs []netip.Addr
}

// Publish says where the node's APIs listen. From then until Close, the node has IS-04 resources,
// and is registered or advertised as its configuration says. Only the first call counts, and Listen makes it.
func (n *Node) Publish(listen netip.AddrPort) {
	listen = netip.AddrPortFrom(listen.Addr().Unmap(), listen.Port())
	if bound := []netip.Addr{listen.Addr()}; !n.publication.asked.Swap(true) {
		n.Keep(func() error {
			n.publish(listen, bound)
			n.showAddresses(bound)
			return nil
		})
	}
}

// publish starts the publication, unless it has started or the certificates have yet to give its name. scope is
// the one address of the APIs, or else a wildcard, and bound holds those of their sockets.
func (n *Node) publish(scope netip.AddrPort, bound []netip.Addr) {
	p := &n.publication
	n.closing.Lock()
	defer n.closing.Unlock()
	if n.stopped() || p.agent.Load() != nil || n.access.Load().Waiting {
		return
	}
	options := n.discoveryOptions(scope)
	n.access.Load().Announce(n.log, scope.Addr().IsLoopback() || n.Config().Listen == "" && !n.onNetwork())
	p.mu.Lock()
	p.listen, p.addrs = scope, listen.Reachable(bound, n.network.Load().Matches)
	p.catalog = catalog.New(catalog.Options{
		Config: n.Config(), NodeID: n.ID(), DeriveID: n.deriveID, Now: n.Now,
		Port: scope.Port(), Access: options.Access, TLSHost: n.access.Load().Host, Logger: n.log,
	})
	unwatch := n.Watch(n.updateCatalog)
	n.showNode()
	for _, e := range p.listed.all {
		p.catalog.ShowEndpoint(e.forCatalog())
	}
	p.mu.Unlock()

	options.Store, options.Hostname, options.Bound = &p.catalog.Store, n.access.Load().Host, bound
	agent := discovery.Start(options)
	p.agent.Store(agent)
	if options.Register || options.Advertise {
		n.hearSAP()
	}
	n.workers.Go(func() {
		<-n.stop
		unwatch()
		agent.Close()
	})
}

// showAddresses has IS-04 and mDNS follow the interfaces, and the addresses to which the APIs are bound.
func (n *Node) showAddresses(bound []netip.Addr) {
	p := &n.publication
	agent := p.agent.Load()
	if agent == nil {
		return
	}
	agent.Follow(bound)
	addrs := listen.Reachable(bound, n.network.Load().Matches)
	p.mu.Lock()
	defer p.mu.Unlock()
	// While there is none, the last ones are the likeliest to return.
	if len(addrs) > 0 && !slices.Equal(addrs, p.addrs) {
		p.addrs = addrs
		n.showNode()
	}
}

// AddControl lists an API in the controls of the node's IS-04 device, as a URN and the path that
// follows each of the node's base URLs. A second call with the same arguments does nothing.
func (n *Node) AddControl(controlType, path string) {
	p, control := &n.publication, catalog.Control{Type: controlType, Path: path}
	p.mu.Lock()
	defer p.mu.Unlock()
	if !slices.Contains(p.controls, control) {
		p.controls = append(p.controls, control)
	}
	if p.catalog != nil {
		n.showDevice()
	}
}

// updateCatalog is called for each event. An activation touches one resource and nothing else.
func (n *Node) updateCatalog(event Event) {
	p := &n.publication
	p.mu.Lock()
	defer p.mu.Unlock()
	if event.Type == InterfacesChanged {
		n.showNode()
		return
	}
	if n.table.Load() != p.listed {
		n.showDevice()
	}
	// Events may arrive out of order, so this goes by what there is now.
	if e := p.listed.byID[event.Endpoint.ID()]; e != nil {
		p.catalog.ShowEndpoint(e.forCatalog())
		for _, relay := range p.listed.relays[e] {
			p.catalog.ShowEndpoint(relay.forCatalog())
		}
	} else {
		p.catalog.HideEndpoint(event.Endpoint.setup)
	}
}

// showClock has IS-04 follow the reference clock, which every sender's SDP names.
func (n *Node) showClock() {
	p := &n.publication
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.catalog != nil {
		n.showNode()
		for _, e := range p.listed.all {
			p.catalog.ShowEndpoint(e.forCatalog())
		}
	}
}

// followPackets has a sender's description, and so IS-04, follow a sample of its packets.
func (e *Endpoint) followPackets(f *health.Facts) {
	if f.Description == nil {
		return
	}
	d := e.describer.Observe(f.Time, f.Description, f.Sender)
	if d == f.Description {
		return
	}
	if clock := d.Media.Clock; clock != f.Description.Media.Clock {
		e.node.log.Info("the SDP's mediaclk has changed to suit the timestamps", "sender", e.Label(), "direct", clock.Kind == sdp.MediaClockDirect)
	}
	e.showDescription()
}

// showDescription has IS-04 follow a change of a sender's description.
func (e *Endpoint) showDescription() {
	p := &e.node.publication
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.catalog != nil && e.node.table.Load().has(e) {
		p.catalog.ShowEndpoint(e.forCatalog())
	}
}

// showNode needs the publication's lock.
func (n *Node) showNode() {
	n.publication.catalog.ShowNode(n.Interfaces(), n.publication.addrs, n.ptp.Load().Clock)
	n.showDevice()
}

// showDevice needs the publication's lock.
func (n *Node) showDevice() {
	p := &n.publication
	p.listed = n.table.Load()
	p.catalog.ShowDevice(ids(p.listed.all, Sender), ids(p.listed.all, Receiver), p.controls)
}

func (e *Endpoint) forCatalog() catalog.Endpoint {
	s := e.Snapshot()
	return catalog.Endpoint{Endpoint: e.setup, Active: s.Active, Version: s.Version, Bindings: s.Bindings, Description: e.description()}
}

// Resources returns the JSON of a part of the IS-04 Node API: "self", or "devices", "sources",
// "flows", "senders" or "receivers", whole or, given an id, one of them. It must not be changed.
func (n *Node) Resources(version, collection, id string) ([]byte, error) {
	if n.publication.agent.Load() == nil {
		return nil, errUnpublished
	}
	data, err := n.publication.catalog.JSON(is04.APIVersion(version), collection, id)
	if err != nil {
		return nil, refusef(http.StatusNotFound, "%v", err)
	}
	return data, nil
}

// IS04Versions returns the versions of IS-04 that the node serves, in ascending order.
func IS04Versions() []string {
	var versions []string
	for _, version := range is04.Versions {
		versions = append(versions, string(version))
	}
	return versions
}

// discoveryOptions is the one place that says how the node reaches others and is reached.
func (n *Node) discoveryOptions(listen netip.AddrPort) discovery.Options {
	cfg := n.Config()
	d := cfg.Discovery
	o := discovery.Options{
		NodeID: n.ID(), Label: cfg.Label, Port: listen.Port(), Logger: n.log,
		Register: cfg.Registry != config.RegistryOff, Heartbeat: d.HeartbeatInterval,
	}
	n.access.Load().Secure(&o)
	o.Registry, _ = discovery.ParseRegistry(cfg.Registry) // zero for auto and off
	o.Advertise = *cmp.Or(d.Advertise, &o.Register)

	onNetwork := n.onNetwork()
	if d.Mode != "unicast" {
		o.Interfaces = []string{"127.0.0.1"}
		if onNetwork {
			// The APIs may be on a control network of their own.
			o.Interfaces = slices.Concat([]string{listen.Addr().String()}, cfg.Interfaces)
		}
	}
	if servers, _ := d.Servers(); d.Mode != "multicast" && (onNetwork || len(servers) > 0) {
		o.Unicast = &dnssd.Unicast{Servers: servers, Domains: d.Domains, ResolvConf: resolvConf}
	}
	if onNetwork && o.Register && listen.Addr().IsLoopback() && d.Host == "" {
		n.log.Warn("the APIs listen on loopback, so controllers on other hosts cannot reach the URLs that the node publishes")
	}
	return o
}

func (n *Node) onNetwork() bool {
	return slices.ContainsFunc(n.network.Load().Matches, func(m netif.Match) bool { return !m.Loopback })
}

func (n *Node) discoveryStatus() DiscoveryStatus {
	if agent := n.publication.agent.Load(); agent != nil {
		return agent.Status()
	}
	return DiscoveryStatus{State: DiscoveryOff, Message: "the APIs are not listening yet", Registries: []DiscoveredAPI{}}
}

package node

import (
	"cmp"
	"context"
	"errors"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/nmosnode/nmosnode/node/internal/discovery"
	"github.com/nmosnode/nmosnode/node/internal/dnssd"
	"github.com/nmosnode/nmosnode/node/internal/is04"
	"github.com/nmosnode/nmosnode/node/internal/netif"
)

const resolvConf = "/etc/resolv.conf"

// DiscoveryStatus says how the node can be found, and why. docs/discovery.md describes its fields.
type DiscoveryStatus = discovery.Status

// DiscoveryState says in one word how the node can be found.
type DiscoveryState = discovery.State

// The states of discovery.
const (
	DiscoveryOff         DiscoveryState = discovery.StateOff         // the node does not look for a registry
	DiscoverySearching   DiscoveryState = discovery.StateSearching   // no registry works, and the node keeps looking
	DiscoveryRegistering DiscoveryState = discovery.StateRegistering // a registry knows the node, but not all of its resources
	DiscoveryRegistered  DiscoveryState = discovery.StateRegistered  // a registry is up to date
)

// DiscoveredAPI is a registry at one address, as DiscoveryStatus lists it.
type DiscoveredAPI = discovery.API

// publication is the node's presence in IS-04.
type publication struct {
	catalog *catalog
	agent   *discovery.Agent
}

// Publish says where the node's APIs listen. From then until Close, the node has IS-04 resources,
// and is registered or advertised as its configuration says. Only the first call counts.
func (n *Node) Publish(listen netip.AddrPort) {
	n.admin.Lock()
	defer n.admin.Unlock()
	if n.closed || n.published.Load() != nil {
		return
	}
	options := n.discoveryOptions(netip.AddrPortFrom(listen.Addr().Unmap(), listen.Port()))
	n.access.announce(n.log, options.Listen)
	c := newCatalog(n, options.Listen, options.Access)
	c.refreshAll()
	unwatch := n.Watch(c.follow)
	c.refreshAll() // for what was activated meanwhile
	options.Store = &c.store
	if options.Access.TLS {
		options.Hostname = c.hosts()[0]
	}
	agent := discovery.Start(options)
	n.published.Store(&publication{c, agent})
	n.workers.Go(func() {
		<-n.stop
		unwatch()
		agent.Close()
	})
}

// discoveryOptions is the one place that says how the node reaches others and is reached.
func (n *Node) discoveryOptions(listen netip.AddrPort) discovery.Options {
	cfg := n.Config()
	d := cfg.Discovery
	o := discovery.Options{
		NodeID: n.ID(), Label: cfg.Label, Listen: listen, Logger: n.log,
		Register: cfg.Registry != registryOff, Heartbeat: d.HeartbeatInterval,
	}
	n.access.secure(&o)
	o.Registry, _ = discovery.ParseRegistry(cfg.Registry) // zero for auto and off
	o.Advertise = *cmp.Or(d.Advertise, &o.Register)

	onNetwork := slices.ContainsFunc(n.network.Load().matches, func(m netif.Match) bool { return !m.Loopback })
	if d.Mode != "unicast" {
		o.Interfaces = []string{"127.0.0.1"}
		if onNetwork {
			// The APIs may be on a control network of their own.
			o.Interfaces = slices.Concat([]string{listen.Addr().String()}, cfg.Interfaces)
		}
	}
	if servers, _ := d.servers(); d.Mode != "multicast" && (onNetwork || len(servers) > 0) {
		o.Unicast = &dnssd.Unicast{Servers: servers, Domains: d.Domains, ResolvConf: resolvConf}
	}
	if onNetwork && o.Register && listen.Addr().IsLoopback() && d.Host == "" {
		n.log.Warn("the APIs listen on loopback, so controllers on other hosts cannot reach the URLs that the node publishes")
	}
	return o
}

func (n *Node) discoveryStatus() DiscoveryStatus {
	if p := n.published.Load(); p != nil {
		return p.agent.Status()
	}
	return DiscoveryStatus{State: DiscoveryOff, Message: "the APIs are not listening yet", Registries: []DiscoveredAPI{}}
}

// DiscoverOptions tunes Discover. The zero value is ready for use.
type DiscoverOptions struct {
	// Interfaces holds the names or addresses of the interfaces for mDNS. Empty means all.
	Interfaces []string
	// Wait is how long to look. Zero means two seconds.
	Wait time.Duration
	// TLS selects the APIs that are served by https, not those served by http.
	TLS bool
}

// Discovered holds base URLs, such as http://192.0.2.1:8080, to which /x-nmos is to be added.
type Discovered struct {
	// Registries holds the Query APIs, the best first.
	Registries []string
	// Nodes holds the Node APIs that are advertised by mDNS.
	Nodes []string
}

// Discover looks for NMOS APIs by unicast DNS-SD and mDNS, as a controller does.
// It returns early once it has a Query API, and Nodes may then be incomplete.
func Discover(ctx context.Context, options DiscoverOptions) (Discovered, error) {
	network := discovery.Network{Interfaces: options.Interfaces}
	if len(options.Interfaces) == 0 {
		all, err := net.Interfaces()
		if err != nil {
			return Discovered{}, err
		}
		for _, iface := range all {
			if iface.Flags&(net.FlagMulticast|net.FlagLoopback) != 0 {
				network.Interfaces = append(network.Interfaces, iface.Name)
			}
		}
	}
	links, err := netif.Host(network.Interfaces)
	if err != nil {
		return Discovered{}, err
	}
	for _, spec := range network.Interfaces {
		m := netif.Find(spec, links)
		if !m.Present && len(options.Interfaces) > 0 {
			return Discovered{}, errors.New(absence(m))
		}
		if !m.Loopback {
			network.Unicast = &dnssd.Unicast{ResolvConf: resolvConf}
		}
	}
	search, cancel := context.WithTimeout(ctx, cmp.Or(options.Wait, 2*time.Second))
	defer cancel()
	found := discovery.Find(search, network, is04.Access{TLS: options.TLS})
	return Discovered{baseURLs(found.QueryAPIs), baseURLs(found.Nodes)}, ctx.Err()
}

func baseURLs(apis []discovery.API) []string {
	var urls []string
	for _, api := range apis {
		urls = append(urls, api.URL)
	}
	return urls
}

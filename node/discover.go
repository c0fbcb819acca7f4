package node

import (
	"cmp"
	"context"
	"errors"
	"net"
	"time"

	"github.com/nmosnode/nmosnode/node/config"
	"github.com/nmosnode/nmosnode/node/internal/discovery"
	"github.com/nmosnode/nmosnode/node/internal/dnssd"
	"github.com/nmosnode/nmosnode/node/internal/is04"
	"github.com/nmosnode/nmosnode/node/internal/netif"
	"github.com/nmosnode/nmosnode/node/internal/resolve"
)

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
			return Discovered{}, errors.New(resolve.Absence(m))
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

const peerSearchTime = 2 * time.Second

// Peers looks for Query APIs and other nodes wherever the node looks for a registry, which takes
// up to two seconds. With the registry off it looks nowhere. If no Query API is advertised, the
// registry in use stands in for one, since many serve both of their APIs on one port.
func (n *Node) Peers(ctx context.Context) Discovered {
	agent := n.publication.agent.Load()
	if agent == nil || n.Config().Registry == config.RegistryOff {
		return Discovered{}
	}
	options := n.discoveryOptions(n.publication.listen)
	ctx, cancel := context.WithTimeout(ctx, peerSearchTime)
	defer cancel()
	found := discovery.Find(ctx, options.Network, options.Access)
	peers := Discovered{baseURLs(found.QueryAPIs), baseURLs(found.Nodes)}
	if inUse := agent.Status().Registry; inUse != "" && len(peers.Registries) == 0 {
		peers.Registries = []string{inUse}
	}
	return peers
}

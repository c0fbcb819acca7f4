package node

import (
	"context"
	"time"

	"github.com/nmosnode/nmosnode/node/internal/discovery"
)

const peerSearchTime = 2 * time.Second

// Peers looks for Query APIs and other nodes wherever the node looks for a registry, which takes
// up to two seconds. With the registry off it looks nowhere. If no Query API is advertised, the
// registry in use stands in for one, since many serve both of their APIs on one port.
func (n *Node) Peers(ctx context.Context) Discovered {
	p := n.published.Load()
	if p == nil || n.Config().Registry == registryOff {
		return Discovered{}
	}
	options := n.discoveryOptions(p.catalog.listen)
	ctx, cancel := context.WithTimeout(ctx, peerSearchTime)
	defer cancel()
	found := discovery.Find(ctx, options.Network, options.Access)
	peers := Discovered{baseURLs(found.QueryAPIs), baseURLs(found.Nodes)}
	if inUse := p.agent.Status().Registry; inUse != "" && len(peers.Registries) == 0 {
		peers.Registries = []string{inUse}
	}
	return peers
}

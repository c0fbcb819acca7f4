package node

import (
	"cmp"
	"context"
	"errors"
	"net"
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	"github.com/nmosnode/nmosnode/node/config"
	"github.com/nmosnode/nmosnode/node/internal/discovery"
	"github.com/nmosnode/nmosnode/node/internal/dnssd"
	"github.com/nmosnode/nmosnode/node/internal/is04"
	"github.com/nmosnode/nmosnode/node/internal/netif"
	"github.com/nmosnode/nmosnode/node/internal/resolve"
	"github.com/nmosnode/nmosnode/node/internal/sap"
	"github.com/nmosnode/nmosnode/node/status"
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

// sapState is the node's part in SAP.
type sapState struct {
	announcer sap.Announcer
	listener  *sap.Listener
	// linksRead is set whenever the interfaces have been read.
	linksRead atomic.Bool
}

// Announcements returns the sessions that are announced by SAP on the node's interfaces, its own included,
// in the order of their names. A node that neither registers nor advertises itself hears none.
func (n *Node) Announcements() []status.Announcement { return n.sap.listener.Sessions() }

func (n *Node) hearSAP() {
	n.Keep(func() error {
		changed := n.sap.linksRead.Swap(false)
		var names []string
		for _, m := range n.network.Load().Matches {
			if m.Present {
				names = append(names, m.Name)
			}
		}
		n.sap.listener.Follow(names, changed)
		return nil
	})
}

// announceSAP has SAP follow the senders. An SDP that changes with the packets or the clock is found at the next tick.
func (n *Node) announceSAP() {
	announcing := n.keep(func() error { return n.sap.announcer.Update(time.Now(), n.sapSessions()) })
	n.Subscribe(func(Event) { announcing.Wake() }, Activated, Added, Removed)
}

// sapSessions returns the SDP of each sender that asks for it, for each interface on which that is sending.
func (n *Node) sapSessions() (sessions []sap.Session) {
	matches := n.network.Load().Matches
	for _, e := range n.table.Load().all {
		if e.Kind() != Sender || !e.setup.Sender.Config.SAP {
			continue
		}
		s := e.Snapshot()
		if !s.Active.MasterEnable {
			continue
		}
		file, err := e.transportFile(s)
		if err != nil {
			continue // Its media is not known yet.
		}
		for i, path := range s.paths {
			at := slices.IndexFunc(matches, func(m netif.Match) bool { return m.Name == path.Name && m.Present && !m.Down })
			if at < 0 || path.Waiting != "" || !s.Active.Legs[i].RTPEnabled.Get() {
				continue
			}
			origin := path.Addr
			if !origin.Is4() {
				origin = matches[at].For(netip.IPv4Unspecified())
			}
			sessions = append(sessions, sap.Session{Interface: path.Name, Origin: origin, TTL: e.setup.Sender.Config.TTL, SDP: string(file)})
		}
	}
	return slices.Compact(sessions) // Two legs may share an interface.
}

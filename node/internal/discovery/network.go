package discovery

import (
	"context"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/nmosnode/nmosnode/node/internal/dnssd"
	"github.com/nmosnode/nmosnode/node/internal/is04"
)

// The service types of IS-04 and IS-09.
const (
	nodeService           = "_nmos-node._tcp"
	registerService       = "_nmos-register._tcp"
	legacyRegisterService = "_nmos-registration._tcp" // up to v1.2
	queryService          = "_nmos-query._tcp"
	systemService         = "_nmos-system._tcp"
)

// Network says where DNS-SD takes place.
type Network struct {
	// Interfaces holds the names or addresses of the interfaces for mDNS. Without any there is no mDNS.
	Interfaces []string
	// Unicast is nil if there is to be no unicast DNS-SD.
	Unicast *dnssd.Unicast
}

func (n Network) multicast() *dnssd.Multicast {
	if len(n.Interfaces) == 0 {
		return nil
	}
	return dnssd.NewMulticast(n.Interfaces)
}

// Found holds the APIs that a controller can use, each list with the best first.
type Found struct {
	QueryAPIs, Nodes []API
}

// Find looks for Query APIs and nodes until it finds a Query API or ctx ends.
func Find(ctx context.Context, network Network, access is04.Access) Found {
	ctx, cancel := context.WithCancel(ctx)
	var wg sync.WaitGroup
	defer wg.Wait()
	defer cancel()
	multicast := network.multicast()
	queries := dnssd.NewWatch(network.Unicast, multicast, queryService)
	// Silent DNS servers can take all the time there is, so mDNS does not wait for its turn.
	fallback, nodes := dnssd.NewWatch(nil, multicast, queryService), dnssd.NewWatch(nil, multicast, nodeService)
	if multicast != nil {
		wg.Go(func() { multicast.Run(ctx) })
	}
	for _, w := range []*dnssd.Watch{queries, fallback, nodes} {
		wg.Go(func() { w.Run(ctx) })
	}
	return gather(ctx, controllerNeed(access), queries, fallback, nodes)
}

// gather waits for a Query API from queries, and takes those of fallback if ctx ends first.
func gather(ctx context.Context, wanted need, queries, fallback, nodes finder) Found {
	preferred := directory{finder: queries, need: wanted}
	var found Found
	for ctx.Err() == nil && len(found.QueryAPIs) == 0 {
		preferred.wait(ctx, time.Minute)
		found.QueryAPIs = suitable(preferred.list())
	}
	if len(found.QueryAPIs) == 0 {
		found.QueryAPIs = suitable(wanted.choose(fallback.Instances()))
	}
	found.Nodes = slices.DeleteFunc(suitable(wanted.choose(nodes.Instances())), func(api API) bool { return api.alternate })
	slices.SortFunc(found.Nodes, func(a, b API) int { return strings.Compare(a.Name, b.Name) })
	return found
}

// newTransport returns a transport that also knows the host names that finders have seen, and those
// in .local if there is mDNS. The system's resolver may know neither.
func newTransport(finders []finder, multicast *dnssd.Multicast) *http.Transport {
	var local *dnssd.Hosts
	if multicast != nil {
		local = dnssd.NewHosts(multicast)
	}
	// A dial outlives the request that began it, so it needs a limit of its own.
	dialer := net.Dialer{Timeout: postTimeout}
	dial := func(ctx context.Context, network, address string) (conn net.Conn, err error) {
		host, port, _ := net.SplitHostPort(address)
		addrs := hostAddresses(finders, host)
		if len(addrs) == 0 && local != nil {
			addrs = local.Lookup(ctx, host)
		}
		if len(addrs) == 0 {
			return dialer.DialContext(ctx, network, address)
		}
		for _, addr := range addrs {
			// The timeout leaves the second address a turn within failoverTimeout.
			quick := net.Dialer{Timeout: failoverTimeout / 2}
			if conn, err = quick.DialContext(ctx, network, net.JoinHostPort(addr.String(), port)); err == nil {
				break
			}
		}
		return conn, err
	}
	return &http.Transport{
		DialContext: dial, TLSHandshakeTimeout: postTimeout, DisableCompression: true,
		MaxIdleConnsPerHost: 2*batchSize + 1, IdleConnTimeout: 30 * time.Second, MaxResponseHeaderBytes: 64 << 10,
	}
}

func hostAddresses(finders []finder, host string) []netip.Addr {
	for _, f := range finders {
		for _, instance := range f.Instances() {
			if strings.EqualFold(instance.Host, strings.TrimSuffix(host, ".")) {
				return instance.Addrs
			}
		}
	}
	return nil
}

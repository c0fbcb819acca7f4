package node

import (
	"cmp"
	"net"
	"net/http"
	"net/netip"
	"reflect"
	"slices"
	"strconv"
	"sync"

	"github.com/nmosnode/nmosnode/node/internal/is04"
)

// The node has one device and one clock.
const clockName = "clk0"

// catalog keeps the node's IS-04 resources in step with the node.
type catalog struct {
	node     *Node
	store    is04.Store
	listen   netip.AddrPort
	access   is04.Access
	deviceID string

	mu sync.Mutex
	// bases holds the scheme, host and port of each way to reach the APIs, the best first.
	bases []string
	// listed is the table that the device last listed.
	listed *table
	// shown holds what each sender and receiver was made from.
	shown       map[string]shownEndpoint
	lastVersion Time
}

type shownEndpoint struct {
	endpoint *Endpoint
	version  Time // of its snapshot
}

func newCatalog(n *Node, listen netip.AddrPort, access is04.Access) *catalog {
	return &catalog{node: n, listen: listen, access: access, deviceID: n.deriveID("device", ""), shown: map[string]shownEndpoint{}}
}

// Resources returns the JSON of a part of the IS-04 Node API: "self", or "devices", "sources",
// "flows", "senders" or "receivers", whole or, given an id, one of them. It must not be changed.
func (n *Node) Resources(version, collection, id string) ([]byte, error) {
	p := n.published.Load()
	if p == nil {
		return nil, errUnpublished
	}
	if collection == "self" {
		collection, id = is04.KindNode.Plural(), n.ID()
	}
	v := is04.APIVersion(version)
	for kind := range is04.Kind(is04.Kinds) {
		if collection != kind.Plural() || !slices.Contains(is04.Versions[:], v) {
			continue
		}
		if id == "" {
			return p.catalog.store.ListJSON(kind, v), nil
		}
		if e := p.catalog.store.Get(is04.Key{Kind: kind, ID: id}); e != nil && e.JSON(v) != nil {
			return e.JSON(v), nil
		}
		return nil, refusef(http.StatusNotFound, "no %s has the id %.60s", kind, id)
	}
	return nil, refusef(http.StatusNotFound, "IS-04 %.10s has no %.60s", version, collection)
}

var errUnpublished = refusef(http.StatusServiceUnavailable, "the node does not know yet where its APIs listen")

// IS04Versions returns the versions of IS-04 that the node serves, in ascending order.
func IS04Versions() []string {
	var versions []string
	for _, version := range is04.Versions {
		versions = append(versions, string(version))
	}
	return versions
}

// follow is called for each event. An activation touches one resource and nothing else.
func (c *catalog) follow(event Event) {
	if event.Type == InterfacesChanged {
		c.refreshAll()
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if table := c.node.table.Load(); table != c.listed {
		c.showDevice(table)
	}
	// Events may arrive out of order, so this goes by what there is now.
	if e := c.listed.byID[event.Endpoint.id]; e != nil {
		c.showEndpoint(e)
	} else {
		c.hideEndpoint(event.Endpoint)
	}
}

func (c *catalog) refreshAll() {
	c.mu.Lock()
	defer c.mu.Unlock()
	hosts, old := c.hosts(), c.bases
	c.bases = nil
	for _, host := range hosts {
		c.bases = append(c.bases, baseURL(c.access, host, c.listen.Port()))
	}
	c.showNode(hosts)
	c.showDevice(c.node.table.Load())
	for _, e := range c.listed.all {
		if e.kind == Sender && len(old) > 0 && old[0] != c.bases[0] {
			c.shown[e.id] = shownEndpoint{endpoint: c.shown[e.id].endpoint} // its manifest_href has moved
		}
		c.showEndpoint(e)
	}
}

func baseURL(access is04.Access, host string, port uint16) string {
	return access.Protocol() + "://" + net.JoinHostPort(host, strconv.Itoa(int(port)))
}

// nextVersion rises even if the clock steps back.
func (c *catalog) nextVersion() string {
	c.lastVersion = max(c.node.Now(), c.lastVersion+1)
	return c.lastVersion.String()
}

// show stores what build returns under a new version, unless that would be the only change.
func (c *catalog) show(key is04.Key, build func(version string) is04.Resource) {
	if old := c.store.Get(key); old == nil || !reflect.DeepEqual(old.Resource(), build(old.Resource().Common().Version)) {
		c.store.Put(build(c.nextVersion()))
	}
}

// hosts returns the names or addresses by which clients reach the APIs. There is at least one.
func (c *catalog) hosts() []string {
	cfg := c.node.Config()
	if c.access.TLS {
		return []string{c.node.access.host}
	}
	if cfg.Discovery.Host != "" {
		return []string{cfg.Discovery.Host}
	}
	var hosts []string
	if name := cfg.configuredHost(); name != "" {
		hosts = append(hosts, name)
	}
	listens := c.listen.Addr()
	if !listens.IsUnspecified() {
		return append(hosts, listens.WithZone("").String())
	}
	var addrs []netip.Addr
	if len(cfg.Interfaces) == 0 {
		addrs = hostAddresses()
	}
	for _, iface := range c.node.Interfaces() {
		addrs = append(addrs, iface.Addrs...)
	}
	for _, addr := range addrs {
		if addr.Is4() || listens.Is6() && !addr.IsLinkLocalUnicast() {
			hosts = append(hosts, addr.String())
		}
	}
	if len(hosts) == 0 {
		return []string{"127.0.0.1"} // until an interface has an address
	}
	return hosts
}

// hostAddresses returns the addresses by which other hosts may reach this one, IPv4 first.
func hostAddresses() []netip.Addr {
	var addrs []netip.Addr
	all, _ := net.InterfaceAddrs() // loopback remains
	for _, a := range all {
		if p, err := netip.ParsePrefix(a.String()); err == nil && p.Addr().IsGlobalUnicast() {
			addrs = append(addrs, p.Addr())
		}
	}
	slices.SortStableFunc(addrs, func(a, b netip.Addr) int { return a.BitLen() - b.BitLen() })
	return addrs
}

func (c *catalog) assetTags() is04.Tags {
	cfg := c.node.Config()
	return is04.Tags(cfg.Tags).With(is04.Tags{
		is04.TagManufacturer: {cmp.Or(cfg.Asset.Manufacturer, defaultLabel)},
		is04.TagProduct:      {cmp.Or(cfg.Asset.Product, defaultLabel)},
		is04.TagInstanceID:   {cmp.Or(cfg.Asset.InstanceID, c.node.ID())},
	})
}

func (c *catalog) showNode(hosts []string) {
	cfg := c.node.Config()
	self := is04.Node{
		Core: is04.Core{ID: c.node.ID(), Label: cfg.Label, Description: cfg.Description, Tags: c.assetTags()},
		Href: c.bases[0] + "/", API: is04.NodeAPI{Versions: is04.Versions[:]}, Services: []is04.Link{},
		Clocks: []is04.Clock{{Name: clockName, RefType: "internal"}},
	}
	for _, host := range hosts {
		self.API.Endpoints = append(self.API.Endpoints, is04.Endpoint{
			Host: host, Port: c.listen.Port(), Protocol: c.access.Protocol(), Authorization: &c.access.Authorization,
		})
	}
	if ptp := cfg.PTP; ptp.Grandmaster != "" {
		self.Clocks[0].RefType = "ptp"
		self.Clocks[0].PTP = &is04.PTP{Version: "IEEE1588-2008", GMID: ptp.Grandmaster, Traceable: ptp.Traceable, Locked: true}
	}
	for _, iface := range c.node.Interfaces() {
		self.Interfaces = append(self.Interfaces, is04.Interface{Name: iface.Name, PortID: iface.MAC})
	}
	c.show(self.Key(), func(version string) is04.Resource { self.Version = version; return self })
}

func (c *catalog) showDevice(endpoints *table) {
	cfg := c.node.Config()
	device := is04.Device{
		Core: is04.Core{ID: c.deviceID, Label: cfg.Label, Description: cfg.Description, Tags: c.assetTags()},
		Type: is04.DeviceGeneric, NodeID: c.node.ID(), Senders: []string{}, Receivers: []string{},
	}
	if device.Tags[is04.TagFunction] = cfg.Asset.Functions; len(cfg.Asset.Functions) == 0 {
		device.Tags[is04.TagFunction] = []string{"Gateway"}
	}
	for _, e := range endpoints.all {
		if e.kind == Sender {
			device.Senders = append(device.Senders, e.id)
		} else {
			device.Receivers = append(device.Receivers, e.id)
		}
	}
	// The order of the configuration is no change.
	slices.Sort(device.Senders)
	slices.Sort(device.Receivers)
	for _, version := range []APIVersion{V11, V10} {
		for _, base := range c.bases {
			device.Controls = append(device.Controls, is04.Link{
				Href: connectionURL(base, version), Type: "urn:x-nmos:control:sr-ctrl/" + string(version), Authorization: &c.access.Authorization,
			})
		}
	}
	c.listed = endpoints
	c.show(device.Key(), func(version string) is04.Resource { device.Version = version; return device })
}

func connectionURL(base string, version APIVersion) string {
	return base + "/x-nmos/connection/" + string(version) + "/"
}

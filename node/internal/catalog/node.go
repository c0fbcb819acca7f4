package catalog

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/nmosnode/nmosnode/node/config"
	"github.com/nmosnode/nmosnode/node/internal/is04"
	"github.com/nmosnode/nmosnode/node/internal/ptp"
	"github.com/nmosnode/nmosnode/node/is05"
	"github.com/nmosnode/nmosnode/node/status"
)

// ShowNode shows the node with its interfaces, the addresses of its APIs, and its clock. Its URLs may move, so ShowDevice must follow.
func (c *Catalog) ShowNode(interfaces []status.Interface, addrs []netip.Addr, clock ptp.Clock) {
	hosts, old := c.hosts(addrs), c.bases
	c.bases = nil
	for _, host := range hosts {
		c.bases = append(c.bases, BaseURL(c.options.Access, host, c.options.Port))
	}
	cfg := &c.options.Config
	self := is04.Node{
		Core: is04.Core{ID: c.options.NodeID, Label: cfg.Label, Description: cfg.Description, Tags: c.assetTags()},
		Href: c.bases[0] + "/", API: is04.NodeAPI{Versions: is04.Versions[:]}, Services: []is04.Link{},
		Clocks: []is04.Clock{{Name: clockName, RefType: "internal"}},
	}
	for _, host := range hosts {
		self.API.Endpoints = append(self.API.Endpoints, is04.Endpoint{
			Host: host, Port: c.options.Port, Protocol: c.options.Access.Protocol(), Authorization: &c.options.Access.Authorization,
		})
	}
	if id := clock.Grandmaster.String(); id != "" {
		self.Clocks[0].RefType = "ptp"
		self.Clocks[0].PTP = &is04.PTP{Version: "IEEE1588-2008", GMID: id, Traceable: clock.Traceable, Locked: clock.Locked}
	}
	for _, iface := range interfaces {
		self.Interfaces = append(self.Interfaces, is04.Interface{Name: iface.Name, PortID: iface.MAC})
	}
	c.show(self.Key(), func(version string) is04.Resource { self.Version = version; return self })
	for _, e := range c.shown {
		if e.Kind == is05.Sender && old[0] != c.bases[0] {
			c.showSender(e, false) // its manifest_href has moved
		}
	}
}

// ShowDevice shows the device with the ids of its endpoints, and its controls beside those of IS-05.
func (c *Catalog) ShowDevice(senders, receivers []string, controls []Control) {
	cfg := &c.options.Config
	device := is04.Device{
		Core: is04.Core{ID: c.deviceID, Label: cfg.Label, Description: cfg.Description, Tags: c.assetTags()},
		Type: is04.DeviceGeneric, NodeID: c.options.NodeID, Senders: append([]string{}, senders...), Receivers: append([]string{}, receivers...),
	}
	device.Tags[is04.TagFunction] = cfg.Asset.Functions
	if len(cfg.Asset.Functions) == 0 {
		device.Tags[is04.TagFunction] = []string{"Gateway"}
	}
	// The order of the configuration is no change.
	slices.Sort(device.Senders)
	slices.Sort(device.Receivers)
	for _, control := range append([]Control{connectionAPI(is05.V11), connectionAPI(is05.V10)}, controls...) {
		for _, base := range c.bases {
			device.Controls = append(device.Controls, is04.Link{
				Href: control.href(base), Type: control.Type, Authorization: &c.options.Access.Authorization,
			})
		}
	}
	c.show(device.Key(), func(version string) is04.Resource { device.Version = version; return device })
}

func connectionAPI(version is05.APIVersion) Control {
	return Control{"urn:x-nmos:control:sr-ctrl/" + string(version), "/x-nmos/connection/" + string(version) + "/"}
}

func (c *Catalog) assetTags() is04.Tags {
	cfg := &c.options.Config
	return is04.Tags(cfg.Tags).With(is04.Tags{
		is04.TagManufacturer: {cmp.Or(cfg.Asset.Manufacturer, config.DefaultLabel)},
		is04.TagProduct:      {cmp.Or(cfg.Asset.Product, config.DefaultLabel)},
		is04.TagInstanceID:   {cmp.Or(cfg.Asset.InstanceID, c.options.NodeID)},
	})
}

// hosts returns the names or addresses by which clients reach the APIs. There is at least one.
func (c *Catalog) hosts(addrs []netip.Addr) []string {
	cfg := &c.options.Config
	if c.options.Access.TLS {
		return []string{c.options.TLSHost}
	}
	if cfg.Discovery.Host != "" {
		return []string{cfg.Discovery.Host}
	}
	var hosts []string
	if name := cfg.HostName(); name != "" {
		hosts = append(hosts, name)
	}
	for _, addr := range addrs {
		hosts = append(hosts, addr.WithZone("").String())
	}
	if len(hosts) == 0 {
		return []string{"127.0.0.1"} // until an interface has an address
	}
	return hosts
}

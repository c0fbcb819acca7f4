package config

import (
	"cmp"
	"fmt"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/nmosnode/nmosnode/node/internal/discovery"
	"github.com/nmosnode/nmosnode/node/internal/settings"
)

// The values of Config.Registry other than a URL.
const (
	RegistryAuto = "auto"
	RegistryOff  = "off"
)

// DiscoveryConfig tunes how the node finds a registry and is found itself.
type DiscoveryConfig struct {
	// Mode limits DNS-SD to unicast DNS or to mDNS.
	Mode string `yaml:"mode" enum:"both,unicast,multicast"`
	// DNSServers (addresses, with a port or not) and Domains replace those of /etc/resolv.conf.
	DNSServers []string `yaml:"dns_servers"`
	Domains    []string `yaml:"domains"`
	// Advertise says whether the node advertises itself by mDNS. By default it does unless the registry is off.
	Advertise *bool `yaml:"advertise"`
	// Host is the name or address in the URLs that the node publishes.
	Host string `yaml:"host"`
	// HeartbeatInterval holds until a System API gives another.
	HeartbeatInterval time.Duration `yaml:"heartbeat_interval" range:"1s,1000s"`
}

// AssetConfig holds the asset tags of BCP-002-02.
type AssetConfig struct {
	Manufacturer string   `yaml:"manufacturer"`
	Product      string   `yaml:"product"`
	InstanceID   string   `yaml:"instance_id"`
	Functions    []string `yaml:"functions"`
}

var hostName = regexp.MustCompile(`^(?i)[a-z0-9]([a-z0-9-]{0,61}[a-z0-9])?(\.[a-z0-9]([a-z0-9-]{0,61}[a-z0-9])?)*\.?$`)

// normaliseDiscovery checks the node's own keys for IS-04.
func (c *Config) normaliseDiscovery() error {
	switch word := strings.ToLower(cmp.Or(c.Registry, RegistryAuto)); word {
	case RegistryAuto, RegistryOff:
		c.Registry = word
	case "false", "no": // what YAML 1.1 tools make of off
		c.Registry = RegistryOff
	default:
		if _, err := discovery.ParseRegistry(c.Registry); err != nil {
			return settings.Under("registry", err)
		}
	}
	if slices.Contains(c.Asset.Functions, "") {
		return settings.Errorf("asset.functions", "has an empty entry")
	}
	if err := checkTags(c.Tags); err != nil {
		return err
	}
	return settings.Under("discovery", c.Discovery.check())
}

func (d DiscoveryConfig) check() error {
	if _, err := d.Servers(); err != nil {
		return err
	}
	for i, domain := range d.Domains {
		if !hostName.MatchString(domain) || strings.EqualFold(strings.TrimSuffix(domain, "."), "local") {
			return settings.Errorf(fmt.Sprintf("domains[%d]", i), "must be a DNS domain such as plant.example.com, not %q", domain)
		}
	}
	addr, err := netip.ParseAddr(d.Host)
	if d.Host != "" && (err != nil && !hostName.MatchString(d.Host) || addr.IsUnspecified() || addr.Zone() != "") {
		return settings.Errorf("host", "must be a host name or an address, without a port, not %q", d.Host)
	}
	if d.Mode == "unicast" && d.Advertise != nil && *d.Advertise {
		return settings.Errorf("advertise", "needs mDNS, which the mode unicast turns off")
	}
	return nil
}

// Servers returns DNSServers as addresses and ports.
func (d DiscoveryConfig) Servers() ([]netip.AddrPort, error) {
	var servers []netip.AddrPort
	for i, text := range d.DNSServers {
		server, err := netip.ParseAddrPort(text)
		if addr, notAddr := netip.ParseAddr(text); notAddr == nil {
			server = netip.AddrPortFrom(addr, 53)
		} else if err != nil {
			return nil, settings.Errorf(fmt.Sprintf("dns_servers[%d]", i), "must be an IP address, with a port or not, not %q", text)
		}
		servers = append(servers, server)
	}
	return servers, nil
}

// checkTags keeps out the tags that have rules, and so keys, of their own.
func checkTags(tags map[string][]string) error {
	for name := range tags {
		if strings.HasPrefix(name, "urn:x-nmos:tag:grouphint") || strings.HasPrefix(name, "urn:x-nmos:tag:asset") {
			return settings.Errorf("tags", "cannot set %s: use the keys group_hint and asset", name)
		}
	}
	return nil
}

package node

import (
	"cmp"
	"fmt"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/nmosnode/nmosnode/node/internal/discovery"
	"github.com/nmosnode/nmosnode/node/internal/is04"
	"github.com/nmosnode/nmosnode/node/internal/settings"
)

// The values of Config.Registry other than a URL.
const (
	registryAuto = "auto"
	registryOff  = "off"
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

// FlowConfig gives the frame rate and size of a sender's flow, for where its SDP does not.
type FlowConfig = is04.FlowHints

// ConstraintSet is one kind of stream that a receiver is meant for (BCP-004-01).
// It advises controllers; docs/discovery.md lists its keys.
type ConstraintSet = is04.ConstraintSet

var hostName = regexp.MustCompile(`^(?i)[a-z0-9]([a-z0-9-]{0,61}[a-z0-9])?(\.[a-z0-9]([a-z0-9-]{0,61}[a-z0-9])?)*\.?$`)

// normaliseDiscovery checks the node's own keys for IS-04.
func (c *Config) normaliseDiscovery() error {
	switch word := strings.ToLower(cmp.Or(c.Registry, registryAuto)); word {
	case registryAuto, registryOff:
		c.Registry = word
	case "false", "no": // what YAML 1.1 tools make of off
		c.Registry = registryOff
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
	if _, err := d.servers(); err != nil {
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

func (d DiscoveryConfig) servers() ([]netip.AddrPort, error) {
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

// checkResource checks what the configuration says of an endpoint's IS-04 resources.
// It notes the endpoint's role in its group in claims, under key.
func (e *Endpoint) checkResource(claims map[string]string, key string) error {
	if err := checkTags(e.config.Tags); err != nil {
		return err
	}
	if e.config.GroupHint != "" {
		hint, err := is04.ParseGroupHint(e.config.GroupHint)
		if err != nil {
			return settings.Under("group_hint", err)
		}
		role := "role " + hint.String()
		if first, taken := claims[role]; taken {
			return settings.Errorf("group_hint", "the role %q in the group %q is also that of %s", hint.Role, hint.Group, first)
		}
		claims[role] = key
	}
	for _, mediaType := range e.mediaTypes() {
		if format := e.Format(); (format == FormatVideo || format == FormatAudio) && !strings.HasPrefix(mediaType, string(format)+"/") {
			return settings.Errorf("media_types", "of a receiver of %s must start with %q, unlike %q", format, format+"/", mediaType)
		}
	}
	sets := e.ReceiverConfig().ConstraintSets
	for i, set := range sets {
		err := set.Check(e.formatURN(), e.mediaTypes())
		if err == nil && (set.Label == "") != (sets[0].Label == "") {
			err = settings.Errorf("label", "must be given for all of a receiver's constraint sets, or for none")
		}
		if err != nil {
			return settings.Under(fmt.Sprintf("constraint_sets[%d]", i), err)
		}
	}
	return nil
}

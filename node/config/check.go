package config

import (
	"cmp"
	"encoding/hex"
	"fmt"
	"net"
	"net/netip"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/google/uuid"

	"github.com/nmosnode/nmosnode/node/internal/netif"
	"github.com/nmosnode/nmosnode/node/internal/settings"
	"github.com/nmosnode/nmosnode/node/internal/tai"
	"github.com/nmosnode/nmosnode/node/is05"
	"github.com/nmosnode/nmosnode/transport"
)

const (
	// DefaultLabel is the label of a node that is given none.
	DefaultLabel = "nmosnode"
	// DefaultPort is the port of the APIs where Listen gives none.
	DefaultPort  = 8080
	maxLabelSize = 255
)

// Check makes the checks that need no network and no media, and returns c with the defaults that need
// none either. It leaves c's slices as they are. An error names the key.
func Check(c Config) (Config, error) {
	c.Senders, c.Receivers, c.FeedbackTargets = slices.Clone(c.Senders), slices.Clone(c.Receivers), slices.Clone(c.FeedbackTargets)
	if err := settings.Check(c); err != nil {
		return c, err
	}
	if err := c.normalise(); err != nil {
		return c, err
	}
	if err := c.normaliseEndpoints(); err != nil {
		return c, err
	}
	for i := range c.FeedbackTargets {
		if err := c.FeedbackTargets[i].normalise(c.FeedbackTargets[:i], c.AllowDestinations); err != nil {
			return c, settings.Under(fmt.Sprintf("feedback_targets[%d]", i), err)
		}
	}
	return c, nil
}

// ListenAddress returns the first host and port for the APIs of a configuration that has been checked.
// Where that is the address of the first interface, it is empty until there is one.
func (c Config) ListenAddress() (string, error) {
	if c.Listen != "" {
		return c.Listen, nil
	}
	first := "" // loopback
	if len(c.Interfaces) > 0 {
		first = c.Interfaces[0]
	}
	links, err := netif.Host([]string{first})
	if m := netif.Find(first, links); err == nil && m.Present {
		return netip.AddrPortFrom(m.Best(), DefaultPort).String(), nil
	}
	return "", err
}

// normalise checks the keys of the node itself, and fills in their defaults.
func (c *Config) normalise() (err error) {
	c.Label = cmp.Or(c.Label, DefaultLabel)
	if err := checkLabel(c.Label); err != nil {
		return err
	}
	if c.ID != "" {
		id, err := uuid.Parse(c.ID)
		if err != nil || id.Version() < 1 || id.Version() > 5 || id.Variant() != uuid.RFC4122 {
			return settings.Errorf("id", "must be a UUID of version 1 to 5, as uuidgen prints, not %q", c.ID)
		}
		c.ID = id.String()
	}
	if len(c.Interfaces) > is05.MaxLegs || slices.Contains(c.Interfaces, "") {
		return settings.Errorf("interfaces", "must name the interface of leg 1 and, optionally, that of leg 2, not %q", c.Interfaces)
	}
	if c.Listen, err = normaliseListen(c.Listen, len(c.Interfaces) > 0); err != nil {
		return settings.Under("listen", err)
	}
	c.CORSOrigins = slices.Clone(c.CORSOrigins)
	for i, origin := range c.CORSOrigins {
		if c.CORSOrigins[i], err = normaliseOrigin(origin); err != nil {
			return settings.Under(fmt.Sprintf("cors_origins[%d]", i), err)
		}
	}
	if err := c.normaliseDiscovery(); err != nil {
		return err
	}
	if err := c.normaliseAccess(); err != nil {
		return err
	}
	c.LogFormat = cmp.Or(c.LogFormat, "text")
	c.Sockets = cmp.Or(c.Sockets, "offload")
	c.Workers = cmp.Or(c.Workers, transport.DefaultWorkers())
	c.TAIOffset = cmp.Or(c.TAIOffset, new(int(tai.DefaultOffset/time.Second)))
	return settings.Under("ptp", c.PTP.normalise())
}

func checkLabel(label string) error {
	switch {
	case label == "":
		return settings.Errorf("label", "is missing")
	case len(label) > maxLabelSize:
		return settings.Errorf("label", "is longer than %d bytes", maxLabelSize)
	case strings.ContainsFunc(label, unicode.IsControl):
		return settings.Errorf("label", "%q has a line break, a tab or another control character", label)
	}
	return nil
}

// normaliseListen leaves the address empty where the interfaces give it.
func normaliseListen(listen string, hasInterface bool) (string, error) {
	if listen == "" {
		if hasInterface {
			return "", nil
		}
		listen = "127.0.0.1"
	}
	if addr, err := netip.ParseAddr(listen); err == nil {
		return netip.AddrPortFrom(addr, DefaultPort).String(), nil
	}
	_, port, err := net.SplitHostPort(listen)
	if _, notPort := strconv.ParseUint(port, 10, 16); err != nil || notPort != nil {
		return "", fmt.Errorf("must be a host and port such as 192.0.2.1:8080, or :8080 for every address, not %q", listen)
	}
	return listen, nil
}

// normaliseOrigin spells an origin as browsers send it.
func normaliseOrigin(origin string) (string, error) {
	if origin == "*" || origin == "null" {
		return origin, nil
	}
	u, err := url.Parse(strings.ToLower(origin))
	if err != nil || u.Scheme == "" || u.Host == "" || strings.Trim(u.Path, "/") != "" || strings.Contains(origin, "*") {
		return "", fmt.Errorf("must be an origin such as https://control.example.com, or *, not %q", origin)
	}
	usualPort := map[string]string{"http": ":80", "https": ":443"}[u.Scheme]
	return u.Scheme + "://" + strings.TrimSuffix(u.Host, usualPort), nil
}

// normalise spells the grandmaster as IS-04 does. It also reads the dotted form that linuxptp prints.
func (p *PTPConfig) normalise() error {
	if *p == (PTPConfig{}) || p.Socket != "" && p.Grandmaster == "" {
		return nil
	}
	id, err := hex.DecodeString(strings.NewReplacer("-", "", ":", "", ".", "").Replace(p.Grandmaster))
	if err != nil || len(id) != 8 {
		return settings.Errorf("grandmaster", "must be an id of 8 bytes, such as 08-00-11-ff-fe-21-e1-b0, not %q", p.Grandmaster)
	}
	p.Grandmaster = strings.ReplaceAll(net.HardwareAddr(id).String(), ":", "-")
	return nil
}

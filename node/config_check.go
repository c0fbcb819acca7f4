package node

import (
	"cmp"
	"encoding/hex"
	"errors"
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

	"github.com/nmosnode/nmosnode/node/internal/settings"
	"github.com/nmosnode/nmosnode/node/internal/tai"
	"github.com/nmosnode/nmosnode/transport"
)

const (
	defaultLabel = "nmosnode"
	defaultPort  = 8080
	maxLegs      = 2
	maxLabelSize = 255
)

// blueprint is a checked configuration, with its defaults filled in and its endpoints not yet open.
type blueprint struct {
	config  Config
	network *network
	// endpoints holds the receivers first, since a relay needs its receiver.
	endpoints []*Endpoint
	warnings  []string
}

// compile checks all that can be checked without opening a socket. It leaves cfg's slices as they are.
func compile(cfg Config, host hostLinks) (*blueprint, error) {
	cfg.Senders, cfg.Receivers = slices.Clone(cfg.Senders), slices.Clone(cfg.Receivers)
	if err := settings.Check(cfg); err != nil {
		return nil, err
	}
	if err := cfg.normalise(); err != nil {
		return nil, err
	}
	b := &blueprint{}
	var err error
	if b.network, err = findNetwork(&cfg, host); err != nil {
		return nil, err
	}
	b.warnings = b.network.absences()

	relayed := map[string]*receiver{}
	claims := map[string]string{}
	add := func(key string, e *Endpoint, err error) error {
		if err == nil {
			err = e.checkConfig(b.network)
		}
		if err == nil {
			err = claim(claims, key, e)
		}
		if err == nil {
			err = e.checkResource(claims, key)
		}
		b.endpoints = append(b.endpoints, e)
		return settings.Under(key, err)
	}
	for i := range cfg.Receivers {
		r, err := newReceiver(&cfg.Receivers[i], b.network)
		if err := add(Receiver.key(i), r.Endpoint, err); err != nil {
			return nil, err
		}
		relayed[r.Label()] = r
	}
	for i := range cfg.Senders {
		s, err := newSender(&cfg.Senders[i], b.network, relayed)
		if err := add(Sender.key(i), s.Endpoint, err); err != nil {
			return nil, err
		}
	}
	b.config = cfg
	if err := b.checkRTCP(); err != nil {
		return nil, err
	}
	return b, nil
}

// claim refuses a second use of a label, an output file or a standard stream.
func claim(claims map[string]string, key string, e *Endpoint) error {
	label := fmt.Sprintf("%s label %q", e.kind, e.Label())
	if first, taken := claims[label]; taken {
		return settings.Errorf("label", "%q is also the label of %s", e.Label(), first)
	}
	claims[label] = key
	if e.exclusive != "" {
		if first, taken := claims[e.exclusive]; taken {
			return fmt.Errorf("%s is also used by %s", e.exclusive, first)
		}
		claims[e.exclusive] = key
	}
	return nil
}

// normalise checks the keys of the node itself, and fills in their defaults.
func (c *Config) normalise() (err error) {
	c.Label = cmp.Or(c.Label, defaultLabel)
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
	if len(c.Interfaces) > maxLegs || slices.Contains(c.Interfaces, "") {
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

// normaliseListen leaves the address empty where it is that of the first interface.
func normaliseListen(listen string, hasInterface bool) (string, error) {
	if listen == "" {
		if hasInterface {
			return "", nil
		}
		listen = "127.0.0.1"
	}
	if addr, err := netip.ParseAddr(listen); err == nil {
		return netip.AddrPortFrom(addr, defaultPort).String(), nil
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

// normalise spells the grandmaster as IS-04 does.
func (p *PTPConfig) normalise() error {
	if *p == (PTPConfig{}) {
		return nil
	}
	id, err := p.grandmasterID()
	if err != nil {
		return settings.Errorf("grandmaster", "must be an id of 8 bytes, such as 08-00-11-ff-fe-21-e1-b0, not %q", p.Grandmaster)
	}
	p.Grandmaster = strings.ReplaceAll(id.String(), ":", "-")
	return nil
}

// grandmasterID also reads the dotted form that linuxptp prints.
func (p PTPConfig) grandmasterID() (net.HardwareAddr, error) {
	id, err := hex.DecodeString(strings.NewReplacer("-", "", ":", "", ".", "").Replace(p.Grandmaster))
	if err == nil && len(id) != 8 {
		err = errors.New("not 8 bytes")
	}
	return id, err
}

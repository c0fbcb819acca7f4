// Package catalog keeps a node's IS-04 resources, from what it is shown of the node and its endpoints.
package catalog

import (
	"fmt"
	"log/slog"
	"net"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"github.com/nmosnode/nmosnode/node/config"
	"github.com/nmosnode/nmosnode/node/internal/is04"
	"github.com/nmosnode/nmosnode/node/is05"
)

// The node has one device and one clock.
const clockName = "clk0"

// Options is what stays the same for the life of a node.
type Options struct {
	// Config gives the node's own keys.
	Config config.Config
	NodeID string
	// DeriveID returns the UUID of one of the node's resources.
	DeriveID func(kind, name string) string
	Now      func() is05.Time
	Port     uint16
	Access   is04.Access
	// TLSHost is the one name in the node's URLs under TLS.
	TLSHost string
	Logger  *slog.Logger
}

// Control is an API that the device lists in its controls.
type Control struct {
	// Type is a URN, and Path follows each of the node's base URLs.
	Type, Path string
}

// href returns the control's URL. That of IS-12 is a WebSocket's: ws for http, and wss for https.
func (c Control) href(base string) string {
	if strings.HasPrefix(c.Type, "urn:x-nmos:control:ncp/") {
		base = "ws" + strings.TrimPrefix(base, "http")
	}
	return base + c.Path
}

// Catalog is for one goroutine at a time, but any may read its Store.
type Catalog struct {
	Store is04.Store

	options  Options
	deviceID string
	// bases holds the scheme, host and port of each way to reach the APIs, the best first.
	bases []string
	// shown holds what each sender and receiver was made from.
	shown       map[string]Endpoint
	lastVersion is05.Time
}

// New returns an empty Catalog. ShowNode must come before the other calls.
func New(options Options) *Catalog {
	return &Catalog{options: options, deviceID: options.DeriveID("device", ""), shown: map[string]Endpoint{}}
}

// BaseURL returns the scheme, host and port of the APIs.
func BaseURL(access is04.Access, host string, port uint16) string {
	return access.Protocol() + "://" + net.JoinHostPort(host, strconv.Itoa(int(port)))
}

// nextVersion rises even if the clock steps back.
func (c *Catalog) nextVersion() string {
	c.lastVersion = max(c.options.Now(), c.lastVersion+1)
	return c.lastVersion.String()
}

// show stores what build returns under a new version, unless that would be the only change.
func (c *Catalog) show(key is04.Key, build func(version string) is04.Resource) (changed bool) {
	old := c.Store.Get(key)
	if changed = old == nil || !reflect.DeepEqual(old.Resource(), build(old.Resource().Common().Version)); changed {
		c.Store.Put(build(c.nextVersion()))
	}
	return changed
}

// JSON returns a part of the Node API: "self", or a collection, whole or one member of it. It must not be changed.
func (c *Catalog) JSON(version is04.APIVersion, collection, id string) ([]byte, error) {
	if collection == "self" {
		collection, id = is04.KindNode.Plural(), c.options.NodeID
	}
	for kind := range is04.Kind(is04.Kinds) {
		if collection != kind.Plural() || !slices.Contains(is04.Versions[:], version) {
			continue
		}
		if id == "" {
			return c.Store.ListJSON(kind, version), nil
		}
		if e := c.Store.Get(is04.Key{Kind: kind, ID: id}); e != nil && e.JSON(version) != nil {
			return e.JSON(version), nil
		}
		return nil, fmt.Errorf("no %s has the id %.60s", kind, id)
	}
	return nil, fmt.Errorf("IS-04 %.10s has no %.60s", version, collection)
}

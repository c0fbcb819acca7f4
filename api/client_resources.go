package api

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync"

	"github.com/nmosnode/nmosnode/node"
	"github.com/nmosnode/nmosnode/node/status"
)

// RemoteEndpoint is a sender or a receiver of any node, as IS-04 describes it.
type RemoteEndpoint struct {
	Kind   node.Kind `json:"kind"`
	ID     string    `json:"id"`
	Label  string    `json:"label"`
	NodeID string    `json:"node_id"`
	// Node is the node's label.
	Node string `json:"node"`
	// Format and Transport are the ends of their URNs, such as "video" and "rtp.mcast".
	Format    string `json:"format"`
	Transport string `json:"transport"`
	// MediaTypes is what a sender's flow is, or what a receiver takes.
	MediaTypes []string `json:"media_types"`
	Enabled    bool     `json:"enabled"`
	// PeerID is the receiver of a unicast sender, or the sender of a receiver.
	PeerID string `json:"peer_id,omitempty"`
	// ManifestURL serves a sender's SDP.
	ManifestURL string `json:"manifest_href,omitempty"`
	// ConnectionAPIs holds the IS-05 base URLs, in the order in which to try them.
	ConnectionAPIs []string `json:"connection_apis"`
}

// remoteResource holds what a controller reads of any IS-04 resource.
type remoteResource struct {
	ID           string `json:"id"`
	Label        string `json:"label"`
	NodeID       string `json:"node_id"`
	DeviceID     string `json:"device_id"`
	FlowID       string `json:"flow_id"`
	Format       string `json:"format"`
	MediaType    string `json:"media_type"`
	Transport    string `json:"transport"`
	ManifestHref string `json:"manifest_href"`
	Caps         struct {
		MediaTypes []string `json:"media_types"`
	} `json:"caps"`
	Controls     []remoteControl `json:"controls"`
	Subscription struct {
		SenderID   string `json:"sender_id"`
		ReceiverID string `json:"receiver_id"`
		Active     *bool  `json:"active"`
	} `json:"subscription"`
}

type remoteControl struct {
	Type string `json:"type"`
	Href string `json:"href"`
}

// Node lists the senders and receivers of the node at a URL.
func (c *Client) Node(ctx context.Context, address string) ([]RemoteEndpoint, error) {
	base, _, err := c.newestAPI(ctx, address, "node")
	if hasCode(err, http.StatusNotFound) {
		return c.connectionOnly(ctx, address)
	}
	if err != nil {
		return nil, err
	}
	endpoints, err := listEndpoints(func(collection string) (list []remoteResource, err error) {
		if collection == "nodes" {
			list = make([]remoteResource, 1)
			return list, c.getJSON(ctx, base+"/self", &list[0])
		}
		err = c.getJSON(ctx, base+"/"+collection, &list)
		return list, err
	})
	for i, e := range endpoints {
		endpoints[i].ConnectionAPIs = reachedAt(serverOf(address), e.ConnectionAPIs)
	}
	return endpoints, err
}

// Announcements returns the sessions that the node at a URL has heard by SAP. Only an nmosnode can tell.
func (c *Client) Announcements(ctx context.Context, address string) ([]status.Announcement, error) {
	var sessions []status.Announcement
	err := c.getJSON(ctx, serverOf(address)+"/api/v1/announcements", &sessions)
	return sessions, err
}

// connectionOnly lists a device that has IS-05 without IS-04, and so no labels.
func (c *Client) connectionOnly(ctx context.Context, address string) ([]RemoteEndpoint, error) {
	base, _, err := c.newestAPI(ctx, address, "connection")
	if hasCode(err, http.StatusNotFound) {
		return nil, fmt.Errorf("%s has neither a Node API nor a Connection API", address)
	}
	if err != nil {
		return nil, err
	}
	var endpoints []RemoteEndpoint
	for _, kind := range []node.Kind{node.Sender, node.Receiver} {
		var ids []string
		if err := c.getJSON(ctx, fmt.Sprintf("%s/single/%ss", base, kind), &ids); err != nil {
			return nil, err
		}
		for _, id := range ids {
			e := RemoteEndpoint{Kind: kind, ID: strings.TrimSuffix(id, "/"), Node: serverOf(address), MediaTypes: []string{}, ConnectionAPIs: []string{base}}
			active, err := c.connectionAt(base, e).Active(ctx)
			if err != nil {
				return nil, err
			}
			e.Enabled = active.MasterEnable
			if e.Enabled {
				e.PeerID = active.PeerID
			}
			endpoints = append(endpoints, e)
		}
	}
	return endpoints, nil
}

// Registry lists every sender and receiver in the registry whose Query API is at a URL.
func (c *Client) Registry(ctx context.Context, address string) ([]RemoteEndpoint, error) {
	base, minor, err := c.newestAPI(ctx, address, "query")
	if hasCode(err, http.StatusNotFound) {
		return nil, fmt.Errorf("%s has no Query API; a registry may serve it on another port than its Registration API", address)
	}
	if err != nil {
		return nil, err
	}
	return listEndpoints(func(collection string) ([]remoteResource, error) {
		return c.query(ctx, base+"/"+collection, minor)
	})
}

// listEndpoints reads the five collections side by side, and joins them.
func listEndpoints(list func(collection string) ([]remoteResource, error)) ([]RemoteEndpoint, error) {
	collections := [...]string{"senders", "receivers", "nodes", "devices", "flows"}
	var (
		lists [len(collections)][]remoteResource
		errs  [len(collections)]error
		wg    sync.WaitGroup
	)
	for i, name := range collections {
		wg.Go(func() { lists[i], errs[i] = list(name) })
	}
	wg.Wait()
	if err := cmp.Or(errs[:]...); err != nil {
		return nil, err
	}
	byID := map[string]remoteResource{}
	for _, r := range slices.Concat(lists[2:]...) {
		if r.ID != "" {
			byID[r.ID] = r
		}
	}
	var endpoints []RemoteEndpoint
	for i, kind := range []node.Kind{node.Sender, node.Receiver} {
		for _, r := range lists[i] {
			endpoints = append(endpoints, r.endpoint(kind, byID))
		}
	}
	return endpoints, nil
}

func (r remoteResource) endpoint(kind node.Kind, byID map[string]remoteResource) RemoteEndpoint {
	device, flow := byID[r.DeviceID], byID[r.FlowID]
	e := RemoteEndpoint{
		Kind: kind, ID: r.ID, Label: r.Label, NodeID: device.NodeID, Node: byID[device.NodeID].Label,
		Format:         strings.TrimPrefix(cmp.Or(r.Format, flow.Format), "urn:x-nmos:format:"),
		Transport:      strings.TrimPrefix(r.Transport, "urn:x-nmos:transport:"),
		MediaTypes:     append([]string{}, r.Caps.MediaTypes...),
		PeerID:         cmp.Or(r.Subscription.SenderID, r.Subscription.ReceiverID),
		ManifestURL:    r.ManifestHref,
		ConnectionAPIs: connectionAPIs(device.Controls),
	}
	if flow.MediaType != "" {
		e.MediaTypes = []string{flow.MediaType}
	}
	// Before IS-04 v1.2 a sender could not be off, and a receiver was on if it had a sender.
	e.Enabled = kind == node.Sender || e.PeerID != ""
	if r.Subscription.Active != nil {
		e.Enabled = *r.Subscription.Active
	}
	return e
}

// connectionAPIs returns a device's IS-05 controls, newest version first.
func connectionAPIs(controls []remoteControl) []string {
	version := func(c remoteControl) int {
		if v, ok := strings.CutPrefix(c.Type, "urn:x-nmos:control:sr-ctrl/"); ok {
			return minorVersion(v)
		}
		return -1
	}
	apis := []string{}
	for _, c := range slices.SortedStableFunc(slices.Values(controls), func(a, b remoteControl) int { return version(b) - version(a) }) {
		if version(c) >= 0 {
			apis = append(apis, strings.TrimRight(c.Href, "/"))
		}
	}
	return apis
}

// reachedAt puts first the address that is known to work. A node behind a port mapping
// or a proxy advertises only addresses that its client cannot reach.
func reachedAt(server string, apis []string) []string {
	if len(apis) == 0 {
		return apis
	}
	var near, far []string
	for _, api := range apis {
		if hostname(api) == hostname(server) {
			near = append(near, api)
		} else {
			far = append(far, api)
		}
	}
	if _, path, ok := strings.Cut(apis[0], "/x-nmos/"); ok && !slices.Contains(near, server+"/x-nmos/"+path) {
		near = append(near, server+"/x-nmos/"+path)
	}
	return append(near, far...)
}

func hostname(address string) string {
	if u, err := url.Parse(address); err == nil {
		return u.Hostname()
	}
	return ""
}

const (
	// pageSize is what we ask for. A registry cuts it to its own limit.
	pageSize = 1000
	// maxRemoteResources ends the paging of a registry that never runs out.
	maxRemoteResources = 200_000
)

// query reads a whole collection of a Query API. It pages backwards by creation time, which
// is stable: by update time, a resource that changed meanwhile would be missed.
func (c *Client) query(ctx context.Context, collection string, minor int) ([]remoteResource, error) {
	// Without a downgrade, a registry leaves out the nodes that registered with an older version.
	const downgrade = "query.downgrade=v1.0"
	paging := fmt.Sprintf("paging.order=create&paging.limit=%d", pageSize)
	options := []string{downgrade + "&" + paging, paging, downgrade, ""}
	if minor == 0 {
		options = []string{""}
	}
	for {
		list, err := c.queryPages(ctx, collection, options[0])
		// 501 is the answer to an option that is not implemented, though some give 400.
		options = options[1:]
		if len(options) == 0 || !hasCode(err, http.StatusNotImplemented, http.StatusBadRequest) {
			return list, err
		}
	}
}

func (c *Client) queryPages(ctx context.Context, collection, options string) ([]remoteResource, error) {
	var all []remoteResource
	seen := map[string]bool{}
	for until := ""; len(all) <= maxRemoteResources; {
		var page []remoteResource
		header, err := c.callJSON(ctx, http.MethodGet, strings.TrimSuffix(collection+"?"+strings.Trim(options+until, "&"), "?"), nil, &page)
		if err != nil {
			return nil, err
		}
		before := len(all)
		for _, r := range page {
			if !seen[r.ID] {
				seen[r.ID], all = true, append(all, r)
			}
		}
		// The cursor builds the next URL, since a Link header may name a host that we cannot reach.
		since := header.Get("X-Paging-Since")
		if header.Get("X-Paging-Limit") == "" || since == "" || since == "0:0" || len(page) == 0 {
			return all, nil
		}
		if len(all) == before {
			return nil, errors.New(collection + " repeats a page instead of giving the one before it")
		}
		until = "&paging.until=" + strings.ReplaceAll(url.QueryEscape(since), "%3A", ":")
	}
	return nil, fmt.Errorf("%s lists more than %d resources", collection, maxRemoteResources)
}

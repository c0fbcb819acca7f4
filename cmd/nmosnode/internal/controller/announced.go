package controller

import (
	"context"
	"encoding/binary"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/nmosnode/nmosnode/api"
	"github.com/nmosnode/nmosnode/node"
	"github.com/nmosnode/nmosnode/node/status"
	"github.com/nmosnode/nmosnode/sdp"
)

// registryPatience bounds the time spent on the nodes of a registry, of which some may be out of reach.
const registryPatience = 2 * time.Second

// AddAnnounced adds, as senders, the sessions that the nodes have heard by SAP. Another vendor's node may answer
// the question in any way, so a node that gives no list has heard none.
func (c *Controller) AddAnnounced(ctx context.Context) {
	if len(c.from.Registries) > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, registryPatience)
		defer cancel()
	}
	servers := c.servers()
	lists := make([][]status.Announcement, len(servers))
	forEach(len(servers), func(i int) { lists[i], _ = c.client.Announcements(ctx, servers[i]) })

	// The session id in an nmosnode's SDP is the last 53 bits of its sender's id. That sender is listed already.
	listed := map[uint64]bool{}
	for _, e := range c.Endpoints {
		if id, err := uuid.Parse(e.ID); err == nil && e.Kind == node.Sender {
			listed[binary.BigEndian.Uint64(id[8:])&(1<<53-1)] = true
		}
	}
	c.announced = map[string]string{}
	var senders []api.RemoteEndpoint
	for _, a := range slices.Concat(lists...) {
		if _, seen := c.announced[a.ID]; seen || len(a.Sources) == 0 {
			continue
		}
		if d, err := sdp.Parse([]byte(a.SDP)); err == nil && !listed[d.Origin.ID] {
			c.announced[a.ID], senders = a.SDP, append(senders, announcedSender(a))
		}
	}
	c.add(senders)
}

func announcedSender(a status.Announcement) api.RemoteEndpoint {
	e := api.RemoteEndpoint{
		Kind: node.Sender, ID: a.ID, Label: a.Name, Node: "sap:" + a.Sources[0].String(), Format: a.Format, Transport: "rtp",
		MediaTypes: []string{}, Enabled: true, ConnectionAPIs: []string{},
	}
	if a.MediaType != "" {
		e.MediaTypes = []string{a.MediaType}
	}
	return e
}

// servers returns the URLs of the nodes: those that were named, and those that a registry lists.
func (c *Controller) servers() []string {
	servers := slices.Clone(c.from.Nodes)
	if len(c.from.Registries) > 0 {
		for _, e := range c.Endpoints {
			for _, base := range e.ConnectionAPIs {
				server, _, _ := strings.Cut(base, "/x-nmos/")
				servers = append(servers, server)
			}
		}
	}
	slices.Sort(servers)
	return slices.Compact(servers)
}

// FindSender is Find for a sender or, if none has the name, for an announced session.
// Anyone can announce a name, so a session never takes one from an NMOS sender.
func (c *Controller) FindSender(ctx context.Context, name string) (api.RemoteEndpoint, error) {
	sender, err := c.Find(name, node.Sender)
	if unknown, ok := errors.AsType[*NameError](err); !ok || unknown.Ambiguous {
		return sender, err
	}
	c.AddAnnounced(ctx)
	return c.Find(name, node.Sender)
}

// connectAnnounced leaves the format for the receiver to judge, since a session may have several essences.
func (c *Controller) connectAnnounced(ctx context.Context, sender, receiver api.RemoteEndpoint, route Route) (*Outcome, error) {
	if route.Unicast || len(route.Groups) > 0 || route.Port != 0 {
		return newOutcome(), about(sender, errors.New("it is known only by SAP, so it cannot be moved"))
	}
	o, err := c.ConnectFile(ctx, []byte(c.announced[sender.ID]), receiver, route.Options)
	for i, change := range o.Changes {
		if change.ID == receiver.ID {
			o.Changes[i].Session = Name(sender)
		}
	}
	return o, err
}

package catalog

import (
	"reflect"
	"slices"

	"github.com/nmosnode/nmosnode/node/internal/is04"
	"github.com/nmosnode/nmosnode/node/internal/resolve"
	"github.com/nmosnode/nmosnode/node/is05"
)

// Endpoint is a sender or a receiver at one moment.
type Endpoint struct {
	*resolve.Endpoint
	Active  is05.Params
	Version is05.Time
	// Bindings names the interface of each leg.
	Bindings []string
	// Description is a sender's.
	Description *resolve.Description
}

// ShowEndpoint gives a sender or a receiver a new version for each of its own, even if nothing else differs,
// and a sender also for each Description.
func (c *Catalog) ShowEndpoint(e Endpoint) {
	was := c.shown[e.ID]
	isNew := was.Endpoint != e.Endpoint
	if !isNew && was.Version == e.Version && was.Description == e.Description {
		return
	}
	c.shown[e.ID] = e
	// A stored version may be ahead of a clock that has stepped back since the last run.
	c.lastVersion = max(c.lastVersion, e.Version)
	if e.Kind == is05.Sender {
		c.showSender(e, isNew || was.Description != e.Description)
	} else {
		c.showReceiver(e, isNew)
	}
}

// HideEndpoint removes a sender, with its flow and source, or a receiver.
func (c *Catalog) HideEndpoint(e *resolve.Endpoint) {
	delete(c.shown, e.ID)
	if e.Kind == is05.Receiver {
		c.Store.Remove(is04.Key{Kind: is04.KindReceiver, ID: e.ID})
		return
	}
	c.Store.Remove(
		is04.Key{Kind: is04.KindSender, ID: e.ID},
		is04.Key{Kind: is04.KindFlow, ID: c.options.DeriveID("flow", e.Config.Label)},
		is04.Key{Kind: is04.KindSource, ID: c.options.DeriveID("source", e.Config.Label)},
	)
}

// versioned gives caps a new version if they differ from the old.
func (c *Catalog) versioned(caps, old is04.Caps) is04.Caps {
	if caps.Version = old.Version; !reflect.DeepEqual(caps, old) {
		caps.Version = c.nextVersion()
	}
	return caps
}

func (c *Catalog) showReceiver(e Endpoint, isNew bool) {
	var r is04.Receiver
	if entry := c.Store.Get(is04.Key{Kind: is04.KindReceiver, ID: e.ID}); entry != nil {
		r = entry.Resource().(is04.Receiver)
	}
	if isNew {
		caps := c.versioned(is04.Caps{MediaTypes: e.Receiver.MediaTypes(), ConstraintSets: e.Receiver.ConstraintSets()}, r.Caps)
		r = is04.Receiver{Core: e.groupedCore(), Format: e.FormatURN(), Caps: caps, DeviceID: c.deviceID, Transport: is04.TransportRTP}
	}
	r.Version, r.InterfaceBindings = c.nextVersion(), e.Bindings
	r.Subscription = is04.ReceiverSubscription{SenderID: e.peer(), Active: e.Active.MasterEnable}
	c.Store.Put(r)
}

func (c *Catalog) showSender(e Endpoint, redescribed bool) {
	var s is04.Sender
	if entry := c.Store.Get(is04.Key{Kind: is04.KindSender, ID: e.ID}); entry != nil {
		s = entry.Resource().(is04.Sender)
	}
	if redescribed {
		flow, set := c.showFlow(e)
		old := s.Caps
		s = is04.Sender{
			Core: e.groupedCore(), FlowID: new(flow.ID), FlowNeedsV13: flow.NeedsV13(), DeviceID: c.deviceID, Transport: is04.TransportRTP,
			Transmission: is04.DescribeTransmission(e.Description.Media, e.Description.BitRate),
		}
		// A relay can send whatever its receiver is routed to.
		if e.Sender.Input.Relays == "" && !e.Description.Unknown {
			s.Caps = c.versioned(is04.Caps{ConstraintSets: []is04.ConstraintSet{set}}, old)
		}
	}
	s.Version, s.InterfaceBindings = c.nextVersion(), e.Bindings
	s.ManifestHref = c.bases[0] + connectionAPI(is05.V11).Path + "single/senders/" + e.ID + "/transportfile"
	s.Subscription = is04.SenderSubscription{Active: e.Active.MasterEnable}
	// IS-04 lets only a unicast sender name its receiver.
	if slices.ContainsFunc(e.Active.Legs, func(l is05.Leg) bool { return !l.DestinationIP.Get().IsMulticast() }) {
		s.Subscription.ReceiverID = e.peer()
	}
	c.Store.Put(s)
}

// showFlow shows a sender's source and flow, and returns the flow with the constraint set that it meets.
func (c *Catalog) showFlow(e Endpoint) (is04.Flow, is04.ConstraintSet) {
	d := e.Description
	source, flow, assumed := is04.Describe(resolve.FormatURN(d.Format), d.Media, d.BitRate, e.Sender.Config.Flow)
	source.Core, source.DeviceID, source.ClockName = e.core(c.options.DeriveID("source", e.Config.Label)), c.deviceID, clockName
	flow.Core, flow.DeviceID, flow.SourceID = e.core(c.options.DeriveID("flow", e.Config.Label)), c.deviceID, source.ID
	c.show(source.Key(), func(version string) is04.Resource { source.Version = version; return source })
	if changed := c.show(flow.Key(), func(version string) is04.Resource { flow.Version = version; return flow }); changed && len(assumed) > 0 {
		c.options.Logger.Info("IS-04 needs values that the SDP lacks; those of 1080 lines at 25 Hz stand in until flow gives them",
			"sender", e.Config.Label, "keys", assumed)
	}
	return flow, is04.SenderSet(source, flow, assumed)
}

func (e Endpoint) peer() *string {
	if e.Active.MasterEnable && e.Active.PeerID != "" {
		return new(e.Active.PeerID)
	}
	return nil
}

func (e Endpoint) core(id string) is04.Core {
	return is04.Core{ID: id, Label: e.Config.Label, Description: e.Config.Description, Tags: is04.Tags(e.Config.Tags).With(nil)}
}

// groupedCore is the core of the sender or receiver itself, which alone has the group hint.
func (e Endpoint) groupedCore() is04.Core {
	core := e.core(e.ID)
	if e.Group != (is04.GroupHint{}) {
		core.Tags[is04.TagGroupHint] = []string{e.Group.String()}
	}
	return core
}

package node

import (
	"reflect"
	"slices"
	"strings"

	"github.com/nmosnode/nmosnode/node/internal/is04"
)

func (e *Endpoint) formatURN() is04.Format { return is04.Format("urn:x-nmos:format:" + e.Format()) }

// mediaTypes returns a receiver's caps.media_types.
func (e *Endpoint) mediaTypes() []string {
	known, types := is04.KnownMediaTypes(e.formatURN()), slices.Clone(e.ReceiverConfig().MediaTypes)
	if len(types) == 0 {
		return known
	}
	// Controllers compare them letter for letter.
	for i, mediaType := range types {
		if at := slices.IndexFunc(known, func(k string) bool { return strings.EqualFold(k, mediaType) }); at >= 0 {
			types[i] = known[at]
		}
	}
	return types
}

// resourceKeys returns the key of the endpoint and then, for a sender, those of its flow and source.
func (e *Endpoint) resourceKeys() []is04.Key {
	if e.kind == Receiver {
		return []is04.Key{{Kind: is04.KindReceiver, ID: e.id}}
	}
	return []is04.Key{
		{Kind: is04.KindSender, ID: e.id},
		{Kind: is04.KindFlow, ID: e.node.deriveID("flow", e.Label())},
		{Kind: is04.KindSource, ID: e.node.deriveID("source", e.Label())},
	}
}

func (e *Endpoint) core(id string) is04.Core {
	return is04.Core{ID: id, Label: e.Label(), Description: e.config.Description, Tags: is04.Tags(e.config.Tags).With(nil)}
}

// groupedCore is the core of the sender or receiver itself, which alone has the group hint.
func (e *Endpoint) groupedCore() is04.Core {
	core := e.core(e.id)
	if hint, err := is04.ParseGroupHint(e.config.GroupHint); err == nil {
		core.Tags[is04.TagGroupHint] = []string{hint.String()}
	}
	return core
}

func (c *catalog) hideEndpoint(e *Endpoint) {
	delete(c.shown, e.id)
	c.store.Remove(e.resourceKeys()...)
}

// showEndpoint gives a sender or receiver a new version for each of its snapshot's, even if nothing else differs.
func (c *catalog) showEndpoint(e *Endpoint) {
	state, was := e.Snapshot(), c.shown[e.id]
	if was == (shownEndpoint{e, state.Version}) {
		return
	}
	c.shown[e.id] = shownEndpoint{e, state.Version}
	// A stored version may be ahead of a clock that has stepped back since the last run.
	c.lastVersion = max(c.lastVersion, state.Version)
	var peer *string
	if state.Active.MasterEnable && state.Active.PeerID != "" {
		peer = new(state.Active.PeerID)
	}

	if e.kind == Receiver {
		r := c.receiver(e, was.endpoint != e)
		r.Version, r.InterfaceBindings = c.nextVersion(), state.Bindings
		r.Subscription = is04.ReceiverSubscription{SenderID: peer, Active: state.Active.MasterEnable}
		c.store.Put(r)
		return
	}
	// IS-04 lets only a unicast sender name its receiver.
	if !slices.ContainsFunc(state.Active.Legs, func(l Leg) bool { return !l.DestinationIP.Get().IsMulticast() }) {
		peer = nil
	}
	s := c.sender(e, was.endpoint != e)
	s.Version, s.InterfaceBindings = c.nextVersion(), state.Bindings
	s.ManifestHref = connectionURL(c.bases[0], V11) + "single/senders/" + e.id + "/transportfile"
	s.Subscription = is04.SenderSubscription{ReceiverID: peer, Active: state.Active.MasterEnable}
	c.store.Put(s)
}

// receiver returns the resource as stored or, if the endpoint is new, as its configuration makes it.
func (c *catalog) receiver(e *Endpoint, isNew bool) is04.Receiver {
	var old is04.Receiver
	if entry := c.store.Get(is04.Key{Kind: is04.KindReceiver, ID: e.id}); entry != nil {
		old = entry.Resource().(is04.Receiver)
	}
	if !isNew {
		return old
	}
	caps := is04.ReceiverCaps{MediaTypes: e.mediaTypes(), ConstraintSets: e.ReceiverConfig().ConstraintSets}
	if len(caps.ConstraintSets) > 0 {
		if caps.Version = old.Caps.Version; !reflect.DeepEqual(caps, old.Caps) {
			caps.Version = c.nextVersion()
		}
	}
	return is04.Receiver{Core: e.groupedCore(), Format: e.formatURN(), Caps: caps, DeviceID: c.deviceID, Transport: is04.TransportRTP}
}

// sender is like receiver. For a new endpoint it also shows the source and the flow.
func (c *catalog) sender(e *Endpoint, isNew bool) is04.Sender {
	if !isNew {
		return c.store.Get(is04.Key{Kind: is04.KindSender, ID: e.id}).Resource().(is04.Sender)
	}
	keys := e.resourceKeys()
	source, flow, assumed := is04.Describe(e.formatURN(), e.Media(), e.SenderConfig().Flow)
	if len(assumed) > 0 {
		c.node.log.Info("IS-04 needs values that the SDP lacks; those of 1080 lines at 25 Hz stand in until flow gives them",
			"sender", e.Label(), "keys", assumed)
	}
	source.Core, source.DeviceID, source.ClockName = e.core(keys[2].ID), c.deviceID, clockName
	flow.Core, flow.DeviceID, flow.SourceID = e.core(keys[1].ID), c.deviceID, source.ID
	c.show(source.Key(), func(version string) is04.Resource { source.Version = version; return source })
	c.show(flow.Key(), func(version string) is04.Resource { flow.Version = version; return flow })
	return is04.Sender{
		Core: e.groupedCore(), FlowID: new(flow.ID), FlowNeedsV13: flow.NeedsV13(), DeviceID: c.deviceID, Transport: is04.TransportRTP,
	}
}

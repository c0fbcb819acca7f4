// Package is04 holds the resources of AMWA IS-04 v1.2 and v1.3, and a store of a node's own.
package is04

import "slices"

// APIVersion is a version of an NMOS API, as it stands in a path.
type APIVersion string

// The versions of IS-04 that are served.
const (
	V1_2 APIVersion = "v1.2"
	V1_3 APIVersion = "v1.3"
)

// Versions lists the versions that are served, in ascending order.
var Versions = [...]APIVersion{V1_2, V1_3}

// Kind is a type of resource. Parents come before their children.
type Kind uint8

// The kinds, in the order in which they are registered.
const (
	KindNode Kind = iota
	KindDevice
	KindSource
	KindFlow
	KindSender
	KindReceiver
	// Kinds counts them.
	Kinds = iota
)

func (k Kind) String() string {
	return [...]string{"node", "device", "source", "flow", "sender", "receiver"}[k]
}

// Plural returns the name of the kind's collection in a path.
func (k Kind) Plural() string { return k.String() + "s" }

// Key identifies a resource.
type Key struct {
	Kind Kind
	ID   string
}

// Resource is a Node, Device, Source, Flow, Sender or Receiver.
type Resource interface {
	Key() Key
	Common() Core
	// v12 returns the resource as v1.2 has it, or nil if v1.2 cannot express it.
	v12() Resource
}

// Core holds what all resources have.
type Core struct {
	ID string `json:"id"`
	// Version is the TAI time of the last change, as seconds:nanoseconds.
	Version     string `json:"version"`
	Label       string `json:"label"`
	Description string `json:"description"`
	Tags        Tags   `json:"tags"`
}

// Common returns c, for a Resource of any kind.
func (c Core) Common() Core { return c }

// Format is the URN of a kind of essence.
type Format string

// The formats.
const (
	FormatVideo Format = "urn:x-nmos:format:video"
	FormatAudio Format = "urn:x-nmos:format:audio"
	FormatData  Format = "urn:x-nmos:format:data"
	FormatMux   Format = "urn:x-nmos:format:mux"
)

// The URNs of the one device type and the one transport in use.
const (
	DeviceGeneric = "urn:x-nmos:device:generic"
	// TransportRTP has no .mcast or .ucast, since every endpoint can do both.
	TransportRTP = "urn:x-nmos:transport:rtp"
)

// Access says how the APIs of a plant are reached. Every URL scheme, api_proto, api_auth and
// authorization flag that the node publishes or filters by derives from it.
type Access struct {
	TLS, Authorization bool
}

// Protocol returns "http" or "https".
func (a Access) Protocol() string {
	if a.TLS {
		return "https"
	}
	return "http"
}

// Node is the /self resource.
type Node struct {
	Core
	Href       string      `json:"href"`
	Hostname   string      `json:"hostname,omitempty"`
	API        NodeAPI     `json:"api"`
	Caps       struct{}    `json:"caps"`
	Services   []Link      `json:"services"`
	Clocks     []Clock     `json:"clocks"`
	Interfaces []Interface `json:"interfaces"`
}

// NodeAPI says where the Node API is served.
type NodeAPI struct {
	Versions  []APIVersion `json:"versions"`
	Endpoints []Endpoint   `json:"endpoints"`
}

// Endpoint is one address of the Node API.
type Endpoint struct {
	Host          string `json:"host"`
	Port          uint16 `json:"port"`
	Protocol      string `json:"protocol"`
	Authorization *bool  `json:"authorization,omitempty"` // from v1.3
}

// Link is a service of a node or a control of a device.
type Link struct {
	Href          string `json:"href"`
	Type          string `json:"type"`
	Authorization *bool  `json:"authorization,omitempty"` // from v1.3
}

// Clock is an internal clock, or with PTP a PTP one.
type Clock struct {
	Name    string `json:"name"`
	RefType string `json:"ref_type"`
	*PTP
}

// PTP describes the grandmaster of a Clock.
type PTP struct {
	Traceable bool   `json:"traceable"`
	Version   string `json:"version"`
	GMID      string `json:"gmid"`
	Locked    bool   `json:"locked"`
}

// Interface is a network interface. ChassisID is null on a node that does not speak LLDP.
type Interface struct {
	Name      string  `json:"name"`
	ChassisID *string `json:"chassis_id"`
	PortID    string  `json:"port_id"`
}

// Device groups the senders and receivers.
type Device struct {
	Core
	Type      string   `json:"type"`
	NodeID    string   `json:"node_id"`
	Senders   []string `json:"senders"`
	Receivers []string `json:"receivers"`
	Controls  []Link   `json:"controls"`
}

// Source is the origin of a Flow.
type Source struct {
	Core
	Format    Format    `json:"format"`
	Caps      struct{}  `json:"caps"`
	DeviceID  string    `json:"device_id"`
	Parents   [0]string `json:"parents"`
	ClockName string    `json:"clock_name"`
	GrainRate Rational  `json:"grain_rate,omitzero"`
	Channels  []Channel `json:"channels,omitempty"`
}

// Flow is the essence that a Sender carries.
type Flow struct {
	Core
	Format    Format    `json:"format"`
	SourceID  string    `json:"source_id"`
	DeviceID  string    `json:"device_id"`
	Parents   [0]string `json:"parents"`
	MediaType string    `json:"media_type"`
	GrainRate Rational  `json:"grain_rate,omitzero"`
	*Picture
	Coding
	SampleRate Rational  `json:"sample_rate,omitzero"`
	BitDepth   int       `json:"bit_depth,omitempty"`
	DIDSDID    []DIDSDID `json:"DID_SDID,omitempty"`
}

// Sender puts a Flow on the network.
type Sender struct {
	Core
	Caps              Caps               `json:"caps"`
	FlowID            *string            `json:"flow_id"`
	Transport         string             `json:"transport"`
	DeviceID          string             `json:"device_id"`
	ManifestHref      string             `json:"manifest_href"`
	InterfaceBindings []string           `json:"interface_bindings"`
	Subscription      SenderSubscription `json:"subscription"`
	Transmission
	// FlowNeedsV13 says that the flow is missing from v1.2, where FlowID is therefore null.
	FlowNeedsV13 bool `json:"-"`
}

// SenderSubscription says whether a Sender is enabled, and for which receiver.
type SenderSubscription struct {
	ReceiverID *string `json:"receiver_id"`
	Active     bool    `json:"active"`
}

// Receiver takes a stream from the network.
type Receiver struct {
	Core
	Format            Format               `json:"format"`
	Caps              Caps                 `json:"caps"`
	DeviceID          string               `json:"device_id"`
	Transport         string               `json:"transport"`
	InterfaceBindings []string             `json:"interface_bindings"`
	Subscription      ReceiverSubscription `json:"subscription"`
}

// ReceiverSubscription says whether a Receiver is enabled, and from which sender.
type ReceiverSubscription struct {
	SenderID *string `json:"sender_id"`
	Active   bool    `json:"active"`
}

// Key identifies the node.
func (n Node) Key() Key { return Key{KindNode, n.ID} }

// Key identifies the device.
func (d Device) Key() Key { return Key{KindDevice, d.ID} }

// Key identifies the source.
func (s Source) Key() Key { return Key{KindSource, s.ID} }

// Key identifies the flow.
func (f Flow) Key() Key { return Key{KindFlow, f.ID} }

// Key identifies the sender.
func (s Sender) Key() Key { return Key{KindSender, s.ID} }

// Key identifies the receiver.
func (r Receiver) Key() Key { return Key{KindReceiver, r.ID} }

func (n Node) v12() Resource {
	n.API.Endpoints = slices.Clone(n.API.Endpoints)
	for i := range n.API.Endpoints {
		n.API.Endpoints[i].Authorization = nil
	}
	n.Services = linksV12(n.Services)
	return n
}

func (d Device) v12() Resource {
	d.Controls = linksV12(d.Controls)
	return d
}

func linksV12(links []Link) []Link {
	links = slices.Clone(links)
	for i := range links {
		links[i].Authorization = nil
	}
	return links
}

func (s Source) v12() Resource   { return s }
func (r Receiver) v12() Resource { return r }

func (f Flow) v12() Resource {
	if f.NeedsV13() {
		return nil
	}
	return f
}

// NeedsV13 reports whether the flow's colours are beyond the closed lists of v1.2.
func (f Flow) NeedsV13() bool {
	return f.Picture != nil && (!slices.Contains([]string{"BT601", "BT709", "BT2020", "BT2100"}, f.Colorspace) ||
		!slices.Contains([]string{"SDR", "HLG", "PQ"}, f.TransferCharacteristic))
}

func (s Sender) v12() Resource {
	if s.FlowNeedsV13 {
		s.FlowID = nil
	}
	return s
}

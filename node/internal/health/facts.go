package health

import (
	"net/netip"
	"time"

	"github.com/nmosnode/nmosnode/node/config"
	"github.com/nmosnode/nmosnode/node/internal/netif"
	"github.com/nmosnode/nmosnode/node/internal/ptp"
	"github.com/nmosnode/nmosnode/node/internal/resolve"
	"github.com/nmosnode/nmosnode/node/is05"
	"github.com/nmosnode/nmosnode/sdp"
	"github.com/nmosnode/nmosnode/transport"
)

// Facts is what is known of an endpoint at one moment.
type Facts struct {
	// Time measures how long things last, and TAI dates them.
	Time time.Time
	TAI  is05.Time

	// Setup is its configuration.
	Setup *resolve.Endpoint
	// Media is what a sender describes, or what a receiver's SDP says. It is zero for a receiver without one.
	Media sdp.Media
	// Description is the whole of what a sender describes, and SDP a receiver's active one. Each may be nil.
	Description *resolve.Description
	SDP         *sdp.Description
	// PTP is the node's reference clock, and PTPConfig its keys. Nil is no PTP.
	PTP       *ptp.State
	PTPConfig *config.PTPConfig
	// Enabled is master_enable, as it was asked for at Activation.
	Enabled    bool
	Activation is05.Time
	Legs       []Leg
	// Links holds the node's interfaces.
	Links []netif.Match
	// Output is where a receiver's output goes, if to the network, and OutputQueue that of the interface by which it leaves.
	Output      netip.AddrPort
	OutputQueue netif.Queue

	// Queued is true while the endpoint that it replaces is still closing.
	Queued bool
	// Obstacle is why the last activation cannot be put into effect, and Loops that it would make a loop.
	Obstacle string
	Loops    bool

	// One of these is set. They hold only the error of an input or an output that could not be opened.
	Sender   *transport.SenderStats
	Receiver *transport.ReceiverStats
}

// Leg is what the node and the host know of a leg.
type Leg struct {
	// Enabled is rtp_enabled, whatever master_enable is.
	Enabled     bool
	Interface   string
	Destination netip.AddrPort
	// Fault is why its interface cannot carry it.
	Fault string
	// Source is a receiver's source_ip, if it has one. Filter is what rp_filter does to it, and is known only while the leg is down.
	Source netip.Addr
	Filter string
	// Queue is that of a sender's interface.
	Queue netif.Queue
}

// link returns a leg's interface, or the zero value if it has none.
func (f *Facts) link(leg Leg) netif.Match {
	for _, m := range f.Links {
		if m.Name == leg.Interface {
			return m
		}
	}
	return netif.Match{}
}

// Up reports whether the leg of index i carries the stream.
func (f *Facts) Up(i int) bool {
	leg := f.Legs[i]
	if s := f.Sender; s != nil {
		return f.Enabled && leg.Enabled && s.Input.Flowing && s.Legs[i].Up && leg.Fault == "" && s.Legs[i].Error == ""
	}
	return f.Enabled && leg.Enabled && f.Receiver.Legs[i].Up
}

// Active reports whether the endpoint is meant to carry a stream.
func (f *Facts) Active() bool {
	for _, leg := range f.Legs {
		if f.Enabled && leg.Enabled {
			return true
		}
	}
	return false
}

// Package cycle finds the routes that would feed a stream back into itself within one node.
package cycle

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/nmosnode/nmosnode/node/internal/resolve"
	"github.com/nmosnode/nmosnode/node/is05"
	"github.com/nmosnode/nmosnode/transport"
)

// Route is where an endpoint takes packets from and where it puts them, under one plan.
type Route struct {
	// At is when a scheduled route comes into force. It is zero for one that does so now.
	At is05.Time

	id           uint64
	endpoint     *resolve.Endpoint
	hears, sends []flow
	// slots are those of the endpoint, while a Guard lists the route.
	slots *slots
}

func (r *Route) same(other *Route) bool {
	return slices.Equal(r.hears, other.hears) && slices.Equal(r.sends, other.sends)
}

// flow is one end of a stream of packets.
type flow struct {
	// what says what a flow that is sent carries.
	what string
	place
	// iface is where a group is joined or sent to.
	iface string
	// source is where packets leave from, or the only one that is heard. It may be unknown.
	source netip.Addr
	// reports marks RTCP that ends where it is heard. Two endpoints may share such a session.
	reports bool
}

// place is where a flow passes: an address, or else a receiver's relays, or else a pipe.
type place struct {
	addr        netip.AddrPort
	relay, pipe string
	srt         srtListener
}

// srtListener says which end of an SRT connection listens. It is zero for any other flow.
type srtListener uint8

const (
	inputListens srtListener = iota + 1
	outputListens
)

// srtFlow returns the flow of an SRT input or output, whose address is the listener's.
func srtFlow(c transport.SRT, isInput bool) flow {
	if c.Listen == isInput {
		return flow{what: "its output", place: place{srt: inputListens}}
	}
	return flow{what: "its output", place: place{srt: outputListens}}
}

// NewRoute returns the route of an endpoint under a plan. id tells the endpoint from all others.
func NewRoute(id uint64, e *resolve.Endpoint, p *resolve.Plan) *Route {
	r := &Route{id: id, endpoint: e}
	sender, receiver := p.Eventual(e.Kind) // A leg that waits would close its loop when its interface returns.
	switch {
	case !p.Requested.MasterEnable:
	case e.Sender != nil:
		r.addSender(e.Sender, sender)
	default:
		r.addReceiver(e.Receiver, receiver)
	}
	return r
}

func (r *Route) addSender(s *resolve.Sender, params transport.SenderParams) {
	switch in := s.Input.Engine; {
	case in.Addr.IsValid():
		r.hears = appendFlow(r.hears, in.Addr, flow{iface: in.Interface.Name, source: in.From})
	case in.Kind == transport.InputSRT:
		r.hears = appendFlow(r.hears, in.SRT.Addr, srtFlow(in.SRT, true))
	case s.Input.Relays != "":
		r.hears = []flow{{place: place{relay: s.Input.Relays}}}
	case s.Input.Pipe != "":
		r.hears = []flow{{place: place{pipe: s.Input.Pipe}}}
	default:
		return // Nothing that the node sends can reach this input.
	}
	for _, l := range params.Legs {
		add := func(what string, f transport.Flow, reports bool) {
			r.sends = appendFlow(r.sends, f.Destination, flow{what: what, iface: l.Interface.Name, source: l.Interface.Addr, reports: reports})
		}
		add("RTP", l.RTP, false)
		add("column FEC", l.Column, false)
		add("row FEC", l.Row, false)
		add("RTCP", l.RTCP, !s.Config.RTCP.Upstream) // Such a relay repeats the RTCP that its receiver hears.
	}
}

func (r *Route) addReceiver(receiver *resolve.Receiver, params transport.ReceiverParams) {
	for _, l := range params.Legs {
		for _, addr := range [...]netip.AddrPort{l.RTP, l.Column, l.Row, l.RTCP} {
			r.hears = appendFlow(r.hears, addr, flow{iface: l.Interface.Name, source: l.Source, reports: addr == l.RTCP})
		}
	}
	out := receiver.Output.Engine
	r.sends = []flow{{place: place{relay: r.endpoint.Config.Label}}}
	r.sends = appendFlow(r.sends, out.Addr, flow{what: "its output", iface: out.Interface.Name})
	r.sends = appendFlow(r.sends, out.SRT.Addr, srtFlow(out.SRT, false))
	if file := receiver.Output.File; file != "" {
		r.sends = append(r.sends, flow{what: "its output", place: place{pipe: file}})
	}
}

// appendFlow adds a flow at an address, unless it is off.
func appendFlow(flows []flow, addr netip.AddrPort, f flow) []flow {
	if !addr.IsValid() {
		return flows
	}
	f.addr = netip.AddrPortFrom(addr.Addr().WithZone(""), addr.Port())
	return append(flows, f)
}

// key is the same for any two flows that may meet. A unicast listener may take every address of its port.
func (f *flow) key() place {
	key := f.place
	if f.addr.IsValid() && !f.addr.Addr().IsMulticast() {
		key.addr = netip.AddrPortFrom(netip.IPv4Unspecified(), f.addr.Port())
	}
	return key
}

// reaches reports whether what is sent as f arrives as heard. isLocal knows the host's addresses.
func (f *flow) reaches(heard *flow, isLocal func(netip.Addr) bool) bool {
	if f.key() != heard.key() || f.reports && heard.reports {
		return false
	}
	to, at := f.addr.Addr(), heard.addr.Addr()
	if f.srt == outputListens {
		to, at = at, to
	}
	switch {
	case !to.IsValid():
		return true
	case to.IsMulticast():
		if f.iface != heard.iface {
			return false
		}
	case at.IsUnspecified():
		return (to.Is4() || at.Is6()) && isLocal(to) // The wildcard of IPv6 takes IPv4 too.
	case to != at:
		return false
	}
	if !heard.source.IsValid() {
		return true
	}
	if !f.source.IsValid() {
		return isLocal(heard.source) // The system chooses an output's source.
	}
	return f.source.WithZone("") == heard.source.WithZone("")
}

// step says how a flow leads on to the next endpoint.
func (f *flow) step(next *Route) string {
	switch {
	case f.relay != "":
		return fmt.Sprintf("is relayed by %s", next.name())
	case f.pipe != "":
		return fmt.Sprintf("writes to the pipe %s of %s", f.pipe, next.name())
	}
	return fmt.Sprintf("sends %s to %s, and so to %s", f.what, f.addr, next.name())
}

func (r *Route) name() string { return fmt.Sprintf("%s %q", r.endpoint.Kind, r.endpoint.Config.Label) }

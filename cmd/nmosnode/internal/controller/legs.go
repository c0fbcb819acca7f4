package controller

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"net"
	"net/netip"
	"slices"
	"strconv"

	"github.com/nmosnode/nmosnode/api"
	"github.com/nmosnode/nmosnode/node"
	"github.com/nmosnode/nmosnode/sdp"
)

// address returns the zero address for "auto", null and 0.0.0.0.
func address(s api.Setting) netip.Addr {
	a, err := netip.ParseAddr(string(s))
	if err != nil || a.IsUnspecified() {
		return netip.Addr{}
	}
	return a
}

func enabled(l api.RemoteLeg) bool { return l.RTPEnabled == nil || *l.RTPEnabled }

func destinationText(l api.RemoteLeg) string {
	to := cmp.Or(l.DestinationIP, l.InterfaceIP)
	if address(l.MulticastIP).IsValid() {
		to = l.MulticastIP
	}
	if to == "" || l.DestinationPort == "" {
		return ""
	}
	return net.JoinHostPort(string(to), string(l.DestinationPort))
}

// destination returns the zero value for a leg that is not resolved.
func destination(l api.RemoteLeg) netip.AddrPort {
	to, err := netip.ParseAddrPort(destinationText(l))
	if err != nil {
		return netip.AddrPort{}
	}
	return to
}

// DescribeLeg says where a leg of a sender or a receiver goes.
func DescribeLeg(l api.RemoteLeg) string {
	if !enabled(l) {
		return "off"
	}
	return destinationText(l)
}

// unicast reports whether a sender aims any enabled leg, or else its first, at one host.
func (t *target) unicast() bool {
	anyEnabled := slices.ContainsFunc(t.active.Legs, enabled)
	for i, l := range t.active.Legs {
		if to := address(l.DestinationIP); (enabled(l) || !anyEnabled && i == 0) && to.IsValid() && !to.IsMulticast() {
			return true
		}
	}
	return false
}

// senderLegs returns where each leg of the sender has to go for the route.
func (c *Controller) senderLegs(ctx context.Context, o *Outcome, s, r *target, route Route) ([]api.RemoteLeg, error) {
	if len(route.Groups) > len(s.active.Legs) {
		return nil, about(s.Endpoint, fmt.Errorf("it has %d leg, but %d groups were given", len(s.active.Legs), len(route.Groups)))
	}
	var offered [][]api.Setting
	var taken []netip.AddrPort
	if route.Unicast {
		var err error
		if offered, err = r.Interfaces(ctx); err != nil {
			return nil, about(r.Endpoint, err)
		}
		taken = c.unicastPorts(ctx, r.Endpoint)
	}
	// A leg that is off stays off, unless all are, or the sender is being set up afresh.
	allOn := !slices.ContainsFunc(s.active.Legs, enabled) || route.Unicast && (!s.active.MasterEnable || s.active.PeerID != "" && s.active.PeerID != r.Endpoint.ID)
	legs := make([]api.RemoteLeg, len(s.active.Legs))
	for i, now := range s.active.Legs {
		leg := &legs[i]
		*leg = api.RemoteLeg{RTPEnabled: new(allOn || enabled(now)), DestinationIP: now.DestinationIP, DestinationPort: now.DestinationPort}
		switch {
		case i < len(route.Groups):
			leg.RTPEnabled, leg.DestinationIP = new(true), api.Setting(route.Groups[i].String())
		case len(route.Groups) > 0 && !address(now.DestinationIP).IsMulticast(), route.Unicast && i >= min(len(r.active.Legs), len(offered)):
			leg.RTPEnabled = new(false)
		case route.Unicast && enabled(*leg) && waitsAlone(offered[:min(len(offered), len(legs))], i):
			// Aimed at the other leg's address, it would look like protection and give none.
			leg.RTPEnabled = new(false)
			o.warn("leg %d of %s has no address, so it is left off and the route is unprotected", i+1, Name(r.Endpoint))
		case route.Unicast && enabled(*leg):
			to, ok := receiverAddress(now, append([]api.Setting{r.active.Legs[i].InterfaceIP}, offered[i]...))
			if !ok {
				return nil, about(r.Endpoint, fmt.Errorf("leg %d has no address that the sender can reach from %s", i+1, now.SourceIP))
			}
			leg.DestinationIP = to
			if address(to) != address(now.DestinationIP) || !s.active.MasterEnable {
				leg.DestinationPort = cmp.Or(port(r.active.Legs[i].DestinationPort), now.DestinationPort)
			}
			if s.active.PeerID != r.Endpoint.ID || !s.active.MasterEnable {
				leg.DestinationPort = freePort(*leg, taken)
			}
			taken = append(taken, destination(*leg))
		}
		if route.Port != 0 {
			leg.DestinationPort = api.Setting(strconv.Itoa(int(route.Port)))
		}
	}
	if !slices.ContainsFunc(legs[:min(len(legs), len(r.active.Legs))], enabled) {
		return nil, about(s.Endpoint, errors.New("its leg 1 is off, and the receiver has no leg 2"))
	}
	return legs, nil
}

// waitsAlone reports whether a receiver's leg waits for its interface, while another leg does not.
// The constraints of such a leg begin with the unspecified address.
func waitsAlone(offered [][]api.Setting, leg int) bool {
	waits := func(addrs []api.Setting) bool { return len(addrs) > 0 && net.ParseIP(string(addrs[0])).IsUnspecified() }
	return waits(offered[leg]) && slices.ContainsFunc(offered, func(addrs []api.Setting) bool { return !waits(addrs) })
}

// unicastPorts returns where the other receivers of a node listen, or are scheduled to.
func (c *Controller) unicastPorts(ctx context.Context, receiver api.RemoteEndpoint) []netip.AddrPort {
	var ports []netip.AddrPort
	for _, t := range c.openAll(ctx, func(e api.RemoteEndpoint) bool {
		return e.Kind == node.Receiver && e.NodeID == receiver.NodeID && e.ID != receiver.ID
	}) {
		for i, now := range t.active.Legs {
			if t.active.MasterEnable && enabled(now) {
				ports = append(ports, destination(now))
			}
			if next := t.stagedLeg(i); t.pending() && t.staged.MasterEnable && enabled(next) {
				// The present value is the best guess at what "auto" will give.
				if !address(next.InterfaceIP).IsValid() {
					next.InterfaceIP = now.InterfaceIP
				}
				next.DestinationPort = cmp.Or(port(next.DestinationPort), now.DestinationPort)
				ports = append(ports, destination(next))
			}
		}
	}
	return ports
}

// portStep leaves room for RTCP and FEC above each stream's port.
const portStep = 6

// freePort returns the first port, from the leg's own upwards, that is clear of those taken.
func freePort(leg api.RemoteLeg, taken []netip.AddrPort) api.Setting {
	to := destination(leg)
	for n := int(to.Port()); to.IsValid() && n+portStep <= math.MaxUint16; n += portStep {
		if !slices.ContainsFunc(taken, func(t netip.AddrPort) bool {
			return t.Addr() == to.Addr() && int(t.Port()) > n-portStep && int(t.Port()) < n+portStep
		}) {
			return api.Setting(strconv.Itoa(n))
		}
	}
	return leg.DestinationPort
}

func port(s api.Setting) api.Setting {
	if n, err := strconv.ParseUint(string(s), 10, 16); err != nil || n == 0 {
		return ""
	}
	return s
}

// receiverAddress picks, from a receiver's addresses, the one that a sender's leg already aims at
// or, failing that, the one that shares the longest prefix with its source.
func receiverAddress(sender api.RemoteLeg, candidates []api.Setting) (api.Setting, bool) {
	source := address(sender.SourceIP)
	var best api.Setting
	bestScore := -1
	for _, candidate := range candidates {
		to := address(candidate)
		if !to.IsValid() || source.IsValid() && (source.Is4() != to.Is4() || source.IsLoopback() != to.IsLoopback()) {
			continue
		}
		if to == address(sender.DestinationIP) {
			return candidate, true
		}
		// Past a subnet's length, a longer match says nothing about the route.
		score := min(to.BitLen()/2+8, to.BitLen())
		for score > 0 && !netip.PrefixFrom(to, score).Contains(source) {
			score--
		}
		if score > bestScore {
			best, bestScore = candidate, score
		}
	}
	return best, bestScore >= 0
}

// moves reports whether a leg that is to be on differs from what the sender does now.
func moves(now, want api.RemoteLeg) bool {
	return enabled(want) && (address(now.DestinationIP) != address(want.DestinationIP) || now.DestinationPort != want.DestinationPort)
}

// describedBy reports whether an SDP file describes a leg that a sender is sending.
func (t *target) describedBy(file []byte) bool {
	d, err := sdp.Parse(file)
	if err != nil {
		return false
	}
	return slices.ContainsFunc(t.active.Legs, func(now api.RemoteLeg) bool {
		to, from := destination(now), address(now.SourceIP)
		return enabled(now) && slices.ContainsFunc(d.Legs, func(l sdp.Leg) bool {
			host := l.Destination.Addr()
			return !l.Inactive && l.Destination.Port() == to.Port() && (host == to.Addr() || host.IsUnspecified()) &&
				(l.Source == from || !l.Source.IsValid() || !from.IsValid())
		})
	})
}

// senderPatch returns the transport_params of a PATCH. It leaves a staged "auto" alone where that gives the
// wanted group or port, and overrides whatever else was staged and never activated.
func (t *target) senderPatch(legs []api.RemoteLeg) []api.RemoteLeg {
	patch := make([]api.RemoteLeg, len(legs))
	for i, want := range legs {
		now, staged, p := t.active.Legs[i], t.stagedLeg(i), &patch[i]
		p.RTPEnabled = want.RTPEnabled
		moved := address(want.DestinationIP) != address(now.DestinationIP)
		if to := address(want.DestinationIP); to.IsValid() && (moved || !to.IsMulticast() || staged.DestinationIP != api.SettingAuto) {
			p.DestinationIP = want.DestinationIP
		}
		if want.DestinationPort != now.DestinationPort || staged.DestinationPort != api.SettingAuto {
			p.DestinationPort = port(want.DestinationPort)
		}
		if moved {
			follow(&p.FECDestinationIP, now.FECDestinationIP)
			follow(&p.RTCPDestinationIP, now.RTCPDestinationIP)
		}
		if want.DestinationPort != now.DestinationPort {
			follow(&p.FECColumnPort, now.FECColumnPort)
			follow(&p.FECRowPort, now.FECRowPort)
			follow(&p.RTCPDestinationPort, now.RTCPDestinationPort)
		}
	}
	return patch
}

// follow makes a FEC or RTCP parameter move with the media, if the endpoint has it.
func follow(patch *api.Setting, now api.Setting) {
	if now != "" {
		*patch = api.SettingAuto
	}
}

func (t *target) stagedLeg(i int) api.RemoteLeg {
	if i < len(t.staged.Legs) {
		return t.staged.Legs[i]
	}
	return api.RemoteLeg{}
}

// restoredLegs returns the transport_params that restore what a sender was doing: its active values, or "auto" where that gave them.
func (t *target) restoredLegs() []api.RemoteLeg {
	legs := make([]api.RemoteLeg, len(t.active.Legs))
	for i, now := range t.active.Legs {
		staged := t.stagedLeg(i)
		pick := func(now, staged api.Setting) api.Setting {
			if staged == api.SettingAuto {
				return staged
			}
			return now
		}
		legs[i] = api.RemoteLeg{
			RTPEnabled:    now.RTPEnabled,
			DestinationIP: pick(now.DestinationIP, staged.DestinationIP), DestinationPort: pick(now.DestinationPort, staged.DestinationPort),
			FECDestinationIP: pick(now.FECDestinationIP, staged.FECDestinationIP),
			FECColumnPort:    pick(now.FECColumnPort, staged.FECColumnPort), FECRowPort: pick(now.FECRowPort, staged.FECRowPort),
			RTCPDestinationIP:   pick(now.RTCPDestinationIP, staged.RTCPDestinationIP),
			RTCPDestinationPort: pick(now.RTCPDestinationPort, staged.RTCPDestinationPort),
		}
	}
	return legs
}

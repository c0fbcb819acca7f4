package health

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"

	"github.com/nmosnode/nmosnode/node/internal/netif"
)

// ethernetMTU is what senders take for granted.
const ethernetMTU = 1500

// silence says that a receiver's leg is silent, and why, as far as the host can tell. What has been seen comes before what may be.
func silence(j *judgement, i int) string {
	leg, stats, before := j.now.Legs[i], j.now.Receiver.Legs[i], j.before.Receiver.Legs[i]
	// What has arrived in place of the stream stays the cause for as long as the leg is silent.
	seen := &j.flows.legs[i].instead
	switch {
	case stats.Unauthenticated > before.Unauthenticated:
		*seen = "packets arrive but fail SRTP authentication; the sender may have another key, or none"
	case *seen != "":
	case stats.Foreign > before.Foreign && j.now.Receiver.Legs[1-i].Up:
		*seen = "what arrives is no copy of the other leg's stream; check that both legs come from one sender, or set redundancy: select"
	case stats.Late > before.Late:
		*seen = "its packets arrive too late to be used; raise max_skew"
	case stats.OtherSource.IsValid() && stats.Filtered > before.Filtered:
		*seen = fmt.Sprintf("packets arrive from %s, but source_ip is %s", stats.OtherSource, leg.Source)
	}
	cause := cmp.Or(strayCause(j.now.Receiver, i), *seen, wrongNetwork(j.now, leg), leg.Filter, smallMTU(j.now, i), "check that the sender is on air, and the network to here")
	return fmt.Sprintf("the stream to %s on %s has stopped, or has yet to start: %s", leg.Destination, leg.Interface, cause)
}

// wrongNetwork says so if a leg's source is on a subnet of the other interface alone.
func wrongNetwork(f *Facts, leg Leg) string {
	onSubnet := func(m netif.Match) bool {
		return slices.ContainsFunc(m.Subnets, func(subnet netip.Prefix) bool { return subnet.Contains(leg.Source) })
	}
	other := slices.IndexFunc(f.Links, onSubnet)
	if other < 0 || onSubnet(f.link(leg)) {
		return ""
	}
	return fmt.Sprintf("its source %s is on the subnet of %s; the legs or the cables may be swapped", leg.Source, f.Links[other].Name)
}

// smallMTU says so if a leg's interface takes smaller packets than the other leg brings, or than are usual.
func smallMTU(f *Facts, i int) string {
	leg, other, size := f.Legs[i], f.Receiver.Legs[1-i], ethernetMTU
	if other.Up && other.Packets > 0 {
		size = int(other.Bytes/other.Packets) + lowerHeaders(leg)
	}
	if mtu := f.link(leg).MTU; mtu > 0 && mtu < size {
		return fmt.Sprintf("the MTU of %s is %d, and larger packets may be dropped; raise it", leg.Interface, mtu)
	}
	return ""
}

// lowerHeaders is what IP and UDP add to an RTP packet.
func lowerHeaders(leg Leg) int {
	if leg.Destination.Addr().Is6() {
		return 40 + 8
	}
	return 20 + 8
}

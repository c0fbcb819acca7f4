package resolve

import (
	"cmp"
	"encoding/binary"
	"net/netip"
	"slices"

	"github.com/google/uuid"

	"github.com/nmosnode/nmosnode/node/is05"
)

// Automatic source ports come in blocks, above Linux's ephemeral range and far from the
// ports of receivers. A block holds RTP, RTCP and both FEC flows, and starts on an even port.
const (
	firstSourcePort = 61000
	portsInBlock    = 6
	portBlocks      = 755
)

// Automatic groups are source-specific (RFC 4607).
var (
	ssmGroups4 = netip.MustParsePrefix("232.0.0.0/8")
	ssmGroups6 = netip.MustParsePrefix("ff3e::8000:0/97")
)

// Slot is a sender's share of what "auto" hands out. It derives from the sender's id,
// moves on only where another sender has it, and is then stored.
type Slot struct {
	// Block numbers the source ports, and Pair the two groups.
	Block uint32 `json:"block"`
	Pair  uint32 `json:"pair"`
}

func (s Slot) port() uint16 {
	return uint16(firstSourcePort + portsInBlock*(s.Block%portBlocks))
}

// group returns the group of a leg.
func (s Slot) group(leg int, ipv6 bool, allow []netip.Prefix) netip.Addr {
	pool := groupPool(ipv6, allow)
	hostBits := min(pool.Addr().BitLen()-pool.Bits(), 31)
	host := (s.Pair*is05.MaxLegs + uint32(leg)) & (1<<hostBits - 1)
	bytes := pool.Addr().AsSlice()
	low := bytes[len(bytes)-4:]
	binary.BigEndian.PutUint32(low, binary.BigEndian.Uint32(low)|host)
	// Switches flood x.0.0.y and x.128.0.y, which share their MAC addresses with 224.0.0.y.
	if !ipv6 && hostBits > 8 && low[1]&0x7f == 0 && low[2] == 0 {
		low[2] = 1
	}
	addr, _ := netip.AddrFromSlice(bytes)
	return addr
}

// groupPool returns the source-specific range, or what allow_destinations leaves of it,
// or else the first multicast range that is allowed.
func groupPool(ipv6 bool, allow []netip.Prefix) netip.Prefix {
	ssm := ssmGroups4
	if ipv6 {
		ssm = ssmGroups6
	}
	if i := slices.IndexFunc(allow, ssm.Overlaps); i >= 0 {
		return slices.MaxFunc([]netip.Prefix{ssm, allow[i].Masked()}, func(a, b netip.Prefix) int { return cmp.Compare(a.Bits(), b.Bits()) })
	}
	if i := slices.IndexFunc(allow, func(p netip.Prefix) bool { return p.Addr().IsMulticast() && p.Addr().Is6() == ipv6 }); i >= 0 {
		return allow[i].Masked()
	}
	return ssm
}

// AssignSlots gives each sender the slot that it had, or else the first free one from its id on.
// New senders choose in the order of their ids, so that the order in the file does not matter.
// The slots of senders that have gone are kept for their return, as long as there is room for all.
func (n *Network) AssignSlots(ids []string, had map[string]Slot) map[string]Slot {
	allow := n.allow
	slots := make(map[string]Slot, len(ids))
	blocks, groups := map[uint32]bool{}, map[netip.Addr]bool{}
	take := func(id string, s Slot) {
		slots[id], blocks[s.Block], groups[s.group(0, false, allow)] = s, true, true
	}
	pool := groupPool(false, allow)
	pairs := 1 << (pool.Addr().BitLen() - pool.Bits()) / is05.MaxLegs
	for _, id := range ids {
		if s, ok := had[id]; ok {
			take(id, s)
		}
	}
	if gone := len(had) - len(slots); len(ids)+gone <= min(portBlocks, pairs) {
		for id, s := range had {
			take(id, s)
		}
	}
	for _, id := range slices.Sorted(slices.Values(ids)) {
		if _, ok := slots[id]; ok {
			continue
		}
		bytes := uuid.MustParse(id)
		s := Slot{Block: binary.BigEndian.Uint32(bytes[0:]) % portBlocks, Pair: binary.BigEndian.Uint32(bytes[12:]) >> 2}
		for len(blocks) < portBlocks && blocks[s.Block] {
			s.Block = (s.Block + 1) % portBlocks
		}
		for tries := min(pairs, 2*len(ids)); tries > 0 && groups[s.group(0, false, allow)]; tries-- {
			s.Pair++
		}
		take(id, s)
	}
	return slots
}

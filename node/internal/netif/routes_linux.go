package netif

import (
	"encoding/binary"
	"net/netip"
	"syscall"
)

// hostRoutes returns the unicast routes of the main table, by the index of their interface.
func hostRoutes() (map[int][]netip.Prefix, error) {
	dump, err := syscall.NetlinkRIB(syscall.RTM_GETROUTE, syscall.AF_UNSPEC)
	if err != nil {
		return nil, err
	}
	messages, err := syscall.ParseNetlinkMessage(dump)
	if err != nil {
		return nil, err
	}
	routes := map[int][]netip.Prefix{}
	for _, m := range messages {
		if m.Header.Type != syscall.RTM_NEWROUTE || len(m.Data) < syscall.SizeofRtMsg {
			continue
		}
		family, bits, table, kind := m.Data[0], int(m.Data[1]), m.Data[4], m.Data[7] // struct rtmsg
		if table != syscall.RT_TABLE_MAIN || kind != syscall.RTN_UNICAST {
			continue
		}
		index, to := 0, netip.IPv4Unspecified()
		if family == syscall.AF_INET6 {
			to = netip.IPv6Unspecified()
		}
		attributes, _ := syscall.ParseNetlinkRouteAttr(&m)
		for _, a := range attributes {
			if a.Attr.Type == syscall.RTA_DST {
				to, _ = netip.AddrFromSlice(a.Value)
			} else if a.Attr.Type == syscall.RTA_OIF && len(a.Value) == 4 {
				index = int(binary.NativeEndian.Uint32(a.Value))
			}
		}
		routes[index] = append(routes[index], netip.PrefixFrom(to, bits))
	}
	return routes, nil
}

package netif

import (
	"encoding/binary"
	"errors"
	"net"
	"syscall"

	"golang.org/x/sys/unix"
)

// From linux/rtnetlink.h and linux/pkt_sched.h.
const (
	// struct tcmsg has the interface's index and the parent at these offsets.
	tcmsgIndex, tcmsgParent, sizeofTcmsg = 4, 12, 20
	tcRoot                               = 0xffffffff
	// The attribute TCA_STATS is a struct tc_stats, which has the drops at this offset.
	tcaStats, tcStatsDrops = 3, 12
)

// queueDrops returns what `tc -s qdisc` shows as dropped by each interface's root, where that is not zero.
func queueDrops() (map[string]uint32, error) {
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_CLOEXEC, unix.NETLINK_ROUTE)
	if err != nil {
		return nil, err
	}
	defer func() { _ = unix.Close(fd) }()
	// syscall.NetlinkRIB will not do: the kernel wants a whole tcmsg.
	request, buffer := make([]byte, unix.SizeofNlMsghdr+sizeofTcmsg), make([]byte, 16<<10)
	header := unix.NlMsghdr{Len: uint32(len(request)), Type: unix.RTM_GETQDISC, Flags: unix.NLM_F_REQUEST | unix.NLM_F_DUMP}
	if _, err := binary.Encode(request, binary.NativeEndian, header); err != nil {
		return nil, err
	}
	if _, err := unix.Write(fd, request); err != nil {
		return nil, err
	}
	byIndex := map[int]uint32{}
	for {
		// Each part of a dump is ready once the one before has been read.
		n, _, err := unix.Recvfrom(fd, buffer, unix.MSG_DONTWAIT)
		if err != nil {
			return nil, err
		}
		messages, err := syscall.ParseNetlinkMessage(buffer[:n])
		if err != nil {
			return nil, err
		}
		for _, m := range messages {
			switch m.Header.Type {
			case unix.NLMSG_DONE:
				return byName(byIndex)
			case unix.NLMSG_ERROR:
				return nil, errors.ErrUnsupported
			}
			if index, drops := rootDrops(m.Data); drops > 0 {
				byIndex[index] = drops
			}
		}
	}
}

// rootDrops reads a tcmsg and its attributes. A root's count includes those of its children.
func rootDrops(message []byte) (index int, drops uint32) {
	order := binary.NativeEndian
	if len(message) < sizeofTcmsg || order.Uint32(message[tcmsgParent:]) != tcRoot {
		return 0, 0
	}
	for rest := message[sizeofTcmsg:]; len(rest) >= unix.SizeofRtAttr+tcStatsDrops+4; {
		if order.Uint16(rest[2:]) == tcaStats {
			return int(order.Uint32(message[tcmsgIndex:])), order.Uint32(rest[unix.SizeofRtAttr+tcStatsDrops:])
		}
		size := max(int(order.Uint16(rest)), unix.SizeofRtAttr)
		rest = rest[min((size+unix.RTA_ALIGNTO-1)&^(unix.RTA_ALIGNTO-1), len(rest)):]
	}
	return 0, 0
}

func byName(byIndex map[int]uint32) (named map[string]uint32, err error) {
	if len(byIndex) == 0 {
		return named, nil
	}
	interfaces, err := net.Interfaces()
	named = map[string]uint32{}
	for _, iface := range interfaces {
		if drops := byIndex[iface.Index]; drops > 0 {
			named[iface.Name] = drops
		}
	}
	return named, err
}

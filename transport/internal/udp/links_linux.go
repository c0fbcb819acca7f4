package udp

import (
	"encoding/binary"
	"errors"
	"os"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// settleTime gathers the events of one change, and bounds the cost of a storm of them.
	settleTime = 10 * time.Millisecond
	minIPv6MTU = 1280
)

// linkEvents hears the kernel's rtnetlink events, which needs no privilege.
type linkEvents struct {
	file   *os.File
	buffer []byte
	// behind is set once events have been lost, until every link has been read again.
	behind bool
}

func openLinkEvents(l *links) (linkSource, error) {
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, unix.NETLINK_ROUTE)
	if err != nil {
		return nil, err
	}
	e := &linkEvents{file: os.NewFile(uintptr(fd), "rtnetlink"), buffer: make([]byte, 32<<10)}
	const groups = unix.RTMGRP_LINK | unix.RTMGRP_IPV4_IFADDR | unix.RTMGRP_IPV6_IFADDR | unix.RTMGRP_IPV4_ROUTE | unix.RTMGRP_IPV6_ROUTE
	if err = unix.Bind(fd, &unix.SockaddrNetlink{Family: unix.AF_NETLINK, Groups: groups}); err == nil {
		err = readLinks(l)
	}
	if err != nil {
		e.close()
		return nil, err
	}
	return e, nil
}

func (e *linkEvents) close() { e.file.Close() }

func (e *linkEvents) wait(l *links) bool {
	var deadline time.Time
	if e.behind {
		deadline = time.Now().Add(retryInterval)
	}
	for {
		_ = e.file.SetReadDeadline(deadline) // if the file is closed, the read says so
		n, err := e.file.Read(e.buffer)
		if errors.Is(err, os.ErrClosed) {
			return false
		}
		if errors.Is(err, os.ErrDeadlineExceeded) {
			e.behind = e.behind && readLinks(l) != nil
			return true
		}
		messages, malformed := syscall.ParseNetlinkMessage(e.buffer[:n])
		e.behind = e.behind || err != nil || malformed != nil
		for _, m := range messages {
			if index, state, ok := parseLink(m); ok && m.Header.Type == unix.RTM_DELLINK {
				l.remove(index)
			} else if ok {
				l.see(index, state)
			}
		}
		if deadline.IsZero() {
			deadline = time.Now().Add(settleTime)
		}
	}
}

// readLinks asks the kernel for the state of every link.
func readLinks(l *links) error {
	dump, err := syscall.NetlinkRIB(unix.RTM_GETLINK, unix.AF_UNSPEC)
	if err != nil {
		return err
	}
	messages, err := syscall.ParseNetlinkMessage(dump)
	if err != nil {
		return err
	}
	states := map[int]linkState{}
	for _, m := range messages {
		if index, state, ok := parseLink(m); ok {
			states[index] = state
		}
	}
	l.seeAll(states)
	return nil
}

// parseLink reads a message about a link. A bridge sends the same types about its ports, under another family.
func parseLink(m syscall.NetlinkMessage) (index int, state linkState, ok bool) {
	if t := m.Header.Type; t != unix.RTM_NEWLINK && t != unix.RTM_DELLINK || len(m.Data) < unix.SizeofIfInfomsg || m.Data[0] != unix.AF_UNSPEC {
		return 0, state, false
	}
	// struct ifinfomsg has the index at 4, and the flags at 8.
	index, state.running = int(binary.NativeEndian.Uint32(m.Data[4:])), binary.NativeEndian.Uint32(m.Data[8:])&unix.IFF_RUNNING != 0
	attributes, _ := syscall.ParseNetlinkRouteAttr(&m)
	for _, a := range attributes {
		switch {
		case len(a.Value) < 4:
		case a.Attr.Type == unix.IFLA_CARRIER_CHANGES:
			state.carrierChanges = binary.NativeEndian.Uint32(a.Value)
		case a.Attr.Type == unix.IFLA_MTU:
			// Wireless events come without the link's attributes, and say nothing of it.
			ok, state.fitsIPv6 = true, binary.NativeEndian.Uint32(a.Value) >= minIPv6MTU
		}
	}
	return index, state, ok
}

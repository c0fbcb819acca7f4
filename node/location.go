package node

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"
)

const lookupTimeout = 5 * time.Second

// splitLocation parts an input or an output into its scheme, in lower case, and the rest.
// A word alone is a scheme, and "-" is the file of that name.
func splitLocation(location string) (scheme, rest string) {
	if location == "-" {
		return "file", "-"
	}
	scheme, rest, _ = strings.Cut(location, ":")
	scheme, rest = strings.ToLower(strings.TrimSpace(scheme)), strings.TrimSpace(rest)
	if scheme != "receiver" {
		rest = strings.TrimPrefix(rest, "//")
	}
	return scheme, rest
}

// rebaseFile passes the path of a file input or output through rebase.
func rebaseFile(location string, rebase func(string) string) string {
	if scheme, path := splitLocation(location); scheme == "file" && path != "-" {
		return "file:" + rebase(path)
	}
	return location
}

// parseHostPort reads the address of a udp:// or rtp:// location. An empty host is every local address.
func parseHostPort(text string) (netip.AddrPort, error) {
	if _, options, ok := strings.Cut(text, "?"); ok {
		return netip.AddrPort{}, fmt.Errorf("takes no options: remove %q", "?"+options)
	}
	// VLC and FFmpeg mark an address to listen on with "@".
	host, digits, err := net.SplitHostPort(strings.TrimSuffix(strings.TrimPrefix(text, "@"), "/"))
	port, notPort := strconv.ParseUint(digits, 10, 16)
	if err != nil || notPort != nil || port == 0 {
		return netip.AddrPort{}, fmt.Errorf("needs a host and a port from 1 to 65535, such as 127.0.0.1:6000, not %q", text)
	}
	if host == "" {
		return netip.AddrPortFrom(netip.IPv4Unspecified(), uint16(port)), nil
	}
	addr, err := netip.ParseAddr(host)
	if err != nil {
		if addr, err = lookupHost(host); err != nil {
			return netip.AddrPort{}, err
		}
	}
	return netip.AddrPortFrom(addr.Unmap(), uint16(port)), nil
}

// lookupHost prefers IPv4, as the media software at the other end does.
func lookupHost(host string) (netip.Addr, error) {
	if strings.Trim(host, "0123456789.") == "" {
		return netip.Addr{}, fmt.Errorf("%q is not an IP address", host)
	}
	ctx, cancel := context.WithTimeout(context.Background(), lookupTimeout)
	defer cancel()
	addrs, err := net.DefaultResolver.LookupNetIP(ctx, "ip", host)
	if err != nil {
		return netip.Addr{}, err
	}
	return addrs[max(0, slices.IndexFunc(addrs, func(a netip.Addr) bool { return a.Unmap().Is4() }))], nil
}

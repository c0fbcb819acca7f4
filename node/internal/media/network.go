package media

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/nmosnode/nmosnode/node/internal/settings"
	"github.com/nmosnode/nmosnode/transport"
)

const lookupTimeout = 5 * time.Second

// readUDP reads udp://, a bare transport stream.
func (in *Input) readUDP(hostPort string) error {
	in.Engine.Kind, in.Media = transport.InputUDP, mp2tMedia
	return in.listen(hostPort)
}

func (in *Input) readRTP(hostPort string) error {
	in.Engine.Kind = transport.InputRTP
	if err := in.listen(hostPort); err != nil {
		return err
	}
	return in.describeRTP(nil)
}

func (in *Input) listen(hostPort string) (err error) {
	e := &in.Engine
	if e.Addr, err = in.env.parseHostPort(hostPort); err != nil {
		return settings.Under("input", err)
	}
	if e.Addr.Addr().IsMulticast() {
		e.Interface, err = in.env.Interface(in.config.InputInterface, e.Addr.Addr())
	}
	return settings.Under("input_interface", err)
}

// readUDP reads udp://, the payloads alone.
func (out *Output) readUDP(hostPort string) error { return out.send(transport.OutputUDP, hostPort) }

func (out *Output) readRTP(hostPort string) error { return out.send(transport.OutputRTP, hostPort) }

func (out *Output) send(kind transport.OutputKind, hostPort string) error {
	addr, err := out.env.parseHostPort(hostPort)
	if err != nil {
		return settings.Under("output", err)
	}
	if addr.Addr().IsUnspecified() {
		return settings.Errorf("output", "needs the host to send to, such as 127.0.0.1")
	}
	out.Engine = transport.Output{Kind: kind, Addr: addr}
	if addr.Addr().IsMulticast() {
		out.Engine.Interface, err = out.env.Interface(out.config.OutputInterface, addr.Addr())
	}
	return settings.Under("output_interface", err)
}

// parseHostPort reads the address of a udp:// or rtp:// location. An empty host is every local address.
func (env *Env) parseHostPort(text string) (netip.AddrPort, error) {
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
		if addr, err = env.lookupHost(host); err != nil {
			return netip.AddrPort{}, err
		}
	}
	return netip.AddrPortFrom(addr.Unmap(), uint16(port)), nil
}

// lookupHost prefers IPv4, as the media software at the other end does.
func (env *Env) lookupHost(host string) (netip.Addr, error) {
	if strings.Trim(host, "0123456789.") == "" {
		return netip.Addr{}, fmt.Errorf("%q is not an IP address", host)
	}
	ctx, cancel := context.WithTimeout(context.Background(), lookupTimeout)
	defer cancel()
	addrs, err := env.LookupIP(ctx, "ip", host)
	if err != nil {
		return netip.Addr{}, err
	}
	return addrs[max(0, slices.IndexFunc(addrs, func(a netip.Addr) bool { return a.Unmap().Is4() }))], nil
}

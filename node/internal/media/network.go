package media

import (
	"cmp"
	"context"
	"errors"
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
	var unknown error
	if e.Addr, unknown, err = in.env.parseHostPort(hostPort); err != nil {
		return settings.Under("input", err)
	}
	in.Missing = settings.Under("input", unknown)
	if e.Addr.Addr().IsMulticast() {
		e.Interface, err = in.env.Interface(in.config.InputInterface, e.Addr.Addr())
		in.Missing = settings.Under("input_interface", err)
	}
	return nil
}

// readUDP reads udp://, the payloads alone.
func (out *Output) readUDP(hostPort string) error { return out.send(transport.OutputUDP, hostPort) }

func (out *Output) readRTP(hostPort string) error { return out.send(transport.OutputRTP, hostPort) }

func (out *Output) send(kind transport.OutputKind, hostPort string) error {
	addr, unknown, err := out.env.parseHostPort(hostPort)
	if err != nil {
		return settings.Under("output", err)
	}
	if addr.Addr().IsUnspecified() {
		return settings.Errorf("output", "needs the host to send to, such as 127.0.0.1")
	}
	out.Engine, out.Missing = transport.Output{Kind: kind, Addr: addr}, settings.Under("output", unknown)
	if addr.Addr().IsMulticast() {
		out.Engine.Interface, err = out.env.Interface(out.config.OutputInterface, addr.Addr())
		out.Missing = settings.Under("output_interface", err)
	}
	return nil
}

// parseHostPort reads the address of a udp:// or rtp:// location. An empty host is every local address.
// unknown says why a name has no address at present.
func (env *Env) parseHostPort(text string) (_ netip.AddrPort, unknown, err error) {
	if _, options, ok := strings.Cut(text, "?"); ok {
		return netip.AddrPort{}, nil, fmt.Errorf("takes no options: remove %q", "?"+options)
	}
	// VLC and FFmpeg mark an address to listen on with "@".
	host, digits, err := net.SplitHostPort(strings.TrimSuffix(strings.TrimPrefix(text, "@"), "/"))
	port, notPort := strconv.ParseUint(digits, 10, 16)
	if err != nil || notPort != nil || port == 0 {
		return netip.AddrPort{}, nil, fmt.Errorf("needs a host and a port from 1 to 65535, such as 127.0.0.1:6000, not %q", text)
	}
	addr, err := netip.ParseAddr(cmp.Or(host, "0.0.0.0"))
	if err != nil {
		if strings.Trim(host, "0123456789.") == "" {
			return netip.AddrPort{}, nil, fmt.Errorf("%q is not an IP address", host)
		}
		addr, unknown = env.lookupHost(host)
	}
	return netip.AddrPortFrom(addr.Unmap(), uint16(port)), unknown, nil
}

// lookupHost prefers IPv4, as the media software at the other end does.
func (env *Env) lookupHost(host string) (netip.Addr, error) {
	ctx, cancel := context.WithTimeout(cmp.Or(env.Context, context.Background()), lookupTimeout)
	defer cancel()
	addrs, err := env.LookupIP(ctx, "ip", host)
	if err != nil {
		if cause, ok := errors.AsType[*net.DNSError](err); ok && !cause.IsNotFound {
			err = fmt.Errorf("lookup %s: no name server answers", host) // The details differ each time.
		}
		return netip.Addr{}, err
	}
	return addrs[max(0, slices.IndexFunc(addrs, func(a netip.Addr) bool { return a.Unmap().Is4() }))], nil
}

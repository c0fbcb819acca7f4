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

func (in *Input) listen(text string) error {
	e := &in.Engine
	l, err := parseUDPLocation(text, true)
	var unknown, unknownSource error
	if err == nil {
		e.Addr, unknown, err = in.env.parseHostPort(l.hostPort)
	}
	if err == nil && l.source != "" {
		e.From, unknownSource, err = in.env.parseSource(l.source, e.Addr.Addr())
	}
	if err != nil {
		return settings.Under("input", err)
	}
	in.Missing, in.listens = settings.Under("input", cmp.Or(unknown, unknownSource)), true
	switch host := e.Addr.Addr(); {
	case host.IsMulticast():
		key, spec, err := l.chooseInterface("input", in.config.InputInterface)
		if err != nil {
			return err
		}
		e.Interface, err = in.env.Interface(spec, host)
		in.Missing = cmp.Or(in.Missing, settings.Under(key, err))
	case host.IsUnspecified() && l.local != "":
		local, err := netip.ParseAddr(l.local)
		if err != nil {
			return settings.Errorf("input", "has no group, so %.60q must be the address to listen on", l.local)
		}
		e.Addr = netip.AddrPortFrom(local.Unmap(), e.Addr.Port())
	}
	return nil
}

// chooseInterface returns the interface of a group, from the location or from the key beside it, and the key that gave it.
func (l udpLocation) chooseInterface(key, configured string) (givenBy, spec string, err error) {
	switch {
	case l.local == "":
		return key + "_interface", configured, nil
	case configured != "" && configured != l.local:
		return "", "", settings.Errorf(key+"_interface", "is %q, but the %s names %.60q: give only one", configured, key, l.local)
	}
	return key, l.local, nil
}

// parseSource reads the host that an input is restricted to. 0.0.0.0 is any.
func (env *Env) parseSource(text string, at netip.Addr) (source netip.Addr, unknown, err error) {
	if _, _, err := net.SplitHostPort(text); err == nil {
		return source, nil, fmt.Errorf("has the source %.60q: a source is a host, without a port", text)
	}
	switch source, unknown, err = env.parseHost(strings.Trim(text, "[]")); {
	case !source.IsValid() || source.IsUnspecified():
		return netip.Addr{}, unknown, err
	case source.IsMulticast():
		err = fmt.Errorf("has the group %s for its source: write SOURCE@GROUP:PORT", source)
	case at.IsValid() && at.Is4() != source.Is4():
		err = fmt.Errorf("the source %s and the address %s are of different IP versions", source, at)
	}
	return source.WithZone(""), nil, err
}

// readUDP reads udp://, the payloads alone.
func (out *Output) readUDP(hostPort string) error { return out.send(transport.OutputUDP, hostPort) }

func (out *Output) readRTP(hostPort string) error { return out.send(transport.OutputRTP, hostPort) }

func (out *Output) send(kind transport.OutputKind, text string) error {
	l, err := parseUDPLocation(text, false)
	if err != nil {
		return settings.Under("output", err)
	}
	addr, unknown, err := out.env.parseHostPort(l.hostPort)
	if err != nil {
		return settings.Under("output", err)
	}
	if addr.Addr().IsUnspecified() {
		return settings.Errorf("output", "needs the host to send to, such as 127.0.0.1")
	}
	out.Engine, out.Missing = transport.Output{Kind: kind, Addr: addr}, settings.Under("output", unknown)
	if addr.Addr().IsMulticast() {
		key, spec, err := l.chooseInterface("output", out.config.OutputInterface)
		if err != nil {
			return err
		}
		out.Engine.Interface, err = out.env.Interface(spec, addr.Addr())
		out.Missing = settings.Under(key, err)
	} else if l.local != "" {
		return settings.Errorf("output", "the option localaddr is only for a group: remove it")
	}
	return nil
}

// parseHostPort reads the address of a udp:// or rtp:// location. An empty host is every local address.
// unknown says why a name has no address at present.
func (env *Env) parseHostPort(text string) (_ netip.AddrPort, unknown, err error) {
	host, digits, err := net.SplitHostPort(strings.TrimSuffix(text, "/"))
	port, notPort := strconv.ParseUint(digits, 10, 16)
	if err != nil || notPort != nil || port == 0 {
		return netip.AddrPort{}, nil, fmt.Errorf("needs a host and a port from 1 to 65535, such as 127.0.0.1:6000, not %q", text)
	}
	addr, unknown, err := env.parseHost(cmp.Or(host, "0.0.0.0"))
	return netip.AddrPortFrom(addr, uint16(port)), unknown, err
}

func (env *Env) parseHost(host string) (addr netip.Addr, unknown, err error) {
	if addr, err = netip.ParseAddr(host); err != nil {
		if strings.Trim(host, "0123456789.") == "" || strings.ContainsAny(host, ":@/\\ ") {
			return addr, nil, fmt.Errorf("%q is not an IP address", host)
		}
		addr, unknown = env.lookupHost(host)
	}
	return addr.Unmap(), unknown, nil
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

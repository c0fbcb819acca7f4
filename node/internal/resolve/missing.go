package resolve

import (
	"cmp"
	"context"
	"net/netip"
	"reflect"
	"slices"

	"github.com/nmosnode/nmosnode/node/internal/media"
	"github.com/nmosnode/nmosnode/node/internal/netif"
	"github.com/nmosnode/nmosnode/node/internal/settings"
)

// lack takes note of a file that cannot be used now, and returns any other error.
func (e *Endpoint) lack(err error) error {
	if !settings.IsFileFault(err) {
		return err
	}
	e.Missing = cmp.Or(e.Missing, err)
	return nil
}

// Again reads an endpoint's configuration anew, for what was Missing may be there now.
// relayed is the receiver that a relay repeats, or nil.
func (e *Endpoint) Again(ctx context.Context, net *Network, relayed *Endpoint) (*Endpoint, error) {
	env := e.env
	env.Context, env.Interface = ctx, net.findInterface
	if relayed != nil {
		env.Receivers = map[string]media.Receiver{relayed.Config.Label: relayed.forRelay()}
	}
	next, err := e.read(&env)
	if err == nil {
		next.Group, err = e.Group, next.Missing
	}
	if err == nil {
		_, err = next.Resolve(next.Initial, net)
	}
	return next, err
}

func (e *Endpoint) forRelay() media.Receiver {
	return media.Receiver{Format: e.Config.Format, Description: e.Initial.Description(), Missing: e.Missing != nil}
}

// sameKeys reports whether other, which lacks something, was given the same keys.
func (e *Endpoint) sameKeys(other *Endpoint) bool {
	if e.Receiver != nil {
		c := other.Receiver.given
		c.Format = cmp.Or(c.Format, e.Config.Format)
		return reflect.DeepEqual(c, e.Receiver.Config)
	}
	c := other.Sender.given
	c.Format, c.FECProfile = cmp.Or(c.Format, e.Config.Format), cmp.Or(c.FECProfile, e.Sender.Config.FECProfile)
	return reflect.DeepEqual(c, e.Sender.Config)
}

// Addresses that stand for any that an interface may yet be given.
var (
	anyIPv4 = netip.MustParseAddr("192.0.2.255")
	anyIPv6 = netip.MustParseAddr("2001:db8::ffff")
)

// checkLeg runs the checks of a leg's addresses. If they fail, but would pass with an address that
// its interface may yet be given, such as named, the leg waits for that, and nothing is wrong.
func (p *Plan) checkLeg(leg int, path *Path, net *Network, named netip.Addr, check func(*Network) error) error {
	cause := check(net)
	if cause == nil {
		return nil
	}
	m := net.leg(leg)
	for _, addr := range []netip.Addr{anyIPv4, anyIPv6, named} {
		if have := m.For(addr); !addr.IsValid() || addr.IsMulticast() || have.IsValid() && !have.IsLinkLocalUnicast() {
			continue
		}
		later := *net
		later.Matches = slices.Clone(net.Matches)
		later.Matches[min(leg, len(net.Matches)-1)] = netif.Match{Link: netif.Link{Name: path.Name, Addrs: []netip.Addr{addr}}, Present: true}
		if check(&later) != nil {
			continue
		}
		if path.Waiting == "" {
			path.Waiting, p.Doubt = "interface "+path.Name+" has no address that suits: "+cause.Error(), cmp.Or(p.Doubt, cause)
		}
		return nil
	}
	return cause
}

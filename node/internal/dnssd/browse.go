package dnssd

import (
	"context"
	"fmt"
	"net"
	"runtime"
	"slices"
	"time"

	"github.com/grandcat/zeroconf"
	"github.com/miekg/dns"
)

// browseTime covers a responder that has just sent its records and must delay its answer for a second.
const browseTime = 1500 * time.Millisecond

// browse has zeroconf multicast the query for a service type on every link.
//
// The answers are taken from Multicast's sockets, which receive the same multicast datagrams and check
// where each came from. A Resolver believes any datagram to port 5353 and does not give its source,
// so its entries cannot be checked. It is therefore closed as soon as it has asked.
func (m *Multicast) browse(service string) error {
	_, sockets := m.current()
	// zeroconf cannot keep to the links here: given none it uses all, and on Windows it sends by the default route.
	if len(sockets) == 0 || runtime.GOOS == "windows" {
		for _, s := range sockets {
			s.ask(question(service+".local.", dns.TypePTR))
		}
		return nil
	}
	var families zeroconf.IPType
	var interfaces []net.Interface
	for _, s := range sockets {
		if s.v4 != nil {
			families |= zeroconf.IPv4
		} else {
			families |= zeroconf.IPv6
		}
		if !slices.ContainsFunc(interfaces, func(i net.Interface) bool { return i.Index == s.link.Index }) {
			interfaces = append(interfaces, s.link.Interface)
		}
	}
	resolver, err := zeroconf.NewResolver(zeroconf.SelectIPTraffic(families), zeroconf.SelectIfaces(interfaces))
	if err != nil {
		return fmt.Errorf("cannot send an mDNS query: %w", err)
	}
	ctx, cancel := context.WithCancel(context.Background())
	entries := make(chan *zeroconf.ServiceEntry)
	err = resolver.Browse(ctx, service, "local.", entries)
	cancel()
	for range entries { // The Resolver's goroutines end only if the channel is drained.
	}
	return err
}

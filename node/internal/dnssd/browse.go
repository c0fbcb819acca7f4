package dnssd

import (
	"context"
	"net/netip"
	"runtime"
	"slices"
	"time"

	"github.com/grandcat/zeroconf"
	"github.com/miekg/dns"
)

// browseTime covers a responder that has just spoken and must hold its answer for a second.
const browseTime = 1500 * time.Millisecond

// browse runs one round of mDNS browsing for a service type, and calls found for each instance.
// Rounds are short because a zeroconf Resolver reports an instance only once, and asks no more
// after its first answer.
func (m *Multicast) browse(ctx context.Context, service string, found func(link int, records []dns.RR)) {
	ctx, cancel := context.WithTimeout(ctx, browseTime)
	defer cancel()
	links, sockets := m.current()
	resolver := newResolver(sockets)
	if resolver == nil {
		for _, s := range sockets {
			s.ask(question(service+".local.", dns.TypePTR))
		}
		<-ctx.Done()
		return
	}
	entries := make(chan *zeroconf.ServiceEntry)
	// Browse closes the channel even when it fails, and leaks goroutines unless it is drained.
	_ = resolver.Browse(ctx, service, "local.", entries)
	for e := range entries {
		records, addrs := entryRecords(e)
		// A Resolver also reports what other programs receive on other interfaces.
		if i := slices.IndexFunc(links, func(l link) bool { return slices.ContainsFunc(addrs, l.reaches) }); i >= 0 {
			found(links[i].Index, records)
		}
	}
}

// newResolver returns a Resolver for the links of sockets, or nil where zeroconf cannot keep to
// them: with none it would use every interface, and on Windows it sends by the default route.
func newResolver(sockets []*socket) *zeroconf.Resolver {
	if len(sockets) == 0 || runtime.GOOS == "windows" {
		return nil
	}
	var families zeroconf.IPType
	var links []link
	for _, s := range sockets {
		if s.v4 != nil {
			families |= zeroconf.IPv4
		} else {
			families |= zeroconf.IPv6
		}
		links = append(links, s.link)
	}
	resolver, err := zeroconf.NewResolver(zeroconf.SelectIPTraffic(families), zeroconf.SelectIfaces(interfaces(links)))
	if err != nil {
		return nil
	}
	return resolver
}

func entryRecords(e *zeroconf.ServiceEntry) (records []dns.RR, addrs []netip.Addr) {
	name := e.ServiceInstanceName()
	records = append(records, &dns.SRV{Hdr: header(name, dns.TypeSRV, e.TTL, 0), Target: e.HostName, Port: uint16(e.Port)})
	if e.Text != nil {
		records = append(records, &dns.TXT{Hdr: header(name, dns.TypeTXT, e.TTL, 0), Txt: e.Text})
	}
	for _, ip := range slices.Concat(e.AddrIPv4, e.AddrIPv6) {
		if addr, ok := netip.AddrFromSlice(ip); ok {
			records = append(records, addrRecord(e.HostName, addr.Unmap(), e.TTL, 0))
			if addr.Is4In6() || addr.Is4() || !addr.IsLinkLocalUnicast() { // every link has fe80::/64
				addrs = append(addrs, addr.Unmap())
			}
		}
	}
	return records, addrs
}

// ask multicasts questions, a few to a message so that each fits a frame.
func (s *socket) ask(questions ...dns.Question) {
	for some := range slices.Chunk(questions, 5) {
		s.multicast(&dns.Msg{Compress: true, Question: some})
	}
}

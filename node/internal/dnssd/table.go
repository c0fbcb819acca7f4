package dnssd

import (
	"cmp"
	"maps"
	"net"
	"net/netip"
	"slices"
	"strings"

	"github.com/miekg/dns"
)

const (
	maxInstances = 4096 // of one service type
	maxAddrs     = 8    // of one host, from one source
	// An instance goes after this many rounds without an answer. The TTLs, of up to 75 minutes,
	// would keep one that vanished without a goodbye for too long.
	maxMissedRounds = 3
	// maxFollowUps bounds the questions about one incomplete instance in one round.
	maxFollowUps = 3
)

// table puts the records of one service type together into instances, in whatever order and
// however many messages they come.
type table struct {
	service string            // such as "_nmos-node._tcp.local."
	entries map[string]*entry // by instance name in lower case
}

type entry struct {
	name, host string
	port       uint16
	text       []string
	hasText    bool
	addrs      map[source][]netip.Addr
	missed     int
	followUps  int
}

// source says where addresses came from. A host with several interfaces gives other addresses on
// each link, so new ones replace only those of the same link and family.
type source struct {
	link int
	ipv6 bool
}

func newTable(service, domain string) *table {
	return &table{service: dns.CanonicalName(service + "." + domain), entries: map[string]*entry{}}
}

// learn takes the records of one message heard on a link. It reports whether an instance changed,
// and returns the questions that would complete those that the message left incomplete.
func (t *table) learn(link int, records []dns.RR) (changed bool, ask []dns.Question) {
	var touched []*entry
	for _, rr := range records {
		e, did := t.learnService(rr)
		changed = changed || did
		if e != nil && !slices.Contains(touched, e) {
			touched = append(touched, e)
		}
	}
	changed = t.learnAddrs(link, records) || changed
	for _, e := range touched {
		e.missed = 0
		if missing := e.missing(); len(missing) > 0 && e.followUps < maxFollowUps {
			e.followUps++
			ask = append(ask, missing...)
		}
	}
	return changed, ask
}

// learnService takes a PTR, SRV or TXT record and returns the entry that it speaks of, if any.
func (t *table) learnService(rr dns.RR) (e *entry, changed bool) {
	name := rr.Header().Name
	ptr, isPTR := rr.(*dns.PTR)
	if isPTR {
		if !strings.EqualFold(name, t.service) {
			return nil, false
		}
		name = ptr.Ptr
	}
	key := strings.ToLower(name)
	e = t.entries[key]
	if rr.Header().Ttl == 0 && t.multicast() {
		// A goodbye for SRV or TXT alone may only be clearing the way for new values.
		if isPTR {
			delete(t.entries, key)
		}
		return nil, isPTR && e != nil
	}
	if e == nil {
		belongs := strings.HasSuffix(key, "."+t.service) || isPTR && !t.multicast()
		if !belongs || len(t.entries) >= maxInstances {
			return nil, false
		}
		e = &entry{name: name, addrs: map[source][]netip.Addr{}}
		t.entries[key] = e
	}
	switch rr := rr.(type) {
	case *dns.SRV:
		host := strings.ToLower(rr.Target)
		changed = host != e.host || rr.Port != e.port
		if host != e.host {
			clear(e.addrs)
		}
		e.host, e.port = host, rr.Port
	case *dns.TXT:
		changed = !e.hasText || !slices.Equal(e.text, rr.Txt)
		e.text, e.hasText = rr.Txt, true
	}
	return e, changed
}

func (t *table) learnAddrs(link int, records []dns.RR) (changed bool) {
	type owner struct {
		host string
		ipv6 bool
	}
	heard := map[owner][]netip.Addr{}
	for _, rr := range records {
		addr, ok := recordAddr(rr)
		if !ok || rr.Header().Ttl == 0 && t.multicast() {
			continue
		}
		o := owner{strings.ToLower(rr.Header().Name), addr.Is6()}
		if len(heard[o]) < maxAddrs && !slices.Contains(heard[o], addr) {
			heard[o] = append(heard[o], addr)
		}
	}
	if len(heard) == 0 {
		return false
	}
	for _, e := range t.entries {
		for _, ipv6 := range []bool{false, true} {
			if addrs := heard[owner{e.host, ipv6}]; addrs != nil {
				slices.SortFunc(addrs, netip.Addr.Compare)
				from := source{link, ipv6}
				changed = changed || !slices.Equal(e.addrs[from], addrs)
				e.addrs[from] = addrs
			}
		}
	}
	return changed
}

// recordAddr returns the address of an A or AAAA record, if a host could have it.
func recordAddr(rr dns.RR) (netip.Addr, bool) {
	var ip net.IP
	switch rr := rr.(type) {
	case *dns.A:
		ip = rr.A
	case *dns.AAAA:
		ip = rr.AAAA
	}
	addr, ok := netip.AddrFromSlice(ip)
	addr = addr.Unmap()
	return addr, ok && !addr.IsUnspecified() && !addr.IsMulticast()
}

func (t *table) multicast() bool { return strings.HasSuffix(t.service, "._tcp.local.") }

func (e *entry) missing() []dns.Question {
	var ask []dns.Question
	if e.host == "" {
		ask = append(ask, question(e.name, dns.TypeSRV))
	} else if len(e.addrs) == 0 {
		ask = append(ask, question(e.host, dns.TypeA), question(e.host, dns.TypeAAAA))
	}
	if !e.hasText {
		ask = append(ask, question(e.name, dns.TypeTXT))
	}
	return ask
}

func question(name string, qtype uint16) dns.Question {
	return dns.Question{Name: name, Qtype: qtype, Qclass: dns.ClassINET}
}

// newRound drops the instances that have stopped answering, and reports whether there were any.
func (t *table) newRound() (changed bool) {
	for key, e := range t.entries {
		if e.missed >= maxMissedRounds {
			delete(t.entries, key)
			changed = true
		}
		e.missed++
		e.followUps = 0
	}
	return changed
}

// instances returns, by name, the instances that have both SRV and TXT.
func (t *table) instances(links []link) []Instance {
	var list []Instance
	for _, key := range slices.Sorted(maps.Keys(t.entries)) {
		e := t.entries[key]
		addrs := e.addresses(links)
		if e.host == "" || e.host == "." || e.port == 0 || !e.hasText {
			continue
		}
		list = append(list, Instance{
			Name: strings.TrimSuffix(e.name, "."), Host: strings.TrimSuffix(e.host, "."), Port: e.port,
			Addrs: addrs, Text: parseText(e.text),
			Unresolved: len(addrs) == 0 && t.multicast() && (!onNetwork(links) || strings.HasSuffix(e.host, ".local.")),
		})
	}
	return list
}

// addresses puts those on one of our links first, then IPv4, and link-local IPv6 last.
func (e *entry) addresses(links []link) []netip.Addr {
	var all []netip.Addr
	for from, addrs := range e.addrs {
		i := slices.IndexFunc(links, func(l link) bool { return l.Index == from.link })
		for _, addr := range addrs {
			switch {
			case i >= 0 && addr.IsLoopback() && !links[i].loopback():
				// A loopback address that came from the network is ignored.
			case i >= 0 && !addr.IsLoopback() && !onNetwork(links):
				// So is a network address, if mDNS runs on loopback alone.
			case addr.Is4() || !addr.IsLinkLocalUnicast():
				all = append(all, addr)
			case i >= 0:
				all = append(all, addr.WithZone(links[i].Name))
			}
		}
	}
	rank := func(addr netip.Addr) int {
		if addr.Zone() != "" {
			return len(links) + 1
		}
		if i := slices.IndexFunc(links, func(l link) bool { return l.reaches(addr) }); i >= 0 {
			return i
		}
		return len(links)
	}
	slices.SortFunc(all, func(a, b netip.Addr) int { return cmp.Or(rank(a)-rank(b), a.Compare(b)) })
	return slices.Compact(all)
}

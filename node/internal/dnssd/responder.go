package dnssd

import (
	"context"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/miekg/dns"
)

const (
	recordTTL  = 120    // seconds; short, so that a node that lost its power soon leaves the caches
	legacyTTL  = 10     // RFC 6762 section 6.7
	cacheFlush = 0x8000 // RFC 6762 section 10.2
	// repeatGap is a little over the second that RFC 6762 section 6 puts between two copies of a
	// record. It also lets a new TXT record flush the old one, which caches keep for that long.
	repeatGap    = 1050 * time.Millisecond
	serviceTypes = "_services._dns-sd._udp.local."
)

// Advert describes a service to advertise.
type Advert struct {
	// Instance is a DNS label that no other instance of Service uses. It is not probed for.
	Instance string
	// Service is a type such as "_nmos-node._tcp".
	Service string
	Host    string
	// Addrs and Port are where the service listens. An unspecified address stands for each link's own.
	Addrs []netip.Addr
	Port  uint16
	// Text returns the TXT strings. It is called each time that they are sent.
	Text func() []string
}

// Responder advertises one service by mDNS.
//
// zeroconf's server cannot do this job: changing its TXT record races with its own goroutines, and
// replacing the server makes peers see the service leave and return. It also leaves queries for
// its host name unanswered.
type Responder struct {
	multicast *Multicast
	advert    Advert
	// The full names of the service type, the instance and its host.
	service, instance, host string
	wake                    chan struct{}

	// mu guards the schedules and the advert's addresses.
	mu        sync.Mutex
	schedules map[*socket]*schedule
}

// NewResponder returns a Responder on m. Its Run must end before that of m, for the goodbye to go out.
func NewResponder(m *Multicast, advert Advert) *Responder {
	r := &Responder{
		multicast: m, advert: advert, service: advert.Service + ".local.", host: dns.Fqdn(advert.Host),
		wake: make(chan struct{}, 1), schedules: map[*socket]*schedule{},
	}
	r.instance = advert.Instance + "." + r.service
	m.listeners = append(m.listeners, r)
	return r
}

// Run announces the service and answers for it until ctx ends, then says goodbye.
func (r *Responder) Run(ctx context.Context) {
	<-r.multicast.ready
	r.linksChanged()
	for {
		var due <-chan time.Time
		if next := r.sendDue(time.Now()); !next.IsZero() {
			due = time.After(time.Until(next))
		}
		select {
		case <-due:
		case <-r.wake:
		case <-ctx.Done():
			r.goodbye()
			return
		}
	}
}

// Announce tells the network that the TXT record has changed.
func (r *Responder) Announce() {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, plan := range r.schedules {
		plan.announce(time.Now())
	}
	signal(r.wake)
}

// Move changes the addresses at which the service listens.
func (r *Responder) Move(addrs []netip.Addr) {
	r.mu.Lock()
	moved := !slices.Equal(addrs, r.advert.Addrs)
	r.advert.Addrs = addrs
	r.mu.Unlock()
	if moved {
		r.linksChanged()
	}
}

// linksChanged moves to the links on which the service listens, or to all if it is on none of them.
func (r *Responder) linksChanged() {
	r.mu.Lock()
	links, sockets := r.multicast.current()
	listensOn := func(l link) bool { return slices.ContainsFunc(r.advert.Addrs, l.holds) }
	anywhere := len(r.advert.Addrs) > 0 && !slices.ContainsFunc(links, listensOn)
	clear(r.schedules)
	for _, s := range sockets {
		if anywhere || listensOn(s.link) {
			r.schedules[s] = &schedule{}
		}
	}
	r.mu.Unlock()
	r.Announce()
}

// sendDue sends what is due and returns the time of the next message, if one is planned.
// Every message holds all the records, since some browsers do not merge several.
func (r *Responder) sendDue(now time.Time) (next time.Time) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for s, plan := range r.schedules {
		if plan.take(now) {
			records := r.records(s.link, recordTTL, cacheFlush)
			if plan.listType {
				records = append(records, r.typeRecord(recordTTL))
				plan.listType = false
			}
			s.multicast(response(records))
		}
		if !plan.due.IsZero() && (next.IsZero() || plan.due.Before(next)) {
			next = plan.due
		}
	}
	return next
}

func (r *Responder) goodbye() {
	r.mu.Lock()
	defer r.mu.Unlock()
	for s := range r.schedules {
		// The host's addresses are left to expire: other services may share the name.
		s.multicast(response(r.records(s.link, 0, 0)[:3]))
	}
	clear(r.schedules)
}

func (r *Responder) hear(s *socket, m message, from netip.AddrPort) {
	if m.response {
		return
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	plan := r.schedules[s]
	if plan == nil {
		return
	}
	for _, q := range m.questions {
		if !r.answers(q, m.records) {
			continue
		}
		listType := strings.EqualFold(q.Name, serviceTypes)
		if from.Port() != mdnsPort {
			s.unicast(r.legacyResponse(s.link, m, listType), from)
			return
		}
		// Many hosts answer a PTR question, so each waits a little (RFC 6762 section 6). A request
		// for unicast is answered by multicast too: of several programs on a host, only one would get it.
		at := time.Now()
		if q.Qtype == dns.TypePTR {
			at = at.Add(20*time.Millisecond + rand.N(100*time.Millisecond))
		}
		plan.request(at)
		plan.listType = plan.listType || listType
		signal(r.wake)
	}
}

// answers reports whether q is for us and not settled by the asker's known answers (RFC 6762 section 7.1).
func (r *Responder) answers(q dns.Question, known []dns.RR) bool {
	asks := func(name string, types ...uint16) bool {
		return strings.EqualFold(q.Name, name) && (q.Qtype == dns.TypeANY || slices.Contains(types, q.Qtype))
	}
	knows := func(target string) bool {
		return slices.ContainsFunc(known, func(rr dns.RR) bool {
			ptr, ok := rr.(*dns.PTR)
			return ok && strings.EqualFold(ptr.Ptr, target) && ptr.Hdr.Ttl >= recordTTL/2
		})
	}
	return asks(r.service, dns.TypePTR) && !knows(r.instance) ||
		asks(serviceTypes, dns.TypePTR) && !knows(r.service) ||
		asks(r.instance, dns.TypeSRV, dns.TypeTXT) ||
		asks(r.host, dns.TypeA, dns.TypeAAAA)
}

// legacyResponse answers an ordinary DNS client such as dig (RFC 6762 section 6.7).
func (r *Responder) legacyResponse(l link, query message, listType bool) *dns.Msg {
	msg := response(r.records(l, legacyTTL, 0))
	if listType {
		msg.Answer = []dns.RR{r.typeRecord(legacyTTL)}
	}
	msg.Id, msg.Question = query.id, query.questions
	return msg
}

func response(records []dns.RR) *dns.Msg {
	return &dns.Msg{MsgHdr: dns.MsgHdr{Response: true, Authoritative: true}, Compress: true, Answer: records}
}

func header(name string, rrtype uint16, ttl uint32, flush uint16) dns.RR_Header {
	return dns.RR_Header{Name: name, Rrtype: rrtype, Class: dns.ClassINET | flush, Ttl: ttl}
}

func addrRecord(host string, addr netip.Addr, ttl uint32, flush uint16) dns.RR {
	if addr.Is4() {
		return &dns.A{Hdr: header(host, dns.TypeA, ttl, flush), A: addr.AsSlice()}
	}
	return &dns.AAAA{Hdr: header(host, dns.TypeAAAA, ttl, flush), AAAA: addr.AsSlice()}
}

func (r *Responder) typeRecord(ttl uint32) dns.RR {
	return &dns.PTR{Hdr: header(serviceTypes, dns.TypePTR, ttl, 0), Ptr: r.service}
}

// records returns PTR, SRV and TXT, and then the addresses that hold on l.
func (r *Responder) records(l link, ttl uint32, flush uint16) []dns.RR {
	records := []dns.RR{
		&dns.PTR{Hdr: header(r.service, dns.TypePTR, ttl, 0), Ptr: r.instance},
		&dns.SRV{Hdr: header(r.instance, dns.TypeSRV, ttl, flush), Port: r.advert.Port, Target: r.host},
		&dns.TXT{Hdr: header(r.instance, dns.TypeTXT, ttl, flush), Txt: r.advert.Text()},
	}
	for _, addr := range r.addrsOn(l) {
		records = append(records, addrRecord(r.host, addr, ttl, flush))
	}
	return records
}

// addrsOn returns the service's addresses that are l's own (RFC 6762 section 6.2), or all if none is.
func (r *Responder) addrsOn(l link) (own []netip.Addr) {
	for _, addr := range r.advert.Addrs {
		if !addr.IsUnspecified() {
			if l.holds(addr) {
				own = append(own, addr)
			}
			continue
		}
		for _, p := range l.prefixes {
			if p.Addr().Is4() || addr.Is6() && l.usesIPv6() {
				own = append(own, p.Addr())
			}
		}
		return own
	}
	if len(own) == 0 {
		return r.advert.Addrs
	}
	return own
}

// schedule decides when the records are next multicast on one socket.
type schedule struct {
	due, last time.Time // due is zero when nothing is planned
	repeat    bool      // an announcement goes out twice (RFC 6762 section 8.3)
	listType  bool      // someone asked which service types there are
}

func (s *schedule) announce(now time.Time) {
	s.request(now)
	s.repeat = true
}

func (s *schedule) request(at time.Time) {
	if earliest := s.last.Add(repeatGap); at.Before(earliest) {
		at = earliest
	}
	if s.due.IsZero() || at.Before(s.due) {
		s.due = at
	}
}

// take reports whether a message is due, and if so counts it as sent.
func (s *schedule) take(now time.Time) bool {
	if s.due.IsZero() || now.Before(s.due) {
		return false
	}
	s.due, s.last = time.Time{}, now
	if s.repeat {
		s.repeat = false
		s.request(now)
	}
	return true
}

package dnssd

import (
	"cmp"
	"context"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/miekg/dns"
)

const (
	queryTimeout  = time.Second
	lookupTimeout = 10 * time.Second
	udpSize       = 4096
)

// Unicast is DNS-SD through ordinary DNS servers, which zeroconf does not offer.
type Unicast struct {
	// Servers and Domains say whom to ask and where to look. Whichever is empty is read from
	// ResolvConf on each lookup, so that a late DHCP lease counts.
	Servers    []netip.AddrPort
	Domains    []string
	ResolvConf string
}

func (u *Unicast) settings() (servers []netip.AddrPort, domains []string) {
	servers, domains = u.Servers, u.Domains
	conf, err := dns.ClientConfigFromFile(u.ResolvConf)
	if err != nil {
		return servers, domains
	}
	if len(servers) == 0 {
		for _, s := range conf.Servers {
			if addr, err := netip.ParseAddr(s); err == nil {
				servers = append(servers, netip.AddrPortFrom(addr, 53))
			}
		}
	}
	if len(domains) == 0 {
		domains = slices.DeleteFunc(conf.Search, func(d string) bool {
			d = dns.CanonicalName(d)
			return d == "." || d == "local."
		})
	}
	return servers, domains
}

// listing holds the instances of one service in one domain.
type listing struct {
	name      string // such as "_nmos-query._tcp.example.com."
	instances []Instance
	// live says that DNS gave some of them just now.
	live bool
}

// lookup lists each service in each domain, and says in plain words where it looked.
// What DNS fails to answer is taken from old, so that an outage does not cost the list to fail over to.
func (u *Unicast) lookup(ctx context.Context, services []string, links []link, old []listing) (found []listing, where string) {
	servers, domains := u.settings()
	if len(servers) == 0 || len(domains) == 0 {
		return nil, "no unicast DNS-SD, for want of a DNS server and a search domain"
	}
	ctx, cancel := context.WithTimeout(ctx, lookupTimeout)
	defer cancel()
	// Side by side, since a server may be silent about one domain and answer for the next.
	found = make([]listing, len(domains)*len(services))
	errs := make([]error, len(found))
	var wg sync.WaitGroup
	for i := range found {
		wg.Go(func() {
			t := newTable(services[i%len(services)], domains[i/len(services)])
			var known []Instance
			if j := slices.IndexFunc(old, func(l listing) bool { return l.name == t.service }); j >= 0 {
				known = old[j].instances
			}
			c := dnsClient{servers: servers}
			found[i] = c.browse(ctx, t, links, known)
			errs[i] = c.err
		})
	}
	wg.Wait()
	where = "unicast DNS-SD in " + strings.Join(domains, ", ")
	if err := cmp.Or(errs...); err != nil {
		where += " failed: " + err.Error()
	}
	return found, where
}

// dnsClient makes one listing. It gives up on a silent server for the rest of it.
type dnsClient struct {
	servers []netip.AddrPort
	err     error // the first question that no server could answer
}

func (c *dnsClient) browse(ctx context.Context, t *table, links []link, known []Instance) listing {
	_, pending := t.learn(0, c.ask(ctx, question(t.service, dns.TypePTR)))
	if c.err != nil {
		return listing{name: t.service, instances: known}
	}
	for asked := map[dns.Question]bool{}; len(pending) > 0; pending = pending[1:] {
		if q := pending[0]; !asked[q] {
			asked[q] = true
			_, more := t.learn(0, c.ask(ctx, q))
			pending = append(pending, more...)
		}
	}
	found := t.instances(links)
	live := len(found) > 0
	if c.err != nil {
		found = complete(found, known, t)
	}
	return listing{t.service, found, live}
}

// complete fills the gaps in found from known, for the instances that t still names.
func complete(found, known []Instance, t *table) []Instance {
	for _, old := range known {
		i := slices.IndexFunc(found, func(fresh Instance) bool { return strings.EqualFold(fresh.Name, old.Name) })
		switch {
		case i < 0 && t.entries[strings.ToLower(old.Name)+"."] != nil:
			found = append(found, old)
		case i >= 0 && len(found[i].Addrs) == 0 && found[i].Host == old.Host:
			found[i].Addrs = old.Addrs
		}
	}
	return found
}

func (c *dnsClient) ask(ctx context.Context, q dns.Question) []dns.RR {
	var failure error
	for _, server := range c.servers {
		reply, err := exchange(ctx, q, server)
		switch {
		case err != nil:
			failure = fmt.Errorf("the DNS server %s does not answer", server)
			c.servers = slices.DeleteFunc(slices.Clone(c.servers), func(s netip.AddrPort) bool { return s == server })
		case reply.Rcode != dns.RcodeSuccess && reply.Rcode != dns.RcodeNameError:
			failure = fmt.Errorf("the DNS server %s answers %s", server, dns.RcodeToString[reply.Rcode])
		default:
			for _, rr := range reply.Answer {
				if rr.Header().Rrtype == q.Qtype {
					rr.Header().Name = q.Name // it may stand at the end of a chain of CNAMEs
				}
			}
			return append(reply.Answer, reply.Extra...)
		}
	}
	if c.err == nil {
		c.err = failure
	}
	return nil
}

func exchange(ctx context.Context, q dns.Question, server netip.AddrPort) (*dns.Msg, error) {
	query := new(dns.Msg).SetQuestion(q.Name, q.Qtype).SetEdns0(udpSize, false)
	over := func(network string) (*dns.Msg, error) {
		client := dns.Client{Net: network, Timeout: queryTimeout}
		conn, err := client.DialContext(ctx, server.String())
		if err != nil {
			return nil, err
		}
		defer conn.Close()
		// The client heeds a context's deadline, but not its cancellation.
		defer context.AfterFunc(ctx, func() { conn.Close() })()
		reply, _, err := client.ExchangeWithConnContext(ctx, query, conn)
		return reply, err
	}
	reply, err := over("udp")
	if reply != nil && reply.Truncated {
		return over("tcp")
	}
	return reply, err
}

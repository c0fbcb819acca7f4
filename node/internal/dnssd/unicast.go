package dnssd

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"strings"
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

// lookup returns the instances of the services in every domain, and says in plain words where it
// looked. After an error the list may be incomplete.
func (u *Unicast) lookup(ctx context.Context, services []string, links []link) (found []Instance, where string, err error) {
	servers, domains := u.settings()
	if len(servers) == 0 || len(domains) == 0 {
		return nil, "no unicast DNS-SD, for want of a DNS server and a search domain", nil
	}
	ctx, cancel := context.WithTimeout(ctx, lookupTimeout)
	defer cancel()
	c := &dnsClient{servers: servers}
	for _, domain := range domains {
		for _, service := range services {
			found = append(found, c.browse(ctx, newTable(service, domain)).instances(links)...)
		}
	}
	where = "unicast DNS-SD in " + strings.Join(domains, ", ")
	if c.err != nil {
		where += " failed: " + c.err.Error()
	}
	return found, where, c.err
}

// dnsClient serves one lookup. It gives up on a silent server for the rest of it.
type dnsClient struct {
	servers []netip.AddrPort
	err     error // the first question that no server could answer
}

func (c *dnsClient) browse(ctx context.Context, t *table) *table {
	pending := []dns.Question{question(t.service, dns.TypePTR)}
	asked := map[dns.Question]bool{}
	for ; len(pending) > 0 && ctx.Err() == nil; pending = pending[1:] {
		if q := pending[0]; !asked[q] {
			asked[q] = true
			_, more := t.learn(0, c.ask(ctx, q))
			pending = append(pending, more...)
		}
	}
	return t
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

package dnssd

import (
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/miekg/dns"
)

// serveZone serves records on loopback, over UDP and TCP, with nothing in the additional section.
func serveZone(t *testing.T, broken *atomic.Bool, lines ...string) netip.AddrPort {
	zone := records(t, lines...)
	handler := dns.HandlerFunc(func(w dns.ResponseWriter, query *dns.Msg) {
		reply, q := new(dns.Msg).SetReply(query), query.Question[0]
		for _, rr := range zone {
			if cname, ok := rr.(*dns.CNAME); ok && cname.Hdr.Name == q.Name {
				reply.Answer, q.Name = append(reply.Answer, rr), cname.Target
			} else if rr.Header().Name == q.Name && rr.Header().Rrtype == q.Qtype {
				reply.Answer = append(reply.Answer, rr)
			}
		}
		if w.LocalAddr().Network() == "udp" {
			reply.Truncate(dns.MinMsgSize)
		}
		if broken.Load() {
			reply.SetRcode(query, dns.RcodeServerFailure)
		}
		_ = w.WriteMsg(reply)
	})
	for range 20 {
		tcp, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { tcp.Close() })
		if udp, err := net.ListenPacket("udp", tcp.Addr().String()); err == nil {
			t.Cleanup(func() { udp.Close() })
			go func() { _ = dns.ActivateAndServe(tcp, nil, handler) }()
			go func() { _ = dns.ActivateAndServe(nil, udp, handler) }()
			return netip.MustParseAddrPort(tcp.Addr().String())
		}
	}
	t.Fatal("no port is free for both UDP and TCP")
	return netip.AddrPort{}
}

func TestUnicastLookup(t *testing.T) {
	lines := []string{"alias.example. 60 CNAME host.example.", "host.example. 0 A 192.0.2.7"}
	for i := range 40 { // too many for UDP
		name := fmt.Sprintf("registry-%02d._svc._tcp.example.", i)
		lines = append(lines, "_svc._tcp.example. 0 PTR "+name, name+" 60 SRV 0 0 80 alias.example.", name+` 60 TXT "api_ver=v1.3" "pri=10"`)
	}
	var broken, dead atomic.Bool
	dead.Store(true)
	w := NewWatch(&Unicast{
		Servers: []netip.AddrPort{serveZone(t, &dead), serveZone(t, &broken, lines...)},
		Domains: []string{"empty.example", "example"},
	}, nil, "_svc._tcp")
	w.Round(t.Context())
	const first = "registry-00._svc._tcp.example alias.example:80 [192.0.2.7] map[api_ver:v1.3 pri:10]"
	if got := w.Instances(); len(got) != 40 || show(got[:1]) != first || len(w.Changed()) == 0 {
		t.Fatalf("found %d:\n%s\n%s", len(got), show(got), w.Describe())
	}
	broken.Store(true)
	w.Round(t.Context())
	if got := w.Describe(); len(w.Instances()) != 40 || !strings.Contains(got, "answers SERVFAIL") {
		t.Errorf("in an outage there are %d, and the status is %q", len(w.Instances()), got)
	}
}

// zoneState is a zone, and the suffixes of the names that its server refuses.
type zoneState struct {
	records []dns.RR
	refused []string
}

func TestUnicastKeepsOnlyWhatItFailedToAskAbout(t *testing.T) {
	var state atomic.Pointer[zoneState]
	conn, err := net.ListenPacket("udp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	go func() {
		_ = dns.ActivateAndServe(nil, conn, dns.HandlerFunc(func(w dns.ResponseWriter, query *dns.Msg) {
			reply, q, zone := new(dns.Msg).SetReply(query), query.Question[0], state.Load()
			for _, rr := range zone.records {
				if rr.Header().Name == q.Name && rr.Header().Rrtype == q.Qtype {
					reply.Answer = append(reply.Answer, rr)
				}
			}
			if slices.ContainsFunc(zone.refused, func(suffix string) bool { return strings.HasSuffix(q.Name, suffix) }) {
				reply = new(dns.Msg).SetRcode(query, dns.RcodeRefused)
			}
			_ = w.WriteMsg(reply)
		}))
	}()
	w := NewWatch(&Unicast{
		Servers: []netip.AddrPort{netip.MustParseAddrPort(conn.LocalAddr().String())}, Domains: []string{"corp", "plant"},
	}, nil, "_s._tcp", "_t._tcp")
	for _, round := range []struct{ why, listed, refused, want string }{
		{"all is well", "a._s._tcp.corp b._s._tcp.plant c._s._tcp.plant d._t._tcp.plant", "", "a b c d"},
		{"a domain fails", "e._s._tcp.plant d._t._tcp.plant", "corp.", "a d e"},
		{"a service fails", "f._s._tcp.plant g._s._tcp.plant", "_t._tcp.plant.", "d f g"},
		{"an instance fails", "f._s._tcp.plant h._s._tcp.plant", "f._s._tcp.plant.", "f h"},
		{"an address fails", "h._s._tcp.plant", "host.", "h"},
		{"all have gone", "", "corp.", ""},
	} {
		lines := []string{"host. 60 A 192.0.2.1"}
		for name := range strings.FieldsSeq(round.listed) {
			lines = append(lines, name[2:]+". 60 PTR "+name+".", name+". 60 SRV 0 0 80 host.", name+`. 60 TXT "pri=1"`)
		}
		state.Store(&zoneState{records(t, lines...), strings.Fields(round.refused)})
		w.Round(t.Context())
		var got []string
		for _, instance := range w.Instances() {
			if got = append(got, instance.Name[:1]); len(instance.Addrs) != 1 {
				t.Errorf("%s: %s has the addresses %v", round.why, instance.Name, instance.Addrs)
			}
		}
		if slices.Sort(got); strings.Join(got, " ") != round.want {
			t.Errorf("%s: got %v, want %s", round.why, got, round.want)
		}
	}
}

func TestUnicastSettings(t *testing.T) {
	path := filepath.Join(t.TempDir(), "resolv.conf")
	if err := os.WriteFile(path, []byte("nameserver 192.0.2.53\nsearch plant.example local .\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	for want, u := range map[string]Unicast{
		"[192.0.2.53:53] [plant.example]": {ResolvConf: path},
		"[192.0.2.53:53] [mine.example]":  {ResolvConf: path, Domains: []string{"mine.example"}},
		"[] []":                           {},
	} {
		if got := fmt.Sprint(u.settings()); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

package dnssd

import (
	"fmt"
	"net"
	"net/netip"
	"strings"
	"testing"

	"github.com/miekg/dns"
)

const (
	ptrLine  = "_svc._tcp.local. 120 PTR one._svc._tcp.local."
	srvLine  = "one._svc._tcp.local. 120 SRV 0 0 80 host.local."
	txtLine  = `one._svc._tcp.local. 120 TXT "PRI=10" "pri=20" "flag"`
	addrLine = "host.local. 120 A 198.51.100.7"
	whole    = "one._svc._tcp.local host.local:80 [198.51.100.7] map[flag: pri:10]"
)

var testLinks = []link{
	{net.Interface{Index: 1, Name: "lo", Flags: net.FlagLoopback}, []netip.Prefix{netip.MustParsePrefix("127.0.0.1/8")}},
	{net.Interface{Index: 2, Name: "red"}, []netip.Prefix{netip.MustParsePrefix("198.51.100.1/24"), netip.MustParsePrefix("fe80::1/64")}},
	{net.Interface{Index: 3, Name: "blue"}, []netip.Prefix{netip.MustParsePrefix("203.0.113.1/24")}},
}

func records(t testing.TB, lines ...string) (list []dns.RR) {
	t.Helper()
	for _, line := range lines {
		rr, err := dns.NewRR(line)
		if err != nil {
			t.Fatal(err)
		}
		list = append(list, rr)
	}
	return list
}

func show(instances []Instance) string {
	var lines []string
	for _, i := range instances {
		if i.Unresolved {
			lines = append(lines, "unresolved")
			continue
		}
		lines = append(lines, fmt.Sprintf("%s %s:%d %v %v", i.Name, i.Host, i.Port, i.Addrs, i.Text))
	}
	return strings.Join(lines, "\n")
}

func TestTableFollowsAnInstanceThroughItsLife(t *testing.T) {
	table := newTable("_svc._tcp", "local")
	for _, step := range []struct {
		name    string
		link    int
		lines   []string
		changed bool
		asks    int
		want    string
	}{
		{"another service", 2, []string{"_x._tcp.local. 120 PTR a._x._tcp.local.", "a._x._tcp.local. 120 SRV 0 0 1 h.local."}, false, 0, ""},
		{"PTR alone", 2, []string{ptrLine}, false, 2, ""},
		{"SRV and TXT", 2, []string{srvLine, txtLine}, true, 2, "unresolved"},
		{"the address apart", 2, []string{strings.ToUpper(addrLine)}, true, 0, whole},
		{"all again", 2, []string{addrLine, txtLine, srvLine, ptrLine}, false, 0, whole},
		{"goodbye to a TXT alone", 2, []string{strings.Replace(txtLine, "120", "0", 1)}, false, 0, whole},
		{"a new TXT and port", 2, []string{`one._svc._tcp.local. 120 TXT "pri=5"`, strings.Replace(srvLine, "80", "81", 1)}, true, 0,
			"one._svc._tcp.local host.local:81 [198.51.100.7] map[pri:5]"},
		{"a second link", 3, []string{"host.local. 120 A 203.0.113.7", "host.local. 120 A 127.0.0.1"}, true, 0,
			"one._svc._tcp.local host.local:81 [198.51.100.7 203.0.113.7] map[pri:5]"},
		{"new addresses", 2, []string{"host.local. 120 AAAA fe80::7", "host.local. 120 A 192.0.2.7", "host.local. 120 A 198.51.100.8"}, true, 0,
			"one._svc._tcp.local host.local:81 [198.51.100.8 203.0.113.7 192.0.2.7 fe80::7%red] map[pri:5]"},
		{"goodbye", 2, []string{strings.Replace(ptrLine, "120", "0", 1)}, true, 0, ""},
		{"back, on loopback", 1, []string{ptrLine, srvLine, txtLine, addrLine}, true, 0, whole},
		{"a host in unicast DNS", 2, []string{"one._svc._tcp.local. 120 SRV 0 0 80 host.example."}, true, 2,
			"one._svc._tcp.local host.example:80 [] map[flag: pri:10]"},
	} {
		changed, asks := table.learn(step.link, records(t, step.lines...))
		if got := show(table.instances(testLinks)); got != step.want || changed != step.changed || len(asks) != step.asks {
			t.Fatalf("%s: got %q, changed %t, asks %v; want %q, %t, %d", step.name, got, changed, asks, step.want, step.changed, step.asks)
		}
	}
}

func TestLoopbackAloneLeadsNowhereElse(t *testing.T) {
	for _, srv := range []string{srvLine, strings.Replace(srvLine, "host.local", "host.example", 1)} {
		table := newTable("_svc._tcp", "local")
		table.learn(1, records(t, ptrLine, srv, txtLine, addrLine))
		if got := show(table.instances(testLinks[:1])); got != "unresolved" {
			t.Errorf("got %q", got)
		}
	}
}

func TestTableDropsWhatStopsAnswering(t *testing.T) {
	table := newTable("_svc._tcp", "local")
	table.learn(2, records(t, ptrLine, srvLine, txtLine, addrLine))
	for round := range 10 + maxMissedRounds {
		if table.newRound() {
			t.Fatalf("dropped in round %d", round)
		}
		if round < 10 {
			table.learn(2, records(t, ptrLine))
		}
	}
	if !table.newRound() || len(table.instances(testLinks)) > 0 {
		t.Error("still listed")
	}
}

func TestTableIsBounded(t *testing.T) {
	table := newTable("_svc._tcp", "local")
	asked := 0
	for range 100 {
		_, asks := table.learn(2, records(t, ptrLine))
		asked += len(asks)
	}
	for i := range maxInstances + 10 {
		table.learn(2, []dns.RR{&dns.PTR{Hdr: header(table.service, dns.TypePTR, 120, 0), Ptr: fmt.Sprint(i, ".", table.service)}})
	}
	if asked != 2*maxFollowUps || len(table.entries) != maxInstances {
		t.Errorf("%d questions about one instance, and %d entries", asked, len(table.entries))
	}
}

// brokenAnswer has, between its other records, an NSEC whose bitmap claims more than there is.
func brokenAnswer(t testing.TB) []byte {
	bad := &dns.RFC3597{Hdr: header("host.local.", dns.TypeNSEC, 120, 0), Rdata: "c00c" + "0000" + "0004" + "00000008"}
	all := records(t, ptrLine, srvLine, txtLine, addrLine)
	packet, err := response([]dns.RR{all[0], bad, all[1], all[2], all[3]}).Pack()
	if err != nil {
		t.Fatal(err)
	}
	return packet
}

func TestParseMessagePassesOverABadRecord(t *testing.T) {
	packet := brokenAnswer(t)
	if new(dns.Msg).Unpack(packet) == nil {
		t.Fatal("miekg/dns now takes the message, so parseMessage may not be needed")
	}
	m, ok := parseMessage(packet)
	table := newTable("_svc._tcp", "local")
	table.learn(2, m.records)
	if got := show(table.instances(testLinks)); !ok || !m.response || got != whole {
		t.Errorf("got %q from %+v", got, m)
	}
}

func FuzzParseMessage(f *testing.F) {
	f.Add(brokenAnswer(f))
	query, _ := new(dns.Msg).SetQuestion("_svc._tcp.local.", dns.TypePTR).Pack()
	f.Add(query)
	f.Fuzz(func(t *testing.T, packet []byte) {
		m, _ := parseMessage(packet)
		table := newTable("_svc._tcp", "local")
		table.learn(2, m.records)
		for _, i := range table.instances(testLinks) {
			if i.Port == 0 || i.Unresolved && len(i.Addrs) > 0 {
				t.Errorf("incomplete: %+v", i)
			}
		}
		r := testResponder("198.51.100.1:80")
		for _, q := range m.questions {
			r.answers(q, m.records)
		}
	})
}

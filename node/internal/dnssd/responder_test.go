package dnssd

import (
	"net/netip"
	"testing"
	"time"

	"github.com/miekg/dns"
)

func testResponder(listen string) *Responder {
	at := netip.MustParseAddrPort(listen)
	return NewResponder(NewMulticast(nil), Advert{
		Instance: "one", Service: "_svc._tcp", Host: "host.local", Addrs: []netip.Addr{at.Addr()}, Port: at.Port(),
		Text: func() []string { return []string{"pri=10", "flag"} },
	})
}

func TestResponderAnswers(t *testing.T) {
	r := testResponder("198.51.100.7:80")
	for _, c := range []struct {
		name  string
		qtype uint16
		known []string
		want  bool
	}{
		{"_SVC._tcp.local.", dns.TypePTR, nil, true},
		{"_svc._tcp.local.", dns.TypePTR, []string{ptrLine}, false},
		{"_svc._tcp.local.", dns.TypePTR, []string{"_svc._tcp.local. 59 PTR one._svc._tcp.local."}, true},
		{"_svc._tcp.local.", dns.TypePTR, []string{"_svc._tcp.local. 120 PTR two._svc._tcp.local."}, true},
		{"_other._tcp.local.", dns.TypePTR, nil, false},
		{serviceTypes, dns.TypePTR, nil, true},
		{"one._svc._tcp.local.", dns.TypeSRV, nil, true},
		{"one._svc._tcp.local.", dns.TypeANY, nil, true},
		{"two._svc._tcp.local.", dns.TypeTXT, nil, false},
		{"host.local.", dns.TypeA, nil, true},
		{"host.local.", dns.TypeMX, nil, false},
	} {
		if got := r.answers(question(c.name, c.qtype), records(t, c.known...)); got != c.want {
			t.Errorf("%+v: got %t", c, got)
		}
	}
}

func TestResponderGivesTheAddressesThatTheServiceListensOn(t *testing.T) {
	for listen, want := range map[string]string{
		"198.51.100.7:80": whole,
		"0.0.0.0:80":      "one._svc._tcp.local host.local:80 [198.51.100.1] map[flag: pri:10]",
	} {
		table := newTable("_svc._tcp", "local")
		table.learn(2, testResponder(listen).records(testLinks[1], recordTTL, cacheFlush))
		if got := show(table.instances(testLinks)); got != want {
			t.Errorf("%s: got %q", listen, got)
		}
	}
}

func TestScheduleSendsAtMostOnceASecondAndDropsNothing(t *testing.T) {
	var plan schedule
	var sent []int
	start := time.Unix(1000, 0)
	for ms := range 10_000 {
		now := start.Add(time.Duration(ms) * time.Millisecond)
		switch {
		case ms == 0:
			plan.announce(now)
		case ms >= 5000 && ms < 6500: // a flood of queries
			plan.request(now.Add(20 * time.Millisecond))
		}
		if plan.take(now) {
			sent = append(sent, ms)
		}
	}
	if got := [5]int(sent); len(sent) != 5 || got != [5]int{0, 1050, 5020, 6070, 7120} {
		t.Errorf("sent at %v ms", sent)
	}
}

package netif

import (
	"net/netip"
	"strings"
	"testing"
)

func TestExplainFilter(t *testing.T) {
	own, other, source := netip.MustParseAddr("203.0.113.1"), netip.MustParseAddr("198.51.100.1"), netip.MustParseAddr("192.0.2.9")
	link, none := Link{Name: "blue.10", Addrs: []netip.Addr{own}}, netip.Addr{}
	for _, c := range []struct {
		mode          string
		source, reply netip.Addr
		want          string
	}{
		{"0", source, none, ""},
		{"", source, other, ""},
		{"1", source, own, ""},
		{"1", source, other, "set net.ipv4.conf.blue/10.rp_filter to 2"},
		{"1", none, none, "if its address is not routed by blue.10"},
		{"2", source, other, ""},
		{"2", source, none, "no route leads there"},
		{"2", none, none, ""},
	} {
		got := explainFilter(link, c.source, c.mode, func(netip.Addr) netip.Addr { return c.reply })
		if !strings.Contains(got, c.want) || c.want == "" && got != "" {
			t.Errorf("%+v: got %q", c, got)
		}
	}
}

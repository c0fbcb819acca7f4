package netif

import (
	"fmt"
	"net/netip"
	"testing"
)

func eth0(addrs ...string) []Link {
	link := Link{Name: "eth0"}
	for _, addr := range addrs {
		link.Addrs = append(link.Addrs, netip.MustParseAddr(addr))
	}
	return []Link{link}
}

func TestMatchFollowsAnInterface(t *testing.T) {
	m := Match{Spec: "eth0"}
	for _, step := range []struct {
		links []Link
		want  string
	}{
		{nil, "invalid IP false"},
		{eth0("fe80::1"), "invalid IP false"},
		{eth0("fe80::1", "2001:db8::1", "192.0.2.5"), "192.0.2.5 true"},
		{eth0("192.0.2.4", "192.0.2.5"), "192.0.2.5 true"},
		{eth0("fe80::1"), "192.0.2.5 false"},
		{nil, "192.0.2.5 false"},
		{eth0("192.0.2.4"), "192.0.2.4 true"},
	} {
		if m = m.Update(step.links); fmt.Sprint(m.Best(), m.Present) != step.want {
			t.Fatalf("with %v: %v %v, want %s", step.links, m.Best(), m.Present, step.want)
		}
	}
}

func TestLoopbackOfThisHost(t *testing.T) {
	for spec, want := range map[string]string{"": "127.0.0.1", "127.0.0.2": "127.0.0.2"} {
		links, err := Host([]string{spec})
		if m := Find(spec, links); err != nil || !m.Present || !m.Loopback || m.Best().String() != want {
			t.Errorf("%q: %+v, %v", spec, m, err)
		}
	}
}

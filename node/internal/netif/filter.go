package netif

import (
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"strings"
	"sync"
	"time"
)

// filterMemory is how long Filters goes by what it has read. The kernel tells of no change to the setting.
const filterMemory = 2 * time.Second

// Filters says whether Linux's reverse path filter drops what arrives. The zero value is ready for use.
type Filters struct {
	mu      sync.Mutex
	since   time.Time
	answers map[arrival]string
}

type arrival struct {
	link   string
	source netip.Addr
}

// Explain says why the filter drops, or may drop, IPv4 packets from source on a link. It returns "" if it does not.
// source is the zero address if it is not known.
func (f *Filters) Explain(link Link, source netip.Addr) string {
	if link.Loopback || source.Is6() {
		return ""
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	if time.Since(f.since) >= filterMemory {
		f.since, f.answers = time.Now(), map[arrival]string{}
	}
	answer, known := f.answers[arrival{link.Name, source}]
	if !known {
		answer = explainFilter(link, source, max(filterMode("all"), filterMode(link.Name)), replyAddress)
		f.answers[arrival{link.Name, source}] = answer
	}
	return answer
}

// The values of rp_filter (RFC 3704). The higher of the link's and that of "all" holds.
const (
	filterStrict = "1"
	filterLoose  = "2"
)

func filterMode(name string) string {
	text, _ := os.ReadFile("/proc/sys/net/ipv4/conf/" + name + "/rp_filter") // Other systems have no such filter.
	return strings.TrimSpace(string(text))
}

func explainFilter(link Link, source netip.Addr, mode string, reply func(netip.Addr) netip.Addr) string {
	if mode != filterStrict && mode != filterLoose {
		return ""
	}
	loosen := fmt.Sprintf("set net.ipv4.conf.%s.rp_filter to 2", strings.ReplaceAll(link.Name, ".", "/"))
	if !source.IsValid() {
		if mode == filterStrict {
			return fmt.Sprintf("check the sender; if its address is not routed by %s, rp_filter drops its packets, so %s", link.Name, loosen)
		}
		return ""
	}
	switch from := reply(source); {
	case !from.IsValid():
		return fmt.Sprintf("rp_filter drops packets from %s, since no route leads there; add one by %s", source, link.Name)
	case mode == filterStrict && !slices.Contains(link.Addrs, from):
		return fmt.Sprintf("rp_filter drops packets from %s, since the route there is not by %s; add such a route, or %s", source, link.Name, loosen)
	}
	return ""
}

// replyAddress asks the routing table from which address it would reach peer. Nothing is sent.
func replyAddress(peer netip.Addr) netip.Addr {
	conn, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(netip.AddrPortFrom(peer, 9)))
	if err != nil {
		return netip.Addr{}
	}
	defer conn.Close()
	return conn.LocalAddr().(*net.UDPAddr).AddrPort().Addr().Unmap()
}

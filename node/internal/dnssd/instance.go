// Package dnssd finds and advertises services by DNS-SD (RFC 6763), over unicast DNS and
// multicast DNS (RFC 6762). It knows nothing of NMOS.
package dnssd

import (
	"net/netip"
	"strings"
)

// Instance is one advertised service.
type Instance struct {
	// Name is the full instance name, and Host the SRV target. Neither ends in a dot.
	Name, Host string
	Port       uint16
	// Addrs holds the addresses of Host, the likeliest to answer first.
	Addrs []netip.Addr
	// Text holds the TXT record, with its keys in lower case.
	Text map[string]string
	// Unresolved says that Addrs is empty, and that the system's resolver is not to be tried either.
	Unresolved bool
}

// parseText reads TXT strings as RFC 6763 section 6.4 asks: keys ignore case, and the first counts.
func parseText(strs []string) map[string]string {
	text := make(map[string]string, len(strs))
	for _, s := range strs {
		key, value, _ := strings.Cut(s, "=")
		key = strings.ToLower(strings.TrimSpace(key))
		if _, seen := text[key]; key != "" && !seen {
			text[key] = strings.TrimSpace(value)
		}
	}
	return text
}

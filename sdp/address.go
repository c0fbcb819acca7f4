package sdp

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"
)

const defaultTTL = 32

// parseAddress reads an IP address. Names are not resolved: IS-05 parameters are addresses.
func parseAddress(s string) (netip.Addr, error) {
	address, err := netip.ParseAddr(strings.Trim(s, "[]"))
	if err != nil {
		return netip.Addr{}, fmt.Errorf("%q is not an IP address", s)
	}
	return address.Unmap().WithZone(""), nil
}

// connectionLine returns the section's c= line, or the session's, or nil.
func (s *section) connectionLine() *line { return cmp.Or(s.connection, s.parent.connection) }

func (s *section) readConnection() (address netip.Addr, ttl uint8, err error) {
	c := s.connectionLine()
	if c == nil {
		return address, 0, s.start.errorf("neither this section nor the session has a c= line")
	}
	if c.value == noAddress {
		return address, 0, c.errorf(wantConnection)
	}
	parts := strings.Split(c.value, "/")
	if address, err = parseAddress(parts[0]); err != nil {
		return address, 0, c.errorf("%v", err)
	}
	// After an IPv6 address comes a count, not a TTL.
	if len(parts) > 1 && address.Is4() && address.IsMulticast() {
		n, err := strconv.ParseUint(parts[1], 10, 8)
		if err != nil {
			return address, 0, c.errorf("TTL %q is not a number from 0 to 255", parts[1])
		}
		ttl = uint8(n)
	}
	return address, ttl, nil
}

// readSources returns the senders that the source filters include for a destination (RFC 4570).
func (d *document) readSources(s *section, destination netip.Addr) ([]netip.Addr, error) {
	var sources []netip.Addr
	for _, f := range s.all("source-filter") {
		words := strings.Fields(f.value)
		if len(words) < 4 || !strings.EqualFold(words[0], "incl") && !strings.EqualFold(words[0], "excl") {
			return nil, f.errorf("want \"a=source-filter: incl IN IP4 <destination> <source>\"")
		}
		if target, _, _ := strings.Cut(words[3], "/"); target != "*" {
			address, err := parseAddress(target)
			if err != nil {
				return nil, f.errorf("%v", err)
			}
			if address != destination {
				if len(s.attributes["source-filter"]) == 1 {
					d.warn(f.errorf("ignored: the section's address is %s", destination))
				}
				continue
			}
		}
		if strings.EqualFold(words[0], "excl") {
			d.warn(f.errorf("ignored: IS-05 cannot exclude a source"))
			continue
		}
		for _, word := range words[4:] {
			source, err := parseAddress(word)
			if err != nil {
				return nil, f.errorf("%v", err)
			}
			if source.IsMulticast() {
				return nil, f.errorf("source %s is a multicast address", source)
			}
			// One more than the legs is enough to warn of the rest.
			if !source.IsUnspecified() && source.Is4() == destination.Is4() && len(sources) <= maxLegs && !slices.Contains(sources, source) {
				sources = append(sources, source)
			}
		}
	}
	return sources, nil
}

func addressType(a netip.Addr) string {
	if plain(a).Is4() {
		return "IP4"
	}
	return "IP6"
}

// plain drops what SDP has no syntax for: a zone, and the IPv6 form of an IPv4 address.
func plain(a netip.Addr) netip.Addr { return a.Unmap().WithZone("") }

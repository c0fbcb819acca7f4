package resolve

import (
	"fmt"
	"net/netip"
	"testing"

	"github.com/google/uuid"

	"github.com/nmosnode/nmosnode/node/is05"
)

func TestSlotsAreDistinct(t *testing.T) {
	var ids []string
	for i := range 1000 {
		ids = append(ids, uuid.NewSHA1(uuid.Nil, fmt.Append(nil, i)).String())
	}
	for _, pool := range []string{"232.0.0.0/8", "232.9.0.0/21", "239.9.0.0/21"} {
		allow := []netip.Prefix{netip.MustParsePrefix("10.0.0.0/8"), netip.MustParsePrefix(pool)}
		net := &Network{allow: allow}
		early := net.AssignSlots(ids[:700], nil)
		ports, groups := map[uint16]bool{}, map[netip.Addr]bool{}
		for id, s := range net.AssignSlots(ids, early) {
			if had, ok := early[id]; ok && had != s {
				t.Fatalf("%s moved from %v to %v", id, had, s)
			}
			if p := s.port(); p < 61000 || p > 65530-5 || p%2 != 0 {
				t.Fatalf("port %d", p)
			}
			ports[s.port()] = true
			for leg := range is05.MaxLegs {
				group := s.group(leg, false, allow)
				if b := group.As4(); groups[group] || !allow[1].Contains(group) || b[1]&0x7f == 0 && b[2] == 0 {
					t.Fatalf("group %s in %s", group, pool)
				}
				groups[group] = true
			}
		}
		if len(ports) != portBlocks {
			t.Errorf("%d blocks of %d are in use", len(ports), portBlocks)
		}
	}
}

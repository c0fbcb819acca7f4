package udp

import (
	"maps"
	"slices"
	"testing"
)

func TestOnlyALinkThatWasInterruptedIsRenewed(t *testing.T) {
	up, l := linkState{running: true, fitsIPv6: true}, newLinks()
	l.seeAll(map[int]linkState{1: up, 2: up, 3: up, 4: up, 5: up, 6: up, 7: up})
	l.take()
	l.see(1, up)
	l.see(2, linkState{fitsIPv6: true})
	l.see(2, up)
	l.remove(3)
	l.see(3, up)
	l.see(4, linkState{running: true, fitsIPv6: true, carrierChanges: 2})
	l.see(5, linkState{running: true})
	l.see(5, up)
	l.see(6, linkState{fitsIPv6: true})
	states := maps.Clone(l.states)
	delete(states, 7)
	l.seeAll(states)
	news := l.take()
	removed, returned := slices.Sorted(maps.Keys(news.removed)), slices.Sorted(maps.Keys(news.returned))
	if !slices.Equal(removed, []int{3, 7}) || !slices.Equal(returned, []int{2, 3, 4, 5}) {
		t.Errorf("removed %v, returned %v", removed, returned)
	}
}

package discovery

import (
	"context"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/nmosnode/nmosnode/node/internal/is04"
)

func TestAControllerTakesEveryVersion(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFakeFinder()
		f.add(instance(1), instance(2, "api_ver=v1.0,v1.1"), instance(3, "api_ver=v1.3"), instance(4, "api_ver=v2.0"))
		found := gather(t.Context(), controllerNeed(is04.Access{}), f, newFakeFinder(), f)
		want := []string{"http://" + host(3), "http://" + host(2), "http://" + host(1)}
		if !slices.Equal(urls(found.QueryAPIs), want) || len(found.Nodes) != len(want) {
			t.Errorf("got %+v, want %v", found, want)
		}
	})
}

func TestAControllerPrefersDNSButDoesNotDependOnIt(t *testing.T) {
	for answersAfter, want := range map[time.Duration]int{time.Second: 2, time.Hour: 1} {
		synctest.Test(t, func(t *testing.T) {
			unicast, multicast := newFakeFinder(), newFakeFinder()
			multicast.add(instance(1, "api_ver=v1.3"))
			defer time.AfterFunc(answersAfter, func() { unicast.add(instance(2, "api_ver=v1.3")) }).Stop()
			ctx, cancel := context.WithTimeout(t.Context(), 2*time.Second)
			defer cancel()
			found := gather(ctx, controllerNeed(is04.Access{}), unicast, multicast, newFakeFinder())
			if got := urls(found.QueryAPIs); !slices.Equal(got, []string{"http://" + host(want)}) {
				t.Errorf("with DNS that takes %v, got %v", answersAfter, got)
			}
		})
	}
}

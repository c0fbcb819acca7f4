package node

import (
	"testing"
	"testing/synctest"
	"time"
)

func TestSettledWaitsOnlyForAnActivationThatIsDue(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, basic)
		rx, began := r.endpoint("rx"), time.Now()
		r.patch("rx", scheduled(ScheduledAbsolute, (r.Now()+Time(time.Minute)).String()))
		if pass(time.Millisecond); rx.Settled().Active.MasterEnable || time.Since(began) != time.Millisecond {
			t.Fatal("it waited for an activation that is a minute away")
		}
		r.m.with(func() { r.m.step = time.Minute }) // The scheduler has yet to notice.
		if rx.Snapshot().Active.MasterEnable || !rx.Settled().Active.MasterEnable {
			t.Error("the activation is due, but does not show")
		}
	})
}

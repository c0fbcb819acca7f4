package health

import (
	"testing"
	"time"

	"github.com/nmosnode/nmosnode/node/is05"
	"github.com/nmosnode/nmosnode/node/status"
)

func TestAProblemThatFlapsIsToldThreeTimes(t *testing.T) {
	r := running(t, is05.Sender)
	flap := func() {
		r.Legs[0].Fault = "no carrier"
		r.run(time.Second)
		r.is("degraded 221 interface")
		r.Legs[0].Fault = ""
		r.run(time.Second)
		r.is("ok 111")
	}
	for range 100 {
		flap()
	}
	const raised, degraded, cleared, ok = "raised interface", "health is degraded", "cleared interface", "health is ok"
	r.told(raised, degraded, cleared, ok, raised, degraded, cleared, ok, raised, degraded)
	r.run(calmTime)
	r.told(cleared, ok)
	flap()
	r.told(raised, degraded, cleared, ok)
}

func TestAMessageThatKeepsChangingIsBoundedAndKeepsItsTime(t *testing.T) {
	r := running(t, is05.Sender)
	since := r.TAI + is05.Time(rigStep)
	r.run(time.Minute, func() { r.Legs[0].Fault += "x" })
	r.told("raised interface", "health is degraded", "raised interface", "raised interface")
	if got := r.verdict.Problems[0].Since; got != since {
		t.Errorf("since is %v, want %v", got, since)
	}
}

func TestHistoryIsBoundedAndItsTimesAreCursors(t *testing.T) {
	var h History
	for i := range historySize + 10 {
		h.Add(status.Event{}, is05.Time(100-i)) // The clock goes backwards.
	}
	all := h.Since(0)
	if len(all) != historySize || all[0].Time != 110 {
		t.Fatalf("%d events, from %v", len(all), all[0].Time)
	}
	for _, newer := range []int{0, 1, historySize - 1} {
		if got := h.Since(all[historySize-1-newer].Time); len(got) != newer || got == nil {
			t.Errorf("got %d newer events, want %d", len(got), newer)
		}
	}
}

func TestAProblemThatFlapsDoesNotHideAnOutage(t *testing.T) {
	r := running(t, is05.Receiver)
	for range flapCount {
		r.rx.Lost++
		r.run(2 * HoldTime)
	}
	r.events = nil
	r.arrive(false, false)
	r.run(time.Second)
	r.told("raised no_packets", "raised no_packets", "health is down")
}

func TestAShortWaitForTheEndpointThatIsReplacedIsNoNews(t *testing.T) {
	r := newRig(t, is05.Sender)
	r.Queued = true
	r.run(startTime - 2*rigStep)
	r.told()
	r.run(time.Second)
	r.told("raised input", "health is down")
}

package node

import (
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

// recorder is a watcher that keeps events as text.
type recorder struct {
	mu     sync.Mutex
	events []string
}

func (r *recorder) add(e Event) {
	label := ""
	if e.Endpoint != nil {
		label = e.Endpoint.Label()
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.events = append(r.events, strings.Join(strings.Fields(fmt.Sprintln(e.Type.Name(), label, e.Health, e.Error)), " "))
}

// expect requires the events since its last call.
func (r *recorder) expect(t *testing.T, want ...string) {
	t.Helper()
	synctest.Wait()
	r.mu.Lock()
	defer r.mu.Unlock()
	equal(t, "events", r.events, want)
	r.events = nil
}

const busyPort = "leg 1: address already in use"

func TestEveryEventArrivesWhenItShould(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, basic)
		var all, four recorder
		defer r.Subscribe(all.add)()
		defer r.Watch(four.add)()
		all.expect(t)

		r.patch("rx", `{}`)
		r.refused("rx", `{"bad":1}`, 400, "bad")
		all.expect(t, "staged rx")
		r.patch("rx", object(activationAt(ScheduledRelative, "1:0")))
		r.patch("rx", `{"activation":{"mode":null}}`)
		r.patch("rx", object(activationAt(ScheduledRelative, "1:0")))
		pass(time.Second - 1)
		all.expect(t, "scheduled rx", "staged rx", "scheduled rx")
		pass(1)
		all.expect(t, "activated rx")

		r.m.with(func() { r.m.busy["rx"] = true })
		r.refused("rx", object(enable), 500, busyPort)
		all.expect(t, `failed rx receiver "rx" was not activated, and runs as before: `+busyPort)
		r.patch("rx", scheduled(ScheduledRelative, "1:0"))
		pass(time.Second)
		all.expect(t, "scheduled rx", "failed rx the scheduled activation failed: "+busyPort)

		r.patch("tx", object(enable))
		all.expect(t, "activated tx")
		pass(healthInterval)
		all.expect(t, "domains changed tx", "health changed tx ok")

		r.m.setLinks(redLink, blueLink, link("unused", 0xc))
		pass(time.Minute)
		all.expect(t)
		if err := r.Reload(decodeConfig(t, strings.Replace(basic, "label: rx", "label: new", 1))); err != nil {
			t.Fatal(err)
		}
		all.expect(t, "removed rx", "added new")

		// A failure to resume is told once, however often it is tried.
		r.m.with(func() { r.m.busy["tx"] = true })
		pass(healthInterval / 2) // Between two readings of the health, or the order would be open.
		r.m.setLinks(redLink, link("blue", 0xb, "203.0.113.77"))
		r.m.options.LinksChanged()
		pass(time.Minute)
		all.expect(t, "activated new", "failed tx "+busyPort, "interfaces changed", "domains changed tx", "health changed tx degraded")

		four.expect(t, "activated rx", "activated tx", "removed rx", "added new", "activated new", "interfaces changed")
	})
}

func TestEachWatcherLearnsTheHealthThatItMissed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, basic)
		r.patch("tx", object(enable))
		var first, second recorder
		defer r.Subscribe(first.add, HealthChanged)()
		first.expect(t, "health changed tx ok")
		defer r.Subscribe(second.add, HealthChanged)()
		second.expect(t, "health changed tx ok")
		r.patch("tx", object(`"master_enable":false`, now))
		pass(healthInterval)
		first.expect(t, "health changed tx disabled")
		second.expect(t, "health changed tx disabled")
	})
}

func TestAFailureIsToldEvenIfItIsMendedAtOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, receivers(2))
		var failures recorder
		defer r.Subscribe(failures.add, Failed)()
		mended := make(chan struct{})
		defer r.Watch(func(e Event) {
			if e.Endpoint.Label() == "r1" {
				<-mended
			}
		})()
		r.m.with(func() { r.m.busy["r0"] = true })
		if _, _, err := r.Bulk(Receiver, V11, r.salvo(scheduled(ScheduledRelative, "1:0"))); err != nil {
			t.Fatal(err)
		}
		pass(time.Second)
		r.m.with(func() { r.m.busy["r0"] = false })
		r.patch("r0", object(enable))
		close(mended)
		failures.expect(t, "failed r0 the scheduled activation failed: "+busyPort)
	})
}

func TestAWatcherMayStopItself(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, basic)
		calls := 0
		var stop func()
		stop = r.Watch(func(Event) {
			calls++
			stop()
		})
		r.patch("rx", object(now))
		r.patch("rx", object(now))
		stop()
		equal(t, "calls", calls, 1)
	})
}

func TestStopWaitsForACallUnderWay(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, basic)
		var calls atomic.Int32
		stop := r.Watch(func(Event) {
			calls.Add(1)
			time.Sleep(time.Second)
		})
		rx, tx := r.endpoint("rx"), r.endpoint("tx")
		go func() { _, _ = rx.Disconnect() }()
		synctest.Wait()
		began := time.Now()
		time.AfterFunc(time.Millisecond, func() { _, _ = tx.Disconnect() })
		stop()
		equal(t, "the wait", time.Since(began), time.Second)
		synctest.Wait() // The request has yet to close its sockets.
		equal(t, "calls", calls.Load(), 1)
	})
}

package node

import (
	"fmt"
	"runtime"
	"testing"
	"testing/synctest"
	"time"
)

func activationAt(mode ActivationMode, requested string) string {
	return fmt.Sprintf(`"activation":{"mode":%q,"requested_time":%q}`, mode, requested)
}

func scheduled(mode ActivationMode, requested string) string {
	return object(`"master_enable":true`, activationAt(mode, requested))
}

// pass lets virtual time go by, and everything that was due happen.
func pass(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

func (r *rig) onAir(label string, want bool) {
	r.t.Helper()
	if shown, running := r.active(label).MasterEnable, len(r.m.receiving(label).Legs) > 0; shown != want || running != want {
		r.t.Fatalf("%s: /active says %v and the engine %v, want %v", label, shown, running, want)
	}
}

func TestTimeIsTAI(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, basic)
		pass(10)
		// Virtual time starts at 2000-01-01. Nanoseconds are a count, so 10 has no leading zeros.
		equal(t, "time", r.Now().String(), fmt.Sprintf("%d:10", 946684800+int(r.clock.Offset().Seconds())))
	})
}

func TestScheduledActivationKeepsItsTime(t *testing.T) {
	for _, mode := range []ActivationMode{ScheduledRelative, ScheduledAbsolute} {
		synctest.Test(t, func(t *testing.T) {
			r := start(t, basic)
			const delay = 5*time.Second + 7
			want := Activation{Mode: mode, RequestedTime: "05:007", Time: r.Now() + Time(delay)}
			if mode == ScheduledAbsolute {
				want.RequestedTime = "0" + want.Time.String()
			}
			result := r.patch("rx", scheduled(mode, want.RequestedTime))
			equal(t, "code", result.Code(), 202)
			equal(t, "response", result.Staged.Activation, want)

			pass(delay - 1)
			r.onAir("rx", false)
			equal(t, "staged", r.staged("rx").Activation, want)
			if ahead := time.Since(r.m.stream("rx").prepared); ahead < 50*time.Millisecond || ahead > 200*time.Millisecond {
				t.Errorf("the sockets were opened %v ahead", ahead)
			}
			pass(1)
			r.onAir("rx", true)
			equal(t, "active", r.active("rx").Activation, want)
			equal(t, "staged", r.staged("rx").Activation, Activation{})
			r.patch("rx", `{}`)
		})
	}
}

func TestLockAndCancel(t *testing.T) {
	// Before the sockets are opened, and after.
	for _, wait := range []time.Duration{time.Second, 10*time.Second - time.Millisecond} {
		synctest.Test(t, func(t *testing.T) {
			r := start(t, basic)
			r.patch("rx", scheduled(ScheduledRelative, "10:0"))
			pass(wait)
			for _, body := range []string{`{}`, `{"master_enable":false}`, object(now), scheduled(ScheduledRelative, "1:0")} {
				r.refused("rx", body, 423, "set activation.mode to null")
			}
			r.refused("rx", object(`"activation":{"mode":null}`, onLeg1(`"multicast_ip":"192.0.2.1"`)), 400, "multicast_ip")
			r.patch("tx", object(now))

			result := r.patch("rx", object(`"activation":{"mode":null}`, onLeg1(`"destination_port":6000`)))
			equal(t, "code", result.Code(), 200)
			has(t, r.staged("rx"), `{"master_enable":true,"activation":{"mode":null,"requested_time":null,"activation_time":null},
				"transport_params":[{"destination_port":6000},{}]}`)
			r.m.with(func() { equal(t, "sockets left open", r.m.unreleased, 0) })
			pass(time.Minute)
			r.onAir("rx", false)
		})
	}
}

func TestTimeInThePastActivatesAtOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, basic)
		want := Activation{Mode: ScheduledAbsolute, RequestedTime: "0:0", Time: r.Now()}
		equal(t, "response", r.patch("rx", scheduled(ScheduledAbsolute, "0:0")).Staged.Activation, want)
		pass(0)
		r.onAir("rx", true)
		equal(t, "active", r.active("rx").Activation, want)
	})
}

func TestSalvoIsOneSwap(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, receivers(500))
		instant := time.Now().Add(10 * time.Second)
		body := scheduled(ScheduledAbsolute, (r.Now() + Time(10*time.Second)).String())
		for _, e := range r.Endpoints(Receiver) {
			r.patch(e.Label(), body)
			pass(19 * time.Millisecond) // The last ones come when the first are already prepared.
		}
		pass(time.Second)
		if _, _, err := r.Bulk(Receiver, V11, r.salvo(scheduled(ScheduledRelative, "0:0"))); err != nil {
			t.Fatal(err)
		}
		pass(0)
		r.m.with(func() { equal(t, "swaps", r.m.commits, []modelCommit{{instant, 500}, {time.Now(), 500}}) })
	})
}

func TestFailedScheduledActivationIsVisible(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, receivers(3))
		r.patch("r0", object(enable, onLeg1(`"destination_port":6000`)))
		r.m.with(func() { r.m.busy["r0"], r.m.busy["r1"] = true, true })
		if _, _, err := r.Bulk(Receiver, V11, r.salvo(object(`"master_enable":true`, onLeg1(`"destination_port":7000`),
			activationAt(ScheduledRelative, "1:0")))); err != nil {
			t.Fatal(err)
		}
		pass(time.Second - 1)
		r.m.with(func() { r.m.busy["r1"] = false }) // Free just in time.
		pass(1)

		r.onAir("r1", true)
		r.onAir("r2", true)
		has(t, r.staged("r0"), `{"activation":{"mode":null,"activation_time":null},"transport_params":[{"destination_port":7000},{}]}`)
		has(t, r.active("r0"), `{"master_enable":true,"transport_params":[{"destination_port":6000},{}]}`)
		contains(t, r.endpoint("r0").ReceiverStatus().Failure.Error, "address already in use")
		contains(t, r.m.logged(), "scheduled activation failed")

		r.m.with(func() { r.m.busy["r0"] = false })
		r.patch("r0", object(now))
		equal(t, "failure after a good activation", r.endpoint("r0").ReceiverStatus().Failure, nil)
	})
}

// An absolute time follows the clock, and a delay does not.
func TestStepOfTheSystemClock(t *testing.T) {
	const stepCheck = 50 * time.Millisecond // how soon a step must be noticed
	for _, step := range []time.Duration{time.Hour, -time.Hour} {
		synctest.Test(t, func(t *testing.T) {
			r := start(t, receivers(2))
			promised := r.patch("r0", scheduled(ScheduledAbsolute, (r.Now()+Time(time.Minute)).String())).Staged.Activation.Time
			r.patch("r1", scheduled(ScheduledRelative, "60:0"))
			pass(time.Second)
			r.m.with(func() { r.m.step = step })

			pass(2 * stepCheck)
			r.onAir("r0", step > 0)
			pass(59*time.Second - 2*stepCheck - 1)
			r.onAir("r1", false)
			pass(1)
			r.onAir("r1", true)
			if step < 0 {
				pass(time.Hour - 1)
				r.onAir("r0", false)
				pass(1)
				equal(t, "activation time", r.active("r0").Activation.Time, promised)
			}
		})
	}
}

func TestTheProcessIsTunedOnlyOnRequest(t *testing.T) {
	forced := func() uint32 {
		var stats runtime.MemStats
		runtime.ReadMemStats(&stats)
		return stats.NumForcedGC
	}
	for _, tune := range []bool{false, true} {
		synctest.Test(t, func(t *testing.T) {
			r, before := newModel().startWith(t, receivers(100), Options{TuneProcess: tune}), forced()
			if _, _, err := r.Bulk(Receiver, V11, r.salvo(scheduled(ScheduledRelative, "1:0"))); err != nil {
				t.Fatal(err)
			}
			pass(time.Second)
			r.onAir("r99", true)
			equal(t, "Close, which waits for a collection", r.Close(), nil)
			equal(t, "a collection was forced", forced() > before, tune)
			equal(t, "the timer slack is changed", r.m.options.PreciseTimers, tune)
		})
	}
}

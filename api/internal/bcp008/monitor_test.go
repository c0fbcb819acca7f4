package bcp008

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"
)

var start = time.Unix(1_000_000, 0)

// driver runs a monitor as its owner does: it advances only when Next says so.
type driver struct {
	Monitor
	now   time.Time
	facts Facts
}

// newDriver begins with a disabled endpoint whose links are up.
func newDriver() *driver {
	d := &driver{Monitor: New(), now: start, facts: Facts{Source: "internal"}}
	d.is(Link, Healthy, "")
	return d
}

func (d *driver) wait(duration time.Duration) {
	end := d.now.Add(duration)
	for next, ok := d.Next(d.now); ok && !next.After(end); next, ok = d.Next(d.now) {
		d.now = next
		d.Advance(next)
	}
	d.now = end
}

func (d *driver) is(domain int, s Status, cause string) {
	d.facts.Domains[domain] = Condition{s, cause}
	d.Observe(d.now, d.facts, false)
}

// activate enables the endpoint, which has no packets at first.
func (d *driver) activate() (reset bool) {
	d.facts.Domains[Connection], d.facts.Domains[Stream] = Condition{Unhealthy, "silent"}, Condition{Status: Healthy}
	return d.Observe(d.now, d.facts, true)
}

func (d *driver) disable() (reset bool) {
	d.facts.Domains[Connection], d.facts.Domains[Stream] = Condition{}, Condition{}
	return d.Observe(d.now, d.facts, true)
}

func running() *driver {
	d := newDriver()
	d.activate()
	d.is(Connection, Healthy, "")
	d.wait(time.Minute)
	return d
}

// want checks "OVERALL STATUSES COUNTERS MESSAGE", with a digit for each domain.
func (d *driver) want(t *testing.T, want string) {
	t.Helper()
	r := d.Report()
	var statuses, counters string
	for i := range domains {
		statuses, counters = statuses+fmt.Sprint(r.Domains[i].Status), counters+fmt.Sprint(r.Transitions[i])
	}
	if got := strings.TrimSpace(fmt.Sprintln(r.Overall.Status, statuses, counters, r.Overall.Message)); got != want {
		t.Errorf("after %v: got %q, want %q", d.now.Sub(start), got, want)
	}
}

func TestAnActivationIsHealthyForTheDelay(t *testing.T) {
	d := newDriver()
	d.want(t, "0 1000 0000")
	for range 2 { // The second is a re-route.
		if !d.activate() {
			t.Error("no reset")
		}
		d.wait(DefaultDelay - 1)
		d.want(t, "1 1101 0000")
		d.wait(1)
		d.want(t, "3 1301 0100 silent")
	}
	if d.disable() {
		t.Error("disabling is no reset")
	}
	d.want(t, "0 1000 0100 Previously: silent")
}

func TestAFaultThatEndsWithinTheDelayOfAnActivationIsNeverShown(t *testing.T) {
	d := newDriver()
	d.activate()
	d.wait(DefaultDelay - 1)
	d.is(Connection, Healthy, "")
	if _, pending := d.Next(d.now); pending {
		t.Error("a healthy monitor wants a timer")
	}
	d.wait(time.Second)
	d.Advance(d.now)
	d.want(t, "1 1101 0000")
}

func TestFaultsShowAtOnceAndEachRecoveryMustLast(t *testing.T) {
	d := running()
	d.is(Connection, PartiallyHealthy, "one leg")
	d.want(t, "2 1201 0100 one leg")
	for range 5 {
		d.is(Connection, Unhealthy, "loss")
		d.wait(time.Second)
		d.is(Connection, PartiallyHealthy, "repair")
		d.wait(2 * time.Second)
		d.want(t, "3 1301 0200 loss")
	}
	d.is(Connection, Healthy, "")
	d.wait(time.Second)
	d.want(t, "2 1201 0200 repair")
	d.wait(2*time.Second - 1)
	d.want(t, "2 1201 0200 repair")
	d.wait(1)
	d.want(t, "1 1101 0200 Previously: repair")
	d.is(Stream, Healthy, "")
	if got := d.Report().Domains[Connection].Message; got != "Previously: repair" {
		t.Errorf("the domain's message is %q", got)
	}
}

func TestTheLinkIsReportedWhateverTheEndpointDoes(t *testing.T) {
	d := newDriver()
	d.is(Link, PartiallyHealthy, "blue is down")
	d.want(t, "0 2000 1000")
	d.activate()
	d.want(t, "2 2101 0000")
	d.is(Connection, PartiallyHealthy, "one leg")
	d.wait(DefaultDelay)
	d.want(t, "2 2201 0100 blue is down")
}

func TestAResetClearsMessagesAndAStandingCauseReturns(t *testing.T) {
	d := running()
	d.is(Stream, Unhealthy, "not audio")
	d.Reset(d.now)
	d.is(Stream, Unhealthy, "not audio")
	d.want(t, "3 1103 0000")
	d.wait(DefaultDelay)
	d.want(t, "3 1103 0000 not audio")
	d.Reset(d.now)
	d.is(Stream, Unhealthy, "not RTP")
	d.want(t, "3 1103 0000 not RTP")
}

func TestWithoutAutoResetAnActivationKeepsTheCounters(t *testing.T) {
	d := running()
	d.SetAutoReset(false)
	d.is(Connection, Unhealthy, "loss")
	if d.activate() {
		t.Error("it was reset")
	}
	d.want(t, "1 1101 0100 Previously: loss")
}

func TestAChangeOfSourcePassesThroughPartiallyHealthy(t *testing.T) {
	d := running()
	d.facts.Source = ""
	d.is(Synchronization, Unhealthy, "no grandmaster")
	d.want(t, "3 1131 0000 no grandmaster") // A move from NotUsed is not counted.
	d.facts.Source = "A"
	d.is(Synchronization, Healthy, "")
	d.wait(DefaultDelay)
	d.want(t, "1 1111 0000 Previously: no grandmaster")
	d.facts.Source = "B"
	d.is(Synchronization, Healthy, "")
	d.wait(DefaultDelay - 1)
	d.want(t, "2 1121 0010 the synchronisation source changed from A to B")
	d.wait(1)
	d.want(t, "1 1111 0010 Previously: the synchronisation source changed from A to B")
}

func TestANewDelayAppliesToWhatIsPendingAlone(t *testing.T) {
	d := running()
	d.is(Connection, Unhealthy, "loss")
	d.is(Connection, Healthy, "")
	d.SetDelay(d.now, 10*time.Second)
	d.wait(9 * time.Second)
	d.want(t, "3 1301 0100 loss")
	d.SetDelay(d.now, time.Second)
	d.want(t, "1 1101 0100 Previously: loss")
	d.SetDelay(d.now, time.Hour)
	d.want(t, "1 1101 0100 Previously: loss")
	d.is(Stream, Unhealthy, "not audio")
	d.want(t, "3 1103 0101 not audio")
	d.SetDelay(d.now, 0)
	d.activate()
	d.want(t, "3 1301 0100 silent")
}

// The judge keeps the truth of every second since the activation, and takes the worst of those that ended within the delay.
func TestRandomHistoriesAgainstAJudge(t *testing.T) {
	for seed := range uint64(200) {
		random, d := rand.New(rand.NewPCG(seed, 0)), newDriver()
		delay := 1 + random.IntN(4)
		d.SetDelay(d.now, time.Duration(delay)*time.Second)
		var past []Status
		var shown Status
		var worsened uint64
		judge := func() {
			want := d.facts.Domains[Connection].Status
			if want != Inactive && len(past) < delay {
				want = Healthy
			} else if want != Inactive {
				want = max(want, slices.Max(past[max(delay-1, len(past)-delay):]))
			}
			if shown != Inactive && want > shown {
				worsened++
			}
			shown = want
			if r := d.Report(); r.Domains[Connection].Status != want || r.Overall.Status != want || r.Transitions[Connection] != worsened {
				t.Fatalf("seed %d, after %v: %+v, want status %d and %d transitions", seed, d.now.Sub(start), r, want, worsened)
			}
		}
		for range 200 {
			switch n, disabled := random.IntN(30), d.facts.Domains[Connection].Status == Inactive; {
			case n == 0:
				d.disable()
			case n == 1 || n < 10 && disabled:
				d.activate()
				past, worsened = nil, 0
			case n < 15 && !disabled:
				d.is(Connection, Healthy+Status(random.IntN(3)), "cause")
			}
			judge()
			d.wait(time.Second)
			past = append(past, d.facts.Domains[Connection].Status)
			judge()
		}
	}
}

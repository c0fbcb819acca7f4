package failover

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/mono"
	"github.com/nmosnode/nmosnode/transport/tr02"
)

const ms = time.Millisecond

var (
	alarmSwitches = []tr02.AlarmSwitch{tr02.SwitchNever, tr02.SwitchLowest, tr02.SwitchCritical}
	reverts       = []tr02.Revert{tr02.RevertNever, tr02.RevertNoAlarm, tr02.RevertEqual, tr02.RevertNotCritical}
)

func preferred(alarm tr02.Alarm) tr02.PartA {
	return tr02.PartA{Redundancy: tr02.Preferred, Activity: tr02.Active, Alarm: alarm}
}

func optional(alarm tr02.Alarm) tr02.PartA {
	return tr02.PartA{Redundancy: tr02.Optional, Activity: tr02.Active, Alarm: alarm}
}

// rig runs a Selector in virtual time, calling Advance only when the contract asks for it.
type rig struct {
	*Selector
	now, deadline time.Duration
	// period is the time between a leg's packets; zero is silence.
	period, next [2]time.Duration
}

// newRig's flows are steady, so they have a short time-out unless the test gives one.
func newRig(cfg Config) *rig {
	cfg.MediaTimeout = cmp.Or(cfg.MediaTimeout, 70*ms)
	return exactRig(cfg)
}

func exactRig(cfg Config) *rig {
	r := &rig{Selector: NewSelector(cfg), period: [2]time.Duration{10 * ms, 10 * ms}, deadline: mono.Never}
	r.Join(0, 0, true)
	r.Join(0, 1, true)
	return r
}

func (r *rig) run(d time.Duration) {
	for end := r.now + d; ; {
		at := min(end, r.deadline)
		for leg, period := range r.period {
			if period > 0 {
				at = min(at, max(r.next[leg], r.now))
			}
		}
		r.now = at
		due := at >= r.deadline
		for leg, period := range r.period {
			if period > 0 && at >= r.next[leg] {
				r.next[leg] = at + period
				due = r.Media(at, leg) || due
			}
		}
		if due {
			r.deadline = r.Advance(at)
		}
		if at == end {
			return
		}
	}
}

func (r *rig) status(leg int, status tr02.PartA) {
	r.SetStatus(leg, status)
	r.deadline = r.Advance(r.now)
}

// until runs until a leg is chosen, and returns how long that took.
func (r *rig) until(t *testing.T, leg int) time.Duration {
	t.Helper()
	start := r.now
	for r.Leg() != leg {
		if r.run(ms); r.now-start > time.Minute {
			t.Fatalf("leg %d is never chosen", leg)
		}
	}
	return r.now - start
}

func (r *rig) want(t *testing.T, leg int, reason Reason, switches uint64) {
	t.Helper()
	if gotReason, _, got := r.Stats(); r.Leg() != leg || gotReason != reason || got != switches {
		t.Fatalf("at %v: leg %d (%s) after %d switches; want leg %d (%s) after %d", r.now, r.Leg(), gotReason, got, leg, reason, switches)
	}
}

// mainAndStandby is a receiver settled on a Preferred leg 0.
func mainAndStandby(cfg Config) *rig {
	r := newRig(cfg)
	r.status(0, preferred(0))
	r.status(1, optional(0))
	r.run(2 * time.Second)
	return r
}

// TestTable1CrossedWithTable5 tries every value of R, A and AL on both flows under every setting.
func TestTable1CrossedWithTable5(t *testing.T) {
	// Rows are leg 0 and columns leg 1: Preferred, Optional, any other condition, Inactive.
	// "d" is the default leg, "e" either, and "-" neither.
	table1 := []string{"e000", "1e00", "11d0", "111-"}
	// For each setting, whether a flow with the row's alarm is left for one with the column's.
	table5 := map[tr02.AlarmSwitch][]string{
		tr02.SwitchNever:    {"....", "....", "....", "...."},
		tr02.SwitchLowest:   {"....", "x...", "xx..", "xxx."},
		tr02.SwitchCritical: {"....", "....", "....", "xxx."},
	}
	class := func(s tr02.PartA) int {
		switch {
		case s.Activity == 2:
			return 3
		case s.Activity == 1 && (s.Redundancy == 1 || s.Redundancy == 2):
			return int(s.Redundancy) - 1
		}
		return 2
	}
	for _, alarmSwitch := range alarmSwitches {
		for _, revert := range reverts {
			for bits := range 1 << 13 {
				field := func(n int) uint8 { return uint8(bits >> (2 * n) & 3) }
				status := [2]tr02.PartA{
					{Redundancy: tr02.Redundancy(field(0)), Activity: tr02.Activity(field(1)), Alarm: tr02.Alarm(field(2))},
					{Redundancy: tr02.Redundancy(field(3)), Activity: tr02.Activity(field(4)), Alarm: tr02.Alarm(field(5))},
				}
				cfg := Config{AlarmSwitch: alarmSwitch, Revert: revert, Default: bits >> 12}
				row, column := class(status[0]), class(status[1])
				want := map[byte]int{'0': 0, '1': 1, 'd': cfg.Default, 'e': cfg.Default, '-': None}[table1[row][column]]
				if row < 2 && column < 2 && table5[alarmSwitch][status[want].Alarm][status[1-want].Alarm] == 'x' {
					want = 1 - want
				}
				r := newRig(cfg)
				r.Join(0, 0, false)
				r.Join(0, 1, false)
				r.status(0, status[0])
				r.status(1, status[1])
				r.run(200 * ms)
				if _, _, switches := r.Stats(); r.Leg() != want || switches > 1 {
					t.Fatalf("%+v with %+v: leg %d after %d switches, want %d", cfg, status, r.Leg(), switches, want)
				}
			}
		}
	}
}

// TestTable5CrossedWithTable6 walks the alarms of a Preferred and an Optional flow.
func TestTable5CrossedWithTable6(t *testing.T) {
	// Each step gives the two alarms; each letter is the flow in use after a step.
	for _, c := range []struct {
		steps string
		// want is by Table 5's setting, then Table 6's: never, no-alarm, equal, not-critical.
		lowest, critical [4]string
	}{
		{"30 20 10 00", [4]string{"OOOO", "OOOP", "OOOP", "OPOP"}, [4]string{"OOOO", "OOOP", "OOOP", "OPPP"}},
		{"01 31 21 11 01", [4]string{"POOOP", "POOOP", "POOPP", "POPPP"}, [4]string{"POOOO", "POOOP", "POOPP", "POPPP"}},
		{"10 20 10 00", [4]string{"OOOO", "OOOP", "OOOP", "OOOP"}, [4]string{"PPPP", "PPPP", "PPPP", "PPPP"}},
		{"03 33 32 33 23", [4]string{"PPOOP", "PPOOP", "PPOPP", "PPOOP"}, [4]string{"PPOOP", "PPOOP", "PPOPP", "PPOOP"}},
		{"20 22 23", [4]string{"OOP", "OOP", "OPP", "OPP"}, [4]string{"PPP", "PPP", "PPP", "PPP"}},
	} {
		steps := strings.Fields(c.steps)
		for _, alarmSwitch := range alarmSwitches {
			for i, revert := range reverts {
				want := map[tr02.AlarmSwitch]string{
					tr02.SwitchNever: strings.Repeat("P", len(steps)), tr02.SwitchLowest: c.lowest[i], tr02.SwitchCritical: c.critical[i],
				}[alarmSwitch]
				for main := range 2 {
					r := newRig(Config{AlarmSwitch: alarmSwitch, Revert: revert})
					r.status(main, preferred(0))
					r.status(1-main, optional(0))
					r.run(time.Second)
					got := ""
					for _, step := range steps {
						r.status(main, preferred(tr02.Alarm(step[0]-'0')))
						r.status(1-main, optional(tr02.Alarm(step[1]-'0')))
						atOnce := r.Leg()
						if r.run(3 * time.Second); r.Leg() != atOnce {
							t.Errorf("%s, %s, %s: the choice moved after step %s", c.steps, alarmSwitch, revert, step)
						}
						got += map[bool]string{true: "P", false: "O"}[r.Leg() == main]
					}
					if got != want {
						t.Errorf("%s, %s, %s: got %s, want %s", c.steps, alarmSwitch, revert, got, want)
					}
				}
			}
		}
	}
}

func TestRoleSwapSwitchesOnceInEitherOrder(t *testing.T) {
	for first := range 2 {
		r := mainAndStandby(Config{})
		next := [2]tr02.PartA{optional(0), preferred(0)}
		r.status(first, next[first])
		if r.Leg() != 0 {
			t.Fatal("left a flow whose role equals the other's")
		}
		r.status(1-first, next[1-first])
		r.want(t, 1, ReasonPreferred, 1)
	}
}

func TestRoleChangeEndsADiversion(t *testing.T) {
	r := mainAndStandby(Config{AlarmSwitch: tr02.SwitchLowest, Revert: tr02.RevertNever})
	r.status(0, preferred(tr02.AlarmMinor))
	r.status(0, preferred(tr02.AlarmNone))
	r.want(t, 1, ReasonAlarm, 1)
	r.status(0, optional(0))
	r.status(0, preferred(0))
	r.want(t, 0, ReasonPreferred, 2)
}

func TestMediaStopping(t *testing.T) {
	for period, limit := range map[time.Duration]time.Duration{
		100 * time.Microsecond: 80 * ms, ms: 80 * ms, 20 * ms: 80 * ms, 200 * ms: 610 * ms, 2 * time.Second: 6010 * ms,
	} {
		r := newRig(Config{Revert: tr02.RevertNever})
		r.period = [2]time.Duration{period, period}
		r.status(0, preferred(0))
		r.status(1, optional(0))
		r.run(20 * period)
		r.run(5 * time.Second)
		r.until(t, 0)
		_, _, before := r.Stats()
		r.run(r.next[0] - r.now)
		r.period[0] = 0
		if took := r.until(t, 1); took > limit {
			t.Errorf("a packet every %v: switched after %v", period, took)
		}
		r.want(t, 1, ReasonOnlyFlow, before+1)
		// Table 6 is about alarms: Table 1 brings a Preferred flow back whatever it says.
		r.period[0] = period
		if took := r.until(t, 0); took < time.Second {
			t.Errorf("a packet every %v: returned after only %v", period, took)
		}
	}
}

func TestOneOutageIsNotLearntAsAHabit(t *testing.T) {
	r := mainAndStandby(Config{})
	r.period[0] = 0
	r.run(3 * time.Second)
	r.period[0] = ms
	r.until(t, 0)
	r.period[0] = 0
	if took := r.until(t, 1); took > 80*ms {
		t.Fatalf("switched after %v", took)
	}
}

func TestBurstySourceIsNotLeft(t *testing.T) {
	r := newRig(Config{})
	r.status(0, preferred(0))
	r.status(1, optional(0))
	burst := func(n int) {
		for range n {
			r.period[0] = 100 * time.Microsecond
			r.run(5 * ms)
			r.period[0] = 0
			r.run(145 * ms)
		}
	}
	burst(40)
	_, _, learning := r.Stats()
	burst(200)
	r.want(t, 0, ReasonPreferred, learning)
}

// The pauses are those of FFmpeg 5.1 copying a transport stream with -re, which come with no warning.
func TestDefaultTimeoutAllowsForFFmpeg(t *testing.T) {
	r := exactRig(Config{})
	r.status(0, preferred(0))
	r.status(1, optional(0))
	for _, pause := range []time.Duration{105 * ms, 227 * ms, 315 * ms, 377 * ms} {
		r.run(3 * time.Second)
		r.next[0] = r.now + pause
	}
	r.run(3 * time.Second)
	r.want(t, 0, ReasonPreferred, 0)
	r.period[0] = 0
	if took := r.until(t, 1); took > 410*ms {
		t.Fatalf("switched after %v", took)
	}
}

func TestDefaultTimeoutFollowsTheFlow(t *testing.T) {
	for _, c := range []struct {
		name          string
		set           time.Duration
		period, pause time.Duration
		// The flow runs for before, pauses, and runs for after.
		before, after, want time.Duration
	}{
		{"steady", 0, ms, 0, 2100 * ms, 0, 75 * ms},
		{"steady with 4 ms packets", 0, 4 * ms, 0, 2100 * ms, 0, 75 * ms},
		{"steady on a busy host", 0, ms, 30 * ms, 2100 * ms, 100 * ms, 75 * ms},
		{"steady again", 0, ms, 60 * ms, 2100 * ms, 2600 * ms, 75 * ms},
		{"too new to tell", 0, ms, 0, 1900 * ms, 0, 405 * ms},
		{"lately paused", 0, ms, 60 * ms, 2100 * ms, 1500 * ms, 405 * ms},
		{"a burst for each frame", 0, 16 * ms, 0, time.Minute, 0, 405 * ms},
		{"set", 200 * ms, ms, 0, 2100 * ms, 0, 205 * ms},
	} {
		t.Run(c.name, func(t *testing.T) {
			r := exactRig(Config{MediaTimeout: c.set})
			r.period = [2]time.Duration{c.period, ms}
			r.run(c.before)
			r.next[0] += c.pause
			r.run(c.after)
			r.want(t, 0, ReasonDefault, 0)
			r.period[0] = 0
			if took := r.until(t, 1); took < c.want-c.period || took > c.want+2*ms {
				t.Errorf("switched after %v, want %v", took, c.want)
			}
		})
	}
}

func TestFailingLinkDoesNotFlap(t *testing.T) {
	r := mainAndStandby(Config{})
	for range 100 {
		r.period[0] = 0
		r.run(200 * ms)
		r.period[0] = 10 * ms
		r.run(3 * time.Second)
	}
	r.want(t, 1, ReasonOnlyFlow, 5) // the hold-off was 1 s, then 2 s, and is now beyond the link
	if took := r.until(t, 0); took > 32*time.Second {
		t.Fatalf("returned after %v", took)
	}
	r.run(2 * time.Minute)
	r.period[0] = 0
	r.until(t, 1)
	r.period[0] = 10 * ms
	if took := r.until(t, 0); took > 1010*ms {
		t.Fatalf("old failures still count: returned after %v", took)
	}
}

func TestHeldOffFlowIsUsedWhenTheOtherFails(t *testing.T) {
	r := mainAndStandby(Config{HoldOff: time.Minute})
	r.period[0] = 0
	r.until(t, 1)
	r.period = [2]time.Duration{ms, 0}
	if took := r.until(t, 0); took > 80*ms {
		t.Fatalf("switched after %v", took)
	}
}

func TestFlappingAlarmIsPacedWithinTwoSeconds(t *testing.T) {
	r := mainAndStandby(Config{AlarmSwitch: tr02.SwitchLowest})
	for i := range 300 {
		r.status(0, preferred(tr02.Alarm(1-i%2)))
		r.run(50 * ms)
	}
	if _, _, switches := r.Stats(); switches > 22 {
		t.Fatalf("%d switches in 15 s", switches)
	}
	for leg, alarm := range []tr02.Alarm{tr02.AlarmNone, tr02.AlarmMajor} {
		r.status(0, preferred(alarm))
		if took := r.until(t, leg); took > 2*time.Second {
			t.Fatalf("switched after %v", took)
		}
	}
}

func TestInactiveFlowIsNeverUsed(t *testing.T) {
	r := mainAndStandby(Config{})
	r.period[1] = 0
	r.run(time.Second)
	r.status(0, tr02.PartA{Redundancy: tr02.Preferred, Activity: tr02.Inactive})
	r.want(t, None, ReasonNone, 0)
	r.status(0, preferred(0))
	r.want(t, 0, ReasonPreferred, 0)
}

func TestExpiredStatus(t *testing.T) {
	r := mainAndStandby(Config{})
	r.status(0, tr02.PartA{})
	r.want(t, 1, ReasonOptional, 1)
	r.status(1, tr02.PartA{})
	r.want(t, 0, ReasonDefault, 2)
}

func TestJoiningRunningFlowsDoesNotSwitch(t *testing.T) {
	r := newRig(Config{})
	r.next[0] = 30 * ms // the standby's media and status both come first
	r.run(time.Second)
	r.status(1, optional(0))
	r.run(5 * time.Second)
	r.status(0, preferred(0))
	r.run(5 * time.Second)
	r.want(t, 0, ReasonPreferred, 0)
}

func TestSharedOutageAndStallDoNotSwitch(t *testing.T) {
	r := mainAndStandby(Config{})
	r.next = [2]time.Duration{r.now + 303*ms, r.now + 300*ms}
	r.run(5 * time.Second)
	r.want(t, 0, ReasonPreferred, 0)

	// The process was held up: its timer fires first, and it reads the standby's socket next.
	r.now += 200 * ms
	r.Advance(r.now)
	r.Media(r.now, 1)
	r.Advance(r.now)
	r.Media(r.now+ms, 0)
	r.Advance(r.now + confirmTime)
	r.want(t, 0, ReasonPreferred, 0)
}

// The standby falls silent a little after the main, so it is not yet missed when the main is.
func TestStaggeredSharedOutageDoesNotSwitch(t *testing.T) {
	for _, outage := range []time.Duration{90 * ms, 110 * ms, 300 * ms} {
		for lag := time.Duration(0); lag < 40*ms; lag += 3 * ms {
			r := mainAndStandby(Config{})
			r.period = [2]time.Duration{ms, ms}
			for range 5 {
				r.run(3 * time.Second)
				r.next[0] = r.now + outage + 30*ms
				r.run(lag)
				r.next[1] = r.now - lag + outage
			}
			r.run(time.Second)
			r.want(t, 0, ReasonPreferred, 0)

			// Nor was it held against the main.
			r.period[0] = 0
			r.until(t, 1)
			r.period[0] = ms
			if took := r.until(t, 0); took > 1010*ms {
				t.Fatalf("returned after %v", took)
			}
		}
	}
}

// Whatever happens, the choice comes to rest on a usable flow and is never an Inactive one.
func TestRandomEventsSettle(t *testing.T) {
	for seed := range uint64(120) {
		random := rand.New(rand.NewPCG(seed, 1))
		r := newRig(Config{AlarmSwitch: alarmSwitches[seed%3], Revert: reverts[seed%4], Default: random.IntN(2)})
		var status [2]tr02.PartA
		for range 60 {
			if leg := random.IntN(2); random.IntN(4) == 0 {
				r.period[leg] = 30*ms - min(r.period[leg], 1)*30*ms
			} else {
				status[leg] = tr02.PartA{Redundancy: tr02.Redundancy(random.IntN(3)), Activity: tr02.Activity(1 + random.IntN(5)/4), Alarm: tr02.Alarm(random.IntN(4))}
				r.status(leg, status[leg])
			}
			if leg := r.Leg(); leg != None && status[leg].Activity == tr02.Inactive {
				t.Fatalf("seed %d: an Inactive flow is chosen", seed)
			}
			r.run(time.Duration(random.IntN(1500)) * ms)
		}
		r.run(40 * time.Second)
		state := fmt.Sprint(r.Stats())
		if r.run(20 * time.Second); state != fmt.Sprint(r.Stats()) {
			t.Fatalf("seed %d: %s became %v with no event", seed, state, fmt.Sprint(r.Stats()))
		}
		if (r.Usable(0) || r.Usable(1)) && (r.Leg() == None || !r.Usable(r.Leg())) {
			t.Fatalf("seed %d: a usable flow is passed over", seed)
		}
	}
}

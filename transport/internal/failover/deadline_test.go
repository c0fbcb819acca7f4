package failover

import (
	"testing"
	"time"

	"github.com/nmosnode/nmosnode/transport/tr02"
)

// heldOff is a receiver on the standby, whose main has just come back to a hold-off of a minute.
func heldOff(t *testing.T, cfg Config, main tr02.PartA) *rig {
	cfg.HoldOff = time.Minute
	r := newRig(cfg)
	r.status(0, main)
	r.status(1, optional(0))
	r.run(2 * time.Second)
	r.period[0] = 0
	r.until(t, 1)
	r.period[0] = 10 * ms
	r.run(20 * ms)
	return r
}

func TestDeadlineHoldsThroughAHoldOff(t *testing.T) {
	for name, c := range map[string]struct {
		cfg    Config
		main   tr02.PartA
		change func(*rig)
	}{
		"a critical alarm": {Config{AlarmSwitch: tr02.SwitchCritical}, preferred(0), func(r *rig) { r.status(1, optional(tr02.AlarmCritical)) }},
		"a minor alarm":    {Config{AlarmSwitch: tr02.SwitchLowest}, preferred(0), func(r *rig) { r.status(1, optional(tr02.AlarmMinor)) }},
		"a new role":       {Config{}, optional(0), func(r *rig) { r.status(0, preferred(0)) }},
		"a new role after a BYE": {Config{}, optional(0), func(r *rig) {
			r.status(0, tr02.PartA{})
			r.status(0, preferred(0))
		}},
		"an unused role": {Config{}, preferred(0), func(r *rig) { r.status(1, tr02.PartA{Activity: tr02.Active}) }},
		"an alarm that clears after a dropout": {Config{AlarmSwitch: tr02.SwitchCritical}, preferred(0), func(r *rig) {
			r.run(time.Minute)
			r.status(0, preferred(tr02.AlarmCritical))
			r.next[0] += time.Second
			r.run(1100 * ms)
			r.status(0, preferred(0))
		}},
	} {
		r := heldOff(t, c.cfg, c.main)
		c.change(r)
		if took := r.until(t, 0); took > 2*time.Second {
			t.Errorf("%s: switched after %v", name, took)
		}
	}
}

func TestHoldOffOutlastsStatusThatCallsForNothing(t *testing.T) {
	r := heldOff(t, Config{AlarmSwitch: tr02.SwitchCritical}, preferred(0))
	r.status(1, optional(tr02.AlarmMajor))
	r.status(0, tr02.PartA{})
	r.status(0, preferred(0))
	r.run(50 * time.Second)
	r.want(t, 1, ReasonOnlyFlow, 1)
}

func TestDeadlineHoldsWhileAFirstStatusIsAwaited(t *testing.T) {
	r := newRig(Config{})
	r.status(1, tr02.PartA{Redundancy: tr02.Optional, Activity: tr02.Inactive})
	r.run(time.Second)
	r.status(1, optional(0))
	r.want(t, 1, ReasonOptional, 1)
}

func TestPreferredFlowIsTakenWithItsFirstPacket(t *testing.T) {
	r := newRig(Config{HoldOff: time.Minute})
	r.period[0] = 0
	r.status(1, optional(0))
	r.run(time.Second)
	r.status(0, preferred(0))
	r.run(time.Second)
	r.want(t, 1, ReasonOnlyFlow, 0)
	r.period[0] = 10 * ms
	r.run(ms)
	r.want(t, 0, ReasonPreferred, 1)
}

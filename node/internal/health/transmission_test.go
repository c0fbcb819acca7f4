package health

import (
	"testing"
	"time"

	"github.com/nmosnode/nmosnode/node/is05"
	"github.com/nmosnode/nmosnode/transport"
	"github.com/nmosnode/nmosnode/transport/tr02"
)

func TestWhatKeepsASendersPacketsBack(t *testing.T) {
	refuse := func(l *transport.SenderLegStats) { l.Error = "network is unreachable"; l.Dropped += 100 }
	for want, fault := range map[string]func(*rig){
		"degraded 121 send_refused":              func(r *rig) { r.tx.Legs[0].Dropped++ },
		"degraded 131 send_refused send_refused": func(r *rig) { r.tx.Legs[0].Dropped++; r.tx.Legs[1].Dropped++ },
		"degraded 121 queue":                     func(r *rig) { r.Legs[0].Queue.Drops++ },
		"degraded 121 socket":                    func(r *rig) { refuse(&r.tx.Legs[1]) },
		"degraded 131 send_refused socket":       func(r *rig) { r.tx.Legs[0].Dropped++; refuse(&r.tx.Legs[1]) },
		"down 131 socket socket":                 func(r *rig) { refuse(&r.tx.Legs[0]); refuse(&r.tx.Legs[1]) },
		"degraded 113 input_loss":                func(r *rig) { r.tx.Input.Lost++ },
		"down 113 no_input":                      func(r *rig) { r.tx.Input.Flowing = false },
		"down 113 input":                         func(r *rig) { r.tx.Input.Flowing, r.tx.Input.Error = false, "no such file" },
		"down 131 loop":                          func(r *rig) { r.tx, r.Obstacle, r.Loops = transport.SenderStats{}, "a loop", true },
	} {
		r := running(t, is05.Sender)
		r.run(time.Second, func() { fault(r) })
		r.is(want)
	}
}

func TestAnObstacleStopsOnlyTheLegsThatTheEngineLacks(t *testing.T) {
	r := running(t, is05.Sender)
	r.Obstacle, r.Legs = "address already in use", r.Legs[:1]
	r.run(rigStep)
	r.is("degraded 121 socket")
	r.tx = transport.SenderStats{}
	r.run(rigStep)
	r.is("down 131 socket")
}

func TestTheAlarmOfTR02(t *testing.T) {
	for name, c := range map[string]struct {
		kind  is05.Kind
		fault func(*rig)
		want  tr02.Alarm
	}{
		"a sender's leg, which says nothing of its other flow": {is05.Sender, func(r *rig) { r.Legs[0].Fault = "no carrier" }, tr02.AlarmNone},
		"advice":             {is05.Receiver, func(r *rig) { r.rx.Restarts++ }, tr02.AlarmNone},
		"one loss, long ago": {is05.Receiver, func(r *rig) { r.rx.Lost = 1 }, tr02.AlarmNone},
		"loss that goes on":  {is05.Receiver, func(r *rig) { r.rx.Lost++ }, tr02.AlarmMinor},
		"a receiver's leg":   {is05.Receiver, func(r *rig) { r.arrive(true, false) }, tr02.AlarmMinor},
		"standing damage":    {is05.Sender, func(r *rig) { r.tx.Input.Error = "bad" }, tr02.AlarmMajor},
	} {
		r := running(t, c.kind)
		if r.run(2*time.Second, func() { c.fault(r) }); r.verdict.Alarm != c.want {
			t.Errorf("%s: got %v, want %v", name, r.verdict.Alarm, c.want)
		}
	}
}

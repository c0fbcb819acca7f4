package health

import (
	"testing"
	"time"

	"github.com/nmosnode/nmosnode/node/is05"
)

func TestAnOutageThatKeepsComingBackIsNotHealthyInBetween(t *testing.T) {
	for want, c := range map[string]struct {
		kind is05.Kind
		set  func(r *rig, well bool)
	}{
		"degraded 131 no_packets no_packets": {is05.Receiver, func(r *rig, well bool) { r.arrive(well, well) }},
		"degraded 121 no_packets":            {is05.Receiver, func(r *rig, well bool) { r.arrive(true, well) }},
		"degraded 113 no_input":              {is05.Sender, func(r *rig, well bool) { r.tx.Input.Flowing = well }},
		"degraded 131 output": {is05.Receiver, func(r *rig, well bool) {
			r.rx.Output.Error = map[bool]string{false: "no buffer space available"}[well]
		}},
	} {
		r := running(t, c.kind)
		spell := func(then string) {
			t.Helper()
			c.set(r, false)
			r.run(time.Second)
			c.set(r, true)
			r.run(4 * time.Second)
			r.is(then)
		}
		spell("ok 111")
		spell("ok 111")
		spell(want)
		r.events = nil
		spell(want)
		r.told()
		r.run(time.Second)
		r.is("ok 111")
		r.run(calmTime)
		spell("ok 111")
	}
}

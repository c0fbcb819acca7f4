package health

import (
	"testing"
	"time"

	"github.com/nmosnode/nmosnode/node/is05"
	"github.com/nmosnode/nmosnode/transport"
)

// retiming returns a rig whose input of long packets is retimed, and a function that changes its counts.
func retiming(t *testing.T) (*rig, func(func(*transport.RetimeStats))) {
	r, seen := carrying(t, is05.Sender, l24Media, rtpInput)
	seen.Size, seen.LargestSize = 1458, 1458
	r.tx.Input.Retime = &transport.RetimeStats{Playing: true, Latency: 200 * time.Millisecond}
	r.run(time.Second)
	return r, func(change func(*transport.RetimeStats)) {
		r.tx.Input.Retime = new(*r.tx.Input.Retime)
		change(r.tx.Input.Retime)
	}
}

func TestWhatRetimingHadToDo(t *testing.T) {
	for want, change := range map[string]func(*transport.RetimeStats){
		"ok 111":                       func(s *transport.RetimeStats) { s.DriftInserted++; s.DriftDropped++ },
		"degraded 113 retime_underrun": func(s *transport.RetimeStats) { s.Inserted++ },
		"degraded 113 retime_overflow": func(s *transport.RetimeStats) { s.Dropped++ },
		"degraded 113 retime_unfit":    func(s *transport.RetimeStats) { s.Unfit++; s.Inserted++ },
		"down 113 retime_unfit":        func(s *transport.RetimeStats) { s.Playing = false },
	} {
		r, count := retiming(t)
		r.run(20*time.Second, func() { count(change) })
		r.is(want)
		count(func(s *transport.RetimeStats) { s.Playing = true })
		r.run(HoldTime)
		r.is("ok 111")
	}
}

func TestSilenceForLostPacketsIsNoUnderrun(t *testing.T) {
	r, count := retiming(t)
	insert := func() { count(func(s *transport.RetimeStats) { s.Inserted += 48 }) }
	r.tx.Input.Lost++
	r.run(300*time.Millisecond, insert)
	r.is("degraded 113 input_loss")
	r.run(2 * time.Second)
	r.run(rigStep, insert)
	r.is("degraded 113 input_loss retime_underrun")
}

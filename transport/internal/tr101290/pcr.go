package tr101290

import (
	"math"
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/essence"
)

const (
	pcrLimit = 100 * time.Millisecond
	// jumpSlack is how far a step may exceed both the time that it took to arrive and the stream's habit.
	jumpSlack = 500 * time.Millisecond
	// firstStepLimit stands in for that habit until there is one.
	firstStepLimit = 5 * time.Second
	// pcrTolerance is the ±500 ns of 2.4, at both ends of a step.
	pcrTolerance = 2 * 500e-9 * essence.PCRHz
	// steadySteps in a row that fit one rate make it constant. Beyond maxSteadySteps the older ones fade.
	steadySteps, maxSteadySteps = 8, 1024
)

// pcrTrack follows the PCRs of one PID.
type pcrTrack struct {
	last    essence.PCR
	known   bool
	arrival time.Duration
	packet  uint64        // the last PCR's place in the stream
	longest time.Duration // of the steps that were no jump

	// The latest steps that fit one rate: their number, and their sum in ticks and in packets.
	steps          int
	ticks, packets float64
}

// adaptation takes a packet that has an adaptation field.
func (c *Checker) adaptation(id uint16, b []byte, flagged bool) {
	pcr, ok := essence.ParsePCR(b)
	if !ok {
		if flagged && c.index[id] != 0 {
			c.pid(id).pcr.known = false // The next PCR is of a new time base (clause 2.4.3.5).
		}
		return
	}
	p := c.pid(id)
	t := &p.pcr
	ticks := pcr.Since(t.last)
	step := time.Duration(ticks * 1000 / (essence.PCRHz / 1_000_000))
	// By value alone, a late PCR and a jump ahead look the same. A step back is a huge one ahead.
	habit := 2 * t.longest
	if t.longest == 0 {
		habit = firstStepLimit
	}
	known := t.known && !flagged
	jumped := known && step > c.clock.arrival-t.arrival+habit+jumpSlack
	if c.resumed && (jumped || !known) && c.clock.following {
		c.Restart()
		p, known, jumped = c.pid(id), false, false
		t = &p.pcr
	}
	// Only the PID that a PMT names for it has to keep a programme's clock.
	judged := p.role&carriesPCR != 0
	switch {
	case !known || jumped:
		t.steps, t.ticks, t.packets = 0, 0, 0
		if jumped && judged {
			c.found[pcrDiscontinuity].add(id)
		}
	default:
		t.longest = max(t.longest, step)
		if step > pcrLimit && judged && !p.pcrs.late {
			c.found[pcrRepetition].add(id)
		}
		if t.strays(float64(ticks), float64(c.packets-t.packet)) && judged && c.padded() {
			c.found[pcrAccuracy].add(id)
		}
	}
	t.last, t.known, t.arrival, t.packet = pcr, true, c.clock.arrival, c.packets
	p.pcrs.see()
	c.follow(id, step, known && !jumped)
}

// strays takes a step, and reports whether it is further from a constant rate than two accurate PCRs can be.
// One that is out by half a packet or more is a change of rate, or loss, and tells nothing of the PCRs.
func (t *pcrTrack) strays(ticks, packets float64) (inaccurate bool) {
	if t.steps > 0 {
		perPacket := t.ticks / t.packets
		off := math.Abs(ticks - packets*perPacket)
		if off >= perPacket/2 {
			t.steps, t.ticks, t.packets = 0, 0, 0
		}
		// The rate is itself measured between two PCRs.
		inaccurate = t.steps >= steadySteps && off > pcrTolerance*(1+packets/t.packets)
	}
	if t.steps == maxSteadySteps {
		t.steps, t.ticks, t.packets = t.steps/2, t.ticks/2, t.packets/2
	}
	t.steps, t.ticks, t.packets = t.steps+1, t.ticks+ticks, t.packets+packets
	return inaccurate
}

// padded reports whether the stream has had null packets of late. Without them, a steady rate is chance.
func (s *stream) padded() bool {
	at := s.index[nullPID]
	return at != 0 && (s.pids[at-1].packets > 0 || s.pids[at-1].bitRate > 0)
}

func (s *stream) constantRate() bool {
	return s.clock.following && s.padded() && s.pid(s.clock.pid).pcr.steps >= steadySteps
}

package health

import (
	"time"

	"github.com/nmosnode/nmosnode/node/status"
)

const (
	codeNoPackets status.ProblemCode = "no_packets"
	codeNoInput   status.ProblemCode = "no_input"
)

// stallTime is how long a leg that has been up must stay down. A machine that stalls, here or at the sender, is back by then.
const stallTime = 300 * time.Millisecond

// connection judges whether the packets arrive or leave.
func connection(j *judgement) {
	if j.now.Sender != nil {
		transmission(j)
	} else {
		reception(j)
	}
}

// obstacle reports what keeps the last activation from the engine. running says which legs the engine has all the same.
func obstacle(j *judgement, running [2]bool) {
	f := j.now
	switch {
	case f.Obstacle == "":
	case f.Loops:
		j.raise(status.ProblemLoop, "%s", f.Obstacle)
	case running == [2]bool{}:
		j.raise(status.ProblemSocket, "%s", f.Obstacle)
	default:
		// The other leg runs, or both run as they did before. The obstacle names its leg itself.
		leg := 1
		if running[0] {
			leg = len(f.Legs)
		}
		j.add(key{status.ProblemSocket, leg}, false, "%s", f.Obstacle)
		find(j.findings, key{status.ProblemSocket, leg}).message = f.Obstacle
	}
}

const queuedMessage = "the endpoint that it replaces has not closed yet"

// legStopped reports whether a problem already says why the leg of index i carries nothing.
func (j *judgement) legStopped(i int) bool {
	for _, f := range j.findings {
		if (f.leg == 0 || f.leg == i+1) && f.grade == stopped {
			return true
		}
	}
	return false
}

func transmission(j *judgement) {
	f, s := j.now, j.now.Sender
	obstacle(j, [2]bool{s.Legs[0].Enabled, s.Legs[1].Enabled})
	switch {
	case f.Queued:
		j.stop(status.ProblemInput, queuedMessage)
	case s.Input.Error != "" && !s.Input.Flowing:
		j.stop(status.ProblemInput, s.Input.Error)
	case s.Input.Error != "":
		j.raise(status.ProblemInput, "%s", s.Input.Error)
	}
	if !f.Active() {
		return
	}
	for i, leg := range f.Legs {
		if leg.Enabled && s.Legs[i].Error != "" && !j.legStopped(i) {
			j.raiseLeg(i, status.ProblemSocket, "%s", s.Legs[i].Error)
		}
	}
	if !s.Input.Flowing && !f.Queued && s.Input.Error == "" && (s.Enabled || len(j.findings) == 0) {
		j.raise(codeNoInput, "nothing arrives at the input")
	}
}

func reception(j *judgement) {
	f, r := j.now, j.now.Receiver
	obstacle(j, [2]bool{r.Legs[0].Enabled, r.Legs[1].Enabled})
	switch {
	case f.Queued:
		j.stop(status.ProblemOutput, queuedMessage)
	case r.Output.Error != "" && !r.Enabled:
		j.stop(status.ProblemOutput, r.Output.Error)
	case r.Output.Error != "":
		j.raise(status.ProblemOutput, "%s", r.Output.Error)
	}
	if !f.Active() {
		return
	}
	for i, leg := range f.Legs {
		k := key{codeNoPackets, i + 1}
		switch l := r.Legs[i]; {
		case !leg.Enabled || j.legStopped(i):
		case l.Error != "" && !l.Up:
			j.raiseLeg(i, status.ProblemSocket, "%s", l.Error)
		case j.lastedOn(k, !l.Up, stallTime), !l.Up && (j.before == f || find(j.previous, k) != nil):
			j.raiseLeg(i, codeNoPackets, "no packets arrive at %s on %s", leg.Destination, leg.Interface)
		}
	}
}

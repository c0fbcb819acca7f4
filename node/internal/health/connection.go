package health

import (
	"time"

	"github.com/nmosnode/nmosnode/node/status"
)

const codeQueue status.ProblemCode = "queue"

// queueDrops is the message of codeQueue. The count is the interface's, so it cannot say whose packets they are.
const queueDrops = "this host drops packets, perhaps this stream's, in the queue of %s; check that the link is not overloaded, and tc -s qdisc"

// flows is what the connection domain remembers between samples.
type flows struct {
	legs [2]flow
	// whole is a sender's input, or a receiver's merged stream.
	whole flow
	// resuming is true from an outage of a receiver's stream until its first packet is output again.
	resuming bool
	// resumedAt is when a receiver's stream last returned, or took the place of another.
	resumedAt time.Time
	// joinedAt is when the first packets of the present stream were output.
	joinedAt time.Time
	// lostAt is when that stream last lost a packet.
	lostAt time.Time
}

// connection judges whether the packets arrive or leave.
func connection(j *judgement) {
	if j.now.Sender != nil {
		transmission(j)
	} else {
		reception(j)
	}
}

// obstacle reports what keeps the last activation from the engine. given says which legs the engine has all the same.
func obstacle(j *judgement, given [2]bool) {
	f := j.now
	if f.Obstacle == "" {
		return
	}
	problem := finding{key: key{code: status.ProblemSocket}, grade: stopped, message: f.Obstacle}
	if f.Loops {
		problem.code = status.ProblemLoop
	} else if given != [2]bool{} {
		problem.grade = partial // The legs run as they did before, unless one is left out.
		for i, leg := range f.Legs {
			if leg.Enabled && leg.Fault == "" && !given[i] {
				problem.leg, problem.grade = i+1, stopped
			}
		}
	}
	j.put(problem)
}

// local reports the error of a sender's input or a receiver's output. stops says that no media flows for it.
func local(j *judgement, code status.ProblemCode, err string, stops bool) {
	switch {
	case j.now.Queued:
		j.put(finding{key: key{code: code}, grade: stopped, message: "the endpoint that it replaces has not closed yet"})
		// Every reload that replaces an endpoint passes through this.
		queued := find(j.findings, key{code: code})
		queued.quietUntil = queued.first.Add(startTime)
	case err != "" && stops:
		j.put(finding{key: key{code: code}, grade: stopped, message: err})
	case err != "":
		j.raise(code, "%s", err)
	}
}

// halted reports whether a problem already says why a leg carries nothing. Leg 0 is the endpoint as a whole.
func (j *judgement) halted(leg int) bool {
	for _, f := range j.findings {
		if (f.leg == 0 || f.leg == leg) && f.grade == stopped {
			return true
		}
	}
	return false
}

// silent reports a flow that has stopped, which is no news while its first packets are awaited.
func (j *judgement) silent(k key, f *flow, format string, args ...any) {
	j.add(k, false, format, args...)
	find(j.findings, k).quietUntil = f.quietUntil
}

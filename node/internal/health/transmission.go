package health

import "github.com/nmosnode/nmosnode/node/status"

const (
	codeNoInput     status.ProblemCode = "no_input"
	codeInputLoss   status.ProblemCode = "input_loss"
	codeLateFrames  status.ProblemCode = "late_frames"
	codeSkipped     status.ProblemCode = "skipped"
	codeSendRefused status.ProblemCode = "send_refused"
)

// transmission judges whether a sender has packets to send, and whether they leave.
func transmission(j *judgement) {
	s := j.now.Sender
	obstacle(j, [2]bool{s.Legs[0].Enabled, s.Legs[1].Enabled})
	for i, leg := range j.now.Legs {
		if j.now.Enabled && leg.Enabled {
			sendingLeg(j, i)
		}
	}
	local(j, status.ProblemInput, s.Input.Error, !s.Input.Flowing)
	if j.now.Active() {
		input(j)
	}
}

func sendingLeg(j *judgement, i int) {
	now, leg, f := j.now.Time, j.now.Sender.Legs[i], &j.flows.legs[i]
	if j.before == j.now || j.halted(i+1) {
		f.await(now, 0)
	}
	// An overloaded leg has an error at some samples and packets leaving between them. It has not stopped.
	before := j.before.Sender.Legs[i]
	if leg.Dropped > before.Dropped {
		f.refusedAt = now
	}
	queued := j.now.Sender.Input.Flowing && j.before.Sender.Legs[i].Enabled && j.now.Legs[i].Queue.Drops > j.before.Legs[i].Queue.Drops
	switch {
	case j.halted(i + 1):
	case f.stopped(now, leg.Error == "" || leg.Packets > before.Packets, 0):
		j.silent(key{status.ProblemSocket, i + 1}, f, "the system refuses to send to %s: %s; check the routes and the firewall", j.now.Legs[i].Destination, leg.Error)
	case !f.faulted(now, leg.Dropped > before.Dropped || queued):
	case now.Sub(f.refusedAt) < HoldTime:
		j.holdLeg(i, codeSendRefused, "the system refuses some packets; check that %s is not overloaded, its queue, and the firewall", j.now.Legs[i].Interface)
	default:
		j.holdLeg(i, codeQueue, queueDrops, j.now.Legs[i].Interface)
	}
}

func input(j *judgement) {
	now, in, before, f := j.now.Time, j.now.Sender.Input, j.before.Sender.Input, &j.flows.whole
	// A generator or a file plays only while a leg can send.
	explained := j.halted(0) || !j.now.Sender.Enabled && (j.halted(1) || j.halted(2))
	if j.before == j.now || explained {
		f.await(now, 0)
	}
	switch k := (key{code: codeNoInput}); {
	case explained:
	case in.Ended:
		j.raise(codeNoInput, "the input has stopped: its file has been played to the end; activate the sender again, or set loop")
	case f.stopped(now, in.Flowing, 0): // Flowing allows for a slow input.
		j.silent(k, f, "%s", inputSilence(j))
	case in.Overruns > before.Overruns:
		j.hold(codeInputLoss, "this host drops packets of the input, because its socket is full; lower the load, or raise net.core.rmem_max")
	case in.Lost > before.Lost:
		j.hold(codeInputLoss, "packets are missing from the input; check its source and the network from there")
	case in.Skips > before.Skips:
		j.hold(codeSkipped, "the sender was over a second from its clock, and has jumped to it; check this host's load, and whether its clock was stepped")
	case in.RepeatedFrames > before.RepeatedFrames || in.DroppedFrames > before.DroppedFrames:
		j.hold(codeLateFrames, "frames do not come in time, and are repeated or dropped; check that the input's source or disk keeps up, and this host's load")
	}
}

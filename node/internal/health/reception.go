package health

import (
	"fmt"
	"time"

	"github.com/nmosnode/nmosnode/node/status"
	"github.com/nmosnode/nmosnode/transport"
	"github.com/nmosnode/nmosnode/transport/tr02"
)

const (
	codeNoPackets       status.ProblemCode = "no_packets"
	codeSourceInactive  status.ProblemCode = "source_inactive"
	codeLoss            status.ProblemCode = "loss"
	codeRepairedLoss    status.ProblemCode = "repaired_loss"
	codeLegLoss         status.ProblemCode = "leg_loss"
	codeLate            status.ProblemCode = "late"
	codeOverrun         status.ProblemCode = "overrun"
	codeOutputLoss      status.ProblemCode = "output_loss"
	codeParity          status.ProblemCode = "parity"
	codeUnauthenticated status.ProblemCode = "unauthenticated"
	codeOtherStream     status.ProblemCode = "other_stream"
	codeRestart         status.ProblemCode = "restart"
)

// reception judges a receiver's legs, the stream that it makes of them, and its output.
func reception(j *judgement) {
	r := j.now.Receiver
	obstacle(j, [2]bool{r.Legs[0].Enabled, r.Legs[1].Enabled})
	err := r.Output.Error
	if err != "" && j.now.Output.IsValid() {
		err = fmt.Sprintf("the system refuses to send the output to %s: %s; check the routes and the firewall", j.now.Output, err)
	}
	local(j, status.ProblemOutput, err, !r.Enabled)
	if !j.now.Active() {
		return
	}
	carrying := false
	for i, leg := range j.now.Legs {
		if leg.Enabled {
			receivingLeg(j, i)
			carrying = carrying || !j.halted(i+1)
		}
	}
	merged(j, carrying)
}

func receivingLeg(j *judgement, i int) {
	now, r, f := j.now.Time, j.now.Receiver, &j.flows.legs[i]
	leg, before := r.Legs[i], j.before.Receiver.Legs[i]
	if leg.Error != "" && !leg.Up && !j.halted(i+1) {
		j.raiseLeg(i, status.ProblemSocket, "%s", leg.Error)
	}
	if j.before == j.now || j.halted(i+1) {
		f.await(now, leg.Packets)
	}
	if j.halted(i + 1) {
		return
	}
	if leg.Unauthenticated > before.Unauthenticated {
		j.holdLeg(i, codeUnauthenticated, "packets fail SRTP authentication; the sender may have another key, or none")
	}
	if leg.Foreign > before.Foreign && j.age >= startTime {
		j.holdLeg(i, codeOtherStream, "packets of another stream arrive too, and are left out; check what else sends to %s", j.now.Legs[i].Destination)
	}
	// What is malformed and not at the media's port is at a port for parity.
	if leg.Malformed > before.Malformed && (!leg.Stray.Seen || leg.Stray.Age > now.Sub(j.before.Time)+strayTime) {
		j.holdLeg(i, codeParity, "what arrives at its FEC ports is not parity; check those ports, and what else sends to them")
	}
	if leg.Overruns > before.Overruns {
		j.holdLeg(i, codeOverrun, "this host drops packets, because the socket is full; lower the load, or raise net.core.rmem_max")
	}
	if leg.Lost > before.Lost || r.Restarts > j.before.Receiver.Restarts {
		f.spell, f.pause = 0, 0 // Its pauses are outages: a slow stream misses nothing in them.
	}
	if leg.Late > before.Late {
		f.lateAt = now
	}
	switch {
	case f.stopped(now, leg.Up, leg.Packets):
		j.silent(key{codeNoPackets, i + 1}, f, "%s", silence(j, i))
	case r.Selection != nil && sourceInactive(leg):
		j.raiseLeg(i, codeSourceInactive, "its sender says by TR-02 that it is Inactive; check that sender's input, and its override")
	case !f.faulted(now, leg.Lost > before.Lost || leg.Late > before.Late):
	case now.Sub(f.lateAt) < HoldTime:
		j.holdLeg(i, codeLate, "packets arrive too late to be used; raise max_skew, or find the delay on this path")
	case r.Legs[1-i].Enabled && find(j.previous, key{codeOverrun, i + 1}) == nil:
		j.holdLeg(i, codeLegLoss, "packets are lost on the way to %s; check that network's links and switches", j.now.Legs[i].Interface)
	}
}

func sourceInactive(leg transport.ReceiverLegStats) bool {
	return leg.RTCP != nil && leg.RTCP.SenderStatus != nil && leg.RTCP.SenderStatus.Activity == tr02.Inactive
}

// countingTime covers the default max_skew, and the pause between the engine's counts.
const countingTime = 100 * time.Millisecond

// merged judges the stream after merge and repair. carrying says that a leg brings it.
func merged(j *judgement, carrying bool) {
	now, r, before, f := j.now.Time, j.now.Receiver, j.before.Receiver, &j.flows.whole
	if j.before == j.now || !carrying {
		f.await(now, r.Packets)
	}
	// What an outage took is counted when the stream returns, and has been told as the outage.
	resuming := j.flows.resuming
	j.flows.resuming = !carrying || resuming && r.Packets == before.Packets
	if !carrying {
		return
	}
	// Only a receiver that selects can have a leg up and nothing to output.
	if r.Selection != nil && f.stopped(now, r.Flowing, r.Packets) {
		j.silent(key{code: codeNoPackets}, f, "the output has stopped, since TR-02 has selected no leg that carries the stream")
		j.flows.resuming = true
	}
	if r.Lost > before.Lost && !resuming {
		j.hold(codeLoss, "packets are missing from the output: no leg brought them in time, and FEC did not rebuild them; check the networks and the sender's input")
	}
	if resuming || before.Packets == f.base {
		j.flows.joinedAt = now
	}
	// Parity can rebuild a packet that passed just before the join, which is counted max_skew later and was never lost.
	if r.Repaired > before.Repaired && j.before.Time.Sub(j.flows.joinedAt) > j.now.Setup.Receiver.Config.MaxSkew+countingTime {
		j.hold(codeRepairedLoss, "packets are lost on the way, and FEC rebuilds them; check the networks")
	}
	if r.Output.Dropped > before.Output.Dropped && r.Output.Error == "" && before.Output.Error == "" && (r.Output.SRT == nil || srtSteady(j)) {
		if j.now.Output.IsValid() {
			j.hold(codeOutputLoss, "the system refuses some of the output's packets to %s; check that the link is not overloaded, and the firewall", j.now.Output)
		} else {
			j.hold(codeOutputLoss, "the output drops packets; check that what reads it keeps up")
		}
	}
	recording(j, resuming)
	if queue := j.now.OutputQueue; queue.Drops > j.before.OutputQueue.Drops && before.Enabled {
		j.hold(codeQueue, queueDrops, queue.Interface)
	}
	if r.FEC.Rejected > before.FEC.Rejected && r.FEC.Error != "" {
		j.hold(codeParity, "parity cannot be used: %s", r.FEC.Error)
	}
	if r.Restarts > before.Restarts && j.age >= startTime {
		j.hold(codeRestart, "the sender has restarted, or another has taken its place")
	}
}
